// With coarse bins and little noise, only the few samples at a threshold bound a fit. The
// likelihood may then be a plateau with the fit against its wall, where the curvature says little.
#pragma once

#include "qiht/tones/aliases.hpp"

namespace qiht {

// A deviation doubles while a frequency that is three of them away, with all else refitted, is
// not clearly worse. Where many samples hold the information, even if many tones share them, the
// walls are as many and the curvature is right.
inline void widen_deviations(ToneSearch& search, ToneFit& fit) {
  constexpr double kCoarseFit = 0.2;  // A decrement that is small beside kClearOdds.
  const Scene& scene = search.scene;
  // From this many effective samples on, the curvature is right.
  constexpr double kManySamples = 60;
  if (search.likelihood.effective_samples() > kManySamples) return;
  for (Size i = 0; i < fit.count() * scene.axes; ++i) {
    const Size k = i / scene.axes;
    const auto axis = static_cast<int>(i % scene.axes);
    double& deviation = fit.tones[k].deviation[axis];
    for (const double side : {-3, 3}) {
      ToneFit moved = fit;
      moved.held = i;
      while (0 < deviation && 6 * deviation < bin_width(scene, axis) &&
             !search.worker.stop_requested()) {
        moved.tones[k].frequency[axis] = fit.tones[k].frequency[axis] + side * deviation;
        search.newton.refine(moved, ToneSearch::tolerance(moved, kCoarseFit));
        if (!(log_odds(moved, fit, fit.tones[k].relative_floor) > -kClearOdds)) break;
        deviation *= 2;
      }
    }
  }
  search.likelihood.expand(fit);
}

// A pull to the levels, too faint to matter elsewhere, moves the fit to the middle of a plateau.
inline void centre_on_plateau(ToneSearch& search, ToneFit& fit) {
  constexpr double kPull = 0.02;  // The share of the information that the pull has.
  const ToneFit before = fit;
  search.likelihood.pull = kPull * search.likelihood.weight / search.likelihood.seen;
  search.newton.refine(fit, search.fine(fit));
  for (Size k = 0; k < fit.count(); ++k) fit.tones[k].deviation = before.tones[k].deviation;
}

}  // namespace qiht
