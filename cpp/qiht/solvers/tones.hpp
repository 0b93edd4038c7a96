// Newtonised matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), on the likelihood of the
// bins.
//
// The spectrum of the likelihood's slopes proposes a tone, and Newton's method refines all at once.
// The search takes in even doubtful tones, since one may hide another. Then the weakest is dropped
// for as long as the evidence does not need it, which also merges two that stand for one.
#pragma once

#include <utility>

#include "qiht/tones/newton.hpp"
#include "qiht/tones/periodogram.hpp"

namespace qiht {

// One thread's solver.
class ToneSolver {
 public:
  ToneSolver(const ToneProblem& problem, const ToneOptions& options, ToneLikelihood& likelihood,
             Worker& worker)
      : problem_(problem),
        scene_(problem.scene),
        options_(options),
        snapshots_(static_cast<double>(scene_.snapshots)),
        needed_(options.threshold - snapshots_ * (1 + std::log(options.threshold / snapshots_))),
        likelihood_(likelihood),
        worker_(worker),
        newton_(problem, likelihood, worker),
        periodogram_(scene_) {}

  // For the scene that the likelihood has observed. That is left expanded around the fit.
  std::pair<ToneFit, Doubt> solve() {
    ToneFit fit{{},
                std::vector<double>(scene_.snapshots * scene_.parts),
                std::max(std::sqrt(likelihood_.power), newton_.least_noise())};
    newton_.refine(fit, kRough);
    grow(fit);
    newton_.refine(fit, kFine);
    Doubt doubt = prune(fit);
    likelihood_.expand(fit);
    if (!options_.count && fit.count() == options_.most && room() > fit.count() &&
        !peaks(fit, options_.threshold, 1, 1).empty())
      doubt = Doubt::kTooManyTones;
    if (doubt == Doubt::kNone && cancel(fit)) doubt = Doubt::kCancelling;
    if (likelihood_.concentrated()) {
      if (likelihood_.rests_on(20 * fit.freedom)) widen_deviations(fit);
      if (problem_.channel.bins.size() > 2) centre(fit);
    }
    return {fit, doubt};
  }

 private:
  // Twice the log-likelihood that a refinement may leave.
  static constexpr double kRough = 1;
  static constexpr double kFine = 0.02;
  static constexpr Size kRivals = 8;

  // The most tones that the samples can determine.
  Size room() const {
    const double offsets = problem_.channel.offset ? snapshots_ * scene_.parts : 0;
    return static_cast<Size>((likelihood_.seen - 1 - offsets) / (2 * snapshots_ + scene_.axes));
  }

  void grow(ToneFit& fit) {
    const Size least = options_.count.value_or(0);
    const Size most = std::max(std::min(options_.count ? least + 2 : options_.most, room()), least);
    for (int misses = 0; fit.count() < most && (misses < 2 || fit.count() < least);) {
      std::vector<ToneFit> larger =
          extensions(fit, most - fit.count(), kRough, fit.count() < least);
      if (larger.empty() || worker_.stop_requested()) return;
      misses = larger[0].evidence - fit.evidence < needed_ / 2 ? misses + 1 : 0;
      fit = std::move(larger[0]);
      if (larger.size() > 1) likelihood_.expand(fit);
    }
  }

  // The peaks whose score is above `score`, and whose power is above a share of the largest.
  std::vector<Periodogram::Peak> peaks(const ToneFit& fit, double score, double share, Size most,
                                       bool forced = false) {
    const Padded<double>& slopes = likelihood_.expansion.slopes;
    const double seen = likelihood_.seen;
    const double left = seen - fit.freedom;
    const double energy =
        std::max(dot(slopes, slopes), sum(likelihood_.expansion.weights) * left / seen);
    // The share of that energy which noise puts in one frequency has a beta distribution.
    const double least = -std::expm1(-2 * score / std::max(left - snapshots_ - 1, 1e-9)) * seen *
                         energy / (2 * snapshots_);
    const double top = periodogram_.take(slopes.data(), fit.noise);
    if (!(top > least))
      return forced ? periodogram_.peaks(0.999 * top, 1) : std::vector<Periodogram::Peak>();
    return periodogram_.peaks(std::max(least, 0.999 * share * top), most);
  }

  // Refined fits with more tones, the best first. The likelihood is expanded around `fit`.
  std::vector<ToneFit> extensions(const ToneFit& fit, Size room, double tolerance, bool forced) {
    // Among many tones, several join at once. Where only the samples near a threshold have a say, a
    // tone has aliases with about its score, so each of those is tried.
    const Size joining = std::min(room, std::max<Size>(fit.count() / 2, 1));
    const bool rivals = joining == 1 && likelihood_.concentrated();
    const double information = std::max(sum(likelihood_.expansion.weights) / (2 * snapshots_),
                                        1e-6 / (fit.noise * fit.noise));
    std::vector<ToneFit> fits;
    double score = 0;
    for (const Periodogram::Peak& peak :
         peaks(fit, options_.hint, rivals ? 0.4 : 0.25, rivals ? kRivals : joining, forced)) {
      score = peak.power / (2 * information);
      if (rivals || fits.empty()) fits.push_back(fit);
      const double spread = std::max(score / snapshots_, 1.0) / information;
      fits.back().tones.push_back(
          {peak.frequency, spread, std::vector<std::complex<double>>(scene_.snapshots)});
    }
    for (ToneFit& larger : fits) {
      // While many are missing, the others need not be exact.
      newton_.refine(larger, joining > 1 ? std::max(0.05 * score, tolerance) : tolerance);
      if (larger.evidence > fits[0].evidence) std::swap(larger, fits[0]);
    }
    return fits;
  }

