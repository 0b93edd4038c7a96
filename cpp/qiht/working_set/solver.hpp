// The posterior of a sparse signal, by expectation propagation on a few dozen columns.
//
// In each round every measurement gets a Gaussian site, one adjoint proposes columns, and the exact
// Gaussian posterior on the set decides which of them stay. It needs no factorisation of A.
//
// It assumes two things, and tests both on the columns that this signal leads it to:
// - They are nearly orthogonal, so that the adjoint ranks a column by what it would add.
// - Each is spread over many rows, so that the inactive ones add the same variance to all rows, and
//   no entry can be mistaken for a corrupted measurement.
#pragma once

#include <utility>

#include "qiht/posterior/finish.hpp"
#include "qiht/working_set/inactive.hpp"
#include "qiht/working_set/plan.hpp"
#include "qiht/working_set/projection.hpp"
#include "qiht/working_set/sites.hpp"

namespace qiht {

// One thread's solver.
template <class T>
class WorkingSetSolver {
 public:
  WorkingSetSolver(const Call<T>& call, const WorkingSetPlan<T>& plan, Worker& worker)
      : call_(call),
        problem_(call.problem),
        options_(call.options),
        plan_(plan),
        worker_(worker),
        parts_(problem_.shape.signal_parts),
        most_active_(std::max<Size>(plan.capacity, 40)),
        slots_(most_active_ + most_candidates(most_active_, true)),
        sites_(problem_.channel, call.instrument.balance, problem_.shape.m,
               problem_.shape.measurement_parts),
        columns_(*call.instrument.op, plan.task, plan.inverse_scales,
                 sites_.channel.inverse_scales(), slots_),
        entries_(slots_, parts_),
        inactive_(problem_.shape.n, parts_, plan),
        projection_(sites_.channel.size(), slots_, parts_),
        last_(problem_.shape.n),
        map_(call.instrument.op->linear_map(problem_.shape)),
        finish_(call, *map_, projection_.z.data(), worker) {
    last_columns_.reserve(slots_);
  }

  SetOutcome solve(Size signal) {
    begin(signal, plan_.uneven ? plan_.flat : plan_.variance_scale);
    // Where zero fits every bin, nothing singles out an entry.
    if (sites_.channel.holds_zero()) return SetOutcome::kTooManyEntries;
    bool other_units = false;
    if (plan_.uneven) {  // Two rounds in which every column has an equal chance show the units.
      round();
      round();
      other_units = entries_.odds_of_flat(plan_.variance_scale) > kConvincingLogOdds;
      begin(signal, other_units ? plan_.flat : plan_.variance_scale);
    }
    while (!worker_.stop_requested()) {
      round();
      if (!columns_suit()) break;
      const std::optional<Status> status = reason_to_stop();
      if (outgrown(status.has_value()))
        return other_units ? SetOutcome::kTooManyInOtherUnits : SetOutcome::kTooManyEntries;
      if (!status) continue;
      call_.set_outcomes[signal] = SetOutcome::kStands;
      finish_(signal, write(signal, *status));
      return SetOutcome::kStands;
    }
    return SetOutcome::kUnsuitableColumns;
  }

 private:
  // What the posterior adds up to.
  struct Tally {
    double expected = 0;  // The number of entries.
    double growth = 0;    // Of that, in the last round.
    double energy = 0;
    double uncertainty = 0;
    double inactive_error = 0;  // The part of the uncertainty that the predictions lack.
    Size active = 0;
    int admitted = 0;
  };

  static constexpr std::int64_t kMostRounds = 25;  // By then, the set is going round in circles.
  static constexpr double kConvincingLogOdds = 3;
  static constexpr double kPowerLawLogOdds = 2.5;
  // From the first on, rounds take more candidates; from the second on, message passing is better.
  static constexpr double kAmbiguous = 0.002;
  static constexpr double kTooAmbiguous = 0.012;

