"""The distance of two levels from their threshold, as each signal's own bits show it."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._problem.levels import around_threshold
from .._quantizer import Quantizer
from .._support.checks import Array
from .._support.norms import norms

# Explained in cpp/qiht/thresholding/one_bit.hpp.
_REFUTING = 3
_HARMLESS = 1.5
_MOST = 1000


class OneBitScales(NamedTuple):
    """What each signal's own bits show of its scale."""

    #: The gap between the two levels should be ``2**octaves`` times what it is.
    octaves: Array
    #: The dither is too faint beside that gap to show any scale.
    unknown: Array


def one_bit_scales(
    quantizer: Quantizer, codes: Array, dither: Array | None, centred: bool
) -> OneBitScales | None:
    """Test two levels against each signal. Return None if the levels suit all signals.

    `centred` says that the measurements are those of a matrix like a Gaussian one.
    """
    threshold, levels = float(quantizer.thresholds[0]), quantizer.levels
    if dither is None and (threshold == 0 or not centred):
        return None
    half_gap = float(levels[1] / 2 - levels[0] / 2)
    with np.errstate(all="ignore"):  # Figures that show nothing may be infinite, and are dropped.
        if dither is None:
            shown, unknown = _shown_by_threshold(codes, threshold), np.zeros(len(codes), bool)
        else:
            shown, unknown = _shown_by_dither(codes, dither, half_gap)
        off = np.clip(shown - math.log2(half_gap), -_MOST, _MOST)
    octaves = np.where(np.abs(off) > _HARMLESS, np.round(off), 0).astype(int)
    return OneBitScales(octaves, unknown) if octaves.any() or unknown.any() else None


def scaled_levels(quantizer: Quantizer, octaves: int) -> Quantizer:
    """Return a one-bit quantizer whose levels are ``2**octaves`` times as far apart."""
    if octaves == 0:
        return quantizer
    half_gap = float(quantizer.levels[1] / 2 - quantizer.levels[0] / 2)
    return around_threshold(quantizer, 2.0**octaves * half_gap)


def _shown_by_threshold(codes: Array, threshold: float) -> Array:
    """Return log2 of the half gap that suits each signal, or NaN where it shows none.

    A share ``Phi(-t / s)`` of centred Gaussian measurements of standard deviation s passes the
    threshold t, and their Lloyd-Max levels are ``sqrt(2 / pi) s``.
    """
    count = codes[0].size
    passed, inverse = np.unique(codes.sum(axis=(1, 2)), return_inverse=True)
    below = np.clip(1 - passed / count, 1e-4, 1 - 1e-4)
    std = threshold / np.array([NormalDist().inv_cdf(share) for share in below])
    # The check of an estimate doubts a signal whose share is nearer to a half than this.
    uneven = np.abs(2.0 * passed - count) >= 2 * math.sqrt(count)
    return np.where(uneven, np.log2(math.sqrt(2 / math.pi) * std), np.nan)[inverse]


def _shown_by_dither(codes: Array, dither: Array, half_gap: float) -> tuple[Array, Array]:
    """Return log2 of each signal's half gap, and whether its dither is too faint to show one.

    The first is NaN where the signs agree with `half_gap`. With the right gap, the measurements
    regress on the dither d with a slope of one. So the sum of ``sign * d / norm(d)`` is
    ``norm(d) / half_gap``, with a standard error of about one.
    """
    shifts = (dither - dither[:, :1]).astype(float)  # A constant becomes exactly zero.
    shifts = (shifts - shifts.mean(axis=1, keepdims=True)).reshape(len(dither), -1)
    size = norms(shifts)[:, 0]
    signs = 2.0 * codes.reshape(len(codes), -1) - 1
    agreement = np.maximum(np.sum(signs * (shifts / size[:, None]), axis=1), 0)
    refuted = np.abs(agreement - size / half_gap) >= _REFUTING
    shown = np.where(refuted, np.log2(size / np.maximum(agreement, 1)), np.nan)
    return shown, ~refuted & (size > 0) & (size < half_gap)
