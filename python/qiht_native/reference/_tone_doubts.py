"""Signs, in the tones themselves, that they stand for something else."""

import math

import numpy as np

from .._problem.doubt import Doubt
from .._support.checks import Array
from ._tone_fit import RESOLVED_BINS, SKIRT_BINS, Fit, Samples, Tone
from ._tone_search import Search
from ._tone_threshold import keep_threshold


def check_tones(search: Search, fit: Fit, marginal: bool) -> None:
    """Look for a reason to doubt a fit, whose weakest tone may be `marginal`."""
    samples, count = search.samples, len(fit.tones)
    in_band = sum(tone.power for tone in fit.tones if samples.beyond_band(tone.frequency) == 0)
    if count > 1 and in_band > 20 * (samples.power_of(fit) + fit.noise**2):  # They cancel.
        search.suspect(Doubt.UNSTEADY)
    if search.options.count is not None:  # The user vouches for the rest.
        return
    if _has_ghosts(samples, fit):
        search.suspect(Doubt.UNEVEN_CHANNELS)
    if search.snapshots > 1 and count > 0 and _fills_array(search, fit, marginal):
        search.suspect(Doubt.TOO_FEW_SAMPLES)
    for tone in fit.tones:
        on_hump = (
            tone.hump > 1.5
            and tone.score < keep_threshold(search.options) * tone.margin * tone.hump**3
        )
        if on_hump or _mimics_envelope(samples, fit, tone):
            search.suspect(Doubt.UNSTEADY)


def without_skirts(samples: Samples, fit: Fit) -> tuple[Fit, list[Array]]:
    """Return the fit without the faint tones around strong ones, and where those strong ones are.

    None has a skirt, unless the noise too is faint beside the strongest.
    """
    plain, centres, slight = fit.copy(), [], 1e-3
    if fit.noise**2 >= slight * max((tone.power for tone in fit.tones), default=0):
        return plain, []
    for tone in list(plain.tones):
        gaps = {other: samples.distance(tone.frequency, other.frequency) for other in fit.tones}
        near = {other: gap for other, gap in gaps.items() if gap < SKIRT_BINS}
        for other, gap in near.items():
            if other.power < slight * tone.power:  # It could pull the tone this far.
                pull = math.sqrt(other.power / tone.power) / (math.pi * max(gap, 1))
                tone.deviation = np.hypot(tone.deviation, pull * samples.bins)
                centres.append(tone.frequency)
        if any(tone.power < slight * other.power for other in near):
            plain.tones.remove(tone)
    return plain, centres


def _fills_array(search: Search, fit: Fit, marginal: bool) -> bool:
    """Tell whether more sources could be passing for noise."""
    count, room, power = len(fit.tones), search.room, sum(tone.power for tone in fit.tones)
    if count > 1 and count >= room:
        return True
    if fit.noise < 1.1 * search.samples.least_noise:  # It is no more than was given.
        return False
    half_full, noise = count > 1 and 2 * count > room, fit.noise**2
    return (half_full and (marginal or 4 * noise > power)) or (room <= 5 and noise > 4 * power)


def _mimics_envelope(samples: Samples, fit: Fit, tone: Tone) -> bool:
    """Tell whether a tone is barely resolved from its neighbours, as the last of a cluster is."""
    if samples.shape[1] < 32 or samples.beyond_band(tone.frequency) > 0:
        return False
    resolved = []
    for other in fit.tones:
        gap = samples.distance(tone.frequency, other.frequency)
        if other is not tone and gap <= RESOLVED_BINS and tone.coherence(other) >= 0.5:
            deviations = np.hypot(tone.deviation, other.deviation) / samples.bins
            resolved.append(gap / deviations[samples.sizes > 1].max())
    return bool(min(resolved, default=math.inf) < (20 if len(resolved) > 1 else 5))


def _has_ghosts(samples: Samples, fit: Fit) -> bool:
    """Tell whether weak tones follow a strong one, and a gain for each channel explains more."""
    snapshots = samples.shape[0]
    for source in sorted(fit.tones, key=lambda tone: -tone.power) if snapshots >= 8 else []:
        followers = [
            other.power
            for other in fit.tones
            if 4 * other.power < source.power and source.coherence(other) > 0.3 + 3 / snapshots
        ]
        if not followers:
            continue
        terms = source.amplitudes.conj()[:, None] * samples.as_complex(fit.expansion.slopes)
        terms = terms[:, terms.any(axis=0)]
        squares = np.abs(terms.sum(axis=0)) ** 2
        # If the ghosts have about as many unknowns as the gains would, nothing is left to tell by.
        if (left := len(squares) - 3 * (len(followers) + 1) / samples.parts) < 2:
            return True
        score = np.sum(squares / np.sum(np.abs(terms) ** 2, axis=0))
        unit = 2 * snapshots * fit.expansion.weights.sum() / samples.seen
        sizeable = 100 * squares.mean() > unit**2 * source.power * min(followers)
        return bool(score > left + 2 * math.sqrt(left) and sizeable)
    return False
