// The dot products of a few vectors with a few others: one tile of a Gram matrix.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

inline constexpr Size kTileRows = 4;
inline constexpr Size kTileColumns = 3;

// out[i][j] = left[i] . right[j], over a padded length. Twelve sums and four operands fill the
// sixteen registers of AVX2.
template <class T>
EIGEN_DONT_INLINE void dot_tile(const T* const (&left)[kTileRows],
                                const T* const (&right)[kTileColumns], Size length,
                                T (&out)[kTileRows][kTileColumns]) {
  using P = Pack<T>;
  P sums[kTileRows][kTileColumns];
  for (auto& row : sums) {
    for (P& sum : row) sum = 0;
  }
  for (Size at = 0; at < length; at += P::kSize) {
    P across[kTileColumns];
    for (Size j = 0; j < kTileColumns; ++j) across[j] = P::load(right[j] + at);
    for (Size i = 0; i < kTileRows; ++i) {
      const P down = P::load(left[i] + at);
      for (Size j = 0; j < kTileColumns; ++j) sums[i][j] = fma(down, across[j], sums[i][j]);
    }
  }
  for (Size i = 0; i < kTileRows; ++i) {
    for (Size j = 0; j < kTileColumns; ++j) out[i][j] = sums[i][j].sum();
  }
}

}  // namespace qiht
