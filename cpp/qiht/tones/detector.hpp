// The score test for one more tone, at every frequency at once.
//
// The periodogram of the likelihood's slopes, over its mean for one snapshot of noise, is a score
// with a gamma distribution. A peak is a candidate if its score is above a threshold.
#pragma once

#include "qiht/tones/noise_floor.hpp"
#include "qiht/tones/window.hpp"

namespace qiht {

class ToneDetector {
 public:
  ToneDetector(const ToneProblem& problem, const ToneOptions& options, ToneLikelihood& likelihood)
      : scene_(problem.scene),
        options_(options),
        likelihood_(likelihood),
        snapshots_(static_cast<double>(scene_.snapshots)),
        grid_(problem, options),
        periodogram_(scene_, grid_),
        floor_(scene_, grid_) {}

  // For the scene that the likelihood has observed. Noise that is `known` is white.
  void start(bool known) {
    known_ = known;
    periodogram_.use_plain_powers();
    window_ = window_of(scene_, grid_, likelihood_, periodogram_);
    if (scene_.parts == 1 && scene_.axes == 1 && !window_.even())
      periodogram_.use_least_squares([&](Size l, Planes<float> out) {
        likelihood_.add_to(out, ToneLikelihood::kPresence, l, 1);
      });
    floor_.lay_tiles(window_.width);
  }

  // Looks at what a fit leaves, which the likelihood is expanded around. Tells each of its tones
  // the relative floor at its frequency.
  EIGEN_DONT_INLINE void survey(ToneFit& fit) {
    const double scale = fit.noise * fit.noise / snapshots_;
    const double shown = likelihood_.slope_squares * scale;
    white_ = std::max(likelihood_.weight * scale, 1e-6 / snapshots_);
    left_ = likelihood_.seen - fit.degrees_of_freedom;
    mean_ = std::max(shown, white_ * left_ / likelihood_.seen);
    // The slopes are the noise, in the share that the bins keep, and what the quantizer adds. That
    // is about white, but not if the noise itself is narrow, so only its square is relied on.
    least_ =
        white_ *
        std::pow(std::max(1 - likelihood_.kept_share(fit), likelihood_.least_noise / fit.noise), 2);
    periodogram_.take([&](Size l, Planes<float> out) {
      likelihood_.add_to(out, ToneLikelihood::kSlopes, l, fit.noise);
    });
    floor_.measure(periodogram_, fit, snapshots_ * shown, snapshots_ * least_, known_);
    for (Tone& tone : fit.tones) set_floor(tone);
  }

  // The peaks that pass a threshold, the strongest first. With `optimistic`, the noise is taken as
  // low as it may be, since the periodogram includes the tones that are still missing.
  EIGEN_DONT_INLINE std::vector<Peak> candidates(double threshold, bool optimistic) const {
    const auto needed = [&](double power) {
      return threshold * std::max(power / snapshots_, least_);
    };
    if (!floor_.coloured()) {
      // The share of the energy that noise puts in one frequency has a beta distribution.
      double least = -std::expm1(-2 * threshold / std::max(left_ - snapshots_ - 1, 1e-9)) *
                     likelihood_.seen * mean_ / 2;
      const NoiseFloor::Level& level = floor_.overall();
      if (optimistic) least = std::min(least, needed(level.power * allowance(level, threshold, 1)));
      return ranked(least, [](const Peak& /*peak*/) { return true; });
    }
    return ranked(needed(floor_.lowest()), [&](const Peak& peak) {
      const NoiseFloor::Level& level = floor_.at(peak.frequency);
      return peak.power > needed(level.power * bias(threshold) *
                                 (optimistic ? 1 : allowance(level, threshold, kCaution)));
    });
  }

  // The peaks that have a share of the highest power, whatever the noise.
  std::vector<Peak> highest_peaks(double share) const {
    return ranked(share * periodogram_.highest(), [](const Peak& /*peak*/) { return true; });
  }

  // The highest peaks in the band of what a fit leaves with one of its tones put back, to first
  // order. The likelihood then has that tone as kChange. This ends a survey.
  EIGEN_DONT_INLINE std::vector<Peak> peaks_with(const ToneFit& fit, Size k) {
    constexpr double kLowestAlias = 12;  // An alias under the highest peak over this cannot win.
    const Unknowns unknowns(scene_, fit);
    std::vector<double> change(unknowns.size());
    for (Size l = 0; l < scene_.snapshots; ++l) {
      change[unknowns.real(l, k)] = fit.tones[k].amplitudes[l].real();
      change[unknowns.imaginary(l, k)] = fit.tones[k].amplitudes[l].imag();
    }
    likelihood_.weigh_change(fit, change, 0);
    periodogram_.take([&](Size l, Planes<float> out) {
      likelihood_.add_to(out, ToneLikelihood::kSlopes, l, fit.noise);
      likelihood_.add_to(out, ToneLikelihood::kChange, l, fit.noise);
    });
    white_ = std::max(likelihood_.weight * fit.noise * fit.noise, 1e-6) / snapshots_;
    return ranked(periodogram_.highest() / kLowestAlias, [&](const Peak& peak) {
      return beyond_band(scene_, options_, peak.frequency) < kPeakError;
    });
  }

