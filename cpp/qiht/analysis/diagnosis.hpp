// Measures how an operator differs from a Gaussian matrix, with a few products. Every margin is one
// that a Gaussian matrix of that size stays within.
#pragma once

#include <stdexcept>

#include "qiht/analysis/probing.hpp"

namespace qiht {

struct MeasuredColumns : ColumnSizes {
  bool usable() const { return typical > 0 && std::isfinite(typical); }

  void require_usable() const {
    if (!usable())
      throw std::invalid_argument(typical == 0 ? "A is all zeros" : "A gives NaN or infinity");
  }

  std::vector<double> rough_norms;  // Estimates, to about 25%, if the norms are not known.
};

// Tests whether known norms are even. A Gaussian column's squared norm is chi-squared. By
// Chernoff's bound, the chance that any of n columns has s times the mean is below n exp(-m (s - 1
// - log s) / 2).
inline MeasuredColumns known_columns(const double* norms, Size m, Size n) {
  // One Gaussian matrix in ten million, exp(-16), fails the test.
  constexpr double kUnlikelyNats = 16;
  // A squared norm within this fraction of the mean counts as even, however large m is.
  constexpr double kHarmless = 0.2;
  MeasuredColumns columns;
  columns.typical = norm_of(norms, n) / std::sqrt(static_cast<double>(n));
  const auto plausible = [&](double norm) {
    const double s = (norm / columns.typical) * (norm / columns.typical);
    return std::abs(s - 1) < kHarmless ||
           static_cast<double>(m) * (s - 1 - std::log(s)) / 2 < std::log(n) + kUnlikelyNats;
  };
  columns.even = plausible(view(norms, n).minCoeff()) && plausible(view(norms, n).maxCoeff());
  return columns;
}

// Tests whether the columns' norms are even. That takes eight products if they are not known.
template <class T>
MeasuredColumns measure_columns(Prober<T>& prober, const Structure& structure) {
  // The variance of the relative squared norms that still counts as even. The test adds terms for
  // the variance that a Gaussian matrix has, and for the error of the probes.
  constexpr double kHarmlessVariance = 0.05;
  if (structure.column_norms != nullptr)
    return known_columns(structure.column_norms, prober.m, prober.n);
  const auto m = static_cast<double>(prober.m);
  const auto n = static_cast<double>(prober.n);
  MeasuredColumns columns;
  std::vector<double>& first = columns.rough_norms = prober.column_norms(4, 1);
  const std::vector<double> second = prober.column_norms(4, 2);
  const double typical = columns.typical =
      std::hypot(norm_of(first.data(), prober.n), norm_of(second.data(), prober.n)) /
      std::sqrt(2 * n);
  if (!columns.usable()) return columns;
  // The errors of two estimates are independent, so their covariance is the true variance.
  std::array<double, 3> means{};
  for (Size j = 0; j < prober.n; ++j) {
    const double a = (first[j] / typical) * (first[j] / typical);
    const double b = (second[j] / typical) * (second[j] / typical);
    means = {means[0] + a / n, means[1] + b / n, means[2] + a * b / n};
    first[j] = typical * std::sqrt((a + b) / 2);
  }
  columns.even = means[2] - means[0] * means[1] < kHarmlessVariance + 4 / m + 3 / std::sqrt(n);
  if (structure.row_energy) columns.typical = std::sqrt(*structure.row_energy * m / n);
  return columns;
}

struct Diagnosis : ColumnSizes {
  // The columns are even, and as uncorrelated on average as the paper's step needs.
  bool suits_step = false;
  // It suits the step, and no test tells it from a matrix of independent entries.
  bool independent = false;
};

// Tests, with a few products, whether the rows are correlated or the entries share an offset.
template <class T>
Diagnosis diagnose(const Operator<T>& op, const Structure& structure, const ColumnSizes& columns,
                   Size probes = 8) {
  // Both measures are one for independent entries. The paper's step works up to these limits, to
  // which the test adds terms for chance.
  constexpr double kMostCorrelation = 1.15;
  constexpr double kMostOffset = 2;
  if (!columns.even || structure.row_energy) return {columns, columns.even, false};
  Prober<T> prober(op);
  const auto m = static_cast<double>(prober.m);
  const auto n = static_cast<double>(prober.n);
  // With G = A A^H, the correlation is tr(G^2) / tr(G)^2 over its value for independent entries.
  double correlation = 0;
  prober.each_block(probes, prober.m, 0, [&](const Vectors<T>& block) {
    Vectors<T> back = prober.adjoint(block);
    for (Size i = 0; i < back.count; ++i) back.divide(i, columns.typical);
    const double amplification = prober.forward(back).norm() / columns.typical / back.norm();
    correlation += amplification * amplification * m / (m + n) * static_cast<double>(block.count) /
                   static_cast<double>(probes);
  });
  // A common offset adds up along a row, where independent entries cancel.
  Vectors<T> constant(1, prober.n, prober.parts);
  std::fill_n(constant[0], prober.n, static_cast<T>(1 / std::sqrt(n)));
  const double offset = std::pow(prober.forward(constant).norm() / columns.typical, 2);
  const double chance = 1 / std::sqrt(std::min(m, n));
  const bool suits = correlation < kMostCorrelation + 5 * chance && offset < kMostOffset + 40 / m;
  return {columns, suits, suits && op.matrix() != nullptr && correlation > 1 - 2 * chance};
}

}  // namespace qiht
