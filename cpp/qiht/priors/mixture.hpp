// An entry is zero, or drawn from one of three centred Gaussians: one fits a sparse signal, and
// three a compressible one. Expectation-maximisation learns their weights and variances.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "qiht/types/basics.hpp"

namespace qiht {

inline constexpr int kComponents = 3;

struct Mixture {
  using Each = std::array<double, kComponents>;

  // For a signal of this variance, with `ratio` measurements for each unknown.
  static Mixture first(double variance, double ratio) {
    // The first guess is about as dense as these measurements could recover.
    constexpr double kEntriesPerRow = 0.4;
    constexpr double kMostDense = 0.15;
    // Each component is ten times as wide as the last, and sqrt(10) times as rare.
    const double root = std::sqrt(10.0);
    const double first = std::min(kEntriesPerRow * ratio, kMostDense) / (1 + 1 / root + 0.1);
    const double narrowest = variance / (first * (1 + root + 10));
    return {{first, first / root, first / 10}, {narrowest, 10 * narrowest, 100 * narrowest}};
  }

  // From how many of n entries each component has, and the sum of their squares in one part.
  static Mixture fitted(Size n, Each counts, const Each& energies) {
    Mixture own{};
    double count = 0;
    double energy = 0;
    for (int c = 0; c < kComponents; ++c) {
      counts[c] = std::max(counts[c], 1e-9 * static_cast<double>(n));
      own.variances[c] = std::max(energies[c] / counts[c], 1e-20);
      count += counts[c];
      energy += counts[c] * own.variances[c];
    }
    // A component with few entries leans towards the pooled variance, which stops a sparse signal
    // from being overfitted by three.
    constexpr double kLean = 2;
    for (int c = 0; c < kComponents; ++c) {
      own.variances[c] *= std::pow(energy / count / own.variances[c], kLean / (counts[c] + kLean));
      own.weights[c] = counts[c] / std::max(static_cast<double>(n), count / 0.999);
    }
    return own;
  }

  void put_widest_last() {
    const auto widest = std::max_element(variances.begin(), variances.end()) - variances.begin();
    std::swap(variances[widest], variances.back());
    std::swap(weights[widest], weights.back());
  }

  double zero_weight() const { return 1 - weights[0] - weights[1] - weights[2]; }

  Each weights;
  Each variances;
};

// These keep the arithmetic on odds clear of subnormal numbers, which are slow.
inline constexpr double kLeastLogOdds = -50;
inline constexpr double kLeastOdds = 1e-18;

}  // namespace qiht
