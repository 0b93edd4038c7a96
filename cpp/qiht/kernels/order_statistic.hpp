// The k-th largest of a list of magnitudes.
#pragma once

#include <algorithm>
#include <array>
#include <functional>

#include "qiht/kernels/count.hpp"
#include "qiht/vectors.hpp"

namespace qiht {

// Bounds that very probably hold the k-th largest of a long list, read off a sample of it.
struct Bracket {
  static constexpr Size kLongList = 4096;
  double low;
  double high;

  // `magnitude(i)` must not be NaN.
  template <class Magnitude>
  static Bracket sample(Size count, Size k, Magnitude magnitude) {
    constexpr Size kMostSamples = 1024;
    std::array<double, kMostSamples> samples{};
    const Size taken = std::min(kMostSamples, count / 16);
    const Size stride = count / taken;
    // The offset within each stride varies, so that a periodic list does not bias the sample.
    for (Size i = 0; i < taken; ++i) samples[i] = magnitude(i * stride + (i * 7919) % stride);

    const double rank = static_cast<double>(k * taken) / static_cast<double>(count);
    const double spread = 3 * std::sqrt(rank) + 2;
    const auto at = [&](double position) {
      if (position < 0) return std::numeric_limits<double>::infinity();
      if (position >= static_cast<double>(taken)) return 0.0;
      const auto nth = samples.begin() + static_cast<Size>(position);
      std::nth_element(samples.begin(), nth, samples.begin() + taken, std::greater<>());
      return *nth;
    };
    return {at(rank + spread), at(rank - spread)};
  }
};

// On a short list, comparing all pairs in vectors beats a partial sort's mispredicted branches.
// The k-th largest is the largest value that at least k values reach.
inline double kth_largest_of_few(const double* values, Size count, Size k) {
  double best = 0;
  for (Size start = 0; start < count; start += kGroupSize) {
    std::array<double, kGroupSize> group = padded_group(values + start, count - start);
    const auto reached_by = count_entries(group.data(), values, count, 1, std::less_equal<>());
    for (Size j = 0; j < kGroupSize; ++j) group[j] = reached_by[j] >= k ? group[j] : 0;
    best = std::max(best, Eigen::Map<Eigen::Array<double, kGroupSize, 1>>(group.data()).maxCoeff());
  }
  return best;
}

// Takes 1 <= k <= count, and values that are neither negative nor NaN. Overwrites them.
inline double kth_largest(double* values, Size count, Size k) {
  while (count >= Bracket::kLongList) {
    const Bracket bracket = Bracket::sample(count, k, [values](Size i) { return values[i]; });
    Size above = 0;
    Size reached = 0;
    for (Size i = 0; i < count; ++i) {
      above += values[i] > bracket.high;
      reached += values[i] >= bracket.low;
    }
    if (above >= k || reached < k || reached - above > count / 2) break;
    Size kept = 0;
    for (Size i = 0; i < count; ++i) {
      const double value = values[i];
      values[kept] = value;
      kept += (value >= bracket.low) & (value <= bracket.high);
    }
    count = kept;
    k -= above;
  }

  constexpr Size kFew = EIGEN_MAX_ALIGN_BYTES * 3 / 2;
  if (count == k) return view(values, count).minCoeff();
  if (count <= kFew) return kth_largest_of_few(values, count, k);
  std::nth_element(values, values + k - 1, values + count, std::greater<>());
  return values[k - 1];
}

}  // namespace qiht
