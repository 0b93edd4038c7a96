// The posterior of a sparse signal, by expectation propagation on a few dozen columns.
//
// In each round every measurement gets a Gaussian term, one adjoint proposes columns, and the exact
// Gaussian posterior on the set decides which of them stay. It needs no factorisation of A.
#pragma once

#include <utility>

#include "qiht/runtime/batch.hpp"
#include "qiht/working_set/outsiders.hpp"
#include "qiht/working_set/plan.hpp"
#include "qiht/working_set/projection.hpp"
#include "qiht/working_set/rows.hpp"

namespace qiht {

// One thread's solver.
template <class T>
class WorkingSetSolver {
  using P = Pack<T, 2>;

 public:
  WorkingSetSolver(const RecoverProblem<T>& problem, const Dictionary<T>& dictionary,
                   const WorkingSetPlan<T>& plan, const RecoverOptions& options,
                   const RecoverResults<T>& results, const SetResults& fits, Worker& worker)
      : problem_(problem),
        dictionary_(dictionary),
        plan_(plan),
        options_(options),
        results_(results),
        fits_(fits),
        worker_(worker),
        parts_(problem.shape.signal_parts),
        most_inside_(std::max<Size>(dictionary.capacity, 40)),
        slots_(most_inside_ + most_candidates(most_inside_, true)),
        rows_(problem.channel, problem.shape.m, problem.shape.measurement_parts),
        columns_(*dictionary.op, plan.task, plan.inverse_scales, rows_.channel.inverse_scales(),
                 slots_),
        members_(slots_, parts_),
        outsiders_(problem.shape.n, parts_, plan),
        projection_(rows_.channel.size(), slots_, parts_),
        last_(problem.shape.n) {
    last_columns_.reserve(slots_);
  }

  void operator()(Size signal, Size /*count*/) {
    fits_.mismatches[signal] = kOutgrown;
    begin(signal, plan_.uneven ? plan_.flat : plan_.stretch);
    if (rows_.channel.holds_zero()) return;  // Then nothing singles out an entry.
    if (plan_.uneven) {  // Two rounds in which every column has an equal chance show the units.
      round();
      round();
      if (members_.odds_of_flat(plan_.stretch) > 3)
        fits_.mismatches[signal] = kOutgrownInOtherUnits;
      begin(signal, fits_.mismatches[signal] == kOutgrown ? plan_.stretch : plan_.flat);
    }
    while (!worker_.stop_requested()) {
      round();
      const std::optional<Status> status = verdict();
      if (outgrown(status.has_value())) return;
      if (status) return finish(signal, *status);
    }
  }

 private:
  // What the posterior adds up to.
  struct Tally {
    double expected = 0;  // The number of entries.
    double present = 0;   // Those among the members.
    double growth = 0;    // Of that, in the last round.
    double energy = 0;
    double uncertainty = 0;
    double outside_error = 0;  // The part of the uncertainty that the predictions lack.
    Size inside = 0;
    int admitted = 0;
  };

  static constexpr std::int64_t kMostRounds = 25;  // By then, the set is going round in circles.

  static Size most_candidates(Size inside, bool careful) {
    return (careful ? 10 : 6) + std::max<Size>(inside / 4, 6);
  }

  void round() {
    ++rounds_;
    fit_rows();
    propose();
    fit_members();
  }

  void begin(Size signal, const Padded<T>& stretch) {
    stretch_ = &stretch;
    rows_.begin(problem_.observed(signal));
    members_.all.clear();
    columns_.forget();
    movement();
    const auto n = static_cast<double>(problem_.shape.n);
    const double entries = std::min(8.0, n / 2);
    prior_ = {entries / n, rows_.power / (entries * parts_), dictionary_.nonnegative};
    tally_ = {};
    rounds_ = wary_since_ = 0;
    outsider_gain_ = 1;
  }

  void fit_rows() {
    const double before = rows_.variance;
    const double least = tally_.outside_error / 2;
    bool holds = true;
    if (rounds_ == 1) {
      rows_.weigh();
    } else {
      rows_.predict(projection_.z, projection_.variances);
      holds = rows_.learn(least) || rows_.learn(least);
    }
    falling_ = rows_.variance < (careful() ? 0.8 : 0.35) * before;
    // A large measurement is called corrupted only once no more columns explain it.
    const bool slow = dictionary_.even && tally_.admitted <= 2 && 2 * rows_.variance > before;
    const bool stalled = tally_.admitted == 0 || slow;
    if (wary_since_ == 0 && rounds_ > 2 && stalled) {
      wary_since_ = rounds_;
      rows_.flips = problem_.channel.flips.value_or(0.01);
      if (rows_.flips > 0) holds = rows_.learn(least);
    }
    if (!holds) rows_.learn(least);
    // A trace of the old terms keeps an entry in place whose rows have all gone quiet, and more
    // damping ends cycles.
    const double share = dictionary_.even ? 0.98 : 0.9;
    rows_.refit(rounds_ == 1 ? 1 : rounds_ > 10 ? 0.5 : share);
  }

