// What the stages of one thread's search for tones share.
#pragma once

#include "qiht/tones/detector.hpp"
#include "qiht/tones/newton.hpp"

namespace qiht {

struct ToneSearch {
  ToneSearch(const ToneProblem& problem, const ToneOptions& options, ToneLikelihood& likelihood,
             Worker& worker)
      : problem(problem),
        scene(problem.scene),
        options(options),
        snapshots(static_cast<double>(scene.snapshots)),
        likelihood(likelihood),
        worker(worker),
        newton(problem, likelihood, worker),
        detector(problem, options, likelihood) {}

  // The first reason counts.
  void suspect(Doubt reason) {
    if (doubt == Doubt::kNone) doubt = reason;
  }

  bool is_small_array() const {
    // On fewer antennas, sources are often within a few bins of each other.
    constexpr Size kSmallArray = 64;
    return scene.snapshots > 1 && scene.samples() < kSmallArray;
  }

  // The most tones that the samples can determine.
  Size room() const {
    const double offsets = problem.channel.offset ? snapshots * scene.parts : 0;
    return static_cast<Size>((likelihood.seen - 1 - offsets) / (2 * snapshots + scene.axes));
  }

  // The log of the odds for a tone with this score, under the prior that suits it best.
  double evidence_of(double score) const {
    return score - snapshots * (1 + std::log(score / snapshots));
  }

  // The decrement at which a fit is finished. One that is doubtful, or has run out of places for
  // many tones, is given up where a step would lower the residual by under 0.01 dB.
  double fine(const ToneFit& fit) const {
    constexpr Size kManyTones = 16;  // Fewer are cheap to refine fully.
    constexpr double kGivenUp = 2e-3;
    const bool full = !options.count && fit.count() == options.most && fit.count() > kManyTones;
    const double given_up =
        doubt != Doubt::kNone || full ? kGivenUp * likelihood.seen * least_relative_floor(fit) : 0;
    return std::max(tolerance(fit, kFineFit), given_up);
  }

  double rough(const ToneFit& fit) const { return std::max(tolerance(fit, kRoughFit), fine(fit)); }

  // A decrement for every four tones, scaled to where the noise is weakest.
  static double tolerance(const ToneFit& fit, double decrement) {
    return decrement * least_relative_floor(fit) *
           std::max(1.0, static_cast<double>(fit.count()) / 4);
  }

  // Twice the log-likelihood that a refinement may leave.
  static constexpr double kRoughFit = 1;
  static constexpr double kFineFit = 0.02;

  const ToneProblem& problem;
  Scene scene;
  const ToneOptions& options;
  double snapshots;
  ToneLikelihood& likelihood;
  Worker& worker;
  Newton newton;
  ToneDetector detector;
  Doubt doubt = Doubt::kNone;
};

}  // namespace qiht
