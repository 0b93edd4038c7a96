// Message passing proper: a stage passes on only what it has added. That keeps its errors white,
// if the operator is.
#pragma once

#include <complex>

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
    mix(1 / (1 - kept), this->estimate, -kept / (1 - kept), noisy.mean, this->r);
    from_prior_.approach(this->r, std::max(noisy.variance * kept / (1 - kept), 1e-24), damping());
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
  bool ask_prior(const Spectrum<T>& spectrum, const Freedom& freedom) override {
    if (!spectrum.dominant.empty()) shorten_along(spectrum.dominant, freedom.decided / x_size_);
    // With more measurements than unknowns the linear stage can be all but sure, and the limit
    // keeps its variance positive.
    const double open = std::max(freedom.undecided(x_size_), 1e-9 * freedom.decided);
    mix(1, from_prior_.mean, x_size_ / freedom.decided, this->r, noisy.mean);
    noisy.variance = from_prior_.variance * open / freedom.decided;
    // A step that is clearly longer than the variances foretell is the start of an oscillation.
    // They are raised to match, within reason, so that the prior does not take errors for signal.
    const double excess = dot(this->r, this->r) / (1.3 * from_prior_.variance * freedom.decided);
    if (iterations > 0 && excess > 1) {
      noisy.variance *= std::min(excess, 2.0);
      share_ = std::max(0.7 * damping(), 0.4);
    }
    return true;
  }

  // The step is lengthened to make up for what is not measured. In a direction that is measured in
  // full, as masks of zeros and ones measure the mean, that would overshoot.
  void shorten_along(const std::vector<double>& direction, double factor) {
    const auto n = static_cast<Size>(direction.size() / 2);
    const auto at = [&](Size j) {
      return std::complex<double>(direction[2 * j], direction[2 * j + 1]);
    };
    T* step = this->r.data();
    const bool complex = this->parts_ == 2;
    std::complex<double> along = 0;
    for (Size j = 0; j < n; ++j)
      along += std::conj(at(j)) * std::complex<double>(step[j], complex ? step[n + j] : 0);
    for (Size j = 0; j < n; ++j) {
      const std::complex<double> cut = (1 - factor) * along * at(j);
      step[j] -= static_cast<T>(cut.real());
      if (complex) step[n + j] -= static_cast<T>(cut.imag());
    }
  }

  void start() override { share_ = 1; }
  double damping() const override { return std::min(share_, iterations < 5 ? 1 : 0.8); }

  double share_ = 1;
};

}  // namespace qiht
