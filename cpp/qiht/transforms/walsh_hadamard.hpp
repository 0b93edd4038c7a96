// The Walsh-Hadamard transform, in place, unnormalised, in Sylvester's order.
//
// Its stages always run from the shortest stride to the longest, so the result has the same bits on
// every instruction set and for any number of threads.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/runtime/thread_pool.hpp"

namespace qiht {
namespace detail {

template <Size kCount, class Value>
EIGEN_ALWAYS_INLINE void hadamard_stages(Value* v) {
  if constexpr (kCount > 1) {
    hadamard_stages<kCount / 2>(v);
    hadamard_stages<kCount / 2>(v + kCount / 2);
    for (Size i = 0; i < kCount / 2; ++i)
      v[kCount / 2 + i] = std::exchange(v[i], v[i] + v[kCount / 2 + i]) - v[kCount / 2 + i];
  }
}

// The stages across kCount lines that lie `stride` apart, on some of their entries.
template <Size kCount, class T>
EIGEN_DONT_INLINE void hadamard_across(T* x, Size stride, Size begin, Size end) {
  for (Size at = begin; at < end; at += Pack<T>::kSize) {
    Pack<T> v[kCount];
    for (Size i = 0; i < kCount; ++i) v[i] = Pack<T>::load(x + i * stride + at);
    hadamard_stages<kCount>(v);
    for (Size i = 0; i < kCount; ++i) v[i].store(x + i * stride + at);
  }
}

// All the stages within each square of packs. Those within a pack run across the transposed square.
template <class T>
EIGEN_DONT_INLINE void hadamard_squares(T* x, Size length) {
  constexpr Size kSide = Pack<T>::kSize;
  for (T* end = x + length; x < end; x += kSide * kSide) {
    Pack<T> v[kSide];
    for (Size i = 0; i < kSide; ++i) v[i] = Pack<T>::load(x + i * kSide);
    transpose(v);
    hadamard_stages<kSide>(v);
    transpose(v);
    hadamard_stages<kSide>(v);
    for (Size i = 0; i < kSide; ++i) v[i].store(x + i * kSide);
  }
}

}  // namespace detail

// `length` is a power of two.
template <class T>
void walsh_hadamard(T* x, Size length) {
  constexpr Size kSquare = Pack<T>::kSize * Pack<T>::kSize;
  constexpr Size kCached = 16384 / sizeof(T);
  const auto across = [](Size count) {
    return count >= 8   ? detail::hadamard_across<8, T>
           : count == 4 ? detail::hadamard_across<4, T>
                        : detail::hadamard_across<2, T>;
  };
  if (length < kSquare) {
    for (Size half = 1; half < length; half *= 2) {
      for (Size i = 0; i < length; ++i) {
        if ((i & half) == 0) x[i + half] = std::exchange(x[i], x[i] + x[i + half]) - x[i + half];
      }
    }
  } else if (length <= kCached) {
    detail::hadamard_squares(x, length);
    for (Size stride = kSquare; stride < length; stride *= 8) {
      for (Size at = 0; at < length; at += 8 * stride)
        across(length / stride)(x + at, stride, 0, stride);
    }
  } else {  // Each part is finished while it is in the cache.
    const Size parts = std::min<Size>(length / kCached, 8);
    const Size stride = length / parts;
    parallel_for(parts, stride, [=](Size begin, Size end, Size /*thread*/) {
      for (Size i = begin; i < end; ++i) walsh_hadamard(x + i * stride, stride);
    });
    parallel_for(stride / kSquare, parts * kSquare, [=](Size begin, Size end, Size /*thread*/) {
      across(parts)(x, stride, begin * kSquare, end * kSquare);
    });
  }
}

}  // namespace qiht
