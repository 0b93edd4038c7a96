"""What the histogram of one signal's codes shows about the converter's gain."""

import math

import numpy as np

from .._problem.doubt import Doubt
from .._quantizer import Quantizer
from .._support.checks import Array

# Explained in cpp/qiht/doubt/histogram.hpp.
_MANY_ALIKE = 8
_FEW_INNER = 20
_FEW_INNER_UNCENTRED = 4


def doubt_of_gain(
    quantizer: Quantizer, codes: Array, dithered: bool, offset: bool, centred: bool = True
) -> int:
    """Doubt the amplitudes, unless samples lie on both sides of a threshold that gives a scale.

    Values that are not `centred` on zero have a mean, which may lie at or beyond a threshold.
    """
    edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]])
    lowest, highest, last = int(codes.min()), int(codes.max()), len(quantizer.levels) - 1
    if lowest == highest and codes.size >= _MANY_ALIKE:
        holds_zero = edges[lowest] <= 0 <= edges[lowest + 1] and not dithered
        return Doubt.GAIN_TOO_LOW if holds_zero else Doubt.GAIN_TOO_HIGH
    if dithered:
        return 0
    if last == 1:
        even = abs(2 * int(codes.sum()) - codes.size) < 2 * math.sqrt(codes.size)
        return Doubt.GAIN_TOO_HIGH if centred and even and edges[1] != 0 else 0
    if highest == lowest or (highest == lowest + 1 and (offset or edges[highest] == 0)):
        return Doubt.GAIN_TOO_LOW
    inner = np.count_nonzero((codes > 0) & (codes < last))
    few = _FEW_INNER if centred else _FEW_INNER_UNCENTRED
    return Doubt.GAIN_TOO_HIGH if inner < few and 8 * inner < codes.size else 0