  // A column whose entry is less likely than this to be present is not worth fetching.
  static constexpr double kLeastPresence = 0.06;

  static Size most_candidates(Size active, bool careful) {
    return (careful ? 10 : 6) + std::max<Size>(active / 4, 6);
  }

  void round() {
    ++rounds_;
    fit_sites();
    propose();
    fit_entries();
  }

  void begin(Size signal, const Padded<T>& variance_scale) {
    variance_scales_ = &variance_scale;
    sites_.begin(call_.observed(signal));
    entries_.all.clear();
    columns_.forget();
    movement();
    const auto n = static_cast<double>(problem_.shape.n);
    const double entries = std::min(8.0, n / 2);
    prior_ = {entries / n, sites_.power / (entries * parts_), problem_.entries.nonnegative};
    tally_ = {};
    coherence_ = {};
    rounds_ = wary_since_ = 0;
    inactive_rescaling_ = 1;
  }

  void fit_sites() {
    const double before = sites_.variance;
    const double least = tally_.inactive_error / 2;
    bool holds = true;
    if (rounds_ == 1) {
      sites_.weigh();
    } else {
      sites_.predict(projection_.z, projection_.variances);
      holds = sites_.learn(least) || sites_.learn(least);
    }
    falling_ = sites_.variance < (careful() ? 0.8 : 0.35) * before;
    // A large measurement is called corrupted only once no more columns explain it.
    const bool slow = !overlapping() && tally_.admitted <= 2 && 2 * sites_.variance > before;
    const bool stalled = tally_.admitted == 0 || slow;
    if (wary_since_ == 0 && rounds_ > 2 && stalled) {
      wary_since_ = rounds_;
      sites_.flips = problem_.channel.flips.value_or(0.01);
      if (sites_.flips > 0) holds = sites_.learn(least);
    }
    if (!holds) sites_.learn(least);
    // A trace of the old sites keeps an entry in place whose rows have all gone quiet, and more
    // damping ends cycles.
    const double share = overlapping() ? 0.9 : 0.98;
    sites_.refit(rounds_ == 1 ? 1 : rounds_ > 10 ? 0.5 : share);
  }

  // Where the set's own uncertainty is most of a row's, bins bound an entry rather than pull at it,
  // and Gaussian sites overstate what is known of the inactive ones. Trust allows for that.
  double trust(double discount) const { return 1 - discount * sites_.leverage; }

  // The estimate's relative error, as far as that is due to bins which bound it loosely.
  double ambiguity() const {
    return sites_.leverage * tally_.uncertainty / std::max(tally_.energy, 1e-300);
  }

  // The search needs more care where scores are unreliable, or where so few bits bound each entry
  // that many supports are plausible.
  bool careful() const { return overlapping() || (ambiguity() > kAmbiguous && wary_since_ > 0); }

  void propose() {
    std::vector<SetEntry>& all = entries_.all;
    all.erase(std::remove_if(all.begin(), all.end(), [](const SetEntry& m) { return !m.active; }),
              all.end());
    columns_.squared_adjoint(sites_.slopes, inactive_.squares);
    inactive_.judge(prior_, *variance_scales_, all, columns_.pulls(), sites_.information,
                    dot(sites_.slopes, sites_.slopes), trust(0.15));
    inactive_.propose(most_candidates(static_cast<Size>(all.size()), careful()),
                      rounds_ > 1 && !careful() ? kLeastPresence : 0, *variance_scales_, all);
    columns_.release_all();
    for (SetEntry& entry : all) entry.slot = columns_.find(entry.column);
    for (SetEntry& entry : all) {
      if (entry.slot < 0) entry.slot = columns_.request(entry.column);
    }
    columns_.flush();
  }

