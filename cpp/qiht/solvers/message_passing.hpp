// Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).
//
// Three stages each know one thing: the channel knows the bins, the prior knows what x is like,
// and the linear stage knows that z = A x. Each refines the belief that it is given, and passes on
// only what it has added.
#pragma once

#include <optional>

#include "qiht/message_passing/channel_stage.hpp"
#include "qiht/message_passing/linear_stage.hpp"
#include "qiht/message_passing/schedule.hpp"
#include "qiht/priors/denoiser.hpp"
#include "qiht/runtime/batch.hpp"

namespace qiht {

// One thread's solver. It takes several signals through the iteration together.
template <class T>
class MessagePassingSolver {
 public:
  MessagePassingSolver(const RecoverProblem<T>& problem, const Spectrum<T>& spectrum,
                       LinearStage<T>& linear, Denoiser<T>& denoiser, const RecoverOptions& options,
                       const RecoverResults<T>& results, Size block, Worker& worker)
      : problem_(problem),
        spectrum_(spectrum),
        linear_(linear),
        denoiser_(denoiser),
        options_(options),
        schedule_{spectrum.annealed},
        results_(results),
        worker_(worker),
        x_size_(problem.shape.n * problem.shape.signal_parts),
        z_size_(problem.shape.m * problem.shape.measurement_parts),
        heard_(z_size_),
        verdicts_(z_size_) {
    runs_.reserve(block);
    for (Size lane = 0; lane < block; ++lane) runs_.emplace_back(problem, lane, x_size_, z_size_);
  }

  // Takes another block of signals whenever there is room for it.
  void solve(Size block) {
    for (Run& run : runs_) idle_.push_back(&run);
    while (!worker_.stop_requested()) {
      Size first = 0;
      Size count = 0;
      while ((live_.empty() || static_cast<Size>(idle_.size()) >= block) &&
             worker_.take(first, count)) {
        for (Size i = 0; i < count; ++i) begin(first + i);
      }
      if (live_.empty()) return;
      ridges_.assign(live_.begin(), live_.end());
      beliefs_.assign(live_.begin(), live_.end());
      for (Run* run : live_) hear_channel(*run);
      linear_.solve(ridges_);
      for (Run* run : live_) hear_linear_stage(*run);
      denoiser_.denoise(beliefs_);
      std::size_t kept = 0;
      for (Run* run : live_) {
        if (const std::optional<Status> status = hear_prior(*run)) {
          finish(*run, *status);
          idle_.push_back(run);
        } else {
          live_[kept++] = run;
        }
      }
      live_.resize(kept);
    }
  }

 private:
  struct Run : Ridge<T>, Belief<T> {
    Run(const RecoverProblem<T>& problem, Size own_lane, Size x_size, Size z_size)
        : Ridge<T>{Padded<T>(x_size), Padded<T>(z_size)},
          Belief<T>(own_lane, problem.shape.n, problem.shape.signal_parts),
          channel(problem.channel, problem.shape.m, problem.shape.measurement_parts),
          to_channel(z_size),
          from_channel(z_size),
          from_prior(x_size),
          last_mean(x_size),
          last_variance(problem.shape.n) {}

    ChannelStage<T> channel;
    Message<T> to_channel;
    Message<T> from_channel;
    Message<T> from_prior;
    Padded<T> last_mean;
    Padded<T> last_variance;
    Size signal = 0;
    std::int64_t iterations = 0;
  };

  void begin(Size signal) {
    Run& run = *idle_.back();
    idle_.pop_back();
    const double ratio = static_cast<double>(z_size_) / static_cast<double>(x_size_);
    const double power = run.channel.begin(problem_.codes[signal], problem_.dither[signal]);
    // A signal that diverged may have left NaN in the padding.
    for (Padded<T>* array : {&run.to_channel.mean, &run.from_channel.mean, &run.from_prior.mean,
                             &run.last_mean, &run.mean, &run.variance}) {
      array->fill(0);
    }
    run.to_channel.variance = power;
    run.from_prior.variance = power * ratio;
    run.last_variance.fill(static_cast<T>(power * ratio * problem_.shape.signal_parts));
    denoiser_.begin(run.lane, power * ratio, ratio);
    run.signal = signal;
    run.iterations = 0;
    live_.push_back(&run);
  }