  // A peak's score, if the noise were white.
  double score(const Peak& peak) const { return peak.power / white_; }
  // The share of the slopes' energy that a peak's tone has.
  double share_of(const Peak& peak) const { return 2 * peak.power / (mean_ * likelihood_.seen); }

  // A tone of no amplitude yet, whose prior is what the peak suggests.
  Tone tone_at(const Peak& peak, const ToneFit& fit) const {
    Tone tone{peak.frequency, std::vector<std::complex<double>>(scene_.snapshots)};
    set_floor(tone);
    tone.prior_variance = std::max(score(peak) / snapshots_, tone.relative_floor) * 2 * fit.noise *
                          fit.noise / white_;
    return tone;
  }

  // Whether the lowest part of a line's floor may be what leaks from the rest, because the samples
  // start and end abruptly. A share of about 1 / n leaks everywhere, and ten times that nearby.
  bool leaks() const {
    constexpr double kLeakage = 16;  // Over 1 / n.
    const double leak = kLeakage * mean_ / static_cast<double>(scene_.samples());
    return floor_.coloured() && scene_.axes == 1 && scene_.positions == nullptr &&
           floor_.lowest() < snapshots_ * leak;
  }

  double mean_power() const { return snapshots_ * mean_; }
  double white_power() const { return snapshots_ * white_; }
  const SpectralWindow& window() const { return window_; }
  const FrequencyGrid& grid() const { return grid_; }
  const NoiseFloor& floor() const { return floor_; }
  Periodogram& periodogram() { return periodogram_; }

 private:
  // Within so many bins of the band, tones are fitted, lest their sidelobes pass for tones in it.
  static constexpr double kGuardBins = 4;
  // The bins by which a peak of the periodogram may be off.
  static constexpr double kPeakError = 0.25;
  // For one average, a half would keep the false alarms. The greatest of several is high already.
  static constexpr double kCaution = 0.175;

  // An error e in the floor's logarithm multiplies the false alarms by exp(s e), where s is the
  // slope of the gamma distribution's tail. This factor on the threshold allows for that.
  double allowance(const NoiseFloor::Level& level, double threshold, double caution) const {
    return std::exp(std::min(caution * level.variance * (threshold - snapshots_ + 1), 20.0));
  }

  // A floor that curves is biased, however many snapshots there are. This allows for a fifth of it.
  double bias(double threshold) const {
    constexpr double kCurvatureBias = 0.2;
    return 1 + kCurvatureBias * snapshots_ / threshold;
  }

  void set_floor(Tone& tone) const {
    // A floor that is raised by this factor, within the next number of bins from zero, may go on
    // rising...
    constexpr double kRaised = 2;
    constexpr double kNearZero = 3;
    constexpr double kRiseAtZero = 4;  // ...by about this factor, as 1 / f does.
    const double before = tone.relative_floor;
    tone.relative_floor = tone.margin = tone.hump = 1;
    if (floor_.coloured()) {
      const NoiseFloor::Level& level = floor_.at(tone.frequency);
      tone.relative_floor = level.power / white_power();
      tone.margin = bias(options_.threshold) * allowance(level, options_.threshold, kCaution) *
                    std::max(level.hump, floor_.ripple(tone.frequency));
      tone.hump = level.hump;

      if (level.power > kRaised * std::max(floor_.overall().power, snapshots_ * least_) &&
          distance(scene_, tone.frequency, {}) < kNearZero)
        tone.margin *= kRiseAtZero * level.hump;
    }
    tone.variance *= tone.relative_floor / before;
    for (double& deviation : tone.deviation) deviation *= std::sqrt(tone.relative_floor / before);
  }

  // Peaks in the band, and next to it. Where one of those is an alias of the other, the first wins.
  template <class Keep>
  std::vector<Peak> ranked(double least, const Keep& keep) const {
    constexpr double kOutsideHandicap = 0.9;  // Enough to lose a tie with an alias in the band.
    return periodogram_.peaks(least, [&](Peak& peak) {
      if (!keep(peak)) return false;
      const double beyond = beyond_band(scene_, options_, peak.frequency);
      if (beyond > 0) peak.power *= kOutsideHandicap;
      return beyond < (options_.count ? kPeakError : kGuardBins);
    });
  }

  Scene scene_;
  const ToneOptions& options_;
  ToneLikelihood& likelihood_;
  double snapshots_;
  FrequencyGrid grid_;
  Periodogram periodogram_;
  NoiseFloor floor_;
  SpectralWindow window_;
  bool known_ = false;
  double left_ = 0;  // The degrees of freedom that the fit leaves.
  // Means of the periodogram for one snapshot, in units of the noise.
  double white_ = 1;  // What the likelihood expects.
  double mean_ = 1;   // What the slopes show over all frequencies, if that is more.
  double least_ = 0;  // The least that it can be anywhere.
};

}  // namespace qiht
