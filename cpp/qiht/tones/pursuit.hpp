// Adding tones, in rounds: all the peaks that cannot be artefacts of stronger ones join at once,
// and Newton's method refines the whole fit. Even marginal tones join, since one may hide another.
#pragma once

#include "qiht/tones/pruning.hpp"
#include "qiht/tones/residual.hpp"

namespace qiht {

class Pursuit {
 public:
  explicit Pursuit(ToneSearch& search)
      : search_(search),
        scene_(search.scene),
        options_(search.options),
        likelihood_(search.likelihood),
        detector_(search.detector) {}

  // Starts from a fit that the likelihood is expanded around, and ends with a survey.
  void run(ToneFit& fit) {
    grow(fit);
    if (options_.count || fit.count() < options_.most || fit.count() >= search_.room() ||
        detector_.candidates(options_.threshold, false).empty())
      return;
    search_.doubt = Doubt::kTooManyTones;
    exchange(fit);
  }

 private:
  void grow(ToneFit& fit) {
    // If the count is given, so many more are tried, and the best stay.
    constexpr Size kSpareTones = 2;
    constexpr Size kMostMisses = 2;   // Rounds in a row that gain nothing.
    constexpr double kPartLeft = 30;  // A partial refinement leaves the decrement over this.
    const Size least = options_.count.value_or(0);
    const Size most = std::max(
        std::min(options_.count ? least + kSpareTones : options_.most, search_.room()), least);
    bool finished = fit.count() == 0;  // Whether the tones that are there need no more refining.
    for (Size misses = 0, rounds = 0; !search_.worker.stop_requested(); ++rounds) {
      detector_.survey(fit);
      const Size before = fit.count();
      // Tones may join and leave in turns, so the rounds have a limit too.
      const bool wanted =
          before < most && ((misses < kMostMisses && rounds < 4 * most + 16) || before < least);
      std::vector<Peak> peaks;
      if (wanted) peaks = next_peaks(fit, most - before, finished ? 0 : fit.decrement);
      if (peaks.empty() && !finished) {
        // What is left to gain may be hiding candidates, so it is taken a good part at a time.
        const double part =
            wanted && fit.decrement > options_.trial_threshold ? fit.decrement / kPartLeft : 0;
        search_.newton.resume(fit, std::max(part, search_.fine(fit)));
        finished = part == 0 || !fit.converged || fit.decrement < search_.fine(fit);
        continue;
      }
      if (peaks.empty() && wanted && try_comb(fit, most - before)) continue;
      if (peaks.empty() && before >= least) return;
      if (peaks.empty()) {  // The count asks for a tone that is only noise.
        peaks = detector_.highest_peaks(0);
        peaks.resize(1);
      }
      if (before > 0 && !options_.count && LineResidual(search_).is_pulsed(fit))
        return search_.suspect(Doubt::kUnsteady);
      const bool gained = join(fit, peaks);
      if (before >= least) drop_vanished(fit);
      misses = gained && fit.count() > before ? 0 : misses + 1;
      finished = fit.decrement < search_.fine(fit);
    }
  }

  // Returns whether the evidence grew by half of what a tone needs.
  bool join(ToneFit& fit, const std::vector<Peak>& peaks) {
    // Among more, the products of one tone are faint, and a refit costs more.
    constexpr Size kFewTones = 4;
    const Size count = fit.count();
    const double relative_floor = std::min(detector_.tone_at(peaks[0], fit).relative_floor, 1.0);
    ToneFit before;
    before.posterior = fit.posterior;
    before.log_occam_factor = fit.log_occam_factor;
    // In coarse bins, a few strong tones give the next one aliases of about its own score.
    std::vector<Peak> alternatives;
    if (likelihood_.uneven() && 0 < count && count < kFewTones)
      alternatives = detector_.candidates(options_.trial_threshold, true);
    if (alternatives.size() > 1) {
      fit =
          best_alternative(search_, fit, alternatives, alternatives[0].power, ToneSearch::kRoughFit)
              .value_or(fit);
      likelihood_.expand(fit);
    } else {
      add_and_refine(fit, peaks, 1);
    }
    // Among a few tones, a new one may show that the others are at the wrong alias.
    if (!detector_.window().even())
      settle_aliases(search_, fit, count < kFewTones ? 0 : count, false);
    return log_odds(fit, before, relative_floor) > search_.evidence_of(options_.threshold) / 2;
  }

