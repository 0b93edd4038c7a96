// How far a vector is from white Gaussian noise.
#pragma once

#include <array>

#include "qiht/vectors.hpp"

namespace qiht {

class Whiteness {
 public:
  // `value(i)` gives entry i of `count`. Their mean is left out.
  template <class Value>
  Whiteness(Size count, Value value) : count_(static_cast<double>(count)) {
    const double mean = sum_of(count, value) / count_;
    const auto centred = [&](Size i) { return value(i) - mean; };
    const double power = sum_of(count, [&](Size i) { return centred(i) * centred(i); }) / count_;
    if (!(power > 0)) return;
    const auto fourth = [&](Size i) {
      const double square = centred(i) * centred(i) / power;
      return square * square;
    };
    kurtosis_ = sum_of(count, fourth) / count_;
    // A tone at a quarter of the rate has no correlation at the first lag, so it takes two.
    for (const Size lag : {1, 2}) {
      const auto product = [&](Size i) { return centred(i) * centred(i + lag); };
      correlation_ = std::hypot(correlation_, sum_of(count - lag, product) / (power * count_));
    }
  }

  double kurtosis() const { return kurtosis_; }
  double correlation() const { return correlation_; }

  // Each allows for a difference that does no harm, and for four standard errors.
  bool uncorrelated() const { return correlation_ < 0.15 + 4 / std::sqrt(count_); }
  bool gaussian() const {
    return std::abs(std::log(kurtosis_ / 3)) < 0.25 + 4 * std::sqrt(24 / count_) / 3;
  }

 private:
  double count_;
  double kurtosis_ = 3;
  double correlation_ = 0;
};

}  // namespace qiht
