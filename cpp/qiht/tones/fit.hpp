// Some tones, and what is known of them:
//
//   z_l(t) = offset_l + sum_k a_lk exp(i w_k . t),  or its real part,  in each snapshot l.
//
// Time runs from the middle of the samples, where a tone's phase and frequency are uncorrelated.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "qiht/types/tones.hpp"

namespace qiht {

// In radians per sample along each axis.
using Frequency = std::array<double, kMostAxes>;

struct Tone {
  // The mean square of each part of the amplitudes.
  double power() const {
    double total = 0;
    for (const std::complex<double>& amplitude : amplitudes) total += std::norm(amplitude);
    return total / static_cast<double>(2 * amplitudes.size());
  }

  // What its peak would score if it were left out, and the other tones stayed as they are.
  double score() const {
    return static_cast<double>(amplitudes.size()) *
           (power() * (information / relative_floor + 1 / prior_variance) + 1);
  }

  // The likelihood takes the noise for white. Where it is `relative_floor` times as strong, the
  // likelihood should count that much less, so the prior counts that much more.
  double prior_precision() const { return relative_floor / prior_variance; }

  Frequency frequency{};
  std::vector<std::complex<double>> amplitudes;  // One for each snapshot.
  double prior_variance = 0;                     // Of each part of an amplitude. It is learned.
  double relative_floor = 1;  // The noise's spectrum at this frequency, over that of white noise.
  double margin = 1;  // The factor on the threshold that allows for the error of `relative_floor`.
  double hump = 1;    // How far the floor next to it is above that on both sides.
  double information = 0;  // On each part of an amplitude, if it were alone in white noise.
  double variance = 0;     // Of each part of an amplitude, in the posterior.
  Frequency deviation{};
};

// The squared correlation of two tones' amplitudes over the snapshots. With one snapshot it is one.
inline double coherence(const Tone& a, const Tone& b) {
  std::complex<double> product = 0;
  for (std::size_t l = 0; l < a.amplitudes.size(); ++l)
    product += std::conj(a.amplitudes[l]) * b.amplitudes[l];
  const auto count = static_cast<double>(2 * a.amplitudes.size());
  return std::norm(product) / std::max(count * count * a.power() * b.power(), 1e-300);
}

// Two tones whose coherence is above this follow each other, as the parts of one signal do.
inline constexpr double kCoherent = 0.5;

struct ToneFit {
  Size count() const { return static_cast<Size>(tones.size()); }

  // The waves are the tones, and then any offset, which is a tone that stays at frequency zero.
  Size waves() const { return count() + static_cast<Size>(offset.has_value()); }
  const Tone& wave(Size k) const { return k < count() || !offset ? tones[k] : *offset; }
  Tone& wave(Size k) { return k < count() || !offset ? tones[k] : *offset; }

  std::vector<Tone> tones;
  std::optional<Tone> offset;
  double noise = 0;
  double posterior = 0;           // The log-likelihood, plus the exponent of the amplitudes' prior.
  double log_occam_factor = 0;    // What integrating the amplitudes out takes from that.
  double degrees_of_freedom = 0;  // How many numbers the samples have decided.
  double decrement = 0;           // Twice what another Newton step would add to `posterior`.
  bool converged = false;
  Size held = -1;  // A frequency that a refinement leaves, counted by tone and axis.
};

// The log of the odds for one fit over another, if they differ where the noise has this relative
// floor.
inline double log_odds(const ToneFit& fit, const ToneFit& other, double relative_floor) {
  return (fit.posterior - other.posterior) / relative_floor -
         (fit.log_occam_factor - other.log_occam_factor);
}

// That of the noise where it is weakest among the tones, or one.
inline double least_relative_floor(const ToneFit& fit) {
  double relative_floor = 1;
  for (const Tone& tone : fit.tones) relative_floor = std::min(relative_floor, tone.relative_floor);
  return relative_floor;
}

// The share of the strongest tone in the power of the tones and the noise.
inline double strongest_share(const ToneFit& fit) {
  double strongest = 0;
  double total = fit.noise * fit.noise;
  for (const Tone& tone : fit.tones) {
    strongest = std::max(strongest, tone.power());
    total += tone.power();
  }
  return strongest / total;
}

// The order of a fit's unknowns in a vector. Each snapshot has the real parts of its amplitudes and
// then their imaginary parts. The frequencies come last, by tone and axis.
struct Unknowns {
  Unknowns(const Scene& scene, const ToneFit& fit)
      : waves(fit.waves()),
        amplitudes(2 * waves * scene.snapshots),
        frequencies(fit.count() * scene.axes) {}

  Size size() const { return amplitudes + frequencies; }
  Size real(Size snapshot, Size k) const { return 2 * waves * snapshot + k; }
  Size imaginary(Size snapshot, Size k) const { return real(snapshot, k) + waves; }

  Size waves;
  Size amplitudes;
  Size frequencies;
};

// Tones that are so many bins apart barely affect each other.
inline constexpr double kResolvedBins = 1.5;
// The skirt of a tone that drifts slightly reaches so many bins to either side.
inline constexpr double kSkirtBins = 8;

inline double bin_width(const Scene& scene, int axis) {
  return 2 * kPi / static_cast<double>(scene.sizes[axis]);
}

// A difference of frequencies on one axis, in bins. Even samples show it only up to whole turns.
inline double in_bins(const Scene& scene, int axis, double difference) {
  double turns = difference * (1 / (2 * kPi));
  if (scene.positions == nullptr) turns -= std::rint(turns);
  return std::abs(turns) * static_cast<double>(scene.sizes[axis]);
}

// In bins, on the axis where it is largest. In real samples, a frequency is its own negative too.
inline double distance(const Scene& scene, const Frequency& a, const Frequency& b) {
  const auto apart = [&](double sign) {
    double largest = 0;
    for (int axis = 0; axis < scene.axes; ++axis)
      largest = std::max(largest, in_bins(scene, axis, a[axis] - sign * b[axis]));
    return largest;
  };
  return scene.parts == 2 ? apart(1) : std::min(apart(1), apart(-1));
}

// How many bins a frequency lies outside the band.
inline double beyond_band(const Scene& scene, const ToneOptions& options, const Frequency& at) {
  const auto beyond = [&](double sign) {
    double largest = 0;
    for (int axis = 0; axis < scene.axes; ++axis) {
      const auto& band = options.band[axis];
      if (!band) continue;
      const auto [low, high] = *band;
      largest = std::max(largest, in_bins(scene, axis, sign * at[axis] - (low + high) / 2) -
                                      (high - low) / 2 / bin_width(scene, axis));
    }
    return largest;
  };
  return scene.parts == 2 ? beyond(1) : std::min(beyond(1), beyond(-1));
}

}  // namespace qiht
