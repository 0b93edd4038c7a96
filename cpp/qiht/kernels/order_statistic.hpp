// The k-th largest of a list of magnitudes.
#pragma once

#include <algorithm>
#include <array>
#include <functional>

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

// Takes 1 <= k <= count and no NaN. Overwrites `values`.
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

  // On a short list, comparing all pairs in vectors beats a partial sort's mispredicted branches.
  constexpr Size kShortList = 32;
  if (count == k) return view(values, count).minCoeff();
  if (count <= kShortList) {
    std::array<double, kShortList> list{};
    std::array<std::int64_t, kShortList> reached_by{};
    std::copy_n(values, count, list.begin());
    for (Size i = 0; i < count; ++i) {
      for (Size j = 0; j < kShortList; ++j) reached_by[j] += values[i] >= list[j];
    }
    for (Size j = 0; j < kShortList; ++j) list[j] = reached_by[j] >= k ? list[j] : 0;
    return Eigen::Map<Eigen::Array<double, kShortList, 1>>(list.data()).maxCoeff();
  }
  std::nth_element(values, values + k - 1, values + count, std::greater<>());
  return values[k - 1];
}

}  // namespace qiht
