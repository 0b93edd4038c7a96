"""Tests of whether the fitted tones stand for something other than steady tones."""

import math

import numpy as np

from .._problem.doubt import Doubt
from .._support.checks import Array
from ._tone_fit import COHERENT, RESOLVED_BINS, SKIRT_BINS, Fit, Samples, Tone
from ._tone_search import Search
from ._tone_threshold import keep_threshold

# Explained in cpp/qiht/tones/doubts.hpp.
_CANCELLING = 20
_HUMP = 1.5
_HIDDEN_RISE = 3
_SLIGHT = 1e-3
_AS_KNOWN = 1.1
_NOISY = 4
_FEW_ANTENNAS = 5
_FEWEST_SAMPLES = 32
_RESOLVED_IN_CLUSTER = 20
_RESOLVED_IN_PAIR = 5
_FEWEST_SNAPSHOTS = 8
_WEAKER = 4
_FOLLOWS = 0.3
_OF_GHOST_SIZE = 100
_STANDARD_ERRORS = 2


def check_tones(search: Search, fit: Fit, marginal: bool) -> None:
    """Look for a reason to doubt a fit, whose weakest tone may be `marginal`."""
    samples, count = search.samples, len(fit.tones)
    in_band = sum(tone.power for tone in fit.tones if samples.beyond_band(tone.frequency) == 0)
    if count > 1 and in_band > _CANCELLING * (samples.power_of(fit) + fit.noise**2):  # They cancel.
        search.suspect(Doubt.UNSTEADY)
    if search.options.count is not None:  # The other tests are for a count that was not given.
        return
    if _has_ghosts(samples, fit):
        search.suspect(Doubt.UNEVEN_CHANNELS)
    if search.snapshots > 1 and count > 0 and _fills_array(search, fit, marginal):
        search.suspect(Doubt.TOO_FEW_SAMPLES)
    for tone in fit.tones:
        on_hump = (
            tone.hump > _HUMP
            and tone.score < keep_threshold(search.options) * tone.margin * tone.hump**_HIDDEN_RISE
        )
        if on_hump or _mimics_envelope(samples, fit, tone):
            search.suspect(Doubt.UNSTEADY)


def without_skirts(samples: Samples, fit: Fit) -> tuple[Fit, list[Array]]:
    """Return the fit without the faint tones around strong ones, and where those strong ones are.

    Such faint tones are a skirt. They count as one only if the noise is also faint beside the
    strongest tone.
    """
    plain, centres = fit.copy(), []
    if fit.noise**2 >= _SLIGHT * max((tone.power for tone in fit.tones), default=0):
        return plain, []
    for tone in list(plain.tones):
        gaps = {other: samples.distance(tone.frequency, other.frequency) for other in fit.tones}
        near = {other: gap for other, gap in gaps.items() if gap < SKIRT_BINS}
        for other, gap in near.items():
            if other.power < _SLIGHT * tone.power:  # The faint tone could shift the strong one.
                pull = math.sqrt(other.power / tone.power) / (math.pi * max(gap, 1))
                tone.deviation = np.hypot(tone.deviation, pull * samples.bins)
                centres.append(tone.frequency)
        if any(tone.power < _SLIGHT * other.power for other in near):
            plain.tones.remove(tone)
    return plain, centres


def _fills_array(search: Search, fit: Fit, marginal: bool) -> bool:
    """Tell whether more sources could be passing for noise."""
    count, room, power = len(fit.tones), search.room, sum(tone.power for tone in fit.tones)
    if count > 1 and count >= room:
        return True
    if fit.noise < _AS_KNOWN * search.samples.least_noise:  # The noise is as given.
        return False
    half_full, noise = count > 1 and 2 * count > room, fit.noise**2
    return (half_full and (marginal or _NOISY * noise > power)) or (
        room <= _FEW_ANTENNAS and noise > _NOISY * power
    )


def _mimics_envelope(samples: Samples, fit: Fit, tone: Tone) -> bool:
    """Tell whether a tone is barely resolved from its neighbours, as the last of a cluster is."""
    if samples.shape[1] < _FEWEST_SAMPLES or samples.beyond_band(tone.frequency) > 0:
        return False
    resolved = []
    for other in fit.tones:
        gap = samples.distance(tone.frequency, other.frequency)
        if other is not tone and gap <= RESOLVED_BINS and tone.coherence(other) >= COHERENT:
            deviations = np.hypot(tone.deviation, other.deviation) / samples.bins
            resolved.append(gap / deviations[samples.sizes > 1].max())
    return bool(
        min(resolved, default=math.inf)
        < (_RESOLVED_IN_CLUSTER if len(resolved) > 1 else _RESOLVED_IN_PAIR)
    )


def _has_ghosts(samples: Samples, fit: Fit) -> bool:
    """Tell whether weak tones follow a strong one, and a gain for each channel explains more."""
    snapshots = samples.shape[0]
    for source in (
        sorted(fit.tones, key=lambda tone: -tone.power) if snapshots >= _FEWEST_SNAPSHOTS else []
    ):
        followers = [
            other.power
            for other in fit.tones
            if _WEAKER * other.power < source.power
            and source.coherence(other) > _FOLLOWS + 3 / snapshots
        ]
        if not followers:
            continue
        terms = source.amplitudes.conj()[:, None] * samples.as_complex(fit.expansion.slopes)
        terms = terms[:, terms.any(axis=0)]
        squares = np.abs(terms.sum(axis=0)) ** 2
        # If the ghosts have about as many unknowns as the gains, no test can tell them apart.
        if (left := len(squares) - 3 * (len(followers) + 1) / samples.parts) < 2:
            return True
        score = np.sum(squares / np.sum(np.abs(terms) ** 2, axis=0))
        unit = 2 * snapshots * fit.expansion.weights.sum() / samples.seen
        sizeable = _OF_GHOST_SIZE * squares.mean() > unit**2 * source.power * min(followers)
        return bool(score > left + _STANDARD_ERRORS * math.sqrt(left) and sizeable)
    return False
