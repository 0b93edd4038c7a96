// The k-th largest of a list of magnitudes.
#pragma once

#include <algorithm>
#include <array>
#include <functional>

#include "qiht/kernels/count.hpp"
#include "qiht/kernels/select.hpp"
#include "qiht/kernels/vectors.hpp"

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

// The smallest value after skipping the `skipped` smallest, of which there may be up to three. One
// pass keeps the four smallest in order.
inline double nearly_smallest(const double* values, Size count, Size skipped) {
  std::array<double, 4> least;
  least.fill(std::numeric_limits<double>::infinity());
  for (Size i = 0; i < count; ++i) {
    for (Size j = 3; j > 0; --j) least[j] = std::min(least[j], std::max(least[j - 1], values[i]));
    least[0] = std::min(least[0], values[i]);
  }
  return least[skipped];
}

// An interval that holds the k-th largest value. About `reached` values are at least `low`, and
// exactly `above` values exceed `high`.
struct Interval {
  double low;
  double high;
  Size reached;
  Size above;
};

// Closes in on the k-th largest by counting, which vectorises and has no branch to mispredict.
// Magnitudes thin out about exponentially, so each pivot interpolates the logarithm of the counts.
inline Interval close_in(const double* values, Size count, Size k, Size few) {
  constexpr int kMostPasses = 12;
  const auto all = view(values, count);

  const auto level = [](Size number) { return std::log(static_cast<float>(number) + 1); };
  Interval at{all.minCoeff(), all.maxCoeff(), count, 0};
  for (int pass = 0; pass < kMostPasses && at.reached - at.above > few; ++pass) {
    // Aiming a little past k, towards the end that is further off, moves that end in.
    const Size aim = at.reached - k > k - at.above ? k + few / 4 : k - few / 4;
    const float most = level(at.reached);
    const double share = (most - level(aim)) / (most - level(at.above) + 1e-6F);
    const double pivot = at.low + (at.high - at.low) * std::clamp(share, 0.02, 0.98);
    if (!(pivot < at.high)) break;
    Size above = 0;
    for (Size i = 0; i < count; ++i) above += values[i] > pivot;
    at = above >= k ? Interval{pivot, at.high, above, at.above}
                    : Interval{at.low, pivot, at.reached, above};
  }
  return at;
}

// Moves the values in [low, high] to the front, and returns how many there are.
inline Size keep_between(double* values, Size count, double low, double high) {
  constexpr Size kPiece = 1024;
  std::array<Index, kPiece> chosen;
  Size kept = 0;
  for (Size start = 0; start < count; start += kPiece) {
    const double* piece = values + start;
    const Size found = select_where(std::min(kPiece, count - start), chosen.data(),
                                    [=](Size i) { return (piece[i] >= low) & (piece[i] <= high); });
    for (Size i = 0; i < found; ++i) values[kept++] = piece[chosen[i]];
  }
  return kept;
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
    count = keep_between(values, count, bracket.low, bracket.high);
    k -= above;
  }

  constexpr Size kFew = std::max(EIGEN_MAX_ALIGN_BYTES, 32);
  if (count == k) return view(values, count).minCoeff();
  if (count - k < 4) return nearly_smallest(values, count, count - k);
  if (count > kFew) {
    const Interval at = close_in(values, count, k, kGroupSize);
    count = keep_between(values, count, at.low, at.high);
    k -= at.above;
  }
  if (count <= kFew) return kth_largest_of_few(values, count, k);
  std::nth_element(values, values + k - 1, values + count, std::greater<>());
  return values[k - 1];
}

}  // namespace qiht
