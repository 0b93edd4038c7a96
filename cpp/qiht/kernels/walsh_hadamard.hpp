// The Walsh-Hadamard transform, in place, unnormalised, in Sylvester's order.
#pragma once

#include <array>

#include "qiht/vectors.hpp"

namespace qiht {
namespace detail {

// Two stages in one pass over four quarters.
template <class T>
void butterfly4(T* __restrict a, T* __restrict b, T* __restrict c, T* __restrict d, Size length) {
  for (Size i = 0; i < length; ++i) {
    const T p = a[i] + b[i];
    const T q = a[i] - b[i];
    const T r = c[i] + d[i];
    const T s = c[i] - d[i];
    a[i] = p + r;
    b[i] = q + s;
    c[i] = p - r;
    d[i] = q - s;
  }
}

// The stages of stride 1 and 2 lie within a vector register; as one loop over groups of four, the
// compiler vectorises them with shuffles.
template <Size kLength, class T>
void small_transform(T* x) {
  for (Size at = 0; at < kLength; at += 4) {
    butterfly4(x + at, x + at + 1, x + at + 2, x + at + 3, 1);
  }
  for (Size at = 0; at < kLength; at += 16) {
    butterfly4(x + at, x + at + 4, x + at + 8, x + at + 12, 4);
  }
  for (Size at = 0; at < kLength; at += 64) {
    butterfly4(x + at, x + at + 16, x + at + 32, x + at + 48, 16);
  }
}

}  // namespace detail

// `length` is a power of two. Recursion finishes each quarter while it is in the cache.
template <class T>
void walsh_hadamard(T* x, Size length) {
  constexpr Size kSmall = 64;
  if (length == kSmall) {
    detail::small_transform<kSmall>(x);
  } else if (length == 2 || length == 2 * kSmall) {
    const Size half = length / 2;
    walsh_hadamard(x, half);
    walsh_hadamard(x + half, half);
    for (Size i = 0; i < half; ++i) {
      const T difference = x[i] - x[half + i];
      x[i] += x[half + i];
      x[half + i] = difference;
    }
  } else if (length > 2) {
    const Size quarter = length / 4;
    for (Size at = 0; at < length; at += quarter) walsh_hadamard(x + at, quarter);
    detail::butterfly4(x, x + quarter, x + 2 * quarter, x + 3 * quarter, quarter);
  }
}

}  // namespace qiht
