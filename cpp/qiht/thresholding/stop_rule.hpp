// norm(x_new - x) < tol * norm(x_new), for sparse vectors of any scale.
#pragma once

#include <algorithm>
#include <limits>

#include "qiht/kernels/vectors.hpp"

namespace qiht {

// A relative change that no converter resolves: 24 bits have steps of 6e-8 of their range.
inline constexpr double kUnresolved = 1e-8;

// The change must also be under `limit`, in the units of x, unless it is under kUnresolved.
template <class T>
bool within_tolerance(const SparseVector<T>& before, const SparseVector<T>& after, double tol,
                      double limit = std::numeric_limits<double>::infinity()) {
  double largest = 0;
  for (int part = 0; part < after.parts(); ++part) {
    largest = std::max<double>(largest, peak(after.values(part), after.size()));
  }
  // Nearly always, one entry has moved by more than the tolerance allows for all of them.
  if (before.size() > 0 && before.index()[0] == after.index()[0]) {
    const double moved = std::abs(static_cast<double>(after.values(0)[0]) - before.values(0)[0]);
    if (moved > 2 * tol * largest * std::sqrt(static_cast<double>(after.size()))) return false;
  }

  // Scaling keeps the squares in range.
  const double scale = 1 / std::max(largest, std::numeric_limits<double>::min());
  const auto square = [scale](double value) { return (value * scale) * (value * scale); };

  double change = 0;
  double size = 0;
  for (int part = 0; part < after.parts(); ++part) {
    const T* old_values = before.values(part);
    const T* new_values = after.values(part);
    Size old = 0;
    for (Size i = 0; i < after.size(); ++i) {
      const Index index = after.index()[i];
      for (; old < before.size() && before.index()[old] < index; ++old) {
        change += square(old_values[old]);
      }
      const bool stays = old < before.size() && before.index()[old] == index;
      change += square(static_cast<double>(new_values[i]) - (stays ? old_values[old++] : 0));
      size += square(new_values[i]);
    }
    for (; old < before.size(); ++old) change += square(old_values[old]);
  }
  return change < tol * tol * size &&
         change < std::max(square(limit), kUnresolved * kUnresolved * size);
}

}  // namespace qiht
