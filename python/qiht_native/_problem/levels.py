"""Adapts a quantizer's levels to the units of its thresholds.

A converter's levels are often nominal, such as -3, -1, 1 and 3 for thresholds in millivolts. The
solvers use levels to size a step and to start a posterior, so they need levels that lie in the
bins.
"""

import functools
import math

import numpy as np

from .._quantizer import Quantizer


def table_size(quantizer: Quantizer) -> float:
    """Return the largest magnitude among the levels and the thresholds."""
    levels, thresholds = quantizer.levels, quantizer.thresholds
    return float(max(-levels[0], levels[-1], -thresholds[0], thresholds[-1]))


def sign_scale(quantizer: Quantizer, unit: float) -> float:
    """Return the standard deviation for which two levels are Lloyd-Max's, divided by `unit`."""
    levels = quantizer.levels
    return float(levels[1] / unit - levels[0] / unit) / 2 / math.sqrt(2 / math.pi)


def at_zero(quantizer: Quantizer, offset: bool, dithered: bool) -> tuple[Quantizer, float, bool]:
    """Return ``(quantizer, origin, signs_only)`` for a solver that uses the likelihood.

    A single threshold cannot be told apart from an unknown offset, so it is then moved from
    `origin` to zero. `signs_only` tells that the measurements carry no amplitude.
    """
    if dithered or len(quantizer.levels) > 2:
        return quantizer, 0.0, False
    if (origin := float(quantizer.thresholds[0])) != 0 and offset:
        return Quantizer([0], quantizer.levels - origin), origin, True
    return quantizer, 0.0, origin == 0


@functools.lru_cache(8)
def in_their_bins(quantizer: Quantizer) -> Quantizer:
    """Return a quantizer with the same thresholds, whose levels lie in their bins.

    Levels that are plausible already are kept. Otherwise they become the middles of the bins.
    """
    if len(quantizer.levels) == 2:
        low, high = quantizer.levels
        straddle = low < quantizer.thresholds[0] < high
        return quantizer if straddle else around_threshold(quantizer, float(high / 2 - low / 2))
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


def around_threshold(quantizer: Quantizer, reach: float) -> Quantizer:
    """Return a one-bit quantizer whose levels lie `reach` below and above its threshold."""
    return Quantizer(quantizer.thresholds, quantizer.thresholds + np.array([-reach, reach]))
