// Frequencies that the samples hardly tell apart. Gaps between the samples give every tone aliases.
// So do coarse bins with little noise, where only the samples near a threshold carry information: a
// weak tone is then much like its products with a strong one, such as 2 f1 - f2.
#pragma once

#include "qiht/tones/search.hpp"

namespace qiht {

// In the log of the odds: a tone moves to an alias that is better by the first, and is doubtful
// unless it beats each by the second.
inline constexpr double kBetterOdds = 0.5;
inline constexpr double kClearOdds = 3;

// Tries each of the highest peaks as one more tone, and returns the best of those fits, if any. The
// detector has surveyed `fit`.
inline std::optional<ToneFit> best_alternative(ToneSearch& search, const ToneFit& fit,
                                               const std::vector<Peak>& peaks, double top,
                                               double decrement) {
  // Each takes a refit.
  constexpr std::size_t kMostAlternatives = 8;
  // Of the highest peak. A lower one does not overtake it in a refit.
  constexpr double kLeastPower = 0.4;
  std::optional<ToneFit> best;
  for (std::size_t i = 0;
       i < std::min(peaks.size(), kMostAlternatives) && peaks[i].power >= kLeastPower * top; ++i) {
    ToneFit alternative = fit;
    alternative.tones.push_back(search.detector.tone_at(peaks[i], fit));
    search.newton.refine(alternative, std::max(ToneSearch::tolerance(alternative, decrement),
                                               search.fine(alternative)));
    if (!best || log_odds(alternative, *best, 1) > 0) best = std::move(alternative);
  }
  return best;
}

// Tries the peaks of the fit without tone k in its place. Returns whether one was better. Ends with
// a survey of the fit.
inline bool swap_for_product(ToneSearch& search, ToneFit& fit, Size k, ToneFit& smaller) {
  search.detector.survey(smaller);
  std::vector<Peak> peaks = search.detector.candidates(search.options.trial_threshold, false);
  const double top = peaks.empty() ? 0 : peaks[0].power;
  const auto same = [&](const Frequency& at) {
    return distance(search.scene, at, fit.tones[k].frequency) < 1;
  };
  peaks.erase(std::remove_if(peaks.begin(), peaks.end(),
                             [&](const Peak& peak) { return same(peak.frequency); }),
              peaks.end());
  std::optional<ToneFit> alternative =
      best_alternative(search, smaller, peaks, top, ToneSearch::kFineFit);
  bool better = false;
  if (alternative && !same(alternative->tones.back().frequency)) {
    const double odds = log_odds(*alternative, fit, fit.tones[k].relative_floor);
    better = odds > kBetterOdds;
    if (better) {
      fit = std::move(*alternative);
    } else if (odds > -kClearOdds) {
      search.suspect(Doubt::kAlias);
    }
  }
  search.likelihood.expand(fit);
  search.detector.survey(fit);
  return better;
}

// The fit with tone k at another frequency, and the amplitudes that imitate it best there. The
// likelihood has that tone as kChange.
inline ToneFit with_alias(ToneSearch& search, ToneFit fit, Size k, const Frequency& frequency) {
  const Unknowns unknowns(search.scene, fit);
  std::vector<double> products;
  fit.tones[k].frequency = frequency;
  search.likelihood.redraw(fit);
  search.likelihood.correlate(fit, ToneLikelihood::kChange, products);
  const double information = std::max(search.likelihood.weight, 1e-300) / (2 * search.snapshots);
  for (Size l = 0; l < search.scene.snapshots; ++l)
    fit.tones[k].amplitudes[l] =
        std::complex(products[unknowns.real(l, k)], products[unknowns.imaginary(l, k)]) /
        information;
  return fit;
}

// Moves tone k to a better alias that the gaps allow, and returns whether there was one. With
// `last`, one that is about as good is a doubt.
inline bool move_to_alias(ToneSearch& search, ToneFit& fit, Size k, bool last) {
  constexpr double kElsewhere = 0.4;       // Bins. A nearer peak is the tone itself.
  constexpr double kAtPeak = 0.5;          // Bins.
  constexpr double kPeakPrecision = 0.99;  // The heights of the peaks are known to a hundredth.
  constexpr double kScoreSlack = 3;        // A score is only a first-order guess at the odds.
  const Tone own = fit.tones[k];
  const auto elsewhere = [&](const Frequency& at) {
    return distance(search.scene, at, own.frequency) > kElsewhere;
  };
  const std::vector<Peak> peaks = search.detector.peaks_with(fit, k);
  // Where two tones share an alias, that may be found first, and more of its aliases then mend the
  // fit.
  const auto at_alias = [&](const Tone& other) {
    const auto near = [&](const Peak& peak) {
      return distance(search.scene, peak.frequency, other.frequency) < kAtPeak;
    };
    return elsewhere(other.frequency) && coherence(own, other) > kCoherent &&
           std::any_of(peaks.begin(), peaks.end(), near);
  };
  if (last && !search.likelihood.concentrated() &&
      std::count_if(fit.tones.begin(), fit.tones.end(), at_alias) > 1)
    search.suspect(Doubt::kAlias);
  // A fringe has one neighbour on each side.
  std::vector<ToneFit> others;
  for (const Peak& peak : peaks) {
    const double behind =
        kPeakPrecision * search.detector.score(peaks[0]) - search.detector.score(peak);
    if (others.size() == 2 || behind > (last ? kScoreSlack * kClearOdds * own.relative_floor : 0))
      break;
    if (elsewhere(peak.frequency)) others.push_back(with_alias(search, fit, k, peak.frequency));
  }
  bool close = false;
  for (ToneFit& other : others) {
    search.newton.refine(other, last ? search.fine(other) : search.rough(other));
    if (!elsewhere(other.tones[k].frequency)) continue;
    const double odds = log_odds(other, fit, own.relative_floor);
    if (odds > kBetterOdds) {
      fit = std::move(other);
      return true;
    }
    close = close || odds > -kClearOdds;
  }
  if (last && close) search.suspect(Doubt::kAlias);
  if (!others.empty()) search.likelihood.expand(fit);
  return false;
}

// Does that for each tone from the `first` on, as often as it helps, unless the fit is doubtful.
// The likelihood is expanded around the fit.
inline void settle_aliases(ToneSearch& search, ToneFit& fit, Size first, bool last) {
  // For each tone. One that still moves then has no best place.
  constexpr Size kMostMoves = 8;
  for (Size k = first;
       k < fit.count() && search.doubt == Doubt::kNone && !search.worker.stop_requested(); ++k) {
    Size moves = 0;
    while (moves < kMostMoves && move_to_alias(search, fit, k, last)) ++moves;
    if (last && moves == kMostMoves) search.suspect(Doubt::kAlias);
  }
}

}  // namespace qiht