  void fit_entries() {
    projection_.to_entries(columns_, sites_.weights, sites_.slopes, entries_);
    if (rounds_ == 1) coherence_ = entries_.coherence();  // The weights are still nearly even.
    if (problem_.channel.signs_only) entries_.hold_amplitude(sites_.total_weight);
    tally_.admitted = entries_.update(prior_, trust(0.3));
    projection_.to_measurements(entries_, sites_.weights, sites_.total_weight);
    learn_prior();
    const double explained = dot(projection_.z, projection_.z) / sites_.channel.count();
    if (rounds_ == 1)
      sites_.residual_variance = std::max(sites_.power - explained, 0.1 * sites_.power) / 2;
    if (problem_.channel.signs_only)
      rescale(std::sqrt(sites_.power / (explained + sites_.residual_variance + sites_.noise)));
  }

  void learn_prior() {
    const double error = inactive_.error();
    Tally tally{inactive_.expected(), 0, 0, error, error, 0, tally_.admitted};
    // The inactive entries are those that are too small to be seen, so they add nothing to this.
    double energy = 0;
    for (const SetEntry& entry : entries_.all) {
      energy += entry.second_moment / (parts_ * entry.variance_scale);
      tally.expected += entry.presence;
      tally.energy += squared(entry.estimate);
      tally.uncertainty += entry.variance;
      tally.inactive_error += entry.active ? 0 : entry.variance;
      tally.active += entry.active;
    }
    tally.growth = tally.expected - tally_.expected;
    tally_ = tally;
    prior_.slab = std::max(energy / std::max(tally.expected, 1e-300), 1e-12 * sites_.power);
    prior_.rate =
        std::min(std::max(tally.expected, 0.5) / static_cast<double>(problem_.shape.n), 0.5);
  }

  void rescale(double factor) {
    sites_.rescale(factor);
    entries_.rescale(factor);
    inactive_rescaling_ = factor * factor;
    scale(factor, projection_.z);
    scale(inactive_rescaling_, projection_.variances);
    for (double* value :
         {&prior_.slab, &tally_.inactive_error, &tally_.uncertainty, &tally_.energy})
      *value *= inactive_rescaling_;
  }

  // The squared distance of the estimate from where it was at the last call.
  double movement() {
    double change = 0;
    for (const SetEntry& entry : entries_.all) {
      SetEntry::Parts& last = last_[entry.column];
      change += squared({entry.estimate[0] - last[0], entry.estimate[1] - last[1]});
      last = {};
    }
    for (const Index column : last_columns_) change += squared(std::exchange(last_[column], {}));
    last_columns_.clear();
    for (const SetEntry& entry : entries_.all) {
      last_[entry.column] = entry.estimate;
      last_columns_.push_back(entry.column);
    }
    return change;
  }

