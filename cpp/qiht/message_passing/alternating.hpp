// The course of samples under an operator that is not white.
//
// It alternates the linear stage with the prior, and corrects neither, while the variance falls on
// a schedule. The prior is trusted to fill in what was not measured. Once the variance is down to
// the noise, the measurements lose their pull, and the estimate comes to rest.
#pragma once

#include "qiht/message_passing/course.hpp"

namespace qiht {

template <class T>
class AlternatingCourse final : public Course<T> {
  using Base = Course<T>;
  using Base::estimate, Base::from_prior_, Base::iterations, Base::noisy, Base::options_,
      Base::x_size_;

 public:
  using Base::Base;

  std::optional<Status> hear_prior() override {
    if (this->blown_up(dot(noisy.mean, noisy.mean) + dot(this->mean, this->mean)))
      return Status::kDiverged;
    mix(1, noisy.mean, -1, estimate, this->r);
    const double moved = dot(this->r, this->r);
    estimate = noisy.mean;
    ++iterations;
    this->channel.let_noise_jump();
    from_prior_.mean = this->mean;
    const double variance = from_prior_.variance =
        std::min(noisy.variance * kFall, state_.variance);
    state_.freedom = this->slope * x_size_;

    this->errors.fill(static_cast<T>(state_.error * this->parts_ / x_size_));
    const bool settled = variance * x_size_ < state_.error &&
                         moved <= options_.tol * options_.tol * state_.error / 4;
    if (options_.tol > 0 && (settled || variance < 1e-8 * state_.variance))
      return Status::kTolerance;
    return iterations >= options_.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

 private:
  static constexpr double kFall = 0.8;
  // At first the prior is to remove even the peaks of a signal, where gaps would pass for detail.
  static constexpr double kFirst = 30;

  struct State {
    double variance = 0;  // Of the signal, at first sight.
    double error = 0;     // The least that any step was expected to leave.
    double freedom = 0;   // The dimensions that the prior has left to the measurements.
    double distortion = 0;
  };

  void start() override {
    state_ = {from_prior_.variance, from_prior_.variance * x_size_};
    state_.distortion = this->channel.bins().distortion(std::sqrt(this->to_channel_.variance));
    this->channel.start_quiet();
  }

  bool ask_prior(const Spectrum<T>& /*spectrum*/, const Freedom& freedom) override {
    mix(1, from_prior_.mean, 1, this->r, noisy.mean);
    noisy.variance = iterations == 0 ? kFirst * state_.variance : noisy.variance * kFall;
    const double real_noise =
        (std::pow(this->channel.noise(), 2) + state_.distortion) * this->z_size_ / x_size_;
    this->inflation = std::max(noisy.variance / real_noise, 1.0);
    // Generalised cross-validation gives the error in a dimension that was not measured, as long
    // as the measurements pull.
    const double noise = this->from_channel_.variance * this->z_size_ / x_size_;
    const double slack = (1 + noise / from_prior_.variance) * this->channel.bins().seen_share();
    const double left = 1 - state_.freedom / (freedom.decided * slack);
    if (iterations > 0 && slack < 2 && left > 0.2) {
      const double missed = dot(this->r, this->r) * slack / (freedom.decided * left * left);
      const double unmeasured = std::max(x_size_ - freedom.decided * slack, 0.0);
      state_.error = std::min(state_.error, missed * unmeasured + std::max(noise * state_.freedom,
                                                                           0.1 * missed * x_size_));
    }
    return true;
  }

  double damping() const override { return 1; }

  State state_;
};

}  // namespace qiht