  Doubt prune(ToneFit& fit) {
    for (int swaps = 0; fit.count() > 0 && !worker_.stop_requested();) {
      const auto [weakest, merit] = weakest_of(fit);
      const bool spare = fit.count() > options_.count.value_or(fit.count());
      if (!spare && merit > 10 * options_.threshold) break;
      ToneFit smaller = without(fit, weakest);
      // Few samples flatter a fit.
      const double support =
          (fit.evidence - smaller.evidence) *
          (1 - static_cast<double>(fit.count() * scene_.axes + 2) / likelihood_.seen);
      if (spare || !(options_.count || support > needed_)) {
        fit = std::move(smaller);
        continue;
      }
      if (!(support > needed_ / 2)) return Doubt::kTooFewTones;
      if (!likelihood_.concentrated()) break;
      std::vector<ToneFit> others = extensions(smaller, 1, kFine, false);
      if (!others.empty() && others[0].evidence > fit.evidence + 0.5 && ++swaps <= 3) {
        fit = std::move(others[0]);
        continue;
      }
      for (const ToneFit& other : others) {  // The odds are under ten to one.
        const bool elsewhere =
            distance(scene_, other.tones.back().frequency, fit.tones[weakest].frequency) > 1;
        if (elsewhere && other.evidence > fit.evidence - 2.3) return Doubt::kAlias;
      }
      break;
    }
    return Doubt::kNone;
  }

  // The merit is like a score. A neighbour lowers it, since that could move and take over.
  std::pair<Size, double> weakest_of(const ToneFit& fit) const {
    std::pair<Size, double> weakest{0, std::numeric_limits<double>::infinity()};
    for (Size k = 0; k < fit.count(); ++k) {
      const Tone& tone = fit.tones[k];
      double gap = 1.5;
      for (const Tone& other : fit.tones) {
        if (&other != &tone) gap = std::min(gap, distance(scene_, tone.frequency, other.frequency));
      }
      const double merit = snapshots_ * tone.power() / tone.variance * std::pow(gap / 1.5, 4);
      if (merit < weakest.second) weakest = {k, merit};
    }
    return weakest;
  }

  // At first, the tone that is left out counts as noise.
  ToneFit without(ToneFit fit, Size k) {
    const double growth = std::sqrt(1 + fit.tones[k].power() / (fit.noise * fit.noise));
    fit.tones.erase(fit.tones.begin() + k);
    if (problem_.channel.signs_only) {
      for (double& offset : fit.offsets) offset /= growth;
      for (Tone& tone : fit.tones) {
        tone.spread /= growth * growth;
        for (std::complex<double>& amplitude : tone.amplitudes) amplitude /= growth;
      }
    } else {
      fit.noise *= growth;
    }
    newton_.refine(fit, kFine);
    return fit;
  }

  // Whether the tones have far more power each than together, as when they mimic a chirp.
  bool cancel(const ToneFit& fit) const {
    double power = 0;
    for (const Tone& tone : fit.tones) power += tone.power();
    return power > 20 * (likelihood_.power_of(fit) + fit.noise * fit.noise);
  }

  // On a few samples for each unknown, the likelihood may be a plateau with the fit against its
  // wall, where the curvature says little. So a deviation doubles while a frequency that is three
  // of them away, with all else refitted, loses less than two should.
  void widen_deviations(ToneFit& fit) {
    for (Size i = 0; i < fit.count() * scene_.axes; ++i) {
      const Size k = i / scene_.axes;
      const auto axis = static_cast<int>(2 - scene_.axes + i % scene_.axes);
      double& deviation = fit.tones[k].deviation[axis];
      for (const double side : {-3, 3}) {
        ToneFit moved = fit;
        moved.held = i;
        while (0 < deviation && 6 * deviation < bin_width(scene_, axis) &&
               !worker_.stop_requested()) {
          moved.tones[k].frequency[axis] = fit.tones[k].frequency[axis] + side * deviation;
          newton_.refine(moved, 0.2);
          if (!(moved.evidence > fit.evidence - 2)) break;
          deviation *= 2;
        }
      }
    }
    likelihood_.expand(fit);
  }

  // With little noise, only the few samples at a threshold bound the fit, and in some directions
  // they barely do. A pull to the levels, too faint to matter elsewhere, keeps it central there.
  void centre(ToneFit& fit) {
    const ToneFit before = fit;
    likelihood_.pull = 0.02 * sum(likelihood_.expansion.weights) / likelihood_.seen;
    newton_.refine(fit, kFine);
    for (Size k = 0; k < fit.count(); ++k) fit.tones[k].deviation = before.tones[k].deviation;
  }

  const ToneProblem& problem_;
  Scene scene_;
  const ToneOptions& options_;
  double snapshots_;
  double needed_;  // The evidence of a tone whose score is at the threshold.
  ToneLikelihood& likelihood_;
  Worker& worker_;
  Newton newton_;
  Periodogram periodogram_;
};

}  // namespace qiht
