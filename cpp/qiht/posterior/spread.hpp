// Whether a column is spread over many rows.
//
// The working set and message passing take each measurement for a sum of many small terms, whose
// errors are then Gaussian and alike in all rows. And only such a column cannot be mistaken for a
// few corrupted measurements.
#pragma once

#include "qiht/kernels/pack.hpp"

namespace qiht {

template <class T>
struct PowerSums {
  using P = Pack<T, 2>;

  PowerSums() = default;
  // Of a column that is padded with zeros.
  PowerSums(const T* column, Size rows) {
    for (Size at = 0; at < rows; at += P::kSize) add(P::load(column + at));
  }

  EIGEN_ALWAYS_INLINE void add(const P& entries) {
    const P squares = entries * entries;
    second += squares;
    fourth = fma(squares, squares, fourth);
  }

  // How many of the rows share a column: (sum a^2)^2 / sum a^4. That is a third of them for
  // Gaussian entries.
  double rows_reached(Size rows) const {
    return fourth.sum() > 0 ? std::pow(second.sum(), 2) / fourth.sum() : static_cast<double>(rows);
  }
  bool is_spread(Size rows) const {
    constexpr double kLeastShare = 0.125;  // Well under the third, so that chance does not fail it.
    return rows_reached(rows) >= kLeastShare * static_cast<double>(rows);
  }

  P second = 0;
  P fourth = 0;
};

template <class T>
double rows_reached(const T* column, Size rows) {
  return PowerSums<T>(column, rows).rows_reached(rows);
}

template <class T>
bool is_spread(const T* column, Size rows) {
  return PowerSums<T>(column, rows).is_spread(rows);
}

}  // namespace qiht
