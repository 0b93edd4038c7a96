// Signs, in the tones themselves, that they stand for something else: a signal whose envelope
// changes, more sources than an array can show, or channels that differ in gain or phase.
#pragma once

#include "qiht/tones/likelihood.hpp"

namespace qiht {

// Whether the tones in the band have far more power each than together, as when they mimic a chirp.
inline bool cancel(const Scene& scene, const ToneOptions& options, const ToneFit& fit,
                   const ToneLikelihood& likelihood) {
  constexpr double kCancelling = 20;  // Steady tones give one, or a few if they are close.
  double power = 0;
  for (const Tone& tone : fit.tones)
    power += beyond_band(scene, options, tone.frequency) == 0 ? tone.power() : 0;
  return fit.count() > 1 &&
         power > kCancelling * (likelihood.power_of(fit) + fit.noise * fit.noise);
}

// Tones that mimic a changing envelope join until the noise hides the rest, so the last of them are
// barely resolved. Steady tones that are as close are resolved as well as their SNR allows. Two
// that merge become one with a ramp; the likelihood ratio of that is about (gap / 2 deviation)^2.
inline bool mimic_envelope(const Scene& scene, const ToneOptions& options, const ToneFit& fit) {
  constexpr Size kFewestSamples = 32;  // On fewer bins, any tones are close.
  // The standard deviations that must lie between close tones. Three or more mimic an envelope
  // better than two, so they need more.
  constexpr double kResolvedInCluster = 20;
  constexpr double kResolvedInPair = 5;
  if (scene.samples() < kFewestSamples) return false;
  for (const Tone& tone : fit.tones) {
    if (beyond_band(scene, options, tone.frequency) > 0) continue;
    int close = 0;
    double resolved = std::numeric_limits<double>::infinity();
    for (const Tone& other : fit.tones) {
      const double gap = distance(scene, tone.frequency, other.frequency);
      if (&other == &tone || gap > kResolvedBins || coherence(tone, other) < kCoherent) continue;
      double deviation = 0;
      for (int axis = 0; axis < scene.axes; ++axis) {
        if (scene.sizes[axis] > 1)
          deviation = std::max(deviation, std::hypot(tone.deviation[axis], other.deviation[axis]) /
                                              bin_width(scene, axis));
      }
      ++close;
      resolved = std::min(resolved, gap / deviation);
    }
    if (resolved < (close > 1 ? kResolvedInCluster : kResolvedInPair)) return true;
  }
  return false;
}

// Whether a tone may be only the top of a narrow hump in the noise. As the floor rises from the
// sides to the nearest tiles, so it may go on rising where the tone hides it.
inline bool stands_on_hump(const ToneOptions& options, const ToneFit& fit) {
  constexpr double kHump = 1.5;  // The floor beside a tone seldom rises this much by chance.
  // The floor may rise by so many more such factors under the tone.
  constexpr double kHiddenRise = 3;
  return std::any_of(fit.tones.begin(), fit.tones.end(), [&](const Tone& tone) {
    return tone.hump > kHump &&
           tone.score() < options.threshold * tone.margin * std::pow(tone.hump, kHiddenRise);
  });
}

// Sources that take all the `room` in an array leave nothing by which to tell whether there are
// more. Before that, more sources look much like noise, unless its level is known. They are likely
// if half the room is taken and the weakest is `marginal`, or the noise has a quarter of the
// sources' power. In an array of a few antennas, sources all around look like faint ones in far
// stronger noise.
inline bool fills_array(const Scene& scene, const ToneFit& fit, Size room, bool marginal,
                        double known_noise) {
  constexpr double kAsKnown = 1.1;  // A noise this near to the known one hides no source.
  constexpr double kNoisy = 4;      // A ratio of powers between the sources and the noise, of 6 dB.
  constexpr Size kFewAntennas = 5;  // The room of a small array.
  if (scene.snapshots == 1 || fit.count() == 0) return false;
  if (fit.count() > 1 && fit.count() >= room) return true;
  if (fit.noise < kAsKnown * known_noise) return false;
  double power = 0;
  for (const Tone& tone : fit.tones) power += tone.power();
  const double noise = fit.noise * fit.noise;
  const bool half_full = fit.count() > 1 && 2 * fit.count() > room;
  return (half_full && (marginal || kNoisy * noise > power)) ||
         (room <= kFewAntennas && noise > kNoisy * power);
}

struct SkirtlessFit {
  ToneFit fit;
  std::vector<Frequency> centres;  // Of the tones that had a skirt.
};

// No real oscillator is quite steady, and fine samples show that as a skirt of faint tones. Returns
// the fit without those, if they and the noise are under a thousandth of the tone's power. Each
// widens the deviation by as much as it could pull the tone.
inline std::optional<SkirtlessFit> without_skirts(const Scene& scene, const ToneFit& fit) {
  // 30 dB. The drift then moves the tone by under a hundredth of a bin.
  constexpr double kSlight = 1e-3;
  SkirtlessFit plain{fit, {}};
  plain.fit.tones.clear();
  double strongest = 0;
  for (Tone tone : fit.tones) {
    bool in_skirt = false;
    bool has_skirt = false;
    for (const Tone& other : fit.tones) {
      const double gap = distance(scene, tone.frequency, other.frequency);
      if (gap >= kSkirtBins) continue;
      in_skirt = in_skirt || tone.power() < kSlight * other.power();
      if (!(other.power() < kSlight * tone.power())) continue;
      has_skirt = true;
      const double pull = std::sqrt(other.power() / tone.power()) / (kPi * std::max(gap, 1.0));
      for (int axis = 0; axis < scene.axes; ++axis)
        tone.deviation[axis] = std::hypot(tone.deviation[axis], pull * bin_width(scene, axis));
    }
    strongest = std::max(strongest, tone.power());
    if (has_skirt) plain.centres.push_back(tone.frequency);
    if (!in_skirt) plain.fit.tones.push_back(tone);
  }
  if (plain.centres.empty() || !(fit.noise * fit.noise < kSlight * strongest)) return {};
  return plain;
}

// A source seen through uneven channels has ghosts, whose amplitudes follow its own. So has one
// with echoes, but those leave nothing else that follows it. The likelihood is expanded around the
// fit.
inline bool has_ghosts(const Scene& scene, const ToneFit& fit, const ToneLikelihood& likelihood) {
  constexpr Size kFewestSnapshots = 8;   // Fewer are coherent by chance.
  constexpr double kWeaker = 4;          // A ghost is at least 6 dB under its source.
  constexpr double kFollows = 0.3;       // A coherence. Chance adds about one over the snapshots.
  constexpr double kStandardErrors = 2;  // Of the score test.
  // What follows the source may be 20 dB under the faintest ghost.
  constexpr double kOfGhostSize = 100;
  if (scene.snapshots < kFewestSnapshots) return false;
  const Tone* source = nullptr;
  Size followers = 0;
  double faintest = 0;  // The power of the weakest follower.
  for (const Tone& tone : fit.tones) {
    const auto follows = [&](const Tone& other) {
      return kWeaker * other.power() < tone.power() &&
             coherence(tone, other) > kFollows + 3 / static_cast<double>(scene.snapshots);
    };
    const Size count = std::count_if(fit.tones.begin(), fit.tones.end(), follows);
    if (count > 0 && (source == nullptr || tone.power() > source->power())) {
      source = &tone;
      followers = count;
      faintest = tone.power();
      for (const Tone& other : fit.tones)
        faintest = follows(other) ? std::min(faintest, other.power()) : faintest;
    }
  }
  if (source == nullptr) return false;
  // The score test of a gain for each channel: the slopes, correlated with the source's amplitudes.
  const Size n = scene.samples();
  std::vector<float> slopes(2 * n);
  std::vector<std::complex<double>> sums(n);
  std::vector<double> variances(n);
  for (Size l = 0; l < scene.snapshots; ++l) {
    std::fill(slopes.begin(), slopes.end(), 0.0F);
    likelihood.add_to({slopes.data(), slopes.data() + n}, ToneLikelihood::kSlopes, l, fit.noise);
    for (Size i = 0; i < n; ++i) {
      const std::complex<double> term =
          std::conj(source->amplitudes[l]) * std::complex<double>(slopes[i], slopes[n + i]);
      sums[i] += term;
      variances[i] += std::norm(term);
    }
  }
  double score = 0;
  double channels = 0;
  double squares = 0;
  for (Size i = 0; i < n; ++i) {
    if (!(variances[i] > 0)) continue;
    score += std::norm(sums[i]) / variances[i];
    squares += std::norm(sums[i]);
    ++channels;
  }
  // If the ghosts have about as many unknowns as the gains would, nothing is left to tell by.
  const double left = channels - 3.0 * static_cast<double>(followers + 1) / scene.parts;
  if (left < 2) return true;
  // Over many snapshots, even the fit's own slight biases are significant. What follows the source
  // must be of a size with the ghosts.
  const double unit =
      likelihood.weight / likelihood.seen * fit.noise * 2 * static_cast<double>(scene.snapshots);
  return score > left + kStandardErrors * std::sqrt(left) &&
         kOfGhostSize * squares / channels > unit * unit * source->power() * faintest;
}

}  // namespace qiht
