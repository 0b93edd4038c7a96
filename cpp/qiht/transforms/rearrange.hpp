// Copies that put entries into another order.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {

// i modulo n, for any sign of i.
inline Size wrapped(Size i, Size n) { return i >= 0 && i < n ? i : (i % n + n) % n; }

// Copies `count` entries of a line of period n, from entry `start` on.
template <class T>
void copy_periodic(const T* line, Size n, Size start, Size count, T* out) {
  for (Size at = wrapped(start, n); count > 0; at = 0) {
    const Size run = std::min(n - at, count);
    out = std::copy_n(line + at, run, out);
    count -= run;
  }
}

template <class T>
EIGEN_DONT_INLINE void split_pairs(const T* __restrict x, Size count, T* __restrict even,
                                   T* __restrict odd) {
  for (Size i = 0; i < count; ++i) {
    even[i] = x[2 * i];
    odd[i] = x[2 * i + 1];
  }
}

template <class T>
EIGEN_DONT_INLINE void join_pairs(const T* __restrict even, const T* __restrict odd, Size count,
                                  T* __restrict x) {
  for (Size i = 0; i < count; ++i) {
    x[2 * i] = even[i];
    x[2 * i + 1] = odd[i];
  }
}

// Copies `rows` lines of `width` entries.
template <class T>
EIGEN_DONT_INLINE void copy_rows(const T* from, Size from_stride, Size rows, Size width, T* to,
                                 Size to_stride) {
  if (rows == 1) return copy_values(from, width, to);
  parallel_for(rows, width, [=](Size begin, Size end, Size /*thread*/) {
    for (Size i = begin; i < end; ++i)
      std::copy_n(from + i * from_stride, width, to + i * to_stride);
  });
}

// Copies `rows` lines of `width` entries into the columns of `to`.
template <class T>
EIGEN_DONT_INLINE void copy_transposed(const T* from, Size from_stride, Size rows, Size width,
                                       T* to, Size to_stride) {
  using P = Pack<T>;
  constexpr Size kBand = std::max<Size>(kCacheLine / sizeof(T), P::kSize);
  const auto square = [=](Size top, Size left) {
    if (top + P::kSize > rows || left + P::kSize > width) {
      for (Size i = top; i < std::min(top + P::kSize, rows); ++i) {
        for (Size j = left; j < std::min(left + P::kSize, width); ++j)
          to[j * to_stride + i] = from[i * from_stride + j];
      }
      return;
    }
    P lines[P::kSize];
    for (Size i = 0; i < P::kSize; ++i) lines[i] = P::load(from + (top + i) * from_stride + left);
    transpose(lines);
    for (Size j = 0; j < P::kSize; ++j) lines[j].store(to + (left + j) * to_stride + top);
  };
  parallel_for((rows + kBand - 1) / kBand, kBand * width, [=](Size begin, Size end, Size) {
    for (Size band = begin * kBand; band < end * kBand; band += kBand) {
      for (Size left = 0; left < width; left += P::kSize) {
        for (Size top = band; top < band + kBand; top += P::kSize) square(top, left);
      }
    }
  });
}

}  // namespace qiht
