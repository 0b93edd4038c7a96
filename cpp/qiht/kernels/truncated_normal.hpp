// The terms of a standard normal truncated to a bin [a, b): the mass Phi(b) - Phi(a), and the
// densities phi(a) and phi(b). Mills' ratio keeps their ratios accurate far out in the tails.
#pragma once

#include "qiht/kernels/mills_ratio.hpp"

namespace qiht {

template <class T>
class TruncatedNormal {
  static constexpr bool kSingle = sizeof(T) == 4;

 public:
  using P = Pack<T, 2>;

  // The limits keep the arithmetic clear of cancellation and of subnormal numbers, which are slow.
  static constexpr double kDeepest = kSingle ? 7 : 12;
  static constexpr double kFarthest = kSingle ? 12 : 1e3;
  static constexpr double kThinnest = kSingle ? 0.02 : 1e-5;
  static constexpr double kLeastExponent = kSingle ? -55 : -600;
  static constexpr double kLeastRatio = kSingle ? -30 : -60;

  // The bin as [a, b), mirrored if needed so that most of it lies above zero. A bin beyond
  // kFarthest is `moved` in to that distance, and one thinner than kThinnest is widened.
  struct Edges {
    P mirrored, moved, width, a, b;
  };

  // `density` is phi(a). Where a >= 0, the other three are divided by phi(a), which may underflow.
  struct Tails {
    P density, at_a, at_b, mass;
  };

  // With `one_sided`, every bin is a half-line, as at one bit.
  explicit TruncatedNormal(bool one_sided) : one_sided_(one_sided) {}

  // The edges of the bin [low, -minus_high).
  static EIGEN_ALWAYS_INLINE Edges edges_of(const P& low, const P& minus_high) {
    const P nearest = max(low, minus_high);
    const P a = min(max(nearest, -kDeepest), kFarthest);
    const P moved = max(nearest - kFarthest, 0);
    const P width = -min(low, minus_high) - moved - a;
    return {low < minus_high, moved, width, a, a + min(max(width, kThinnest), 2 * kDeepest)};
  }

  EIGEN_ALWAYS_INLINE Tails tails_of(const Edges& edges) const {
    const P& a = edges.a;
    const P& b = edges.b;
    const P inside = a < 0;
    const P density = exp(max(a * a * -0.5, kLeastExponent)) * (1 / std::sqrt(2 * kPi));
    const P at_a = where(inside, density, 1);
    const P beyond_a = at_a * mills_(abs(a));
    const P mass = where(inside, 1 - beyond_a, beyond_a);
    if (one_sided_) return {density, at_a, 0, mass};
    const P at_b = at_a * exp(max((a - b) * (a + b) * 0.5, kLeastRatio));
    return {density, at_a, at_b, fnma(at_b, mills_(abs(b)), mass)};
  }

 private:
  const MillsRatio<T>& mills_ = MillsRatio<T>::instance();
  bool one_sided_;
};

}  // namespace qiht
