// Dropping the tones that the evidence does not need, which also merges two that stand for one.
#pragma once

#include "qiht/tones/aliases.hpp"

namespace qiht {

// Drops the tones that are `weak`, but of two neighbours only one, since the other may take over.
// Returns whether there were any.
template <class Weak>
bool drop_weak(const ToneSearch& search, ToneFit& fit, const Weak& weak) {
  constexpr double kNeighbours = 2;  // Bins. A tone this near may take over.
  std::vector<Frequency> dropped;
  while (fit.count() > search.options.count.value_or(0)) {
    auto weakest = fit.tones.end();
    for (auto tone = fit.tones.begin(); tone != fit.tones.end(); ++tone) {
      const auto near = [&](const Frequency& other) {
        return distance(search.scene, tone->frequency, other) < kNeighbours;
      };
      if (!weak(*tone) || std::any_of(dropped.begin(), dropped.end(), near)) continue;
      if (weakest == fit.tones.end() || tone->score() < weakest->score()) weakest = tone;
    }
    if (weakest == fit.tones.end()) break;
    dropped.push_back(weakest->frequency);
    fit.tones.erase(weakest);
  }
  return !dropped.empty();
}

class Pruning {
 public:
  explicit Pruning(ToneSearch& search)
      : search_(search), options_(search.options), likelihood_(search.likelihood) {}

  // Starts and ends with a survey of the fit. Returns whether its weakest tone barely stayed.
  bool run(ToneFit& fit) {
    for (Size before = fit.count(); !search_.worker.stop_requested(); before = fit.count()) {
      // Refitting the others could only lower a tone's score, so one clearly under the threshold
      // settles it. A fit that is doubtful anyway keeps its peaks, which show the user where to
      // look.
      const bool sure = search_.doubt == Doubt::kNone;
      const auto weak = [&](const Tone& tone) {
        return tone.score() < options_.threshold * (sure ? kSureShare * tone.margin : 1);
      };
      if ((!likelihood_.concentrated() || scores_hold(fit)) && drop_weak(search_, fit, weak)) {
        search_.newton.refine(fit, search_.fine(fit));
      } else {
        drop_by_refits(fit);
      }
      if (fit.count() == before) break;
      search_.detector.survey(fit);
    }
    return marginal_;
  }

 private:
  static constexpr double kSureShare = 0.95;  // A score and a refit differ by less.

  // Whether the curvature says as much of a tone as a refit without it would. A strong tone in
  // coarse bins gives the others aliases, of which the curvature knows nothing.
  bool scores_hold(const ToneFit& fit) const {
    constexpr double kDominant = 0.25;  // The products of a weaker tone are lost in the noise.
    return likelihood_.quadratic(fit) &&
           (!likelihood_.uneven() || strongest_share(fit) < kDominant);
  }

  void drop_by_refits(ToneFit& fit) {
    // Each takes several refits, and one nearly always settles it.
    constexpr int kMostSwaps = 3;
    // Where scores are unreliable, only a tone this far above the threshold needs no refit.
    constexpr double kFarAbove = 10;
    // A tone with less than this many times the evidence that it needs barely stays.
    constexpr double kBarely = 3;
    for (int swaps = 0; fit.count() > 0 && !search_.worker.stop_requested();) {
      const auto [weakest, merit] = weakest_of(fit);
      const Tone& tone = fit.tones[weakest];
      const bool spare = fit.count() > options_.count.value_or(fit.count());
      const double safe = scores_hold(fit) && !options_.count
                              ? options_.threshold - search_.snapshots
                              : kFarAbove * options_.threshold;
      marginal_ = false;
      if (!spare && (merit > safe || search_.doubt != Doubt::kNone)) return;
      ToneFit smaller = without(fit, weakest);
      // Few samples flatter a fit.
      const double support =
          log_odds(fit, smaller, tone.relative_floor) *
          (1 - static_cast<double>(fit.count() * search_.scene.axes + 2) / likelihood_.seen);
      const double needed = search_.evidence_of(options_.threshold * tone.margin);
      if (spare || !(options_.count || support > needed)) {
        fit = std::move(smaller);
        continue;
      }
      marginal_ = support < kBarely * needed;
      if (!(support > needed / 2)) search_.suspect(Doubt::kTooFewTones);
      if (search_.doubt != Doubt::kNone || !likelihood_.concentrated() || ++swaps > kMostSwaps)
        return likelihood_.expand(fit);
      if (!swap_for_product(search_, fit, weakest, smaller)) return;
    }
  }

  // The merit is Wald's statistic. A neighbour lowers it, since that could move and take over.
  std::pair<Size, double> weakest_of(const ToneFit& fit) const {
    std::pair<Size, double> weakest{0, std::numeric_limits<double>::infinity()};
    for (Size k = 0; k < fit.count(); ++k) {
      const Tone& tone = fit.tones[k];
      double gap = kResolvedBins;
      for (const Tone& other : fit.tones) {
        if (&other != &tone)
          gap = std::min(gap, distance(search_.scene, tone.frequency, other.frequency));
      }
      const double merit = search_.snapshots * tone.power() / tone.variance / tone.margin *
                           std::pow(gap / kResolvedBins, 4);
      if (merit < weakest.second) weakest = {k, merit};
    }
    return weakest;
  }

  // At first, the tone that is left out counts as noise.
  ToneFit without(ToneFit fit, Size k) {
    const double growth = std::sqrt(1 + fit.tones[k].power() / (fit.noise * fit.noise));
    const double enough = search_.fine(fit);
    fit.tones.erase(fit.tones.begin() + k);
    if (search_.problem.channel.signs_only) {
      for (Tone& tone : fit.tones) tone.prior_variance /= growth * growth;
      for (Size j = 0; j < fit.waves(); ++j) {
        for (std::complex<double>& amplitude : fit.wave(j).amplitudes) amplitude /= growth;
      }
    } else {
      fit.noise *= growth;
    }
    search_.newton.refine(fit, enough);
    return fit;
  }

  ToneSearch& search_;
  const ToneOptions& options_;
  ToneLikelihood& likelihood_;
  bool marginal_ = false;
};

}  // namespace qiht