  // Where the set's own uncertainty is most of a row's, bins bound an entry rather than pull at it,
  // and Gaussian terms overstate what is known of those outside. Trust allows for that.
  double trust(double discount) const { return 1 - discount * rows_.leverage; }

  // The search needs more care where scores are unreliable, or where so few bits bound each entry
  // that many supports are plausible.
  bool careful() const {
    const bool ambiguous = rows_.leverage * tally_.uncertainty > 0.002 * tally_.energy;
    return !dictionary_.even || (ambiguous && wary_since_ > 0);
  }

  void propose() {
    std::vector<Member>& all = members_.all;
    all.erase(std::remove_if(all.begin(), all.end(), [](const Member& m) { return !m.inside; }),
              all.end());
    columns_.squared_adjoint(rows_.slopes, outsiders_.squares);
    outsiders_.judge(prior_, *stretch_, all, columns_.pulls(), rows_.information,
                     dot(rows_.slopes, rows_.slopes), trust(0.15));
    outsiders_.propose(most_candidates(static_cast<Size>(all.size()), careful()),
                       rounds_ > 1 && !careful() ? 0.03 : 0, *stretch_, all);
    columns_.release_all();
    for (Member& member : all) member.slot = columns_.find(member.column);
    for (Member& member : all) {
      if (member.slot < 0) member.slot = columns_.request(member.column);
    }
    columns_.flush();
  }

  void fit_members() {
    projection_.to_members(columns_, rows_.weights, rows_.slopes, members_);
    if (problem_.channel.signs_only) members_.hold_amplitude(rows_.total_weight);
    tally_.admitted = members_.update(prior_, trust(0.3));
    projection_.to_measurements(members_);
    learn_prior();
    const double explained = dot(projection_.z, projection_.z) / rows_.channel.count();
    if (rounds_ == 1) rows_.lack = std::max(rows_.power - explained, 0.1 * rows_.power) / 2;
    if (problem_.channel.signs_only)
      rescale(std::sqrt(rows_.power / (explained + rows_.lack + rows_.noise)));
  }

  void learn_prior() {
    const double error = outsiders_.error();
    Tally tally{outsiders_.expected(), 0, 0, 0, error, error, 0, tally_.admitted};
    // The outsiders are those that are too small to be seen, so they add nothing to this.
    double energy = 0;
    for (const Member& member : members_.all) {
      energy += member.second_moment / (parts_ * member.stretch);
      tally.expected += member.presence;
      tally.present += member.presence;
      tally.energy += squared(member.estimate);
      tally.uncertainty += member.variance;
      tally.outside_error += member.inside ? 0 : member.variance;
      tally.inside += member.inside;
    }
    tally.growth = tally.expected - tally_.expected;
    tally_ = tally;
    prior_.slab = std::max(energy / std::max(tally.expected, 1e-300), 1e-12 * rows_.power);
    prior_.rate =
        std::min(std::max(tally.expected, 0.5) / static_cast<double>(problem_.shape.n), 0.5);
  }

  void rescale(double factor) {
    rows_.rescale(factor);
    members_.rescale(factor);
    outsider_gain_ = factor * factor;
    scale(factor, projection_.z);
    scale(outsider_gain_, projection_.variances);
    for (double* value : {&prior_.slab, &tally_.outside_error, &tally_.uncertainty, &tally_.energy})
      *value *= outsider_gain_;
  }

  // The squared distance of the estimate from where it was at the last call.
  double movement() {
    double change = 0;
    for (const Member& member : members_.all) {
      Member::Parts& last = last_[member.column];
      change += squared({member.estimate[0] - last[0], member.estimate[1] - last[1]});
      last = {};
    }
    for (const Index column : last_columns_) change += squared(std::exchange(last_[column], {}));
    last_columns_.clear();
    for (const Member& member : members_.all) {
      last_[member.column] = member.estimate;
      last_columns_.push_back(member.column);
    }
    return change;
  }

