// The product of two real matrices that are stored by rows, with no packing.
//
// As in combine.hpp, the terms are added in order and no multiply-add is fused, so an entry has the
// same bits on every instruction set.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

template <class T>
struct RowsOf {
  T* operator[](Size row) const { return data + row * stride; }
  RowsOf from(Size row, Size column) const { return {data + row * stride + column, stride}; }

  T* data;
  Size stride;
};

namespace detail {

inline constexpr Size kProductRows = 4;

// One tile of the product, P wide. A short tile repeats its last row.
template <class P, class T>
EIGEN_ALWAYS_INLINE void add_tile(RowsOf<const T> left, RowsOf<const T> right, Size rows,
                                  Size depth, RowsOf<T> out) {
  const T* weights[kProductRows];
  P sums[kProductRows];
  for (Size i = 0; i < kProductRows; ++i) {
    weights[i] = left[std::min(i, rows - 1)];
    sums[i] = P::load(out[std::min(i, rows - 1)]);
  }
  for (Size t = 0; t < depth; ++t) {
    const P line = P::load(right[t]);
    for (Size i = 0; i < kProductRows; ++i) sums[i] += line * weights[i][t];
  }
  for (Size i = 0; i < kProductRows; ++i) sums[i].store(out[std::min(i, rows - 1)]);
}

template <class T>
EIGEN_DONT_INLINE void add_strip(RowsOf<const T> left, RowsOf<const T> right, Size rows, Size depth,
                                 Size length, RowsOf<T> out) {
  using P = Pack<T>;
  for (Size i = 0; length < P::kSize && i < rows; ++i) {
    for (Size t = 0; t < depth; ++t) {
      for (Size j = 0; j < length; ++j) out[i][j] += right[t][j] * left[i][t];
    }
  }
  if (length < P::kSize) return;
  // The last pack overlaps the one before it, so it is computed in a separate buffer.
  T last[kProductRows][P::kSize];
  const Size overlapping = length % P::kSize == 0 ? 0 : rows;
  for (Size i = 0; i < overlapping; ++i) P::load(out[i] + length - P::kSize).store(last[i]);
  if (overlapping > 0)
    add_tile<P>(left, right.from(0, length - P::kSize), rows, depth, {last[0], P::kSize});
  Size at = 0;
  for (; at + 2 * P::kSize <= length; at += 2 * P::kSize)
    add_tile<Pack<T, 2>>(left, right.from(0, at), rows, depth, out.from(0, at));
  if (at + P::kSize <= length) add_tile<P>(left, right.from(0, at), rows, depth, out.from(0, at));
  for (Size i = 0; i < overlapping; ++i) P::load(last[i]).store(out[i] + length - P::kSize);
}

}  // namespace detail

// out = left right, where `left` is rows x depth and `right` is depth x length.
template <class T>
void multiply_matrices(RowsOf<const T> left, RowsOf<const T> right, Size rows, Size depth,
                       Size length, RowsOf<T> out) {
  // A block of `right` stays in the cache while a band of rows passes over it.
  constexpr Size kBand = 64;
  constexpr Size kDepth = 32;
  constexpr Size kWidth = 512;
  for (Size i = 0; i < rows; ++i) std::fill_n(out[i], length, T{0});
  for (Size top = 0; top < rows; top += kBand) {
    for (Size t = 0; t < depth; t += kDepth) {
      for (Size j = 0; j < length; j += kWidth) {
        for (Size i = top; i < std::min(top + kBand, rows); i += detail::kProductRows) {
          detail::add_strip(left.from(i, t), right.from(t, j),
                            std::min(detail::kProductRows, rows - i), std::min(kDepth, depth - t),
                            std::min(kWidth, length - j), out.from(i, j));
        }
      }
    }
  }
}

// out[j] = the sum over t of (weight(t) lines[t][j])^2.
template <class T, class Weight>
void sum_squares(RowsOf<const T> lines, Size count, Size length, const Weight& weight,
                 T* __restrict out) {
  std::fill_n(out, length, T{0});
  Size t = 0;
  for (; t + 4 <= count; t += 4) {
    const std::array<T, 4> w{weight(t), weight(t + 1), weight(t + 2), weight(t + 3)};
    const T* line = lines[t];
    for (Size j = 0; j < length; ++j) {
      const auto square = [&](Size i) {
        const T entry = line[i * lines.stride + j] * w[i];
        return entry * entry;
      };
      out[j] += (square(0) + square(1)) + (square(2) + square(3));
    }
  }
  for (; t < count; ++t) {
    const T w = weight(t);
    const T* line = lines[t];
    for (Size j = 0; j < length; ++j) out[j] += (line[j] * w) * (line[j] * w);
  }
}

}  // namespace qiht
