"""Levels in the units of the thresholds.

A converter's levels are often nominal, such as -3, -1, 1 and 3 for thresholds in millivolts. They
still set the size of a step, and the first guess of a posterior.
"""

import functools
import math
from statistics import NormalDist

import numpy as np

from .._quantizer import Quantizer
from .._support.norms import norms
from .measurements import RowReader
from .problem import Problem

#: The levels stand unless the signs disagree with them by this many standard errors.
_REFUTING = 3


def table_size(quantizer: Quantizer) -> float:
    """Return the largest magnitude among the levels and the thresholds."""
    levels, thresholds = quantizer.levels, quantizer.thresholds
    return float(max(-levels[0], levels[-1], -thresholds[0], thresholds[-1]))


def sign_scale(quantizer: Quantizer, unit: float) -> float:
    """Return the standard deviation, over `unit`, for which two levels are those of Lloyd-Max."""
    levels = quantizer.levels
    return float(levels[1] / unit - levels[0] / unit) / 2 / math.sqrt(2 / math.pi)


def at_zero(quantizer: Quantizer, offset: bool, dithered: bool) -> tuple[Quantizer, float, bool]:
    """Return the quantizer to solve with, what it was moved by, and if it shows signs alone.

    Beside an unknown offset, no single threshold gives a scale, so that is put at zero.
    """
    if dithered or len(quantizer.levels) > 2:
        return quantizer, 0.0, False
    if (origin := float(quantizer.thresholds[0])) != 0 and offset:
        return Quantizer([0], quantizer.levels - origin), origin, True
    return quantizer, 0.0, origin == 0


def natural_levels(
    problem: Problem, quantizer: Quantizer, codes: RowReader, dither: RowReader | None
) -> Quantizer:
    """Return a quantizer with the same bins, and with levels that suit them."""
    if len(levels := quantizer.levels) > 2:
        return in_their_bins(quantizer)
    thresholds = quantizer.thresholds
    if problem.count == 0 or (dither is None and thresholds[0] == 0):
        return quantizer
    half_gap = float(levels[1] / 2 - levels[0] / 2)
    if dither is not None:
        factor = _shown_by_dither(problem, half_gap, codes, dither)
    else:
        factor = _shown_by_threshold(problem, half_gap, codes, float(thresholds[0]))
    if factor == 1:
        return quantizer
    reach = factor * half_gap
    return Quantizer(thresholds, thresholds + np.array([-reach, reach]))


@functools.lru_cache(8)
def in_their_bins(quantizer: Quantizer) -> Quantizer:
    """Do that for more than two levels, where the thresholds show the scale."""
    thresholds, levels = quantizer.thresholds / 4, quantizer.levels / 4  # Sums stay in range.
    widths = np.diff(thresholds)
    inside = (levels[:-1] <= thresholds).all() and (levels[1:] >= thresholds).all()
    if inside and max(thresholds[0] - levels[0], levels[-1] - thresholds[-1]) / 4 <= widths.max():
        return quantizer
    edges = np.concatenate([[thresholds[0] - widths[0]], thresholds, [thresholds[-1] + widths[-1]]])
    with np.errstate(over="ignore"):
        middles = 2 * (edges[:-1] + edges[1:])
    usable = np.isfinite(middles).all() and (np.diff(middles) > 0).all()
    return Quantizer(quantizer.thresholds, middles) if usable else quantizer


def _shown_by_threshold(
    problem: Problem, half_gap: float, codes: RowReader, threshold: float
) -> float:
    """Centred Gaussian measurements pass a threshold as often as their spread implies."""
    passed = codes(rows := problem.chunks()[0])
    if (missing := problem.missing(rows)) is not None and not missing.all():
        passed = passed[~missing]
    share, error = float(passed.mean()), 0.5 / math.sqrt(passed.size)
    quantile = NormalDist().inv_cdf(min(max(1 - share, 1e-4), 1 - 1e-4))
    shown = abs(share - 0.5) > _REFUTING * error and quantile * threshold > 0
    if not (shown and problem.analysis.diagnosis.suits_rule):
        return 1.0
    return _power_of_two(math.log2(0.8 * threshold / quantile) - math.log2(half_gap))


def _shown_by_dither(
    problem: Problem, half_gap: float, codes: RowReader, dither: RowReader
) -> float:
    """With the right gap, the measurements regress on the dither with a slope of one."""
    rows = problem.chunks()[0]
    signs = 2.0 * codes(rows) - 1
    shifts = np.broadcast_to(dither(rows), signs.shape).astype(float)
    shifts -= shifts.mean(axis=1, keepdims=True)
    if (missing := problem.missing(rows)) is not None:
        signs[missing] = shifts[missing] = 0
    if (size := float(norms(shifts.ravel())[0])) == 0:
        return 1.0
    shifts /= size
    # Where the gap is right, this is about size / half_gap.
    agreement = max(float(np.sum(signs * shifts)), 0)
    # Signals that are alike and share a dither repeat their errors, so those add up by measurement.
    error = max(float(np.linalg.norm(np.sum((signs - agreement * shifts) * shifts, axis=0))), 1)
    if abs(agreement - size / half_gap) < _REFUTING * error:
        return 1.0
    return _power_of_two(math.log2(size / max(agreement, error)) - math.log2(half_gap))


def _power_of_two(octaves: float) -> float:
    """Return what the gap between two levels is off by, or 1 if it is about right."""
    return 2.0 ** max(-1000, min(round(octaves), 1000)) if abs(octaves) > 1.5 else 1.0
