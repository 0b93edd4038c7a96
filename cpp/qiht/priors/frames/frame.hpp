// Denoising by shrinkage in a tight frame. A coefficient whose energy is e, in units of its noise
// variance, is multiplied by e^4 / (e^4 + threshold^4). In a redundant frame, that does better than
// taking the posterior mean of each coefficient separately.
#pragma once

#include "qiht/priors/denoiser.hpp"

namespace qiht {

template <class T>
class Frame : public Interface {
 public:
  // Writes the estimates, their variances and the divergence, which has a closed form.
  virtual void denoise(const Belief<T>& in, Belief<T>& out) = 0;
};

// The shrinkage factor t^4 / (t^4 + 1), for t = energy / threshold.
template <class P>
struct FrameShrinkage {
  // The limits keep the fourth power a normal number.
  EIGEN_ALWAYS_INLINE explicit FrameShrinkage(const P& over_threshold) {
    const P ratio = min(max(over_threshold, 1e-3), kMost);
    const P cube = ratio * ratio * ratio;
    const P lost = 1 / fma(cube, ratio, 1);
    factor = cube * ratio * lost;
    steepness = cube * lost * lost;
  }

  static constexpr double kMost = 1e4;
  P factor;
  P steepness;  // A quarter of the factor's derivative in t.
};

}  // namespace qiht
