// The questions about an operator that Python may ask. `analysis/study.cpp` answers them.
#pragma once

#include <memory>
#include <optional>
#include <vector>
#include "qiht/types/analysis.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

// Makes an empty store for the answers. The norms in `structure` must outlive it.
template <class T>
std::unique_ptr<Analysis<T>> make_analysis(const Structure& structure, Factorise<T> factorise);

// What Python asks about an operator.
template <class T>
struct Analyses {
  // Writes the norm of each column of an array (m, planes, n). A norm is not finite if an entry of
  // its column is not.
  static void matrix_norms(const T* entries, Size m, int planes, Size n, double* norms);

  // These throw if the operator is zero, or gives NaN. `column_sizes` takes at most eight products.
  static ColumnSizes column_sizes(const Analysed<T>& of);
  static ColumnSizes diagnosed_sizes(const Analysed<T>& of);
  static bool suits_papers_step(const Analysed<T>& of);

  // The norm of each column, from this many products.
  static std::vector<double> probed_norms(const Operator<T>& op, Size products);
  // The columns' norms as the check of an estimate sees them. See `Study::sensor` for `products`.
  static std::vector<double> sensor_norms(const Analysed<T>& of, std::optional<Size> products);
};

// The steps that build a dense matrix's Instrument. Python also calls them for an operator that it
// has multiplied out.
template <class T>
struct Instruments {
  // The scale to divide an operator by, so that steps and gradients neither overflow nor underflow.
  // It is one unless `column_norm` is extreme.
  static double safe_scale(double column_norm);
  static LineScales balance(const Analysed<T>& matrix, bool rows_alone);
  // The columns that are strong enough to be normalised, or an empty list if all are.
  static std::vector<Index> live(const std::vector<double>& columns);
  // With `split_rows`, the matrix maps real signals to 2m real measurements.
  static Spectrum<T> spectrum(const Operator<T>& matrix, const LineScales& scales, bool split_rows,
                              const Factorise<T>& factorise);
};

}  // namespace qiht
