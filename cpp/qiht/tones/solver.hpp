// Newtonised matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), on the likelihood of the
// bins. The model is
//   y = Q(sum_k a_k exp(i w_k . t) + offset + dither + noise),  with noise of a smooth spectrum.
//
// With g for the slopes of the log-likelihood in the samples, a new tone at w has the score
//   |sum_t g(t) exp(-i w . t)|^2 / floor(w)        (`detector.hpp`, `noise_floor.hpp`).
// Tones with a high score join in rounds (`pursuit.hpp`), and Newton's method moves all of them at
// once (`newton.hpp`). Those that the evidence does not need are then dropped (`pruning.hpp`).
// Last, the residual and the tones are checked for signs that the model does not hold
// (`residual.hpp`, `doubts.hpp`, `aliases.hpp`).
#pragma once

#include <utility>

#include "qiht/tones/doubts.hpp"
#include "qiht/tones/plateau.hpp"
#include "qiht/tones/pursuit.hpp"

namespace qiht {

// One thread's solver.
class ToneSolver {
 public:
  ToneSolver(const ToneProblem& problem, const ToneOptions& options, ToneLikelihood& likelihood,
             Worker& worker)
      : search_(problem, options, likelihood, worker) {}

  // Leaves the likelihood expanded around the fit.
  std::pair<ToneFit, Doubt> solve(Size scene) {
    ToneFit fit = start(scene);
    bool marginal = find(fit);
    const bool leaks = search_.detector.leaks();
    // What leaks in from outside a band is no reason for doubt, so it is tapered away first.
    const bool leaks_in = leaks && search_.options.band[0];
    if (!leaks_in) check_residual(fit);
    if (leaks && search_.doubt == Doubt::kNone) {
      search_.likelihood.taper();
      search_.newton.set_even(false);
      marginal = find(fit);
      if (leaks_in) check_residual(fit);
    }
    if (search_.doubt == Doubt::kNone) check_tones(fit, marginal);
    if (search_.likelihood.concentrated() && fit.count() > 0) {
      widen_deviations(search_, fit);
      if (search_.problem.channel.bins.size() > 2) centre_on_plateau(search_, fit);
    }
    if (search_.doubt == Doubt::kUnsteady && !search_.options.count && !has_aliases())
      excuse_skirts(fit, marginal);
    return {fit, search_.doubt};
  }

 private:
  bool has_aliases() const {
    return !search_.detector.window().even() || search_.scene.positions != nullptr;
  }

  // Returns a fit with no tone.
  ToneFit start(Size scene) {
    // The prior variance of the offset, over the power: all but flat.
    constexpr double kVagueOffset = 100;
    const ToneProblem& problem = search_.problem;
    ToneLikelihood& likelihood = search_.likelihood;
    likelihood.observe(problem.observed(scene));
    const double* known = problem.noise[scene];
    if (known != nullptr && !problem.channel.signs_only)
      likelihood.least_noise = std::max(likelihood.least_noise, *known);
    search_.doubt = likelihood.seen == 0 ? Doubt::kTooFewSamples : Doubt::kNone;
    likelihood.seen = std::max(likelihood.seen, 1.0);
    search_.detector.start(known != nullptr);
    search_.newton.set_even(problem.scene.positions == nullptr && search_.detector.window().even());
    ToneFit fit;
    fit.noise = std::max(std::sqrt(likelihood.power), likelihood.least_noise);
    if (problem.channel.offset)
      fit.offset = Tone{{},
                        std::vector<std::complex<double>>(problem.scene.snapshots),
                        kVagueOffset * likelihood.power};
    return fit;
  }

  // Returns whether the weakest tone barely stayed.
  bool find(ToneFit& fit) {
    search_.newton.refine(fit, search_.rough(fit));
    Pursuit(search_).run(fit);
    return Pruning(search_).run(fit);
  }

  void check_residual(const ToneFit& fit) {
    if (LineResidual(search_).holds_signal(fit)) search_.suspect(Doubt::kUnsteady);
  }

  void check_tones(ToneFit& fit, bool marginal) {
    const Scene& scene = search_.scene;
    if (has_aliases()) settle_aliases(search_, fit, 0, true);
    if (cancel(scene, search_.options, fit, search_.likelihood)) search_.suspect(Doubt::kUnsteady);
    if (search_.options.count) return;  // The user vouches for the rest.
    if (has_ghosts(scene, fit, search_.likelihood)) search_.suspect(Doubt::kUnevenChannels);
    if (fills_array(scene, fit, search_.room(), marginal, search_.likelihood.least_noise))
      search_.suspect(Doubt::kTooFewSamples);
    if (stands_on_hump(search_.options, fit) || mimic_envelope(scene, search_.options, fit))
      search_.suspect(Doubt::kUnsteady);
  }

  // Drops the skirts and the doubt, if all checks pass on what lies outside the skirts.
  void excuse_skirts(ToneFit& fit, bool marginal) {
    std::optional<SkirtlessFit> plain = without_skirts(search_.scene, fit);
    if (!plain) return;
    search_.doubt = Doubt::kNone;
    search_.likelihood.expand(fit);
    search_.detector.survey(fit);
    LineResidual residual(search_, plain->centres);
    if (residual.is_pulsed(fit) || residual.holds_signal(fit)) search_.suspect(Doubt::kUnsteady);
    check_tones(plain->fit, marginal);
    if (search_.doubt != Doubt::kUnsteady) fit = std::move(plain->fit);
  }

  ToneSearch search_;
};

}  // namespace qiht
