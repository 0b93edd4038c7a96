// Whether a column is spread over many rows.
//
// The working set and message passing take each measurement for a sum of many small terms, whose
// errors are then Gaussian and alike in all rows. And only such a column cannot be mistaken for a
// few corrupted measurements.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

// The kurtosis of a column is 3 for Gaussian entries, and `rows` if it has one entry. One that is
// spread has about a third of its rows or more. It is padded with zeros.
template <class T>
bool is_spread(const T* column, Size rows) {
  constexpr double kMostKurtosis = 8;
  Pack<T, 2> second = 0;
  Pack<T, 2> fourth = 0;
  for (Size at = 0; at < rows; at += second.kSize) {
    const auto entries = Pack<T, 2>::load(column + at);
    second = fma(entries, entries, second);
    fourth = fma(entries * entries, entries * entries, fourth);
  }
  return static_cast<double>(rows) * fourth.sum() <= kMostKurtosis * std::pow(second.sum(), 2);
}

}  // namespace qiht