  void hear_channel(Run& run) {
    run.channel.denoise(run.to_channel, schedule_.noise_floor(run.iterations), verdicts_, heard_);
    if (run.iterations == 0) {
      run.from_channel = heard_;
    } else {
      run.from_channel.approach_warily(heard_, schedule_.damping(run.iterations));
    }
    run.r = run.from_prior.mean;
    run.p = run.from_channel.mean;
    run.ridge = run.from_channel.variance / run.from_prior.variance;
  }

  void hear_linear_stage(Run& run) {
    const Freedom freedom(spectrum_, run.ridge);
    const double decided = freedom.decided;
    // With more measurements than unknowns the linear stage can be all but sure, and the limit
    // keeps its variance positive.
    const double x_open = std::max(freedom.undecided(x_size_), 1e-9 * decided);
    const double z_open = freedom.undecided(z_size_);
    mix(1, run.from_prior.mean, static_cast<double>(x_size_) / decided, run.r, run.noisy.mean);
    run.noisy.variance = run.from_prior.variance * x_open / decided;
    mix(1, run.from_channel.mean, -static_cast<double>(z_size_) / z_open, run.p,
        run.to_channel.mean);
    run.to_channel.variance = run.from_channel.variance * decided / z_open;
  }

  std::optional<Status> hear_prior(Run& run) {
    const double uncertainty = run.slope * run.noisy.variance * static_cast<double>(x_size_);
    const double size = dot(run.mean, run.mean);
    mix(1, run.mean, -1, run.last_mean, run.r);
    const double change = dot(run.r, run.r);
    const double scale = run.from_prior.variance + run.to_channel.variance;
    if (!(uncertainty + size + scale < kBlownUp * static_cast<double>(x_size_ + z_size_))) {
      return Status::kDiverged;
    }
    std::swap(run.mean, run.last_mean);
    std::swap(run.variance, run.last_variance);
    ++run.iterations;

    constexpr double kRounding = 30 * std::numeric_limits<T>::epsilon();
    const double allowed = options_.tol * options_.tol * uncertainty + kRounding * kRounding * size;
    const bool may_stop =
        options_.tol > 0 && run.iterations >= schedule_.least_iterations() && !run.channel.trusts();
    const bool slow =
        change <= allowed + kSlow * kSlow * uncertainty || run.iterations >= kMostTrusting;
    if (run.channel.trusts() && slow && schedule_.noise_floor(run.iterations) < 0.1)
      run.channel.learn_flips();
    if (may_stop && change <= allowed) return Status::kTolerance;
    if (run.iterations >= options_.max_iter) return Status::kMaxIter;

    const double kept = std::clamp(run.slope, 1e-6, 0.95);
    mix(1 / (1 - kept), run.last_mean, -kept / (1 - kept), run.noisy.mean, run.noisy.mean);
    run.noisy.variance = std::max(run.noisy.variance * kept / (1 - kept), 1e-24);
    run.from_prior.approach(run.noisy, schedule_.damping(run.iterations - 1));
    return std::nullopt;
  }

  void finish(const Run& run, Status status) {
    const Shape& shape = problem_.shape;
    to_interleaved(run.last_mean.data(), shape.n, shape.signal_parts,
                   results_.mean + run.signal * x_size_);
    T* deviations = results_.std + run.signal * shape.n;
    for (Size j = 0; j < shape.n; ++j) deviations[j] = std::sqrt(run.last_variance[j]);
    results_.noise[run.signal] = run.channel.noise();
    results_.flips[run.signal] = run.channel.flips();
    results_.iterations[run.signal] = run.iterations;
    results_.status[run.signal] = status;
    worker_.count_done();
  }

  // Corruption is considered once an update is this share of the uncertainty, or after so many.
  static constexpr double kSlow = 0.3;
  static constexpr std::int64_t kMostTrusting = 20;
  // The quantizer's table spans at most one unit, so no sane mean square comes near this.
  static constexpr double kBlownUp = 1e12;

  const RecoverProblem<T>& problem_;
  const Spectrum<T>& spectrum_;
  LinearStage<T>& linear_;
  Denoiser<T>& denoiser_;
  const RecoverOptions& options_;
  Schedule schedule_;
  const RecoverResults<T>& results_;
  Worker& worker_;
  Size x_size_;
  Size z_size_;
  Message<T> heard_;
  typename Channel<T>::Verdicts verdicts_;
  std::vector<Run> runs_;
  std::vector<Run*> live_;
  std::vector<Run*> idle_;
  std::vector<Ridge<T>*> ridges_;
  Beliefs<T> beliefs_;
};

}  // namespace qiht
