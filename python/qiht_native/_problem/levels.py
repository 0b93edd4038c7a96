"""Levels in the units of the thresholds.

A converter's levels are often nominal, such as -3, -1, 1 and 3 for thresholds in millivolts. They
still set the size of a step, and the first guess of a posterior.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._quantizer import Quantizer
from .._support.checks import Array
from .._support.norms import norms
from .problem import Problem

#: The levels stand unless the signs disagree with them by this many standard errors.
_REFUTING = 3
#: The iteration copes with levels that are off by this much.
_HARMLESS_OCTAVES = 1.5
#: Powers of two up to this one are within the range of floats.
_MOST_OCTAVES = 1000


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


@functools.lru_cache(8)
def in_their_bins(quantizer: Quantizer) -> Quantizer:
    """Return a quantizer with the same bins, and with levels that suit them."""
    if len(quantizer.levels) == 2:
        low, high = quantizer.levels
        straddle = low < quantizer.thresholds[0] < high
        return quantizer if straddle else _around_threshold(quantizer, float(high / 2 - low / 2))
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


class OneBitScales(NamedTuple):
    """What each signal's own bits show of its scale."""

    #: The gap between the two levels should be ``2**octaves`` times what it is.
    octaves: Array
    #: The dither is too faint beside that gap to show any scale.
    unknown: Array


def one_bit_scales(
    problem: Problem, quantizer: Quantizer, codes: Array, dither: Array | None
) -> OneBitScales | None:
    """Test two levels against each signal. Return None if they stand for all."""
    threshold, levels = float(quantizer.thresholds[0]), quantizer.levels
    if dither is None and (threshold == 0 or not problem.analysis.diagnosis.suits_rule):
        return None
    half_gap = float(levels[1] / 2 - levels[0] / 2)
    with np.errstate(all="ignore"):  # Figures that show nothing may be infinite, and are dropped.
        if dither is None:
            shown, unknown = _shown_by_threshold(codes, threshold), np.zeros(len(codes), bool)
        else:
            shown, unknown = _shown_by_dither(codes, dither, half_gap)
        off = np.clip(shown - math.log2(half_gap), -_MOST_OCTAVES, _MOST_OCTAVES)
    octaves = np.where(np.abs(off) > _HARMLESS_OCTAVES, np.round(off), 0).astype(int)
    return OneBitScales(octaves, unknown) if octaves.any() or unknown.any() else None


def scaled_levels(quantizer: Quantizer, octaves: int) -> Quantizer:
    """Return a one-bit quantizer whose levels are ``2**octaves`` times as far apart."""
    if octaves == 0:
        return quantizer
    half_gap = float(quantizer.levels[1] / 2 - quantizer.levels[0] / 2)
    return _around_threshold(quantizer, 2.0**octaves * half_gap)


def _around_threshold(quantizer: Quantizer, reach: float) -> Quantizer:
    return Quantizer(quantizer.thresholds, quantizer.thresholds + np.array([-reach, reach]))


def _shown_by_threshold(codes: Array, threshold: float) -> Array:
    """Return log2 of the half gap that suits each signal, or NaN where it shows none.

    A share ``Phi(-t / s)`` of centred Gaussian measurements of spread s passes the threshold t, and
    their Lloyd-Max levels are ``sqrt(2 / pi) s``.
    """
    count = codes[0].size
    passed, inverse = np.unique(codes.sum(axis=(1, 2)), return_inverse=True)
    below = np.clip(1 - passed / count, 1e-4, 1 - 1e-4)
    spread = threshold / np.array([NormalDist().inv_cdf(share) for share in below])
    # The check of an estimate doubts a signal whose share is nearer to a half than this.
    uneven = np.abs(2.0 * passed - count) >= 2 * math.sqrt(count)
    return np.where(uneven, np.log2(math.sqrt(2 / math.pi) * spread), np.nan)[inverse]


def _shown_by_dither(codes: Array, dither: Array, half_gap: float) -> tuple[Array, Array]:
    """Return the same, or NaN where `half_gap` stands; and where the dither is too faint to tell.

    With the right gap, the measurements regress on the dither d with a slope of one. So the sum of
    ``sign * d / norm(d)`` is ``norm(d) / half_gap``, with a standard error of about one.
    """
    shifts = (dither - dither[:, :1]).astype(float)  # A constant becomes exactly zero.
    shifts = (shifts - shifts.mean(axis=1, keepdims=True)).reshape(len(dither), -1)
    size = norms(shifts)[:, 0]
    signs = 2.0 * codes.reshape(len(codes), -1) - 1
    agreement = np.maximum(np.sum(signs * (shifts / size[:, None]), axis=1), 0)
    refuted = np.abs(agreement - size / half_gap) >= _REFUTING
    shown = np.where(refuted, np.log2(size / np.maximum(agreement, 1)), np.nan)
    return shown, ~refuted & (size > 0) & (size < half_gap)
