"""What the stages of the search for tones share, and how it settles aliases."""

import math

import numpy as np

from .._problem.doubt import Doubt
from ._tone_detector import Detector
from ._tone_fit import COHERENT, Fit, Samples
from ._tone_newton import Newton
from ._tone_spectrum import Peak
from ._tone_threshold import trial_threshold

# Explained in cpp/qiht/tones/search.hpp.
ROUGH_FIT = 1.0
FINE_FIT = 0.02
_SMALL_ARRAY = 64
_MANY_TONES = 16
_GIVEN_UP = 2e-3

# Explained in cpp/qiht/tones/aliases.hpp.
BETTER_ODDS = 0.5
CLEAR_ODDS = 3.0
_MOST_ALTERNATIVES = 8
_LEAST_POWER = 0.4
_MOST_MOVES = 8
_ELSEWHERE = 0.4
_AT_PEAK = 0.5
_PEAK_PRECISION = 0.99
_SCORE_SLACK = 3


def tolerance(fit: Fit, decrement: float) -> float:
    """Allow this Newton decrement for every four tones, scaled to where the noise is weakest."""
    return decrement * fit.least_relative_floor * max(1, len(fit.tones) / 4)


class Search:
    """The state of the search in one scene."""

    def __init__(self, samples: Samples, masked: bool, noise: float | None) -> None:
        self.samples, self.options, self.snapshots = samples, samples.options, samples.shape[0]
        if noise is not None and not self.options.signs_only:
            samples.least_noise = max(samples.least_noise, noise)
        self.detector, self.newton = Detector(samples, masked, noise is not None), Newton(samples)
        self.is_small_array = self.snapshots > 1 and samples.shape[1] < _SMALL_ARRAY
        self.even = self.detector.periodogram.even
        self.newton.even = self.even and self.options.positions is None
        self.doubt = 0 if samples.presence.any() else int(Doubt.TOO_FEW_SAMPLES)

    def suspect(self, reason: Doubt) -> None:
        """Keep the first reason."""
        self.doubt = self.doubt or reason

    @property
    def room(self) -> int:
        """The most tones that the samples can determine."""
        offsets = self.snapshots * self.samples.parts * self.options.offset
        return int((self.samples.seen - 1 - offsets) / (2 * self.snapshots + self.options.axes))

    def evidence_of(self, score: float) -> float:
        """Return the log of the odds for a tone with this score, under the prior that suits it."""
        return score - self.snapshots * (1 + math.log(score / self.snapshots))

    def fine(self, fit: Fit) -> float:
        """Return the Newton decrement at which a fit is finished, or given up."""
        full = self.options.count is None and len(fit.tones) == self.options.most > _MANY_TONES
        given_up = (
            _GIVEN_UP * self.samples.seen * fit.least_relative_floor if self.doubt or full else 0
        )
        return max(tolerance(fit, FINE_FIT), given_up)

    def rough(self, fit: Fit) -> float:
        return max(tolerance(fit, ROUGH_FIT), self.fine(fit))

    def best_alternative(
        self, fit: Fit, peaks: list[Peak], top: float, decrement: float
    ) -> Fit | None:
        """Try each of the highest peaks as one more tone."""
        alternatives = []
        for peak in peaks[:_MOST_ALTERNATIVES]:
            if peak.power >= _LEAST_POWER * top:
                alternative = fit.copy()
                alternative.tones.append(self.detector.tone_at(peak, fit))
                alternatives.append(
                    self.newton.refine(
                        alternative, max(tolerance(alternative, decrement), self.fine(alternative))
                    )
                )
        return max(
            alternatives,
            key=lambda alternative: alternative.posterior - alternative.log_occam_factor,
            default=None,
        )

    def swapped_for_product(self, fit: Fit, k: int, smaller: Fit) -> Fit:
        """Try the peaks of the fit without a tone in its place, and return the better fit."""
        own, distance = fit.tones[k], self.samples.distance
        self.detector.survey(smaller)
        peaks = self.detector.candidates(trial_threshold(self.options), False)
        others = [peak for peak in peaks if distance(peak.frequency, own.frequency) >= 1]
        alternative = self.best_alternative(
            smaller, others, peaks[0].power if peaks else 0, FINE_FIT
        )
        if alternative and distance(alternative.tones[-1].frequency, own.frequency) >= 1:
            if (odds := alternative.log_odds(fit, own.relative_floor)) > BETTER_ODDS:
                fit = alternative
            elif odds > -CLEAR_ODDS:
                self.suspect(Doubt.ALIAS)
        self.detector.survey(fit)
        return fit

    def with_aliases_settled(self, fit: Fit, first: int, last: bool) -> Fit:
        """Move tones to the best alias that the gaps allow. With `last`, doubt close ones."""
        for k in range(first, len(fit.tones)):
            if self.doubt:
                break
            for _ in range(_MOST_MOVES):
                if (better := self._better_alias(fit, k, last)) is None:
                    break
                fit = better
            else:
                self.doubt = self.doubt or Doubt.ALIAS * last
        return fit

    def _better_alias(self, fit: Fit, k: int, last: bool) -> Fit | None:
        own, samples, detector = fit.tones[k], self.samples, self.detector
        peaks = detector.peaks_with(fit, own)
        aliases = [
            peak for peak in peaks if samples.distance(peak.frequency, own.frequency) > _ELSEWHERE
        ]
        # An alias that two tones share may be found first, and more aliases then complete the fit.
        entangled = sum(
            samples.distance(other.frequency, own.frequency) > _ELSEWHERE
            and own.coherence(other) > COHERENT
            and any(samples.distance(peak.frequency, other.frequency) < _AT_PEAK for peak in peaks)
            for other in fit.tones
        )
        if last and entangled > 1 and not samples.concentrated(fit):
            self.suspect(Doubt.ALIAS)
        weights, close = fit.expansion.weights, False
        information = max(weights.sum(), 1e-300) / (2 * self.snapshots)
        for peak in aliases[:2]:
            behind = _PEAK_PRECISION * detector.score(peaks[0]) - detector.score(peak)
            if behind > _SCORE_SLACK * CLEAR_ODDS * own.relative_floor * last:
                break
            other = fit.copy()
            moved = other.tones[k]
            moved.frequency = peak.frequency
            products = (
                samples.as_complex(weights * samples.sum_of([own])) @ samples.wave(moved).conj()
            )
            moved.amplitudes = np.asarray(products / information)
            other = self.newton.refine(other, self.fine(other) if last else self.rough(other))
            if samples.distance(other.tones[k].frequency, own.frequency) > _ELSEWHERE:
                if (odds := other.log_odds(fit, own.relative_floor)) > BETTER_ODDS:
                    return other
                close |= odds > -CLEAR_ODDS
        if last and close:
            self.suspect(Doubt.ALIAS)
        return None
