// The part of N(t, 1) that lies above zero, which is a non-negative entry's posterior.
#pragma once

#include "qiht/kernels/mills_ratio.hpp"

namespace qiht {

template <class T>
struct PositiveHalf {
  using P = Pack<T>;

  EIGEN_DONT_INLINE explicit PositiveHalf(const P& t) {
    const MillsRatio<T>& mills = MillsRatio<T>::instance();
    const double root = std::sqrt(2 * kPi);
    const P above = 0 < t;
    const P ratio = mills(abs(t));
    const P density = exp(max(t * t * -0.5, -50)) * (1 / root);
    const P mass = where(above, 1 - density * ratio, ratio * (1 / root));
    log_mass = log(mass * 2);
    const P near = max(t, -12);  // Farther out, the moments would cancel.
    const P lift = where(above, density / mass, 1 / mills(abs(near)));
    mean = near + lift;
    variance = 1 - lift * mean;
  }

  P log_mass;  // The log of twice its mass; where t is negative, plus t^2 / 2.
  P mean;
  P variance;
};

}  // namespace qiht
