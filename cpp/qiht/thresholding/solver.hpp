// The one thresholding iteration (Jacques, Degraux and De Vleeschouwer, 2013):
//   x <- H_k(x + step * A^H r),
// where H_k keeps the k entries of largest magnitude. The residual r makes it one solver or
// another:
//   QIHT and BIHT        r = y - Q(A x + dither),
//   IHT                  r = y - A x,
//   single thresholding  r = sign(y), for one update.
// Those are in `residuals/`. An Operator says how to multiply, and `settling.hpp` varies the
// default step.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <optional>
#include <vector>

#include "qiht/kernels/hard_threshold.hpp"
#include "qiht/operators/operator.hpp"
#include "qiht/runtime/batch.hpp"
#include "qiht/thresholding/residuals/residual.hpp"
#include "qiht/thresholding/settling.hpp"
#include "qiht/thresholding/stop_rule.hpp"

namespace qiht {

// One thread's solver. It takes a block of signals through the iteration together.
template <class T>
class ThresholdingSolver {
 public:
  ThresholdingSolver(const Operator<T>& op, const ThresholdingProblem<T>& problem,
                     const Residual<T>& residual, const Schedule& options,
                     const ThresholdingResults<T>& results, const Task& task, Worker& worker)
      : problem_(problem),
        residual_(residual),
        options_(options),
        results_(results),
        worker_(worker),
        multiplier_(op.multiplier(task)),
        threshold_(problem.shape.n, options.k) {
    runs_.reserve(task.lanes);
    live_.reserve(task.lanes);
    for (Size i = 0; i < task.lanes; ++i)
      runs_.emplace_back(problem.shape, options.settling, options.k);
  }

  void operator()(Size first, Size count) {
    live_.clear();
    for (Size i = 0; i < count; ++i) begin(runs_[i], first + i);
    while (!live_.empty() && !worker_.stop_requested()) {
      multiplier_->predict(live_);
      advance([this](Run& run) { return evaluate(run); });
      if (live_.empty()) break;
      multiplier_->propose(live_);
      advance([this](Run& run) { return update(run); });
    }
  }

 private:
  struct Run : Lane<T> {
    Run(const Shape& shape, const SettlingOptions& options, Size k)
        : Lane<T>(shape), settling(options, shape, k) {}
    Settling<T> settling;
    Size signal = 0;
    std::int64_t iterations = 0;
    bool settled = false;
    bool linear = false;  // It has given up on consistency.
    double first_misfit = 0;
    double loss_at_zero = 0;
    Fit fit;
  };

  // A residual that has grown this much is not coming back, though it may never overflow.
  static constexpr double kDivergentGrowth = 1e6;
  // A run that stalls at over this share of the loss at zero has found mostly noise.
  static constexpr double kMostlyNoise = 0.6;
  // An update d lowers |r|^2 by about 2 |d|^2 / step. So one under this share of sqrt(step) |r|
  // gains a few millionths of it, too little to matter in any run of ordinary length.
  static constexpr double kNegligible = 1e-3;
  static constexpr double kInfinity = std::numeric_limits<double>::infinity();

  void begin(Run& run, Size signal) {
    run.signal = signal;
    run.iterations = 0;
    run.settled = false;
    run.estimate.resize(0);
    run.linear = options_.settling.linear;
    run.settling.begin(run.linear);
    if (const T* start = problem_.start[signal]) load(start, run.estimate);
    residual_.bound(signal, run.bins);
    run.bins.known &= !run.linear;
    run.loss_at_zero = kInfinity;
    // From a start at zero, the first iteration gives this loss.
    if (run.bins.known && options_.settling.patience > 0 && run.estimate.size() > 0) {
      evaluate_zero(run);
      run.loss_at_zero = residual_.loss(run.residual);
    }
    run.residual.resize(0);
    multiplier_->begin(run);
    live_.push_back(&run);
  }

  // Keeps the non-zero entries, and as many of the first zeros as make up k, as H_k would. A start
  // that is all zeros stays empty, as the default does.
  void load(const T* start, SparseVector<T>& x) const {
    const int parts = x.parts();
    const auto nonzero = [&](Size j) {
      return start[j * parts] != 0 || start[(j + 1) * parts - 1] != 0;
    };
    Size zeros = options_.k;
    for (Size j = 0; j < problem_.shape.n; ++j) zeros -= nonzero(j);
    if (zeros == options_.k) return;
    for (Size j = 0; j < problem_.shape.n; ++j) {
      if (!nonzero(j) && zeros-- <= 0) continue;
      x.index()[x.size()] = static_cast<Index>(j);
      for (int part = 0; part < parts; ++part) x.values(part)[x.size()] = start[j * parts + part];
      x.resize(x.size() + 1);
    }
  }

