// The posterior of a sparse signal, by expectation propagation on a few dozen columns (Minka,
// 2001).
//
// The prior of an entry is (1 - rate) delta(x) + rate N(x; 0, slab). A round has three steps:
//
// 1. fit_sites. Each bin is replaced by a Gaussian site, with a weight w_i and a slope r_i at the
//    present prediction z = A x. See `sites.hpp`.
// 2. propose. One adjoint, A^H r, scores the inactive columns, and the best become candidates. See
//    `inactive.hpp`.
// 3. fit_entries. On the active columns and the candidates S, the posterior is Gaussian, with the
//    precision A_S^H diag(w) A_S + diag(site precisions of the entries). It gives each entry its
//    probability of being included, and those with a fair one stay. See `entries.hpp`. Then
//    expectation-maximisation sets `rate` and `slab`.
//
// The method assumes two things, and tests both on the columns that this signal leads it to:
// - They are nearly orthogonal, so that the adjoint ranks a column by what it would add.
// - Each is spread over many rows. The inactive ones then add the same variance to all rows, and no
//   entry can be mistaken for a corrupted measurement.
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
        most_active_(std::max(plan.capacity, kLeastRoom)),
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
    begin(signal, plan_.uneven ? plan_.balanced_variance_scale : plan_.variance_scale);
    // Where zero fits every bin, nothing singles out an entry.
    if (sites_.channel.holds_zero()) return SetOutcome::kTooManyEntries;
    bool alike_when_balanced = false;
    if (plan_.uneven) {  // Two rounds in which every column has an equal chance show the units.
      round();
      round();
      alike_when_balanced =
          entries_.log_odds_of_balanced_prior(plan_.variance_scale) > kConvincingLogOdds;
      begin(signal, alike_when_balanced ? plan_.balanced_variance_scale : plan_.variance_scale);
    }
    while (!worker_.stop_requested()) {
      round();
      if (!columns_are_suitable()) break;
      const std::optional<Status> status = reason_to_stop();
      if (needs_more_columns(status.has_value()))
        return alike_when_balanced ? SetOutcome::kTooManyAlikeWhenBalanced
                                   : SetOutcome::kTooManyEntries;
      if (!status) continue;
      call_.set_outcomes[signal] = SetOutcome::kStands;
      finish_(signal, write(signal, *status));
      return SetOutcome::kStands;
    }
    return SetOutcome::kUnsuitableColumns;
  }

 private:
  // What the posterior adds up to.
  struct Totals {
    double expected = 0;  // The expected number of entries that are not zero.
    double growth = 0;    // How much that rose in the last round.
    double energy = 0;
    double uncertainty = 0;
    double inactive_error = 0;  // The part of the uncertainty that is due to the inactive entries.
    Size active = 0;
    int admitted = 0;
  };

  static constexpr std::int64_t kMostRounds = 25;  // By then, the set is going round in circles.
  static constexpr Size kLeastRoom = 40;  // Even a small problem has room for its unsure entries.
  // Odds of twenty to one decide that the entries are alike in other units than the user's.
  static constexpr double kConvincingLogOdds = 3;
  // From these odds of a power law on, the mixture prior of message passing fits better.
  static constexpr double kPowerLawLogOdds = 2.5;
  // Limits on `ambiguity()`. From the first on, rounds take more candidates. From the second on,
  // message passing is more accurate.
  static constexpr double kAmbiguous = 0.002;
  static constexpr double kTooAmbiguous = 0.012;

  // A column whose entry is less likely than this to be present is not worth fetching.
  static constexpr double kLeastInclusion = 0.06;

  static Size most_candidates(Size active, bool careful) {
    // More candidates save rounds, but the Gram matrix of a round costs the square of their number.
    constexpr Size kCandidates = 6;
    constexpr Size kMoreIfCareful = 4;
    constexpr Size kLeastGrowth = 6;
    return kCandidates + (careful ? kMoreIfCareful : 0) + std::max(active / 4, kLeastGrowth);
  }

  void round() {
    ++rounds_;
    fit_sites();
    propose();
    fit_entries();
  }

  void begin(Size signal, const Padded<T>& variance_scale) {
    // The first guess at the number of entries. The first round revises it.
    constexpr double kFirstEntries = 8.0;
    variance_scales_ = &variance_scale;
    sites_.begin(call_.observed(signal));
    entries_.all.clear();
    columns_.forget();
    movement();
    const auto n = static_cast<double>(problem_.shape.n);
    const double entries = std::min(kFirstEntries, n / 2);
    prior_ = {entries / n, sites_.power / (entries * parts_), problem_.entries.nonnegative};
    totals_ = {};
    coherence_ = {};
    rounds_ = flips_since_ = 0;
    inactive_rescaling_ = 1;
  }

  void fit_sites() {
    // The run does not stop while a round takes the variance under these shares of itself.
    constexpr double kCarefulFall = 0.8;
    constexpr double kFall = 0.35;
    // So few new entries, without halving the variance, show that the search has slowed.
    constexpr int kFewAdmitted = 2;
    const double before = sites_.variance;
    const double least = totals_.inactive_error / 2;
    bool holds = true;
    if (rounds_ == 1) {
      sites_.find_moments();
    } else {
      sites_.predict(projection_.z, projection_.variances);
      holds = sites_.learn(least) || sites_.learn(least);
    }
    falling_ = sites_.variance < (careful() ? kCarefulFall : kFall) * before;
    // A large measurement is called corrupted only once no more columns explain it.
    const bool slow =
        !overlapping() && totals_.admitted <= kFewAdmitted && 2 * sites_.variance > before;
    const bool stalled = totals_.admitted == 0 || slow;
    if (flips_since_ == 0 && rounds_ > 2 && stalled) {
      flips_since_ = rounds_;
      sites_.flips = problem_.channel.flips.value_or(kFirstFlips);
      if (sites_.flips > 0) holds = sites_.learn(least);
    }
    if (!holds) sites_.learn(least);
    sites_.refit(1 - damping());
  }

  // The share of its old value that a site keeps.
  double damping() const {
    // A trace of the old sites holds an entry whose rows all lie well inside their bins.
    constexpr double kTrace = 0.02;
    constexpr double kOverlappingTrace = 0.1;
    // A run that takes more rounds than this is probably in a cycle, which strong damping ends.
    constexpr std::int64_t kLateRounds = 10;
    constexpr double kLateDamping = 0.5;
    if (rounds_ == 1) return 0;
    if (rounds_ > kLateRounds) return kLateDamping;
    return overlapping() ? kOverlappingTrace : kTrace;
  }

  // A factor on the information about the inactive entries. With a high leverage, the bins bound
  // the prediction but do not pull at it, and Gaussian sites then overstate that information.
  double reliability(double discount) const { return 1 - discount * sites_.leverage; }

  // The estimate's relative error, as far as that is due to bins which bound it loosely.
  double ambiguity() const {
    return sites_.leverage * totals_.uncertainty / std::max(totals_.energy, 1e-300);
  }

  // The search needs more care where scores are unreliable, or where so few bits bound each entry
  // that many supports are plausible.
  bool careful() const { return overlapping() || (ambiguity() > kAmbiguous && flips_since_ > 0); }

  void propose() {
    // At full leverage, the scores of the inactive columns lose this share.
    constexpr double kScoreDiscount = 0.15;
    std::vector<SetEntry>& all = entries_.all;
    all.erase(std::remove_if(all.begin(), all.end(), [](const SetEntry& m) { return !m.active; }),
              all.end());
    columns_.squared_adjoint(sites_.slopes, inactive_.squares);
    inactive_.score_all(prior_, *variance_scales_, all, columns_.pulls(), sites_.information,
                        dot(sites_.slopes, sites_.slopes), reliability(kScoreDiscount));
    inactive_.propose(most_candidates(static_cast<Size>(all.size()), careful()),
                      rounds_ > 1 && !careful() ? kLeastInclusion : 0, *variance_scales_, all);
    columns_.release_all();
    for (SetEntry& entry : all) entry.slot = columns_.find(entry.column);
    for (SetEntry& entry : all) {
      if (entry.slot < 0) entry.slot = columns_.request(entry.column);
    }
    columns_.flush();
  }

  void fit_entries() {
    // At full leverage, a candidate loses this share of its information.
    constexpr double kCandidateDiscount = 0.3;
    // One round never explains more than the rest of the power.
    constexpr double kLeastUnexplained = 0.1;
    projection_.to_entries(columns_, sites_.weights, sites_.slopes, entries_);
    if (rounds_ == 1) coherence_ = entries_.coherence();  // The weights are still nearly even.
    if (problem_.channel.signs_only) entries_.hold_amplitude(sites_.total_weight);
    totals_.admitted = entries_.update(prior_, reliability(kCandidateDiscount));
    projection_.to_measurements(entries_, sites_.weights, sites_.total_weight);
    learn_prior();
    const double explained = dot(projection_.z, projection_.z) / sites_.channel.count();
    if (rounds_ == 1)
      sites_.residual_variance =
          std::max(sites_.power - explained, kLeastUnexplained * sites_.power) / 2;
    if (problem_.channel.signs_only)
      rescale(
          std::sqrt(sites_.power / (explained + sites_.residual_variance + sites_.noise_variance)));
  }

  void learn_prior() {
    const double error = inactive_.error();
    Totals totals{inactive_.expected(), 0, 0, error, error, 0, totals_.admitted};
    // The inactive entries are those that are too small to be seen, so they add nothing to this.
    double energy = 0;
    for (const SetEntry& entry : entries_.all) {
      energy += entry.second_moment / (parts_ * entry.variance_scale);
      totals.expected += entry.inclusion;
      totals.energy += squared(entry.estimate);
      totals.uncertainty += entry.variance;
      totals.inactive_error += entry.active ? 0 : entry.variance;
      totals.active += entry.active;
    }
    totals.growth = totals.expected - totals_.expected;
    totals_ = totals;
    prior_.slab = std::max(energy / std::max(totals.expected, 1e-300), 1e-12 * sites_.power);
    // At a rate of zero no entry could ever join, and at a rate of one none could leave.
    constexpr double kFewestEntries = 0.5;
    constexpr double kMostRate = 0.5;
    prior_.rate =
        std::min(std::max(totals.expected, kFewestEntries) / static_cast<double>(problem_.shape.n),
                 kMostRate);
  }

  void rescale(double factor) {
    sites_.rescale(factor);
    entries_.rescale(factor);
    inactive_rescaling_ = factor * factor;
    scale(factor, projection_.z);
    scale(inactive_rescaling_, projection_.variances);
    for (double* value :
         {&prior_.slab, &totals_.inactive_error, &totals_.uncertainty, &totals_.energy})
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
    // `tol` is meant for an update of message passing. A round gets as far as this many.
    constexpr double kCarefulUpdates = 10;
    constexpr double kUpdates = 25;
    const double tolerance = (careful() ? kCarefulUpdates : kUpdates) * options_.tol;
    constexpr double kRounding = std::max(30.0 * std::numeric_limits<T>::epsilon(), 1e-7);
    const double change = movement();
    const double allowed =
        tolerance * tolerance * totals_.uncertainty + kRounding * kRounding * totals_.energy;
    const bool tested =
        flips_since_ > 0 && (rounds_ > flips_since_ || sites_.flips * sites_.channel.count() < 0.5);
    if (options_.tol > 0 && tested && !falling_ && change <= allowed) return Status::kTolerance;
    return rounds_ >= options_.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

  // The cosine between two columns of independent entries has this standard deviation.
  double chance_cosine() const { return 1 / std::sqrt(sites_.channel.seen()); }

  // Whether the columns overlap more than chance would have it, as masks of zeros and ones all do.
  bool overlapping() const {
    constexpr double kOverlap = 2.5;  // Independent entries give 0.8 of the chance cosine.
    return coherence_.mean > kOverlap * chance_cosine();
  }

  // Whether the columns are nearly orthogonal, and spread over the rows. A component that all of
  // them share does no harm, since the first active column takes it up. Neither do correlated rows,
  // which widen all cosines alike. The harm comes from a few columns that resemble each other more
  // than the rest do: one of those is easily chosen in place of another.
  bool columns_are_suitable() const {
    constexpr double kSidelobe = 4.5;  // Chance stays below this among the first dozen columns.
    // A cosine that is ordinary beside the others still may not exceed this...
    constexpr double kAlike = 0.6;
    // ...and one that all columns share may not exceed this.
    constexpr double kTwins = 0.8;
    constexpr double kLonger = 1.3;  // A mean square of their entries, which should be one.
    // Four standard deviations of a Gaussian, over its median size.
    constexpr double kOverMedian = 6;
    // An operator with orthogonal rows is assumed to have even columns. Long ones refute that.
    const bool longer = columns_.power() > kLonger + 3 * chance_cosine();
    const double usual = std::max(coherence_.mean + kSidelobe * chance_cosine(),
                                  std::min(kOverMedian * coherence_.median, kAlike));
    return coherence_.largest < std::min(usual, kTwins) && columns_.spread() && !longer;
  }

  // Whether the signal needs more columns than a set is for.
  bool needs_more_columns(bool done) const {
    constexpr double kCrowding = 3;     // The set counts as filling up from its capacity over this.
    constexpr double kUnexplained = 2;  // Over what the prior expects of the inactive entries.
    const auto capacity = static_cast<double>(plan_.capacity);
    const bool fits = totals_.expected <= capacity && totals_.active <= most_active_;
    if (!(fits && totals_.uncertainty + totals_.energy < kBlownUp)) return true;
    // The set is filling up, and much is still unexplained.
    const double unexplained =
        sites_.residual_variance + (sites_.learns_noise() ? sites_.noise_variance : 0);
    const bool crowded = kCrowding * totals_.expected > capacity &&
                         unexplained > kUnexplained * totals_.inactive_error;
    if (crowded && (done || 2 * totals_.admitted < totals_.growth)) return true;
    if (!done) return options_.tol > 0 && rounds_ == kMostRounds;
    // Many supports are plausible, or the entries fall off as those of a compressible signal.
    return ambiguity() > kTooAmbiguous || entries_.log_odds_of_power_law(prior_) > kPowerLawLogOdds;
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
        std::max(sites_.noise_variance + sites_.residual_variance - totals_.inactive_error, 0.0);
    summary.resolution = totals_.uncertainty;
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
  Size most_active_;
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
  Totals totals_;
  SetEntries::Coherence coherence_;
  std::int64_t rounds_ = 0;
  std::int64_t flips_since_ = 0;   // The round from which corruption is considered.
  bool falling_ = false;           // The variance of the predictions is still falling fast.
  double inactive_rescaling_ = 1;  // The factor on the inactive entries' errors.
};

}  // namespace qiht
