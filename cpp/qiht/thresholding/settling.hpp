// Ends a run that cannot become consistent.
//
// QIHT is a projected subgradient method: under a constant step it wanders about its best estimate
// for good. Once the misfit has stalled, the step falls, and the estimate is the mean of the
// iterates from then on. The fewer the mismatches, the likelier a wander ends in a consistent
// point, so the longer it may go on.
//
// A descent is no stall, however slow. Where many measurements mismatch, the cost is nearly a sum
// of squares, and the iteration can creep along a valley of it for hundreds of updates before the
// right entries come in. The loss moves in the steps of the quantizer, which hide that. The cost
// has no steps, and shows it by setting one record after another.
#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <vector>

#include "qiht/kernels/select.hpp"
#include "qiht/kernels/vectors.hpp"
#include "qiht/types/thresholding.hpp"

namespace qiht {

template <class T>
class Settling {
 public:
  Settling(const SettlingOptions& options, const Shape& shape, Size k)
      : options_(options),
        shape_(shape),
        k_(k),
        best_(k, shape.signal_parts),
        sums_(options.patience > 0 ? shape.n * shape.signal_parts : 0) {}

  void begin(bool steady) {
    state_ = {};
    steady_ = steady;
  }

  // What the step is multiplied by.
  double factor() const {
    // A search cycles through those steps from this iteration on, and holds each for the next
    // number.
    constexpr std::int64_t kSearchFrom = 40;
    constexpr std::int64_t kHold = 20;
    constexpr double kNearly = 100;         // With under one mismatch in so many, the boost ends.
    constexpr std::int64_t kUnboosted = 3;  // The first updates.
    if (steady_) return state_.factor;
    constexpr std::array<double, 5> kSawtooth{1.6, 1.3, 1.0, 0.7, 0.4};
    if (options_.search && state_.plateau == 0 && state_.count >= kSearchFrom)
      return kSawtooth[state_.count / kHold % 5];
    // The first updates are large, and the last mismatches need a finer step.
    const bool nearly = kNearly * state_.mismatches < shape_.m * shape_.measurement_parts;
    return state_.factor * (state_.count < kUnboosted || nearly ? 1 : options_.boost);
  }

  // Whether the run has stalled, at more than this loss.
  bool stalled_above(double loss) const { return state_.plateau > loss; }

  bool settled() const {
    // The mean of the iterates gains little from shorter steps.
    constexpr double kLastFactor = 0.2;
    return state_.factor < kLastFactor;
  }

  // Takes each iterate but the start. `cost` is infinite where it does not count.
  void observe(const SparseVector<T>& estimate, const SparseVector<T>& residual, const Fit& fit,
               double loss, double cost) {
    // The patience at kHighPlateau. It grows as the inverse square of the mismatches, up to the
    // next number.
    constexpr double kPatienceAtPlateau = 3;
    constexpr double kMostPatience = 60.0;
    // Of the step, in a stall. It leaves about a dozen iterates to average.
    constexpr double kDecay = 0.88;
    // A run whose loss is this far above its best goes back to that.
    constexpr double kDrifted = 1.5;
    State& state = state_;
    ++state.count;
    state.goes_back = false;
    state.records = cost < state.least_cost ? state.records + 1 : 0;
    if (state.records > 0) state.least_cost = cost;
    if (loss < kProgress * state.best || state.count == 1) {
      best_.copy(estimate);
      state.best = loss;
      state.mismatches = fit.mismatches;
      if (options_.search) state.misfit = residual.norm();
      const double few =
          kHighPlateau * static_cast<double>(shape_.m) / static_cast<double>(residual.size());
      state.patience =
          std::max(options_.patience, std::min(kPatienceAtPlateau * few * few, kMostPatience));
      // That was no plateau after all.
      if (2 * loss < state.plateau) {
        state.plateau = state.weight = 0;
        state.factor = 1;
      }
    } else if (state.records >= kDescent) {
      state.patience = std::max(state.patience, options_.patience);
    } else if (state.plateau > 0) {
      state.factor *= kDecay;
    } else if (--state.patience <= 0) {
      state.plateau = state.best;
      state.goes_back = (options_.search && !steady_) || loss > kDrifted * state.best;
      std::fill(sums_.begin(), sums_.end(), 0);
    }
    if (state.plateau > 0 && !state.goes_back) add(estimate);
  }

  // Replaces the next iterate: by the best one if the run has drifted, or at last by the mean.
  void steer(SparseVector<T>& next) const {
    if (state_.goes_back) next.copy(best_);
    if (!settled()) return;
    const double* first = sums_.data();
    const double* last = first + (shape_.signal_parts - 1) * shape_.n;
    const Size k = k_;  // There are k entries even if they are zero.
    next.resize(select_where(shape_.n, next.index(),
                             [=](Size j) { return (j < k) | (first[j] != 0) | (last[j] != 0); }));
    for (int part = 0; part < next.parts(); ++part) {
      for (Size i = 0; i < next.size(); ++i) {
        next.values(part)[i] =
            static_cast<T>(first[part * shape_.n + next.index()[i]] / state_.weight);
      }
    }
  }

  // Returns the norm of its residual.
  double restore_best(SparseVector<T>& estimate, Fit& fit) const {
    estimate.copy(best_);
    fit.mismatches = state_.mismatches;
    return state_.misfit;
  }

 private:
  // A new best loss must be under this share of the last, so that rounding is no progress.
  static constexpr double kProgress = 0.9999;
  // A share of mismatches from which on a run hardly ever becomes consistent.
  static constexpr double kHighPlateau = 0.08;
  // So many records in a row make a descent. A wander often sets two or three by chance.
  static constexpr int kDescent = 4;

  struct State {
    std::int64_t count = 0;
    double best = 0;
    std::int64_t mismatches = 0;
    double misfit = 0;
    std::int64_t records = 0;  // The last iterates that each lowered the least cost.
    double least_cost = std::numeric_limits<double>::infinity();
    double patience = 0;  // The iterations left without a new best.
    double plateau = 0;   // The best loss when the step began to fall; zero before.
    double factor = 1;
    double weight = 0;
    bool goes_back = false;
  };

  void add(const SparseVector<T>& estimate) {
    state_.weight += state_.factor;
    for (int part = 0; part < estimate.parts(); ++part) {
      for (Size i = 0; i < estimate.size(); ++i) {
        sums_[part * shape_.n + estimate.index()[i]] += state_.factor * estimate.values(part)[i];
      }
    }
  }

  const SettlingOptions& options_;
  Shape shape_;
  Size k_;
  SparseVector<T> best_;
  std::vector<double> sums_;
  State state_;
  bool steady_ = false;  // The step has no boost and no search.
};

}  // namespace qiht
