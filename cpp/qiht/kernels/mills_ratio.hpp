// Mills' ratio R(t) = P(Z > t) / density(t), the scaled complementary error function
// sqrt(pi/2) erfcx(t / sqrt 2). Tail probabilities underflow; ratios of them in terms of R do not.
#pragma once

#include <array>

#include "qiht/kernels/pack.hpp"

namespace qiht {

// (t + 4) R(t) is smooth in u = (t - 4) / (t + 4) over all t >= 0, so one polynomial gives it to
// the precision of T, with no branch.
template <class T>
class MillsRatio {
 public:
  static const MillsRatio& instance() {
    static const MillsRatio ratio;
    return ratio;
  }

  // For finite t >= 0.
  template <class P>
  EIGEN_ALWAYS_INLINE P operator()(const P& t) const {
    const P inverse = 1 / (t + kCentre);
    const P u = (t - kCentre) * inverse;
    // The even and the odd terms are summed apart, which halves the latency.
    const P square = u * u;
    P even = powers_[kTerms - 2];
    P odd = powers_[kTerms - 1];
    for (int i = kTerms - 4; i >= 0; i -= 2) {
      even = fma(even, square, powers_[i]);
      odd = fma(odd, square, powers_[i + 1]);
    }
    return fma(odd, u, even) * inverse;
  }

 private:
  static constexpr int kTerms = sizeof(T) == 4 ? 10 : 24;
  static constexpr double kCentre = 4;

  // Interpolates at the Chebyshev nodes, and expands the Chebyshev polynomials in powers of u.
  EIGEN_DONT_INLINE MillsRatio() {
    std::array<double, kTerms + 1> before{};
    std::array<double, kTerms + 1> chebyshev{1};
    std::array<double, kTerms> powers{};
    for (int i = 0; i < kTerms; ++i) {
      double weight = 0;
      for (int node = 0; node < kTerms; ++node) {
        const double angle = kPi * (node + 0.5) / kTerms;
        const double t = kCentre * (1 + std::cos(angle)) / (1 - std::cos(angle));
        weight += (i == 0 ? 1 : 2) * (t + kCentre) * slowly(t) * std::cos(i * angle) / kTerms;
      }
      for (int p = 0; p <= i; ++p) powers[p] += weight * chebyshev[p];
      for (int p = 0; p <= i + 1; ++p) {
        before[p] = (p == 0 ? 0 : (i == 0 ? 1 : 2) * chebyshev[p - 1]) - before[p];
      }
      before.swap(chebyshev);
    }
    std::copy(powers.begin(), powers.end(), powers_.begin());
  }

  static double slowly(double t) {
    if (t < 3) return std::sqrt(kPi / 2) * std::erfc(t / std::sqrt(2.0)) * std::exp(t * t / 2);
    double tail = t;  // Laplace's continued fraction.
    for (int i = 200; i > 0; --i) tail = t + i / tail;
    return 1 / tail;
  }

  std::array<T, kTerms> powers_{};
};

}  // namespace qiht
