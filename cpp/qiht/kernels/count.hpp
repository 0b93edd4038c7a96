// Compares a group of values at once with each entry of a list. The quantizer uses this to count
// the thresholds below each value, and the order statistic to count the values above it.
#pragma once

#include <array>
#include <type_traits>

#include "qiht/kernels/vectors.hpp"

namespace qiht {

// GCC unrolls a loop over a shorter group completely, and then fails to vectorise it.
inline constexpr Size kGroupSize = 32;

// An integer as wide as T, so that counts and values fill vectors alike.
template <class T>
using Count = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;

template <class T>
using Counts = std::array<Count<T>, kGroupSize>;

// For each value of a group, the number of i below `length` with holds(value, list[i * stride]).
template <class T, class Comparison>
EIGEN_ALWAYS_INLINE Counts<T> count_entries(const T* group, const T* list, Size length, Size stride,
                                            Comparison holds) {
  Counts<T> counts;
  for (Size j = 0; j < kGroupSize; ++j) counts[j] = holds(group[j], list[0]) ? 1 : 0;
  for (Size i = 1; i < length; ++i) {
    const T entry = list[i * stride];
    for (Size j = 0; j < kGroupSize; ++j) counts[j] += holds(group[j], entry) ? 1 : 0;
  }
  return counts;
}

// A last, short group, filled up with zeros.
template <class T>
std::array<T, kGroupSize> padded_group(const T* values, Size size) {
  std::array<T, kGroupSize> group;
  for (Size j = 0; j < kGroupSize; ++j) group[j] = j < size ? values[j] : 0;
  return group;
}

}  // namespace qiht