  std::optional<Status> reason_to_stop() {
    // A round gets as far as many updates of message passing, which `tol` is meant for.
    const double reach = (careful() ? 10 : 25) * options_.tol;
    constexpr double kRounding = std::max(30.0 * std::numeric_limits<T>::epsilon(), 1e-7);
    const double change = movement();
    const double allowed =
        reach * reach * tally_.uncertainty + kRounding * kRounding * tally_.energy;
    const bool tested =
        wary_since_ > 0 && (rounds_ > wary_since_ || sites_.flips * sites_.channel.count() < 0.5);
    if (options_.tol > 0 && tested && !falling_ && change <= allowed) return Status::kTolerance;
    return rounds_ >= options_.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

  // The cosine between two columns of independent entries has this standard deviation.
  double chance_cosine() const { return 1 / std::sqrt(sites_.channel.seen()); }

  // Whether the columns overlap more than chance would have it, as masks of zeros and ones all do.
  bool overlapping() const { return coherence_.mean > 2.5 * chance_cosine(); }

  // What all columns have in common goes with the first that is active, and rows that resemble each
  // other widen all cosines alike. A few columns that resemble each other more than the rest do,
  // though, take each other's place.
  bool columns_suit() const {
    constexpr double kSidelobe = 4.5;  // Chance stays below this among the first dozen columns.
    constexpr double kAlike = 0.6;
    constexpr double kTwins = 0.8;
    // Orthogonal rows are taken to have even columns, which a few that are far longer refute.
    const bool longer = columns_.power() > 1.3 + 3 * chance_cosine();
    const double usual = std::max(coherence_.mean + kSidelobe * chance_cosine(),
                                  std::min(6 * coherence_.median, kAlike));
    return coherence_.largest < std::min(usual, kTwins) && columns_.spread() && !longer;
  }

  // Whether the signal needs more columns than a set is for.
  bool outgrown(bool done) const {
    const auto capacity = static_cast<double>(plan_.capacity);
    const bool fits = tally_.expected <= capacity && tally_.active <= most_active_;
    if (!(fits && tally_.uncertainty + tally_.energy < kBlownUp)) return true;
    // Many entries, more of them doubtful than sure, and still something to explain.
    const double unexplained =
        sites_.residual_variance + (sites_.learns_noise() ? sites_.noise : 0);
    const bool crowded = 3 * tally_.expected > capacity && unexplained > 2 * tally_.inactive_error;
    if (crowded && (done || 2 * tally_.admitted < tally_.growth)) return true;
    if (!done) return options_.tol > 0 && rounds_ == kMostRounds;
    // Many supports are plausible, or the entries fall off as those of a compressible signal.
    return ambiguity() > kTooAmbiguous || entries_.compressibility(prior_) > kPowerLawLogOdds;
  }

  EIGEN_DONT_INLINE Summary write(Size signal, Status status) {
    T* mean = call_.mean(signal);
    T* deviations = call_.std(signal);
    const double inactive_unit = std::sqrt(inactive_rescaling_);
    for (Size j = 0; j < problem_.shape.n; ++j) {
      deviations[j] =
          static_cast<T>(std::sqrt(inactive_.errors[j]) * inactive_unit * plan_.inverse_scales[j]);
    }
    std::fill_n(mean, problem_.shape.n * parts_, T{0});
    for (const SetEntry& entry : entries_.all) {
      const double scale = plan_.inverse_scales[entry.column];
      for (int part = 0; part < parts_; ++part)
        mean[entry.column * parts_ + part] = static_cast<T>(entry.estimate[part] * scale);
      deviations[entry.column] = static_cast<T>(std::sqrt(entry.variance) * scale);
    }
    Summary summary{Method::kWorkingSet, status, rounds_};
    summary.noise_variance =
        std::max(sites_.noise + sites_.residual_variance - tally_.inactive_error, 0.0);
    summary.resolution = tally_.uncertainty;
    summary.flips = sites_.flips;
    summary.offsets = sites_.channel.offsets();
    summary.amplitude_variance = sites_.amplitude_variance();
    return summary;
  }

  const Call<T>& call_;
  const RecoverProblem<T>& problem_;
  const RecoverOptions& options_;
  const WorkingSetPlan<T>& plan_;
  Worker& worker_;
  int parts_;
  Size most_active_;  // Even a small problem has room for its doubtful entries.
  Size slots_;
  Sites<T> sites_;
  Columns<T> columns_;
  SetEntries entries_;
  InactiveEntries<T> inactive_;
  Projection<T> projection_;
  std::vector<SetEntry::Parts> last_;  // The estimate of the last round, and where it is not zero.
  std::vector<Index> last_columns_;
  std::unique_ptr<LinearMap<T>> map_;
  Finish<T> finish_;
  const Padded<T>* variance_scales_ = nullptr;
  SpikeAndSlab prior_;
  Tally tally_;
  SetEntries::Coherence coherence_;
  std::int64_t rounds_ = 0;
  std::int64_t wary_since_ = 0;    // The round from which corruption is considered.
  bool falling_ = false;           // The variance of the rows still is, and fast.
  double inactive_rescaling_ = 1;  // What their errors have been rescaled by.
};

}  // namespace qiht
