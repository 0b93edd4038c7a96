// Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).
//
// Three stages each know one thing: the channel knows the bins, the prior knows what x is like,
// and the linear stage knows that z = A x. Each refines the belief that it is given, and passes on
// only what it has added.
#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "qiht/message_passing/channel.hpp"
#include "qiht/message_passing/linear_stage.hpp"
#include "qiht/message_passing/schedule.hpp"
#include "qiht/priors/denoiser.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

// One thread's solver. It takes a block of signals through the iteration together.
template <class T>
class MessagePassingSolver {
 public:
  MessagePassingSolver(const MessagePassingProblem<T>& problem, const LinearStage<T>& stage,
                       const MessagePassingOptions& options,
                       const MessagePassingResults<T>& results, Size block, Worker& worker)
      : problem_(problem),
        stage_(stage),
        options_(options),
        schedule_{options.annealed},
        results_(results),
        worker_(worker),
        x_size_(problem.shape.n * problem.shape.signal_parts),
        z_size_(problem.shape.m * problem.shape.measurement_parts),
        linear_(stage.solver(problem.shape, block)),
        x_block_(x_size_, block),
        z_block_(z_size_, block),
        ridges_(block),
        x_message_(x_size_),
        z_message_(z_size_),
        estimate_(problem.shape.n, problem.shape.signal_parts) {
    runs_.reserve(block);
    for (Size i = 0; i < block; ++i) runs_.emplace_back(problem, x_size_, z_size_);
  }

  void operator()(Size first, Size count) {
    live_.clear();
    for (Size i = 0; i < count; ++i) begin(runs_[i], first + i);
    while (!live_.empty() && !worker_.stop_requested()) {
      const auto lanes = static_cast<Size>(live_.size());
      Columns<T> x_block = x_block_.first(lanes);
      Columns<T> z_block = z_block_.first(lanes);
      for (Size c = 0; c < lanes; ++c) {
        Run& run = *live_[c];
        hear_channel(run);
        x_block.col(c) = run.from_prior.mean;
        z_block.col(c) = run.from_channel.mean;
        ridges_[c] = run.from_channel.variance / run.from_prior.variance;
      }
      linear_->solve(x_block, z_block, ridges_.data());
      std::size_t kept = 0;
      for (Size c = 0; c < lanes; ++c) {
        Run& run = *live_[c];
        hear_linear_stage(run, x_block.col(c).data(), z_block.col(c).data(), ridges_[c]);
        if (const std::optional<Status> status = hear_prior(run)) {
          finish(run, *status);
        } else {
          live_[kept++] = &run;
        }
      }
      live_.resize(kept);
    }
  }

 private:
  struct Run {
    Run(const MessagePassingProblem<T>& problem, Size x_size, Size z_size)
        : channel(problem.channel, z_size),
          prior(problem.prior.denoiser(problem.shape.signal_parts)),
          to_channel(z_size),
          from_channel(z_size),
          from_prior(x_size),
          estimate(problem.shape.n, problem.shape.signal_parts) {}

    Channel<T> channel;
    std::unique_ptr<Denoiser<T>> prior;
    Message<T> to_channel;
    Message<T> from_channel;
    Message<T> from_prior;
    Estimate<T> estimate;
    Size signal = 0;
    std::int64_t iterations = 0;
  };

  void begin(Run& run, Size signal) {
    const double ratio = static_cast<double>(z_size_) / static_cast<double>(x_size_);
    const double power = run.channel.observe(problem_.codes[signal], problem_.dither[signal],
                                             problem_.shape.measurement_parts);
    run.to_channel.mean.setZero();
    run.to_channel.variance = power;
    run.from_prior.mean.setZero();
    run.from_prior.variance = power * ratio;
    run.prior->begin(power * ratio, ratio, run.estimate);
    run.signal = signal;
    run.iterations = 0;
    live_.push_back(&run);
  }

