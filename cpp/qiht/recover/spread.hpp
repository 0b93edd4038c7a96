// Whether a column is spread over many rows.
//
// The working set and message passing take each measurement for a sum of many small terms, whose
// errors are then Gaussian and alike in all rows. And only such a column cannot be mistaken for a
// few corrupted measurements.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

// How many rows share a column: (sum a^2)^2 / sum a^4. That is a third of them for Gaussian
// entries. The column is padded with zeros.
template <class T>
double rows_reached(const T* column, Size rows) {
  Pack<T, 2> second = 0;
  Pack<T, 2> fourth = 0;
  for (Size at = 0; at < rows; at += second.kSize) {
    const auto entries = Pack<T, 2>::load(column + at);
    second = fma(entries, entries, second);
    fourth = fma(entries * entries, entries * entries, fourth);
  }
  return fourth.sum() > 0 ? std::pow(second.sum(), 2) / fourth.sum() : static_cast<double>(rows);
}

template <class T>
bool is_spread(const T* column, Size rows) {
  return 8 * rows_reached(column, rows) >= static_cast<double>(rows);
}

}  // namespace qiht
