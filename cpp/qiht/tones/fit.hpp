// Some tones, and what is known of them. Time runs from the middle of the samples, where a tone's
// phase and its frequency are uncorrelated.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "qiht/api/tones.hpp"

namespace qiht {

// In radians per sample along the two axes.
using Frequency = std::array<double, 2>;

struct Tone {
  Frequency frequency{};
  double spread = 0;  // The learned variance of each part of an amplitude.
  std::vector<std::complex<double>> amplitudes;  // One for each snapshot.
  Frequency deviation{};
  double variance = 0;  // Of each part of an amplitude, in the posterior.

  // The mean square of each part.
  double power() const {
    double total = 0;
    for (const std::complex<double>& amplitude : amplitudes) total += std::norm(amplitude);
    return total / static_cast<double>(2 * amplitudes.size());
  }
};

struct ToneFit {
  Size count() const { return static_cast<Size>(tones.size()); }

  std::vector<Tone> tones;
  std::vector<double> offsets;  // (snapshots, parts).
  double noise = 0;
  double evidence = 0;  // The log-likelihood, with the amplitudes integrated out.
  double freedom = 0;   // How many numbers the samples have decided.
  bool converged = false;
  Size held = -1;  // A frequency that a refinement leaves, counted by tone and axis.
};

inline double bin_width(const Scene& scene, int axis) {
  return 2 * kPi / static_cast<double>(scene.sizes[axis]);
}

// In bins. In real samples, a frequency is its own negative too.
inline double distance(const Scene& scene, const Frequency& a, const Frequency& b) {
  const auto apart = [&](double sign) {
    const auto along = [&](int axis) {
      return std::abs(std::remainder(a[axis] - sign * b[axis], 2 * kPi)) / bin_width(scene, axis);
    };
    return std::max(along(0), along(1));
  };
  return scene.parts == 2 ? apart(1) : std::min(apart(1), apart(-1));
}

}  // namespace qiht
