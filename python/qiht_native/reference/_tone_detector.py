"""The score test for one more tone, at every frequency at once."""

import math
from collections.abc import Callable

import numpy as np

from ._tone_fit import Fit, Samples, Tone
from ._tone_floor import NoiseFloor
from ._tone_spectrum import Peak, Periodogram
from ._tone_threshold import keep_threshold

#: In bins: how far from the band tones are fitted, and how far a peak may be from its tone.
_GUARD_BINS, _PEAK_ERROR = 4, 0.25
#: For one average, a half would keep the false alarms. The greatest of several is high already.
_CAUTION = 0.175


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
        self._left = self._crowding = 1.0

    def survey(self, fit: Fit) -> None:
        """Look at what a fit leaves, and tell each of its tones the colour of the noise there."""
        samples, slopes = self._samples, fit.expansion.slopes * fit.noise
        shown, self._left = float(np.sum(slopes**2)), samples.seen - fit.freedom
        self._expect(fit)
        self.mean = max(shown / self._snapshots, self.white * self._left / samples.seen)
        # What the quantizer adds is about white, but not if the noise is narrow, hence the square.
        added = max(1 - samples.kept_share(fit), samples.least_noise / fit.noise)
        self._least = self.white * added**2
        # A tone that is still missing raises the floor for about eight bins.
        self._crowding = 1 + 8 * len(fit.tones) * len(samples.signs) / slopes[..., 0].size
        self.periodogram.take(samples.as_complex(slopes))
        self.floor.measure(fit, shown, self._snapshots * self._least, self._known)
        for tone in fit.tones:
            self._colour(tone)

    def candidates(self, threshold: float, hopeful: bool) -> list[Peak]:
        """Return the peaks that pass. With `hopeful`, the noise is taken as low as it may be."""
        floor, snapshots = self.floor, self._snapshots

        def needed(power: float) -> float:
            return threshold * max(power / snapshots, self._least)

        def passes(peak: Peak) -> bool:
            tile = floor.tile_at(peak.frequency)
            allowance = self._allowance(floor.variance[tile], threshold, _CAUTION)
            return peak.power > needed(
                floor.power[tile]
                * self._bias(threshold)
                * (1 / self._crowding if hopeful else allowance)
            )

        if floor.coloured:
            return self._ranked(needed(floor.power.min() / self._crowding), passes)
        # The share of the energy that noise puts in one frequency has a beta distribution.
        share = -math.expm1(-2 * threshold / max(self._left - snapshots - 1, 1e-9))
        least, (power, variance) = share * self._samples.seen * self.mean / 2, floor.overall
        if hopeful:
            least = min(least, needed(power * self._allowance(variance, threshold, 1)))
        return self._ranked(least)

    def highest_peaks(self, share: float) -> list[Peak]:
        """Return those that have a share of the highest power, whatever the noise."""
        return self._ranked(share * self.periodogram.powers.max())

    def peaks_with(self, fit: Fit, tone: Tone) -> list[Peak]:
        """Return the highest peaks in the band with a tone put back, to first order."""
        samples, expansion = self._samples, fit.expansion
        slopes = expansion.slopes + expansion.weights * samples.sum_of([tone])
        self.periodogram.take(samples.as_complex(slopes * fit.noise))
        self._expect(fit)
        least = self.periodogram.powers.max() / 12
        return self._ranked(least, lambda peak: samples.beyond_band(peak.frequency) < _PEAK_ERROR)

    def score(self, peak: Peak) -> float:
        """Return it as if the noise were white."""
        return peak.power / self.white

    def tone_at(self, peak: Peak, fit: Fit) -> Tone:
        """Return a tone of no amplitude yet, whose prior is what the peak suggests."""
        self._colour(tone := Tone(peak.frequency, np.zeros(self._snapshots, complex)))
        size = max(self.score(peak) / self._snapshots, tone.colour)
        tone.prior_variance = size * 2 * fit.noise**2 / self.white
        return tone

    def leaks(self) -> bool:
        """Tell whether the lowest part of a line's floor may be what leaks from the rest."""
        if not self.floor.coloured or self._options.axes > 1 or self.periodogram.placed:
            return False
        return bool(
            self.floor.power.min() < 16 * self._snapshots * self.mean / self._samples.shape[1]
        )

    def _expect(self, fit: Fit) -> None:
        self.white = max(float(fit.expansion.weights.sum()) * fit.noise**2, 1e-6) / self._snapshots

    def _allowance(self, variance: float, threshold: float, caution: float) -> float:
        """Return the factor on a threshold for an error of this variance in the floor's log."""
        return math.exp(min(caution * variance * (threshold - self._snapshots + 1), 20))

    def _bias(self, threshold: float) -> float:
        """Allow for a fifth of the floor, which is biased where it curves."""
        return 1 + 0.2 * self._snapshots / threshold

    def _colour(self, tone: Tone) -> None:
        floor, before = self.floor, tone.colour
        tone.colour = tone.margin = tone.hump = 1
        if floor.coloured:
            tile = floor.tile_at(tone.frequency)
            tone.colour, tone.hump = (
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
            high = floor.power[tile] > 2 * max(floor.overall[0], self._snapshots * self._least)
            if high and self._samples.distance(tone.frequency, 0) < 3:
                tone.margin *= 4 * tone.hump
        tone.variance *= tone.colour / before
        tone.deviation = tone.deviation * math.sqrt(tone.colour / before)

    def _ranked(self, least: float, keep: Callable[[Peak], bool] = bool) -> list[Peak]:
        """Return the peaks in the band and next to it, with a slight preference for the first."""
        guard, ranked = _GUARD_BINS if self._options.count is None else _PEAK_ERROR, []
        for peak in filter(keep, self.periodogram.peaks(least)):
            if (beyond := self._samples.beyond_band(peak.frequency)) < guard:
                ranked.append(Peak(peak.power * (0.9 if beyond > 0 else 1), peak.frequency))
        return sorted(ranked, key=lambda peak: -peak.power)
