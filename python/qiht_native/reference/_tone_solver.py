"""Newtonised matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016) on the bins' likelihood.

    y = Q(sum_k a_k exp(i w_k . t) + offset + dither + noise),  with noise of a smooth spectrum.

Peaks with a high score (`_tone_detector`) become tones in rounds (`_tone_pursuit`), and Newton's
method refines all tones at once (`_tone_newton`). Tones with too little evidence are then dropped
(`_tone_pruning`). Last, `_tone_residual` and `_tone_doubts` test whether the model holds.
"""

import math

import numpy as np

from .._problem.doubt import Doubt
from ._tone_doubts import check_tones, without_skirts
from ._tone_fit import Fit, Tone
from ._tone_pruning import Pruning
from ._tone_pursuit import Pursuit
from ._tone_residual import LineResidual
from ._tone_search import CLEAR_ODDS, Search, tolerance

# Explained in cpp/qiht/tones/solver.hpp.
_VAGUE_OFFSET = 100

# Explained in cpp/qiht/tones/plateau.hpp.
_MANY_SAMPLES = 60
_COARSE_FIT = 0.2
_PULL = 0.02


def solve(search: Search) -> Fit:
    """Return the tones of one scene, and leave any doubt in `search`."""
    samples, options, power = search.samples, search.options, search.samples.channel.power
    offset = Tone(
        np.zeros(options.axes), np.zeros(search.snapshots, complex), _VAGUE_OFFSET * power
    )
    fit = Fit([], [offset] * options.offset, max(math.sqrt(power), samples.least_noise))
    fit, marginal = _found(search, fit)
    leaks = search.detector.leaks()
    # What leaks in from outside a band is no reason for doubt, so it is tapered away first.
    leaks_in = leaks and options.band[0] is not None
    if not leaks_in and LineResidual(search).holds_signal(fit):
        search.suspect(Doubt.UNSTEADY)
    if leaks and not search.doubt:
        samples.taper()
        search.newton.even = False
        fit, marginal = _found(search, fit)
        if leaks_in and LineResidual(search).holds_signal(fit):
            search.suspect(Doubt.UNSTEADY)
    has_aliases = not search.even or options.positions is not None
    if not search.doubt:
        if has_aliases:
            fit = search.with_aliases_settled(fit, 0, True)
        check_tones(search, fit, marginal)
    if samples.concentrated(fit) and fit.tones:
        if fit.expansion.effective_samples <= _MANY_SAMPLES:
            _widen_deviations(search, fit)
        if samples.channel.others > 1:
            fit = _centred(search, fit)
    if search.doubt == Doubt.UNSTEADY and options.count is None and not has_aliases:
        return _with_skirts_excused(search, fit, marginal)
    return fit


def _with_skirts_excused(search: Search, fit: Fit, marginal: bool) -> Fit:
    """Drop the skirts and the doubt, if all checks pass on what lies outside the skirts."""
    plain, centres = without_skirts(search.samples, fit)
    if not centres:
        return fit
    search.doubt = 0
    search.detector.survey(fit)
    residual = LineResidual(search, centres)
    if residual.is_pulsed(fit) or residual.holds_signal(fit):
        search.suspect(Doubt.UNSTEADY)
    check_tones(search, plain, marginal)
    return fit if search.doubt == Doubt.UNSTEADY else plain


def _found(search: Search, fit: Fit) -> tuple[Fit, bool]:
    """Return the fit, and whether its weakest tone barely stayed."""
    pruning = Pruning(search)
    fit = pruning.run(Pursuit(search).run(search.newton.refine(fit, search.rough(fit))))
    return fit, pruning.marginal


def _widen_deviations(search: Search, fit: Fit) -> None:
    """Double a deviation while a refit three deviations away is not clearly worse."""
    for held, (k, axis) in enumerate(np.ndindex(len(fit.tones), search.options.axes)):
        tone, along = fit.tones[k], np.arange(search.options.axes) == axis
        for side in (-3, 3):
            moved = fit.copy()
            moved.held = held
            while 0 < 6 * tone.deviation[axis] < search.samples.bins[axis]:
                away = tone.frequency + side * tone.deviation
                moved.tones[k].frequency = np.where(along, away, moved.tones[k].frequency)
                moved = search.newton.refine(moved, tolerance(moved, _COARSE_FIT))
                if not moved.log_odds(fit, tone.relative_floor) > -CLEAR_ODDS:
                    break
                tone.deviation = tone.deviation * (1 + along)


def _centred(search: Search, fit: Fit) -> Fit:
    """Pull the fit faintly to the levels, which moves it to the middle of a plateau."""
    search.samples.pull = _PULL * fit.expansion.weights.sum() / search.samples.seen
    centred = search.newton.refine(fit, search.fine(fit))
    for tone, before in zip(centred.tones, fit.tones, strict=True):
        tone.deviation = before.deviation
    return centred