  // prediction -> residual, and the reason to stop if there is one.
  std::optional<Status> evaluate(Run& run) {
    run.fit = residual_.evaluate(run.signal, run.linear, run.prediction, run.residual);
    if (results_.history != nullptr) results_.history[run.signal].push_back(run.fit);
    if (run.iterations == 0) run.first_misfit = run.fit.misfit;
    if (run.fit.diverged || run.fit.misfit > kDivergentGrowth * run.first_misfit) {
      return Status::kDiverged;
    }
    // A consistent estimate is a fixed point, unless it is a start with more than k entries.
    if (run.residual.size() == 0 && run.estimate.size() <= options_.k) return Status::kConsistent;
    if (run.settled) return Status::kTolerance;
    if (options_.settling.patience > 0) follow(run);
    if (run.iterations >= options_.max_iter) return Status::kMaxIter;
    if (!run.linear && run.settling.stalled_above(kMostlyNoise * run.loss_at_zero)) restart(run);
    run.step = static_cast<T>(options_.step * run.settling.factor());
    return std::nullopt;
  }

  // The residual of x = 0, which takes no product.
  void evaluate_zero(Run& run) const {
    SparseVector<T>& z = run.prediction;
    z.resize(problem_.shape.m);
    std::iota(z.index(), z.index() + z.size(), Index{0});
    for (int part = 0; part < z.parts(); ++part) std::fill_n(z.values(part), z.size(), T{0});
    run.fit = residual_.evaluate(run.signal, run.linear, z, run.residual);
  }

  void follow(Run& run) {
    const double loss = run.linear ? run.residual.norm() : residual_.loss(run.residual);
    if (run.iterations > 0) {
      const double cost = run.bins.known ? run.fit.smooth_cost : loss;
      run.settling.observe(run.estimate, run.residual, run.fit, loss, cost);
    } else if (run.bins.known && run.estimate.size() == 0) {
      run.loss_at_zero = loss;
    }
  }

  // Where most of the measurements are noise, consistency is best served by an estimate near zero,
  // which means nothing. The run then starts again, and fits the levels by least squares. Its next
  // update is the first of that fit, so zero itself is never a result.
  void restart(Run& run) const {
    run.linear = true;
    run.bins.known = false;
    run.settling.begin(true);
    run.estimate.resize(0);
    evaluate_zero(run);
  }

  // candidates -> estimate.
  std::optional<Status> update(Run& run) {
    run.settling.steer(run.candidates);
    if (!run.candidates.finite()) return Status::kDiverged;
    threshold_.keep_largest(run.candidates);
    run.settled = run.settling.settled() || moves_little(run);
    std::swap(run.estimate, run.candidates);
    ++run.iterations;
    return std::nullopt;
  }

  // Beside a large entry, or behind a fine converter, an update under `tol` may still mend much of
  // the misfit.
  bool moves_little(const Run& run) const {
    if (!within_tolerance(run.estimate, run.candidates, options_.tol)) return false;
    if (!options_.settling.precise) return true;
    const double limit = kNegligible * std::sqrt(options_.step) * run.residual.norm();
    return within_tolerance(run.estimate, run.candidates, options_.tol, limit);
  }

  // Takes every live signal through a stage, and retires those that it stops.
  template <class Stage>
  void advance(Stage stage) {
    std::size_t kept = 0;
    for (Lane<T>* lane : live_) {
      Run& run = static_cast<Run&>(*lane);
      if (const std::optional<Status> status = stage(run)) {
        finish(run, *status);
      } else {
        live_[kept++] = lane;
      }
    }
    live_.resize(kept);
  }

  void finish(Run& run, Status status) {
    const Size k = options_.k;
    SparseVector<T>& x = run.estimate;
    const bool searched = status == Status::kMaxIter && options_.settling.search && !run.linear;
    results_.misfit[run.signal] =
        searched ? run.settling.restore_best(x, run.fit) : run.residual.norm();
    threshold_.keep_largest(x);
    const bool zero = x.size() == 0;
    for (Size i = 0; i < k; ++i) {
      const Size at = run.signal * k + i;
      results_.support[at] = zero ? i : x.index()[i];
      for (int part = 0; part < x.parts(); ++part) {
        results_.values[at * x.parts() + part] = zero ? 0 : x.values(part)[i];
      }
    }
    results_.iterations[run.signal] = run.iterations;
    results_.status[run.signal] = status;
    results_.mismatches[run.signal] = run.fit.mismatches;
    worker_.count_done(1);
  }

  const ThresholdingProblem<T>& problem_;
  const Residual<T>& residual_;
  const Schedule& options_;
  const ThresholdingResults<T>& results_;
  Worker& worker_;
  std::unique_ptr<Multiplier<T>> multiplier_;
  HardThreshold<T> threshold_;
  std::vector<Run> runs_;
  Lanes<T> live_;
};

template <class T>
void iterate(const Operator<T>& op, const ThresholdingProblem<T>& problem,
             const Residual<T>& residual, const Schedule& schedule,
             const ThresholdingResults<T>& results, const Threads& threads, const Poll& poll) {
  const Task task{problem.shape, schedule.k, std::min(op.block(), problem.signals)};
  op.expect(task, problem.signals);
  run_batch(problem.signals, op.block(), threads, poll, [&](Worker& worker) {
    worker.solve_blocks(
        ThresholdingSolver<T>(op, problem, residual, schedule, results, task, worker));
  });
}

}  // namespace qiht
