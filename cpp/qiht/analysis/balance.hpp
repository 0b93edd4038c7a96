// Scales the rows and the columns of a matrix to equal norms: B = diag(1 / rows) A diag(1 /
// columns).
//
// The working set and message passing use one variance for the prediction of every measurement.
// That is valid only if all rows have the same norm.
#pragma once

#include "qiht/analysis/probing.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// Turns the norms of rows into their scales, which have a mean square of one.
inline std::vector<double> unit_rows(std::vector<double> norms) {
  auto rows = view(norms.data(), static_cast<Size>(norms.size()));
  rows = (rows / rows.maxCoeff()).max(kFaintRow);
  rows *= std::sqrt(static_cast<double>(rows.size())) / norm_of(norms.data(), rows.size());
  return norms;
}

inline std::vector<double> floored_columns(std::vector<double> norms) {
  auto columns = view(norms.data(), static_cast<Size>(norms.size()));
  columns = columns.max(kFaintColumn * columns.maxCoeff());
  return norms;
}

// The scale at or below which a column is dead: so weak that it counts as zero, and would only
// mislead message passing.
inline double dead_scale(const std::vector<double>& columns) {
  constexpr double kDead = 2e-3;  // Relative to the upper quartile of the scales.
  const auto all = view(columns.data(), static_cast<Size>(columns.size()));
  const double largest = all.maxCoeff();
  if (all.minCoeff() > kDead * largest) return 0;
  std::vector<double> measured;
  std::copy_if(columns.begin(), columns.end(), std::back_inserter(measured),
               [&](double scale) { return scale > 2 * kFaintColumn * largest; });
  return kDead * quantile(measured, 0.75);
}

// The columns that are not dead, or an empty list if none is dead.
inline std::vector<Index> live_columns(const std::vector<double>& columns) {
  const double dead = dead_scale(columns);
  std::vector<Index> live;
  for (std::size_t j = 0; dead > 0 && j < columns.size(); ++j) {
    if (columns[j] > dead) live.push_back(static_cast<Index>(j));
  }
  return live.size() == columns.size() ? std::vector<Index>{} : live;
}

// norms[i] = sqrt(sum over t of |weight(t) lines[t][i]|^2). Given columns, these are the norms of
// the rows, and the other way round.
template <class T, class Weight>
std::vector<double> weighted_norms(const Lines<T>& lines, Size count, int planes, Size length,
                                   const Weight& weight) {
  std::vector<T> weights(count * planes);
  for (Size t = 0; t < count; ++t) {
    weights[t * planes] = weights[(t + 1) * planes - 1] =
        static_cast<T>(std::min<double>(weight(t), std::numeric_limits<T>::max()));
  }
  std::vector<T> squares(length);
  sum_squares<T>(
      {lines.data, lines.plane_stride}, count * planes, length, [&](Size t) { return weights[t]; },
      squares.data());
  std::vector<double> norms(length);
  for (Size i = 0; i < length; ++i) norms[i] = std::sqrt(squares[i]);
  return norms;
}

// Two rounds of Sinkhorn's iteration, which normalises rows and columns in turn. `typical` is the
// root mean square of the columns' norms.
template <class T>
LineScales balance_matrix(const DenseMatrix<T>& matrix, double typical, bool rows_alone) {
  const Size m = matrix.m();
  const Size n = matrix.n();
  LineScales scales{{}, {typical}};
  for (int round = 0; round < 2; ++round) {
    const Scales columns = scales_of(scales.columns);
    const double dead = dead_scale(scales.columns);
    scales.rows = unit_rows(weighted_norms(matrix.columns(), n, matrix.planes(), m, [&](Size j) {
      return columns[j] > dead ? 1 / columns[j] : 0;
    }));
    if (rows_alone) break;
    const double size = *std::max_element(scales.columns.begin(), scales.columns.end());
    std::vector<double> norms = weighted_norms(matrix.rows(), m, matrix.planes(), n,
                                               [&](Size i) { return 1 / (size * scales.rows[i]); });
    for (double& norm : norms) norm *= size;
    scales.columns = floored_columns(std::move(norms));
  }
  return scales;
}

}  // namespace qiht