  // While much may be missing, what is there need not be exact: a step may leave a hundredth of
  // what the round gains.
  void add_and_refine(ToneFit& fit, const std::vector<Peak>& peaks, double floor_share) {
    constexpr double kLeftOver = 0.02;  // The scores are nats, and the decrement is twice that.
    double scores = 0;
    for (const Peak& peak : peaks) {
      fit.tones.push_back(detector_.tone_at(peak, fit));
      fit.tones.back().relative_floor *= floor_share;
      scores += detector_.score(peak);
    }
    search_.newton.resume(fit,
                          std::max(fit.count() > 1 ? kLeftOver * scores : 0, search_.rough(fit)));
  }

  // The candidates that can join together. Those that score under `misfit` may be only that.
  std::vector<Peak> next_peaks(const ToneFit& fit, Size room, double misfit) {
    constexpr double kOverSidelobe = 2.5;  // The sidelobes of two tones can add up.
    const std::vector<Peak> peaks = detector_.candidates(options_.trial_threshold, true);
    if (peaks.empty()) return {};
    if (likelihood_.concentrated()) room = std::min(room, std::max<Size>(fit.count() / 2, 1));
    // A peak with this share of the highest is neither its sidelobe nor its third harmonic, which
    // has up to a ninth. The quantizer's products fall as the square of a tone's share of the
    // total.
    const SpectralWindow& window = detector_.window();
    const double safe = std::max(1.0 / 8, kOverSidelobe * window.sidelobe);
    const double dominance = std::max(detector_.share_of(peaks[0]), strongest_share(fit));
    const bool all_fit = window.even() && static_cast<Size>(peaks.size()) <= 4 * room;
    const double share = all_fit ? std::clamp(dominance * dominance, 1e-3, safe) : safe;
    std::vector<Peak> chosen;
    for (const Peak& peak : peaks) {
      if (detector_.score(peak) < misfit ||
          (!chosen.empty() && peak.power < share * chosen[0].power))
        break;
      if (static_cast<Size>(chosen.size()) == room) {
        // The last places are kept for the tones that strong ones hide.
        while (chosen.size() > 1 && chosen.back().power < safe * chosen[0].power) chosen.pop_back();
        break;
      }
      const auto near = [&](const Peak& other) {
        return distance(scene_, peak.frequency, other.frequency) < kResolvedBins;
      };
      if (std::any_of(chosen.begin(), chosen.end(), near)) continue;
      if (peak.power < safe * peaks[0].power && may_be_sidelobe(peak, chosen)) continue;
      if (options_.count || !crowded(fit, peak.frequency)) {
        chosen.push_back(peak);
      } else if (detector_.score(peak) >
                 options_.threshold * detector_.tone_at(peak, fit).relative_floor) {
        search_.suspect(Doubt::kUnsteady);
      }
    }
    return chosen;
  }

  // At d bins from a tone, its sidelobes are under 1 / (pi d) of its amplitude, along each axis.
  bool may_be_sidelobe(const Peak& peak, const std::vector<Peak>& stronger) const {
    // The bound is for the true amplitudes, and the peaks only estimate those.
    constexpr double kSidelobeMargin = 2;
    double leaked = 0;
    for (const Peak& other : stronger) {
      for (int sign = 1; sign >= (scene_.parts == 1 ? -1 : 1); sign -= 2) {
        double envelope = std::sqrt(other.power);
        for (int axis = 0; axis < scene_.axes; ++axis)
          envelope /= std::max(
              1.0,
              kPi * in_bins(scene_, axis, peak.frequency[axis] - sign * other.frequency[axis]));
        leaked += envelope;
      }
    }
    return std::sqrt(peak.power) < kSidelobeMargin * leaked;
  }

