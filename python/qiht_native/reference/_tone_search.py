"""What the stages of the search for tones share, and how it settles aliases."""

import math

import numpy as np

from .._problem.doubt import Doubt
from ._tone_detector import Detector
from ._tone_fit import Fit, Samples
from ._tone_newton import Newton
from ._tone_spectrum import Peak
from ._tone_threshold import trial_threshold

#: Twice the log-likelihood that a refinement may leave.
ROUGH_FIT, FINE_FIT = 1.0, 0.02
#: A tone moves to an alias with the first log of the odds, and must beat each by the second.
BETTER_ODDS, CLEAR_ODDS = 0.5, 3.0


def tolerance(fit: Fit, gain: float) -> float:
    """Return a gain for every four tones, scaled to where the noise is weakest."""
    return gain * fit.least_colour * max(1, len(fit.tones) / 4)


class Search:
    """The state of the search in one scene."""

    def __init__(self, samples: Samples, masked: bool, noise: float | None) -> None:
        self.samples, self.options, self.snapshots = samples, samples.options, samples.shape[0]
        if noise is not None and not self.options.signs_only:
            samples.least_noise = max(samples.least_noise, noise)
        self.detector, self.newton = Detector(samples, masked, noise is not None), Newton(samples)
        self.is_small_array = self.snapshots > 1 and samples.shape[1] < 64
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
        """Return the gain at which a fit is finished, or given up."""
        full = self.options.count is None and len(fit.tones) == self.options.most > 16
        given_up = 2e-3 * self.samples.seen * fit.least_colour if self.doubt or full else 0
        return max(tolerance(fit, FINE_FIT), given_up)

    def rough(self, fit: Fit) -> float:
        return max(tolerance(fit, ROUGH_FIT), self.fine(fit))

    def best_rival(self, fit: Fit, peaks: list[Peak], top: float, gain: float) -> Fit | None:
        """Try each of the highest peaks as one more tone."""
        rivals = []
        for peak in peaks[:8]:
            if peak.power >= 0.4 * top:
                rival = fit.copy()
                rival.tones.append(self.detector.tone_at(peak, fit))
                rivals.append(
                    self.newton.refine(rival, max(tolerance(rival, gain), self.fine(rival)))
                )
        return max(rivals, key=lambda rival: rival.posterior - rival.occam, default=None)

    def swapped_for_product(self, fit: Fit, k: int, smaller: Fit) -> Fit:
        """Try the peaks of the fit without a tone in its place, and return the better fit."""
        own, distance = fit.tones[k], self.samples.distance
        self.detector.survey(smaller)
        peaks = self.detector.candidates(trial_threshold(self.options), False)
        others = [peak for peak in peaks if distance(peak.frequency, own.frequency) >= 1]
        rival = self.best_rival(smaller, others, peaks[0].power if peaks else 0, FINE_FIT)
        if rival and distance(rival.tones[-1].frequency, own.frequency) >= 1:
            if (odds := rival.log_odds(fit, own.colour)) > BETTER_ODDS:
                fit = rival
            elif odds > -CLEAR_ODDS:
                self.suspect(Doubt.ALIAS)
        self.detector.survey(fit)
        return fit

    def with_aliases_settled(self, fit: Fit, first: int, last: bool) -> Fit:
        """Move tones to the best alias that the gaps allow. With `last`, doubt close ones."""
        for k in range(first, len(fit.tones)):
            if self.doubt:
                break
            for _ in range(8):
                if (better := self._better_alias(fit, k, last)) is None:
                    break
                fit = better
            else:
                self.doubt = self.doubt or Doubt.ALIAS * last
        return fit

    def _better_alias(self, fit: Fit, k: int, last: bool) -> Fit | None:
        own, samples, detector = fit.tones[k], self.samples, self.detector
        peaks = detector.peaks_with(fit, own)
        aliases = [peak for peak in peaks if samples.distance(peak.frequency, own.frequency) > 0.4]
        # Where two tones share an alias, that may be found first, and its aliases mend the fit.
        entangled = sum(
            samples.distance(other.frequency, own.frequency) > 0.4
            and own.coherence(other) > 0.5
            and any(samples.distance(peak.frequency, other.frequency) < 0.5 for peak in peaks)
            for other in fit.tones
        )
        if last and entangled > 1 and not samples.concentrated(fit):
            self.suspect(Doubt.ALIAS)
        weights, close = fit.expansion.weights, False
        information = max(weights.sum(), 1e-300) / (2 * self.snapshots)
        for peak in aliases[:2]:  # The heights of the peaks are known to a hundredth.
            behind = 0.99 * detector.score(peaks[0]) - detector.score(peak)
            if behind > 3 * CLEAR_ODDS * own.colour * last:
                break
            other = fit.copy()
            moved = other.tones[k]
            moved.frequency = peak.frequency
            products = (
                samples.as_complex(weights * samples.sum_of([own])) @ samples.wave(moved).conj()
            )
            moved.amplitudes = np.asarray(products / information)
            other = self.newton.refine(other, self.fine(other) if last else self.rough(other))
            if samples.distance(other.tones[k].frequency, own.frequency) > 0.4:
                if (odds := other.log_odds(fit, own.colour)) > BETTER_ODDS:
                    return other
                close |= odds > -CLEAR_ODDS
        if last and close:
            self.suspect(Doubt.ALIAS)
        return None
