// What the threads of a batch on a working set share.
#pragma once

#include "qiht/kernels/pack.hpp"
#include "qiht/operators/operator.hpp"
#include "qiht/types/recover.hpp"

namespace qiht {

template <class T>
struct WorkingSetPlan {
  WorkingSetPlan(const Instrument<T>& instrument, const Shape& shape, const Entries& prior)
      : task{shape, 1, std::min<Size>(instrument.op->block(), 16),
             pays_to_round(instrument, shape)},
        capacity(capacity_for(*instrument.op, shape)),
        inverse_scales(shape.n),
        variance_scale(shape.n),
        balanced_variance_scale(shape.n),
        weighted(!prior.odds.empty()),
        odds(weighted ? shape.n : 0),
        twice_log_odds(odds.size()) {
    for (Size j = 0; weighted && j < shape.n; ++j) {
      odds[j] = static_cast<T>(prior.odds[j]);
      twice_log_odds[j] = static_cast<T>(2 * std::log(std::max(prior.odds[j], 1e-100)));
    }
    const Scales& scales = instrument.balance.columns;
    const double largest =
        *std::max_element(scales.data, scales.data + 1 + (shape.n - 1) * scales.stride);
    const double root = std::sqrt(static_cast<double>(shape.m * shape.measurement_parts));
    if (scales.stride == 0) {
      std::fill_n(inverse_scales.data(), shape.n, static_cast<T>(root / largest));
      for (Padded<T>* even : {&variance_scale, &balanced_variance_scale})
        std::fill_n(even->data(), shape.n, T{1});
      return;
    }
    const auto square = [&](Size j) { return (scales[j] / largest) * (scales[j] / largest); };
    const double mean = sum_of(shape.n, square) / static_cast<double>(shape.n);
    for (Size j = 0; j < shape.n; ++j) {
      inverse_scales[j] = static_cast<T>(root / scales[j]);
      variance_scale[j] = static_cast<T>(square(j) / mean);
      // A column that may be nothing but rounding in single precision stays weak.
      constexpr double kRounding = 1e-7;
      balanced_variance_scale[j] = scales[j] > kRounding * largest ? 1 : variance_scale[j];
      uneven |= balanced_variance_scale[j] > kUneven * variance_scale[j];
    }
  }

  // An 8-bit copy of a large matrix scores its columns for less. The entries of a column share one
  // step there, which would drown a weak row.
  static bool pays_to_round(const Instrument<T>& instrument, const Shape& shape) {
    // A smaller matrix stays in the cache as it is.
    constexpr Size kLargeMatrix = Size{1} << 17;
    // The scale of a row, where that of a typical one is 1.
    constexpr double kWeakRow = 0.7;
    const Scales& rows = instrument.balance.rows;
    return shape.m * shape.n >= kLargeMatrix &&
           *std::min_element(rows.data, rows.data + 1 + (shape.m - 1) * rows.stride) > kWeakRow;
  }

  // The most entries that a set is for, or 0 if there is no room for one. Beyond that, its Gram
  // matrix costs more than several products with all the columns.
  static Size capacity_for(const Operator<T>& op, const Shape& shape) {
    constexpr Size kMostNumbers = Size{1} << 23;  // In the columns of one set.
    // A set has room for one round of candidates, or there is none.
    constexpr Size kLeast = 12;
    // Fewer measurements for each entry do not single out a support.
    constexpr Size kRowsPerEntry = 3;
    const auto n = static_cast<double>(shape.n);
    const Size rows = shape.m * shape.measurement_parts;
    const Size room = kMostNumbers / (rows * shape.signal_parts);
    // The Gram matrix of k columns costs m k^2. A product costs m n, or n log n if it is fast.
    constexpr double kOfMatrix = 3;
    constexpr double kOfTransform = 4;
    const double cheap = op.is_matrix() ? kOfMatrix * std::sqrt(n) : kOfTransform * std::log2(n);
    const Size useful =
        std::min(static_cast<Size>(cheap), rows / (kRowsPerEntry * Size{shape.signal_parts}));
    return room < kLeast ? 0 : std::min({std::max(useful, kLeast), room, shape.n});
  }

  // A column with less power than the mean over this raises the question of the units.
  static constexpr double kUneven = 30;

  Task task;
  Size capacity;
  Padded<T> inverse_scales;
  // Each entry's factor on the slab, if the prior is the same for all entries in the user's units.
  Padded<T> variance_scale;
  // The same, if the entries are alike only after balancing, as when each column has its own units.
  Padded<T> balanced_variance_scale;
  bool uneven = false;
  bool weighted;
  Padded<T> odds;
  Padded<T> twice_log_odds;  // Twice their logs.
};

}  // namespace qiht