  // Four tones within three bins have as many unknowns as those bins have numbers, so they could
  // mimic anything there. More would only cost time. Sources that vary on their own from snapshot
  // to snapshot mimic nothing, and in a small array any may be that close.
  bool crowded(const ToneFit& fit, const Frequency& frequency) const {
    constexpr double kCrowdBins = 3;
    if (search_.is_small_array()) return false;
    const Tone* first = nullptr;
    double count = 0;
    for (const Tone& tone : fit.tones) {
      if (distance(scene_, tone.frequency, frequency) >= kCrowdBins) continue;
      if (first == nullptr) first = &tone;
      count += coherence(*first, tone) > kCoherent ? 1 : 0;
    }
    return count >= std::pow(4, scene_.axes);
  }

  // A tone that was another's sidelobe or product has no amplitude left once both are fitted.
  void drop_vanished(ToneFit& fit) {
    // A score under the trial threshold over this, above that of noise, has vanished.
    constexpr double kVanished = 4;
    const double least =
        search_.snapshots + (options_.trial_threshold - search_.snapshots) / kVanished;
    if (drop_weak(search_, fit, [&](const Tone& tone) { return tone.score() < least; }))
      search_.newton.refine(fit, std::max(fit.decrement, search_.rough(fit)));
  }

  // Many tones of about equal strength raise the floor that each is compared with. So if the
  // periodogram is rougher than that of noise, all its highest peaks are fitted on trial. They stay
  // if they leave far less than the peaks of noise would.
  bool try_comb(ToneFit& fit, Size room) {
    // The factor by which the power around the peaks must fall. Fitting peaks of noise gives far
    // less.
    constexpr double kFall = 20;
    // Of the highest power. Sidelobes and third harmonics are lower.
    constexpr double kTeeth = 1.0 / 6;
    if (search_.doubt != Doubt::kNone || likelihood_.concentrated() ||
        !LineResidual(search_).is_rough())
      return false;
    const std::vector<Peak> peaks = detector_.highest_peaks(kTeeth);
    const auto count = static_cast<Size>(peaks.size());
    if (count < 4 || count > room) return false;
    const double before = LineResidual(search_).power_around(peaks, fit);
    ToneFit trial = fit;
    add_and_refine(trial, peaks, 1 / kFall);
    detector_.survey(trial);
    if (kFall * LineResidual(search_).power_around(peaks, trial) < before) {
      fit = std::move(trial);
      search_.newton.resume(fit, search_.fine(fit));
      return true;
    }
    likelihood_.expand(fit);
    detector_.survey(fit);
    return false;
  }

  // With more tones than places, the weakest give way to peaks that are clearly stronger.
  void exchange(ToneFit& fit) {
    constexpr double kClearlyStronger = 1.5;  // Without a margin, two tones could take turns.
    const std::vector<Peak> peaks = next_peaks(fit, fit.count(), 0);
    const auto strength = [](const Tone& tone) {
      return tone.relative_floor * tone.power() / tone.variance;
    };
    std::stable_sort(fit.tones.begin(), fit.tones.end(),
                     [&](const Tone& a, const Tone& b) { return strength(a) < strength(b); });
    for (std::size_t k = 0; k < peaks.size(); ++k) {
      if (detector_.score(peaks[k]) <=
          search_.snapshots * (1 + kClearlyStronger * strength(fit.tones[k])))
        break;
      fit.tones[k] = detector_.tone_at(peaks[k], fit);
    }
    search_.newton.refine(fit, search_.fine(fit));
    detector_.survey(fit);
  }

  ToneSearch& search_;
  const Scene& scene_;
  const ToneOptions& options_;
  ToneLikelihood& likelihood_;
  ToneDetector& detector_;
};

}  // namespace qiht
