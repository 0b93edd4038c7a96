// What the threads of a batch on a working set share.
#pragma once

#include "qiht/api/recover.hpp"
#include "qiht/kernels/pack.hpp"
#include "qiht/operators/operator.hpp"

namespace qiht {

template <class T>
struct WorkingSetPlan {
  WorkingSetPlan(const Dictionary<T>& dictionary, const Shape& shape)
      : task{shape, 1, std::min<Size>(dictionary.op->block(), 16),
             dictionary.even && shape.m * shape.n >= kRough},
        inverse_scales(shape.n),
        stretch(shape.n),
        flat(shape.n),
        weighted(dictionary.odds != nullptr),
        odds(weighted ? shape.n : 0),
        favours(odds.size()) {
    for (Size j = 0; weighted && j < shape.n; ++j) {
      odds[j] = static_cast<T>(dictionary.odds[j]);
      favours[j] = static_cast<T>(2 * std::log(std::max(dictionary.odds[j], 1e-100)));
    }
    const double* scales = dictionary.column_scales;
    const double largest = *std::max_element(scales, scales + shape.n);
    double total = 0;
    for (Size j = 0; j < shape.n; ++j) total += (scales[j] / largest) * (scales[j] / largest);
    const double root = std::sqrt(static_cast<double>(shape.m * shape.measurement_parts));
    for (Size j = 0; j < shape.n; ++j) {
      inverse_scales[j] = static_cast<T>(root / scales[j]);
      stretch[j] = static_cast<T>((scales[j] / largest) * (scales[j] / largest) *
                                  static_cast<double>(shape.n) / total);
      // A column that may be nothing but rounding stays weak.
      flat[j] = scales[j] > 1e-7 * largest ? 1 : stretch[j];
      uneven |= flat[j] > 30 * stretch[j] && dictionary.white;
    }
  }

  // From this many entries on, an 8-bit copy of a matrix pays for its scores.
  static constexpr Size kRough = Size{1} << 17;

  Task task;
  Padded<T> inverse_scales;
  Padded<T> stretch;  // The prior is the same for all entries in the user's units...
  Padded<T> flat;     // ...or else once they are balanced, if each column has units of its own.
  bool uneven = false;
  bool weighted;
  Padded<T> odds;
  Padded<T> favours;  // Twice their logs.
};

}  // namespace qiht
