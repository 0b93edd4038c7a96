// Estimates the coherence of an operator, max |a_i^H a_j| / (|a_i| |a_j|), from a few of its
// columns.
#pragma once

#include "qiht/analysis/probing.hpp"

namespace qiht {

// Each flag is set if it holds for over a quarter of the sampled columns. Columns are sampled in
// proportion to their norms.
struct Coherence {
  double largest = 0;          // The largest cosine between two columns.
  bool has_sidelobes = false;  // A column's largest cosine stands far out from its others.
  // The squared cosines add up to less than half of what independent entries give.
  bool nearly_orthogonal = true;
  bool sparse = false;  // A few entries hold most of a column's energy.
};

// Columns at equal steps of the running sum of their norms.
inline std::vector<Index> columns_by_weight(const double* norms, Size n, Size count) {
  const double inverse = 1 / view(norms, n).maxCoeff();
  const double step =
      sum_of(n, [=](Size j) { return norms[j] * inverse; }) / static_cast<double>(count);
  std::vector<Index> chosen;
  chosen.reserve(count);
  double next = step / 2;
  double sum = 0;
  for (Size j = 0; j < n; ++j) {
    sum += norms[j] * inverse;
    if (sum < next) continue;
    chosen.push_back(static_cast<Index>(j));
    while (next <= sum) next += step;
  }
  return chosen;
}

// The coherence of one column. `squares` has its squared cosines with all columns, with zeros for
// itself and for the `dead` columns that are too weak to count.
template <class T>
Coherence coherence_of_column(const Vector<T>& squares, Size dead, Size m, bool sparse) {
  // How far a cosine may exceed chance before it counts as a sidelobe. Sparse columns overlap more
  // by chance, which does no harm, so they get a wider margin.
  constexpr double kSparseSidelobe = 0.65;
  constexpr double kSidelobe = 0.12;
  // A column has a twin if a cosine is above kTwin, and above the median by kTwinMargin.
  constexpr double kTwin = 0.9;
  constexpr double kTwinMargin = 0.07;
  const double sidelobe = sparse ? kSparseSidelobe : kSidelobe;
  // Four standard deviations of a Gaussian, divided by its median magnitude.
  constexpr double kChanceOverMedian = 6;
  const Size n = squares.size();
  const auto median_under = [&](double limit) {
    const auto square = static_cast<T>(limit * limit);
    int count = 0;
    for (Size j = 0; j < n; ++j) count += squares[j] < square;
    return limit > 0 && 2 * (count - dead) > n - dead;
  };
  const double largest = std::sqrt(squares.maxCoeff());
  const bool has_twin = largest > kTwin && m >= 8 && median_under(largest - kTwinMargin);
  return {largest, has_twin || median_under((largest - sidelobe) / kChanceOverMedian),
          2 * static_cast<double>(m) * squares.sum() < static_cast<double>(n - 1), sparse};
}

// Samples `count` columns. `norms` has the approximate norm of every column, not all zero.
template <class T>
Coherence measure_coherence(const Operator<T>& op, const double* norms, Size count = 12) {
  constexpr double kSparseKurtosis = 6;  // Twice that of Gaussian entries.
  Prober<T> prober(op);
  const Size m = prober.m;
  const Size n = prober.n;
  const double strongest = view(norms, n).maxCoeff();
  const auto live =
      view(norms, n) > std::max<double>(1e-6 * strongest, std::numeric_limits<T>::min());
  const Vector<T> inverses = live.select(view(norms, n).inverse(), 0).template cast<T>();
  const Size dead = n - live.count();
  const std::vector<Index> chosen = columns_by_weight(norms, n, count);
  count = static_cast<Size>(chosen.size());

  double largest = 0;
  std::array<Size, 3> votes{};
  Vector<T> squares(n);
  for (Size first = 0; first < count; first += prober.block()) {
    Vectors<T> columns = prober.columns(&chosen[first], std::min(prober.block(), count - first));
    columns.normalise();
    const Vectors<T> overlaps = prober.adjoint(columns);
    for (Size i = 0; i < columns.count; ++i) {
      squares = (view(overlaps[i], n) * inverses).square();
      if (prober.parts == 2) squares += (view(overlaps[i] + n, n) * inverses).square();
      squares[chosen[first + i]] = 0;
      // For a unit column, 1 / sum |a_i|^4 is the effective number of its nonzero entries.
      const double fourth =
          sum_of(m, [&](Size row) { return std::pow(columns.squared_modulus(i, row), 2); });
      const Coherence own =
          coherence_of_column(squares, dead, m, static_cast<double>(m) * fourth > kSparseKurtosis);
      largest = std::max(largest, std::min(own.largest, 1.0));
      votes = {votes[0] + own.has_sidelobes, votes[1] + own.nearly_orthogonal,
               votes[2] + own.sparse};
    }
  }
  const auto a_quarter = [&](Size some) { return 4 * some > count + 1; };
  return {largest, a_quarter(votes[0]), a_quarter(votes[1]), a_quarter(votes[2])};
}

}  // namespace qiht
