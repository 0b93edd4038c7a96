// Mills' ratio R(t) = P(Z > t) / density(t), the scaled complementary error function
// sqrt(pi/2) erfcx(t / sqrt 2). Tail probabilities underflow; ratios of them in terms of R do not.
#pragma once

#include <array>

#include "qiht/vectors.hpp"

namespace qiht {

inline constexpr double kPi = 3.14159265358979323846;

// (t + 4) R(t) is smooth in u = (t - 4) / (t + 4) over all t >= 0, so one Chebyshev series gives it
// to about 1e-15, with no branch.
class MillsRatio {
 public:
  MillsRatio() {
    for (int node = 0; node < kTerms; ++node) {
      const double angle = kPi * (node + 0.5) / kTerms;
      const double t = kCentre * (1 + std::cos(angle)) / (1 - std::cos(angle));
      const double value = (t + kCentre) * slowly(t);
      for (int i = 0; i < kTerms; ++i) series_[i] += 2 * value * std::cos(i * angle) / kTerms;
    }
  }

  // For a fixed-size array of finite t >= 0.
  template <class Array>
  Array operator()(const Array& t) const {
    const Array inverse = (t + kCentre).inverse();
    const Array twice_u = 2 * (t - kCentre) * inverse;
    Array even = Array::Zero();
    Array odd = Array::Constant(series_[kTerms - 1]);
    for (int i = kTerms - 2; i > 0; i -= 2) {
      even = twice_u * odd - even + series_[i];
      odd = twice_u * even - odd + series_[i - 1];
    }
    return (twice_u * odd / 2 - even + series_[0] / 2) * inverse;
  }

 private:
  static constexpr int kTerms = 24;
  static constexpr double kCentre = 4;

  static double slowly(double t) {
    if (t < 3) return std::sqrt(kPi / 2) * std::erfc(t / std::sqrt(2.0)) * std::exp(t * t / 2);
    double tail = t;  // Laplace's continued fraction.
    for (int i = 200; i > 0; --i) tail = t + i / tail;
    return 1 / tail;
  }

  std::array<double, kTerms> series_{};
};

}  // namespace qiht
