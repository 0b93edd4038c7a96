// The course of a sparse signal under an operator that is not white, where errors look like signal
// and message passing amplifies them.
//
// It first finds the linear estimate, and the noise. Then it alternates the linear stage with the
// prior, and corrects neither, while the variance falls on a schedule. Generalised cross-validation
// tells how well each estimate would predict a measurement that was left out. What the best one
// fills in beyond the linear estimate is kept only as far as it exceeds that error. Corruption is
// not learned, since the prior leaves errors that would pass for it.
#pragma once

#include "qiht/message_passing/course.hpp"

namespace qiht {

template <class T>
class AnnealingCourse final : public Course<T> {
  using Base = Course<T>;
  using Base::estimate, Base::from_prior_, Base::iterations, Base::noisy, Base::options_,
      Base::x_size_;

 public:
  using Base::Base;

  std::optional<Status> hear_prior() override {
    if (this->blown_up(dot(noisy.mean, noisy.mean))) return Status::kDiverged;
    ++iterations;
    if (state_.steps > 0) {
      from_prior_.mean = this->mean;
      from_prior_.variance = std::min(noisy.variance * kFall, state_.variance);
      state_.freedom = this->slope * x_size_;
    }
    const bool done = state_.steps == kSteps || state_.steps > state_.best_step + kPatience;
    if (!done && iterations < options_.max_iter) return std::nullopt;
    blend();
    return done ? Status::kTolerance : Status::kMaxIter;
  }

 private:
  static constexpr int kSteps = 60;
  static constexpr int kPatience = 12;
  static constexpr double kFall = 0.72;

  struct State {
    double variance = 0;  // Of the signal, at first sight.
    double noise = 0;
    double measured = 0;  // The dimensions that the linear estimate decides.
    double freedom = 0;   // Those that the prior has left to the measurements.
    double error = 0;     // The least so far, for each dimension.
    int steps = 0;
    int best_step = 0;
  };

  void start() override {
    state_ = {from_prior_.variance};
    noisy.variance = 10 * state_.variance;
    this->channel.start_quiet();
  }

  bool ask_prior(const Spectrum<T>& /*spectrum*/, const Freedom& freedom) override {
    mix(1, from_prior_.mean, 1, this->r, noisy.mean);
    if (state_.steps == 0) {
      estimate = linear_ = noisy.mean;
      state_.measured = freedom.decided;
      state_.error = dot(this->r, this->r) / freedom.decided;
      const bool rising = this->channel.noise() > 1.2 * state_.noise;
      state_.noise = this->channel.noise();
      if (iterations < 2 || (rising && iterations < 14)) return false;
      this->channel.hold_noise();
    } else {
      const double left = 1 - state_.freedom / freedom.decided;
      const double error = dot(this->r, this->r) / (freedom.decided * left * left);
      if (left > 0.05 && error < state_.error) {
        state_.error = error;
        state_.best_step = state_.steps;
        estimate = noisy.mean;
      }
    }
    if (state_.steps++ > 0) noisy.variance *= kFall;
    if (state_.steps < kPatience) state_.best_step = state_.steps;
    return true;
  }

  void blend() {
    mix(1, estimate, -1, linear_, estimate);
    const double fill = dot(estimate, estimate);
    const double unmeasured = std::max(x_size_ - state_.measured, 1.0);
    const double kept = fill > 0 ? std::max(1 - 4 * state_.error * unmeasured / fill, 0.0) : 0;
    mix(kept, estimate, 1, linear_, estimate);
    const double error = state_.error * unmeasured + (1 - kept) * (1 - kept) * fill;
    const double measuring =
        state_.measured *
        std::min(this->from_channel_.variance * this->z_size_ / x_size_, state_.variance);
    this->errors.fill(static_cast<T>((error + measuring) * this->parts_ / x_size_));
  }

  double damping() const override { return 1; }

  Padded<T> linear_{this->r.size()};
  State state_;
};

}  // namespace qiht
