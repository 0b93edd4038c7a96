// How far a vector is from white Gaussian noise.
#pragma once

#include <array>

#include "qiht/kernels/arrays.hpp"

namespace qiht {

class Whiteness {
 public:
  // `value(i)` gives entry i of a planar vector. The mean of each part is left out.
  template <class Value>
  Whiteness(Size length, int parts, Value value) : count_(static_cast<double>(length * parts)) {
    std::array<double, 2> means{};
    for (int part = 0; part < parts; ++part)
      means[part] = parallel_sum_of(length, [=](Size i) { return value(part * length + i); }) /
                    static_cast<double>(length);
    using Real = decltype(value(0));
    const auto centred = [&](int part) {
      return [=, mean = static_cast<Real>(means[part])](Size i) {
        return value(part * length + i) - mean;
      };
    };
    const auto product = [&](int part, int other, Size lag) {
      return parallel_sum_of(length - lag, [a = centred(part), b = centred(other),
                                            lag](Size i) { return a(i) * b(i + lag); }) /
             count_;
    };
    const auto real_part = [&](Size lag) {
      return product(0, 0, lag) + (parts == 2 ? product(1, 1, lag) : 0);
    };
    power_ = real_part(0);
    if (!(power_ > 0)) return;
    kurtosis_ = 0;
    for (int part = 0; part < parts; ++part)
      kurtosis_ +=
          parallel_sum_of(length, [own = centred(part), inverse = 1 / power_](
                                      Size i) { return std::pow(own(i) * inverse * own(i), 2); }) /
          count_;
    // A tone at a quarter of the rate has no correlation at the first lag, so it takes two.
    for (Size lag = 1; lag <= 2 && lag < length; ++lag) {
      const double imaginary = parts == 2 ? product(0, 1, lag) - product(1, 0, lag) : 0;
      correlation_ = std::hypot(correlation_, real_part(lag) / power_, imaginary / power_);
    }
  }

  double power() const { return power_; }
  double kurtosis() const { return kurtosis_; }

  // Each allows for a difference that does no harm, and for four standard errors.
  bool uncorrelated() const {
    // A correlation that changes the variance of a sum of neighbours by under a third.
    constexpr double kHarmless = 0.15;
    return correlation_ < kHarmless + 4 / std::sqrt(count_);
  }
  bool gaussian() const {
    constexpr double kHarmlessLogRatio = 0.4;  // A kurtosis from 2 to 4.5.
    return std::abs(std::log(kurtosis_ / 3)) < kHarmlessLogRatio + 4 * std::sqrt(24 / count_) / 3;
  }

  // This allows for chance alone, and fails white noise a few times in a hundred.
  bool plainly_white() const {
    constexpr double kCorrelationErrors = 3;  // Standard errors.
    constexpr double kKurtosisErrors = 2.5;
    return correlation_ < kCorrelationErrors / std::sqrt(count_) &&
           kurtosis_ < 3 + kKurtosisErrors * std::sqrt(24 / count_);
  }

 private:
  double count_;
  double power_ = 0;
  double kurtosis_ = 3;
  double correlation_ = 0;
};

}  // namespace qiht
