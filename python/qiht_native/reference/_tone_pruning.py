"""Dropping the tones that the evidence does not need.

A tone stays if its score reaches the threshold. Where the score is a poor guide, the weakest tone
stays only if the log-odds over a refit without it are high enough.
"""

import math
from collections.abc import Callable

from .._problem.doubt import Doubt
from ._tone_fit import RESOLVED_BINS, Fit, Tone
from ._tone_search import Search
from ._tone_threshold import keep_threshold

# Explained in cpp/qiht/tones/pruning.hpp.
_NEIGHBOURS = 2
_SURE_SHARE = 0.95
_DOMINANT = 0.25
_FAR_ABOVE = 10
_BARELY = 3
_MOST_SWAPS = 3


def drop_weak(search: Search, fit: Fit, least_score: Callable[[Tone], float]) -> bool:
    """Drop the tones under their least score, but only one of two neighbours. Tell if any went."""
    dropped: list[Tone] = []
    for tone in sorted(fit.tones, key=lambda tone: tone.score):
        gaps = [search.samples.distance(tone.frequency, other.frequency) for other in dropped]
        alone = min(gaps, default=_NEIGHBOURS) >= _NEIGHBOURS
        if (
            alone
            and tone.score < least_score(tone)
            and len(fit.tones) > (search.options.count or 0)
        ):
            fit.tones.remove(tone)
            dropped.append(tone)
    return bool(dropped)


class Pruning:
    """One pass of dropping tones."""

    def __init__(self, search: Search) -> None:
        self._search, self._options, self._samples = search, search.options, search.samples
        #: Whether the weakest tone barely stayed.
        self.marginal = False

    def run(self, fit: Fit) -> Fit:
        """Return the pruned fit. The detector must have surveyed `fit`, and surveys the result."""
        search = self._search

        def least_score(tone: Tone) -> float:
            # A fit that is doubtful anyway keeps its peaks, which show the user where to look.
            factor = 1 if search.doubt else _SURE_SHARE * tone.margin
            return keep_threshold(self._options) * factor

        while True:
            before = len(fit.tones)
            scores_settle = not self._samples.concentrated(fit) or self._scores_hold(fit)
            if scores_settle and drop_weak(search, fit, least_score):
                fit = search.newton.refine(fit, search.fine(fit))
            else:
                fit = self._refitted(fit)
            if len(fit.tones) == before:
                return fit
            search.detector.survey(fit)

    def _scores_hold(self, fit: Fit) -> bool:
        """Tell whether the curvature says as much of a tone as a refit without it would."""
        samples = self._samples
        if not samples.quadratic(fit):
            return False
        return not samples.uneven(fit) or fit.strongest_share < _DOMINANT

    def _refitted(self, fit: Fit) -> Fit:
        search, options, swaps = self._search, self._options, 0
        while count := len(fit.tones):
            merit, weakest = min((self._merit(fit, tone), k) for k, tone in enumerate(fit.tones))
            tone, found = fit.tones[weakest], options.count is None
            spare = options.count is not None and count > options.count
            holds = found and self._scores_hold(fit)
            safe = (
                keep_threshold(options) - search.snapshots
                if holds
                else _FAR_ABOVE * keep_threshold(options)
            )
            self.marginal = False
            if not spare and (merit > safe or search.doubt):
                break
            smaller = self._without(fit, weakest)
            overfit = (count * options.axes + 2) / self._samples.seen  # It matters for few samples.
            support = fit.log_odds(smaller, tone.relative_floor) * (1 - overfit)
            needed = search.evidence_of(keep_threshold(options) * tone.margin)
            if spare or (found and not support > needed):
                fit = smaller
                continue
            self.marginal = support < _BARELY * needed
            if not support > needed / 2:
                search.suspect(Doubt.TOO_FEW_TONES)
            if (
                search.doubt
                or not self._samples.concentrated(fit)
                or (swaps := swaps + 1) > _MOST_SWAPS
            ):
                break
            if (better := search.swapped_for_product(fit, weakest, smaller)) is fit:
                break
            fit = better
        return fit

    def _merit(self, fit: Fit, tone: Tone) -> float:
        """Return Wald's statistic. A neighbour lowers it, since that could move and take over."""
        others = (other for other in fit.tones if other is not tone)
        gaps = (self._samples.distance(tone.frequency, other.frequency) for other in others)
        apart = min([RESOLVED_BINS, *gaps]) / RESOLVED_BINS
        return self._search.snapshots * tone.power / tone.variance / tone.margin * apart**4

    def _without(self, fit: Fit, k: int) -> Fit:
        """Refit without a tone, which at first counts as noise."""
        smaller = fit.copy()
        growth = math.sqrt(1 + smaller.tones.pop(k).power / fit.noise**2)
        if self._options.signs_only:
            for tone in smaller.tones:
                tone.prior_variance /= growth**2
            for tone in smaller.waves:
                tone.amplitudes = tone.amplitudes / growth
        else:
            smaller.noise *= growth
        return self._search.newton.refine(smaller, self._search.fine(fit))