  std::optional<Status> verdict() {
    // A round gets as far as many updates of message passing, which `tol` is meant for.
    const double reach = (careful() ? 10 : 25) * options_.tol;
    constexpr double kRounding = std::max(30.0 * std::numeric_limits<T>::epsilon(), 1e-7);
    const double change = movement();
    const double allowed =
        reach * reach * tally_.uncertainty + kRounding * kRounding * tally_.energy;
    const bool tested =
        wary_since_ > 0 && (rounds_ > wary_since_ || rows_.flips * rows_.channel.count() < 0.5);
    if (options_.tol > 0 && tested && !falling_ && change <= allowed) return Status::kTolerance;
    return rounds_ >= options_.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

  // Whether the signal is better left to full message passing.
  bool outgrown(bool done) const {
    const auto capacity = static_cast<double>(dictionary_.capacity);
    // Outsiders that resemble each other all claim the same entry.
    const double entries =
        dictionary_.white || dictionary_.coarse ? tally_.expected : tally_.present * 0.75;
    const bool fits = entries <= capacity && tally_.inside <= most_inside_;
    if (!(fits && tally_.uncertainty + tally_.energy < 1e12)) return true;
    // Many entries, more of them doubtful than sure, and still something to explain.
    const double unexplained = rows_.lack + (rows_.learns_noise() ? rows_.noise : 0);
    const bool crowded = 3 * entries > capacity && unexplained > 2 * tally_.outside_error;
    if (crowded && (done || 2 * tally_.admitted < tally_.growth)) return true;
    if (!done) return dictionary_.white && options_.tol > 0 && rounds_ == kMostRounds;
    // What is left may be signal, which the linear estimate would keep.
    if (dictionary_.coarse && unexplained > 2 * tally_.outside_error) return true;
    // Many supports are plausible, or the entries fall off as those of a compressible signal.
    const bool vague =
        dictionary_.white && rows_.leverage * tally_.uncertainty > 0.012 * tally_.energy;
    return vague || members_.compressibility(prior_) > 2.5;
  }

  EIGEN_DONT_INLINE void finish(Size signal, Status status) {
    const ChannelModel& model = problem_.channel;
    const Size n = problem_.shape.n;
    // The Gaussian terms know no limit.
    for (Member& member : members_.all) {
      if (dictionary_.nonnegative) member.estimate[0] = std::max(member.estimate[0], 0.0);
    }
    projection_.measure(columns_, members_);
    P wrong = 0;
    P power = 0;
    P misfit = 0;
    for (Size at = 0; at < rows_.channel.size(); at += P::kSize) {
      const P z = projection_.z.template at<2>(at);
      wrong += rows_.channel.outside(at, z);
      const P squared_scale = 1 / max(rows_.channel.gains(at), 1e-30);
      const P miss = rows_.channel.distance(at, z);
      power = fma(z * z, squared_scale, power);
      misfit = fma(miss * miss, squared_scale, misfit);
    }
    fits_.mismatches[signal] = static_cast<std::int64_t>(wrong.sum());
    const double noise = std::sqrt(std::max(rows_.noise + rows_.lack - tally_.outside_error, 0.0));
    const double unit =
        model.unit * amplitude(std::sqrt(power.sum() / rows_.channel.count()), noise);

    T* mean = results_.mean + signal * n * parts_;
    T* deviations = results_.std + signal * n;
    const double outsider_unit = unit * std::sqrt(outsider_gain_);
    for (Size j = 0; j < n; ++j) {
      deviations[j] =
          static_cast<T>(std::sqrt(outsiders_.errors[j]) * outsider_unit * plan_.inverse_scales[j]);
    }
    std::fill_n(mean, n * parts_, T{0});
    for (const Member& member : members_.all) {
      const double scale = unit * plan_.inverse_scales[member.column];
      for (int part = 0; part < parts_; ++part)
        mean[member.column * parts_ + part] = static_cast<T>(member.estimate[part] * scale);
      deviations[member.column] = static_cast<T>(std::sqrt(member.variance) * scale);
    }
    fits_.misfit[signal] = std::sqrt(misfit.sum()) * unit;
    results_.noise[signal] = noise * unit;
    results_.flips[signal] = model.flips.value_or(rows_.flips);
    rows_.channel.report_offset(unit, results_.offset, signal);
    results_.iterations[signal] = rounds_;
    results_.status[signal] = status;
    worker_.count_done();
  }

  // Signs alone carry no amplitude. It is that at which the noise is as given, if it is.
  double amplitude(double size, double noise) const {
    const ChannelModel& model = problem_.channel;
    if (!model.signs_only || !(size > 0)) return 1;
    if (const double given = model.noise.value_or(0); given > 0)
      return given / std::max(noise, std::sqrt(tally_.uncertainty));
    return model.sign_scale / size;
  }

  const RecoverProblem<T>& problem_;
  const Dictionary<T>& dictionary_;
  const WorkingSetPlan<T>& plan_;
  const RecoverOptions& options_;
  const RecoverResults<T>& results_;
  const SetResults& fits_;
  Worker& worker_;
  int parts_;
  Size most_inside_;  // Even a small problem has room for its doubtful members.
  Size slots_;
  RowTerms<T> rows_;
  Columns<T> columns_;
  Members members_;
  Outsiders<T> outsiders_;
  Projection<T> projection_;
  std::vector<Member::Parts> last_;  // The estimate of the last round, and where it is not zero.
  std::vector<Index> last_columns_;
  const Padded<T>* stretch_ = nullptr;
  SpikeAndSlab prior_;
  Tally tally_;
  std::int64_t rounds_ = 0;
  std::int64_t wary_since_ = 0;  // The round from which corruption is considered.
  bool falling_ = false;         // The variance of the rows still is, and fast.
  double outsider_gain_ = 1;     // What their errors have been rescaled by.
};

}  // namespace qiht