  void hear_channel(Run& run) {
    run.channel.denoise(run.to_channel, schedule_.noise_floor(run.iterations), z_message_);
    if (run.iterations == 0) {
      run.from_channel = z_message_;
    } else {
      run.from_channel.approach(z_message_, schedule_.damping());
    }
  }

  // Writes the belief for the prior to x_message_.
  void hear_linear_stage(Run& run, const T* x_change, const T* z_gap, double ridge) {
    const double decided = stage_.decided(ridge);
    // With more measurements than unknowns the linear stage can be all but sure, and the limit
    // keeps its variance positive.
    const double x_open = std::max(stage_.undecided(ridge, x_size_), 1e-9 * decided);
    const double z_open = stage_.undecided(ridge, z_size_);
    const auto x_gain = static_cast<T>(static_cast<double>(x_size_) / decided);
    const auto z_gain = static_cast<T>(static_cast<double>(z_size_) / z_open);
    x_message_.mean = run.from_prior.mean + x_gain * view(x_change, x_size_);
    x_message_.variance = run.from_prior.variance * x_open / decided;
    run.to_channel.mean = run.from_channel.mean - z_gain * view(z_gap, z_size_);
    run.to_channel.variance = run.from_channel.variance * decided / z_open;
  }

  std::optional<Status> hear_prior(Run& run) {
    run.prior->denoise(x_message_, estimate_);
    const double uncertainty = estimate_.variance.template cast<double>().sum();
    const double size = estimate_.mean.template cast<double>().square().sum();
    const double change =
        (estimate_.mean - run.estimate.mean).template cast<double>().square().sum();
    const double scale = run.from_prior.variance + run.to_channel.variance;
    if (!(uncertainty + size + scale < kBlownUp * static_cast<double>(x_size_ + z_size_))) {
      return Status::kDiverged;
    }
    std::swap(run.estimate, estimate_);
    ++run.iterations;

    constexpr double kRounding = 30 * std::numeric_limits<T>::epsilon();
    const double allowed = options_.tol * options_.tol * uncertainty + kRounding * kRounding * size;
    const bool may_stop = options_.tol > 0 && run.iterations >= schedule_.least_iterations();
    if (may_stop && change <= allowed) return Status::kTolerance;
    if (run.iterations >= options_.max_iter) return Status::kMaxIter;

    const double kept = std::clamp(run.estimate.slope, 1e-6, 0.95);
    x_message_.mean = (run.estimate.mean - static_cast<T>(kept) * x_message_.mean) *
                      static_cast<T>(1 / (1 - kept));
    x_message_.variance = std::max(x_message_.variance * kept / (1 - kept), 1e-24);
    run.from_prior.approach(x_message_, schedule_.damping());
    return std::nullopt;
  }

  void finish(const Run& run, Status status) {
    const Shape& shape = problem_.shape;
    to_interleaved(run.estimate.mean.data(), shape.n, shape.signal_parts,
                   results_.mean + run.signal * x_size_);
    view(results_.variance + run.signal * shape.n, shape.n) = run.estimate.variance;
    results_.noise[run.signal] = run.channel.noise();
    results_.flips[run.signal] = run.channel.flips();
    results_.iterations[run.signal] = run.iterations;
    results_.status[run.signal] = status;
    worker_.count_done();
  }

  // The quantizer's table spans at most one unit, so no sane mean square comes near this.
  static constexpr double kBlownUp = 1e12;

  const MessagePassingProblem<T>& problem_;
  const LinearStage<T>& stage_;
  const MessagePassingOptions& options_;
  Schedule schedule_;
  const MessagePassingResults<T>& results_;
  Worker& worker_;
  Size x_size_;
  Size z_size_;
  std::unique_ptr<LinearSolver<T>> linear_;
  ColumnBuffer<T> x_block_;
  ColumnBuffer<T> z_block_;
  Vector<double> ridges_;
  Message<T> x_message_;
  Message<T> z_message_;
  Estimate<T> estimate_;
  std::vector<Run> runs_;
  std::vector<Run*> live_;
};

}  // namespace qiht
