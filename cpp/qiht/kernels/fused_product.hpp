// The product of two small real matrices by fused multiply-adds. It is faster than that of
// matrix_product.hpp, but its last bits depend on the instruction set.
#pragma once

#include "qiht/kernels/matrix_product.hpp"

namespace qiht {

// A matrix with a step for each axis, so that its transpose is a view too.
template <class T>
struct Strided {
  Strided transposed() const { return {data, column_step, row_step}; }

  const T* data;
  Size row_step;
  Size column_step;
};

namespace detail {

// Twelve sums and three operands fill the sixteen registers of AVX2.
inline constexpr Size kFusedRows = 6;

template <class P, Size kRows, class T>
EIGEN_ALWAYS_INLINE void fused_tile(Strided<T> left, RowsOf<const T> right, Size depth,
                                    RowsOf<T> out) {
  P sums[kRows];
  for (P& sum : sums) sum = 0;
  for (Size t = 0; t < depth; ++t, left.data += left.column_step, right.data += right.stride) {
    const P line = P::load(right.data);
    for (Size i = 0; i < kRows; ++i) sums[i] = fma(line, left.data[i * left.row_step], sums[i]);
  }
  for (Size i = 0; i < kRows; ++i) sums[i].store(out[i]);
}

template <class P, class T>
EIGEN_ALWAYS_INLINE void fused_column(Strided<T> left, RowsOf<const T> right, Size rows, Size depth,
                                      RowsOf<T> out) {
  const auto from = [&](Size row) {
    return Strided<T>{left.data + row * left.row_step, left.row_step, left.column_step};
  };
  Size i = 0;
  for (; i + kFusedRows <= rows; i += kFusedRows)
    fused_tile<P, kFusedRows>(from(i), right, depth, out.from(i, 0));
  for (; i + 2 <= rows; i += 2) fused_tile<P, 2>(from(i), right, depth, out.from(i, 0));
  if (i < rows) fused_tile<P, 1>(from(i), right, depth, out.from(i, 0));
}

}  // namespace detail

// out = left right, where `left` is rows x depth, and `right` is depth x length, in whole packs.
template <class T>
EIGEN_DONT_INLINE void fused_product(Strided<T> left, RowsOf<const T> right, Size rows, Size depth,
                                     Size length, RowsOf<T> out) {
  Size at = 0;
  for (; at + Pack<T, 2>::kSize <= length; at += Pack<T, 2>::kSize)
    detail::fused_column<Pack<T, 2>>(left, right.from(0, at), rows, depth, out.from(0, at));
  if (at < length)
    detail::fused_column<Pack<T>>(left, right.from(0, at), rows, depth, out.from(0, at));
}

}  // namespace qiht
