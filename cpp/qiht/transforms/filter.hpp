// Weighted sums of shifted lines: the inner loop of wavelets and of direct convolution.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

// out[o][i] = sum_t weights[t * kOutputs + o] * base[offsets[t] + i], for i below `width`. No
// output may overlap the lines.
template <int kOutputs, class T>
struct ShiftedSum {
  EIGEN_DONT_INLINE void operator()(Size width, const std::array<T*, kOutputs> out) const {
    using Wide = Pack<T, 8 / kOutputs>;  // Eight sums hide the latency of each.
    const ShiftedSum own = *this;
    if (width >= Wide::kSize) return own.template cover<Wide>(width, out);
    if (width >= Pack<T>::kSize) return own.template cover<Pack<T>>(width, out);
    for (Size i = 0; i < width; ++i) {
      for (int o = 0; o < kOutputs; ++o) {
        T sum = 0;
        for (Size t = 0; t < taps; ++t) sum += weights[t * kOutputs + o] * base[offsets[t] + i];
        out[o][i] = sum;
      }
    }
  }

  // The last pack may overlap the one before.
  template <class P>
  EIGEN_ALWAYS_INLINE void cover(Size width, const std::array<T*, kOutputs>& out) const {
    for (Size next = 0; next < width; next += P::kSize) {
      const Size at = std::min(next, width - P::kSize);
      P sums[kOutputs];
      for (P& sum : sums) sum = 0;
      for (Size t = 0; t < taps; ++t) {
        const P line = P::load(base + offsets[t] + at);
        for (int o = 0; o < kOutputs; ++o) sums[o] = fma(line, weights[t * kOutputs + o], sums[o]);
      }
      for (int o = 0; o < kOutputs; ++o) sums[o].store(out[o] + at);
    }
  }

  const T* base;
  const Size* offsets;
  const T* weights;
  Size taps;
};

}  // namespace qiht
