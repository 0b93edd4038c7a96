"""Newtonised matching pursuit on the likelihood of the bins: tones join, and then leave."""

import math
from dataclasses import replace

import numpy as np

from .._problem.doubt import Doubt
from .._support.checks import Array
from ._tone_fit import Fit, Newton

#: Twice the log-likelihood that a refinement may leave.
_ROUGH, _FINE = 1.0, 0.02


class Search:
    """Finds the tones of one scene."""

    def __init__(self, newton: Newton) -> None:
        self.newton, self.options, self.lines = newton, newton.options, newton.options.snapshots
        threshold, offsets = self.options.threshold, self.lines * newton.parts * self.options.offset
        #: The evidence of a tone whose score is at the threshold.
        self.needed = threshold - self.lines * (1 + math.log(threshold / self.lines))
        self.room = (newton.seen - 1 - offsets) // (2 * self.lines + self.options.axes)

    def solve(self) -> tuple[Fit, int]:
        """Return the fit, and any doubt."""
        newton, options = self.newton, self.options
        none = np.zeros((0, options.axes)), np.zeros((self.lines, 0), complex), np.zeros(0)
        noise = max(math.sqrt(newton.channel.power), newton.least_noise)
        fit = newton.refine(Fit(*none, np.zeros((self.lines, newton.parts)), noise), _ROUGH)
        fit, doubt = self._pruned(newton.refine(self._grown(fit), _FINE))
        full = options.count is None and self.room > len(fit.prior_variances) == options.most
        if full and self._peaks(fit, options.threshold, 1, 1, False):
            doubt = Doubt.TOO_MANY_TONES
        if not doubt and fit.powers.sum() > 20 * (newton.power_of(fit) + fit.noise**2):
            doubt = Doubt.CANCELLING
        if self._rests_on(fit, min(20 * fit.freedom, newton.seen / 2)):
            fit = self._widened(fit)
        if newton.channel.others > 1 and self._concentrated(fit):
            # Where the samples at the thresholds barely bound the fit, the levels keep it central.
            newton.pull = 0.02 * newton.expand(fit).weights.sum() / newton.seen
            fit = replace(newton.refine(fit, _FINE), deviations=fit.deviations)
        return fit, doubt

    def _grown(self, fit: Fit) -> Fit:
        least, misses = self.options.count or 0, 0
        most = self.options.most if self.options.count is None else least + 2
        most = max(min(most, self.room), least)
        while (count := len(fit.prior_variances)) < most and (misses < 2 or count < least):
            if not (larger := self._extensions(fit, most - count, _ROUGH, count < least)):
                break
            misses = misses + 1 if larger[0].evidence - fit.evidence < self.needed / 2 else 0
            fit = larger[0]
        return fit

    def _rests_on(self, fit: Fit, samples: float) -> bool:
        """Tell whether fewer than so many samples hold most of the information."""
        weights = self.newton.expand(fit).weights
        return bool(weights.sum() ** 2 < samples * np.sum(weights**2))

    def _concentrated(self, fit: Fit) -> bool:
        """Tell whether only the samples near a threshold have a say."""
        return self._rests_on(fit, self.newton.seen / 2)

    def _widened(self, fit: Fit) -> Fit:
        """Double a deviation while a refit at three of them loses less than two should."""
        deviations = fit.deviations.copy()
        for held, at in enumerate(np.ndindex(deviations.shape)):
            for side in (-3, 3):
                moved = replace(fit, held=held)
                while 0 < 6 * deviations[at] < self.newton.bins[at[1]]:
                    frequencies = moved.frequencies.copy()
                    frequencies[at] = fit.frequencies[at] + side * deviations[at]
                    moved = self.newton.refine(replace(moved, frequencies=frequencies), 0.2)
                    if not moved.evidence > fit.evidence - 2:
                        break
                    deviations[at] *= 2
        return replace(fit, deviations=deviations)

    def _distance(self, a: Array, b: Array) -> Array:
        """Return it in bins. In real samples, a frequency is its own negative too."""
        gaps = [a - b, a + b][: 3 - self.newton.parts]
        bins = np.abs((np.array(gaps) + np.pi) % (2 * np.pi) - np.pi) / self.newton.bins
        return np.asarray(bins.max(axis=-1).min(axis=0))

    def _peaks(
        self, fit: Fit, score: float, share: float, most: int, forced: bool
    ) -> list[tuple[Array, float]]:
        """Return those above a score and a share of the largest, with their powers."""
        newton, expansion = self.newton, self.newton.expand(fit)
        sizes = [max(4 << int(size - 1).bit_length(), 16) for size in newton.sizes]
        slopes = (expansion.slopes @ [1, 1j][: newton.parts]).reshape(self.lines, *newton.sizes)
        powers = np.sum(np.abs(np.fft.fftn(slopes, sizes, range(1, slopes.ndim))) ** 2, 0).ravel()
        grid = 2 * np.pi * np.indices(sizes).reshape(len(sizes), -1).T / sizes
        left = newton.seen - fit.freedom
        energy = max(np.sum(expansion.slopes**2), expansion.weights.sum() * left / newton.seen)
        # The share of that energy which noise puts in one frequency has a beta distribution.
        least = -math.expm1(-2 * score / max(left - self.lines - 1, 1e-9))
        least, top = least * newton.seen * energy / (2 * self.lines), powers.max()
        if not top > least:
            return [(grid[powers.argmax()], top)] * forced
        peaks: list[tuple[Array, float]] = []
        while len(peaks) < most and powers.max() >= max(least, 0.999 * share * top):
            peaks.append((grid[powers.argmax()], powers.max()))
            powers[self._distance(grid, peaks[-1][0]) < 1.99] = -1
        return peaks

    def _extensions(self, fit: Fit, room: int, tolerance: float, forced: bool) -> list[Fit]:
        """Return refined fits with more tones, the best first."""
        # Among many tones, several join at once. Where only the samples near a threshold have a
        # say, a tone has aliases with about its score, so each of those is tried.
        joining = min(room, max(len(fit.prior_variances) // 2, 1))
        rivals = joining == 1 and self._concentrated(fit)
        peaks = self._peaks(
            fit, self.options.hint, *((0.4, 8) if rivals else (0.25, joining)), forced
        )
        weight = max(self.newton.expand(fit).weights.sum() / (2 * self.lines), 1e-6 / fit.noise**2)

        def joined(new: list[tuple[Array, float]]) -> Fit:
            frequencies, powers = (np.array(values) for values in zip(*new, strict=True))
            prior_variances = np.maximum(powers / (2 * self.lines * weight), 1) / weight
            larger = replace(
                fit,
                frequencies=np.concatenate([fit.frequencies, frequencies]),
                amplitudes=np.pad(fit.amplitudes, ((0, 0), (0, len(new)))),
                prior_variances=np.concatenate([fit.prior_variances, prior_variances]),
            )
            # While many are missing, the others need not be exact.
            slack = 0.05 * powers[-1] / (2 * weight) if joining > 1 else 0
            return self.newton.refine(larger, max(slack, tolerance))

        groups = [[peak] for peak in peaks] if rivals or not peaks else [peaks]
        return sorted(map(joined, groups), key=lambda larger: -larger.evidence)

    def _pruned(self, fit: Fit) -> tuple[Fit, int]:
        options, swaps = self.options, 0
        while count := len(fit.prior_variances):
            # A neighbour lowers a tone's merit, since that could move and take over.
            gaps = self._distance(fit.frequencies[:, None], fit.frequencies) + 2 * np.eye(count)
            merits = self.lines * fit.powers / fit.variances * np.minimum(gaps.min(1) / 1.5, 1) ** 4
            weakest, spare = (
                int(merits.argmin()),
                options.count is not None and count > options.count,
            )
            if not spare and merits[weakest] > 10 * options.threshold:
                break
            smaller = self._without(fit, weakest)
            flattery = (count * options.axes + 2) / self.newton.seen  # Of few samples.
            support = (fit.evidence - smaller.evidence) * (1 - flattery)
            if spare or not (options.count or support > self.needed):
                fit = smaller
                continue
            if not support > self.needed / 2:
                return fit, Doubt.TOO_FEW_TONES
            others = (
                self._extensions(smaller, 1, _FINE, False) if self._concentrated(smaller) else []
            )
            if others and others[0].evidence > fit.evidence + 0.5 and (swaps := swaps + 1) <= 3:
                fit = others[0]
                continue
            for other in others:  # The odds are under ten to one.
                elsewhere = self._distance(other.frequencies[-1], fit.frequencies[weakest]) > 1
                if elsewhere and other.evidence > fit.evidence - 2.3:
                    return fit, Doubt.ALIAS
            break
        return fit, 0

    def _without(self, fit: Fit, k: int) -> Fit:
        """Refit without a tone, which at first counts as noise."""
        growth = math.sqrt(1 + fit.powers[k] / fit.noise**2)
        scale, kept = (
            1 / growth if self.options.signs_only else 1,
            np.arange(len(fit.prior_variances)) != k,
        )
        smaller = Fit(
            fit.frequencies[kept],
            fit.amplitudes[:, kept] * scale,
            fit.prior_variances[kept] * scale**2,
            fit.offsets * scale,
            fit.noise * growth * scale,
        )
        return self.newton.refine(smaller, _FINE)
