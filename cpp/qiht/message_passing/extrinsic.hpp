// Message passing proper: a stage passes on only what it has added. That keeps its errors white,
// if the operator is.
#pragma once

#include "qiht/message_passing/course.hpp"

namespace qiht {

template <class T>
class ExtrinsicCourse final : public Course<T> {
  using Base = Course<T>;
  using Base::from_prior_, Base::iterations, Base::noisy, Base::options_, Base::x_size_;

 public:
  using Base::Base;

  std::optional<Status> hear_prior() override {
    const double uncertainty = this->slope * noisy.variance * x_size_;
    const double size = dot(this->mean, this->mean);
    mix(1, this->mean, -1, this->estimate, this->r);
    const double change = dot(this->r, this->r);
    if (this->blown_up(uncertainty + size)) return Status::kDiverged;
    std::swap(this->mean, this->estimate);
    std::swap(this->variance, this->errors);

    const double kept = std::clamp(this->slope, 1e-6, 0.95);
    mix(1 / (1 - kept), this->estimate, -kept / (1 - kept), noisy.mean, noisy.mean);
    noisy.variance = std::max(noisy.variance * kept / (1 - kept), 1e-24);
    from_prior_.approach(noisy, damping());
    ++iterations;

    constexpr double kRounding = 30 * std::numeric_limits<T>::epsilon();
    const double allowed = options_.tol * options_.tol * uncertainty + kRounding * kRounding * size;
    if (this->channel.trusts()) {
      // A large measurement is called corrupted only once the prior has slowed down.
      if (change <= allowed + 0.09 * uncertainty || iterations >= 20)
        this->channel.consider_flips(this->to_channel_.mean);
    } else if (options_.tol > 0 && iterations >= 3 && change <= allowed) {
      return Status::kTolerance;
    }
    return iterations >= options_.max_iter ? std::optional(Status::kMaxIter) : std::nullopt;
  }

 private:
  bool ask_prior(const Freedom& freedom) override {
    // With more measurements than unknowns the linear stage can be all but sure, and the limit
    // keeps its variance positive.
    const double open = std::max(freedom.undecided(x_size_), 1e-9 * freedom.decided);
    mix(1, from_prior_.mean, x_size_ / freedom.decided, this->r, noisy.mean);
    noisy.variance = from_prior_.variance * open / freedom.decided;
    return true;
  }

  double damping() const override { return iterations < 5 ? 1 : 0.8; }
};

}  // namespace qiht
