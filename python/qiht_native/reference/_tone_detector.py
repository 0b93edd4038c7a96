"""The score test for one more tone, at every frequency at once.

With g for the slopes of the log-likelihood in the samples, a tone at w has the score
``|sum_t g(t) exp(-i w . t)|^2 / floor(w)``. In noise, the score has a gamma distribution.
"""

import math
from collections.abc import Callable

import numpy as np

from ._tone_fit import Fit, Samples, Tone
from ._tone_floor import NoiseFloor
from ._tone_spectrum import Peak, Periodogram
from ._tone_threshold import keep_threshold

# Explained in cpp/qiht/tones/detector.hpp.
_GUARD_BINS = 4
_PEAK_ERROR = 0.25
_CAUTION = 0.175
_LOWEST_ALIAS = 12
_LEAKAGE = 16
_CURVATURE_BIAS = 0.2
_RAISED = 2
_NEAR_ZERO = 3
_RISE_AT_ZERO = 4
_OUTSIDE_HANDICAP = 0.9


class Detector:
    """Finds the peaks of the periodogram of the likelihood's slopes."""

    def __init__(self, samples: Samples, masked: bool, known: bool) -> None:
        self._samples, self._options, self._known = samples, samples.options, known
        self._snapshots = samples.shape[0]
        self.periodogram = Periodogram(samples, masked)
        self.floor = NoiseFloor(samples, self.periodogram)
        #: Means of the periodogram for one snapshot: what the likelihood expects, what the slopes
        #: show if that is more, and the least that it can be anywhere.
        self.white = self.mean = self._least = 1.0
        self._left = 1.0

    def survey(self, fit: Fit) -> None:
        """Take the periodogram of a fit's slopes, and set the relative floor of each tone."""
        samples, slopes = self._samples, fit.expansion.slopes * fit.noise
        shown, self._left = float(np.sum(slopes**2)), samples.seen - fit.degrees_of_freedom
        self._expect(fit)
        self.mean = max(shown / self._snapshots, self.white * self._left / samples.seen)
        # What the quantizer adds is about white, but not if the noise is narrow, hence the square.
        added = max(1 - samples.kept_share(fit), samples.least_noise / fit.noise)
        self._least = self.white * added**2
        self.periodogram.take(samples.as_complex(slopes))
        self.floor.measure(fit, shown, self._snapshots * self._least, self._known)
        for tone in fit.tones:
            self._set_floor(tone)

    def candidates(self, threshold: float, optimistic: bool) -> list[Peak]:
        """Return the peaks that pass. If `optimistic`, assume the lowest plausible floor."""
        floor, snapshots = self.floor, self._snapshots

        def needed(power: float) -> float:
            return threshold * max(power / snapshots, self._least)

        def passes(peak: Peak) -> bool:
            tile = floor.tile_at(peak.frequency)
            allowance = self._allowance(floor.variance[tile], threshold, _CAUTION)
            return peak.power > needed(
                floor.power[tile] * self._bias(threshold) * (1 if optimistic else allowance)
            )

        if floor.coloured:
            return self._ranked(needed(floor.power.min()), passes)
        # The share of the energy that noise puts in one frequency has a beta distribution.
        share = -math.expm1(-2 * threshold / max(self._left - snapshots - 1, 1e-9))
        least, (power, variance) = share * self._samples.seen * self.mean / 2, floor.overall
        if optimistic:
            least = min(least, needed(power * self._allowance(variance, threshold, 1)))
        return self._ranked(least)

    def highest_peaks(self, share: float) -> list[Peak]:
        """Return the peaks that have this share of the highest power, whatever the noise."""
        return self._ranked(share * self.periodogram.powers.max())

    def peaks_with(self, fit: Fit, tone: Tone) -> list[Peak]:
        """Return the highest peaks in the band with a tone put back, to first order."""
        samples, expansion = self._samples, fit.expansion
        slopes = expansion.slopes + expansion.weights * samples.sum_of([tone])
        self.periodogram.take(samples.as_complex(slopes * fit.noise))
        self._expect(fit)
        least = self.periodogram.powers.max() / _LOWEST_ALIAS
        return self._ranked(least, lambda peak: samples.beyond_band(peak.frequency) < _PEAK_ERROR)

    def score(self, peak: Peak) -> float:
        """Return the score of a peak, as if the noise were white."""
        return peak.power / self.white

    def tone_at(self, peak: Peak, fit: Fit) -> Tone:
        """Return a tone of no amplitude yet, whose prior is what the peak suggests."""
        self._set_floor(tone := Tone(peak.frequency, np.zeros(self._snapshots, complex)))
        size = max(self.score(peak) / self._snapshots, tone.relative_floor)
        tone.prior_variance = size * 2 * fit.noise**2 / self.white
        return tone

    def leaks(self) -> bool:
        """Tell whether the lowest part of a line's floor may be what leaks from the rest."""
        if not self.floor.coloured or self._options.axes > 1 or self.periodogram.placed:
            return False
        return bool(
            self.floor.power.min() < _LEAKAGE * self._snapshots * self.mean / self._samples.shape[1]
        )

    def _expect(self, fit: Fit) -> None:
        self.white = max(float(fit.expansion.weights.sum()) * fit.noise**2, 1e-6) / self._snapshots

    def _allowance(self, variance: float, threshold: float, caution: float) -> float:
        """Return the factor on a threshold for an error of this variance in the floor's log."""
        return math.exp(min(caution * variance * (threshold - self._snapshots + 1), 20))

    def _bias(self, threshold: float) -> float:
        """Return the factor on a threshold for the bias of the floor where it curves."""
        return 1 + _CURVATURE_BIAS * self._snapshots / threshold

    def _set_floor(self, tone: Tone) -> None:
        floor, before = self.floor, tone.relative_floor
        tone.relative_floor = tone.margin = tone.hump = 1
        if floor.coloured:
            tile = floor.tile_at(tone.frequency)
            tone.relative_floor, tone.hump = (
                floor.power[tile] / (self._snapshots * self.white),
                floor.hump[tile],
            )
            tone.margin = self._allowance(
                floor.variance[tile], keep_threshold(self._options), _CAUTION
            )
            tone.margin *= self._bias(keep_threshold(self._options)) * max(
                tone.hump, floor.ripple(tile)
            )
            # Many a spectrum, such as 1 / f, goes on rising all the way to zero.
            typical = max(floor.overall[0], self._snapshots * self._least)
            high = floor.power[tile] > _RAISED * typical
            if high and self._samples.distance(tone.frequency, 0) < _NEAR_ZERO:
                tone.margin *= _RISE_AT_ZERO * tone.hump
        tone.variance *= tone.relative_floor / before
        tone.deviation = tone.deviation * math.sqrt(tone.relative_floor / before)

    def _ranked(self, least: float, keep: Callable[[Peak], bool] = bool) -> list[Peak]:
        """Return the peaks in the band and next to it, best first. Those in it win a tie."""
        guard, ranked = _GUARD_BINS if self._options.count is None else _PEAK_ERROR, []
        for peak in filter(keep, self.periodogram.peaks(least)):
            if (beyond := self._samples.beyond_band(peak.frequency)) < guard:
                handicap = _OUTSIDE_HANDICAP if beyond > 0 else 1
                ranked.append(Peak(peak.power * handicap, peak.frequency))
        return sorted(ranked, key=lambda peak: -peak.power)
