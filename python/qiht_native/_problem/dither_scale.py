"""The size of one-bit measurements, as their dither reveals it.

The two levels of a comparator are often nominal, such as -1 and +1 for signals in millivolts. They
still set the size of a step, and the first guess of message passing.
"""

import math

import numpy as np

from .._quantizer import Quantizer
from .._support.norms import norms
from .problem import Problem, RowReader

#: The levels stand unless the signs disagree with them by this many standard errors.
_REFUTING = 3


def level_correction(
    problem: Problem, quantizer: Quantizer, codes: RowReader, dither: RowReader | None
) -> float:
    """Return the power of two that the gap between two levels is off by, or 1 if it is about right.

    With the right gap, the measurements regress on the dither with a slope of one.
    """
    if dither is None or len(quantizer.levels) != 2 or problem.count == 0:
        return 1.0
    rows = problem.chunks()[0]
    signs = 2.0 * codes(rows) - 1
    shifts = np.broadcast_to(dither(rows), signs.shape).astype(float)
    shifts -= shifts.mean(axis=1, keepdims=True)
    if (size := float(norms(shifts.ravel())[0])) == 0:
        return 1.0
    shifts /= size
    # Where the gap is right, this is about size / half_gap.
    agreement = max(float(np.sum(signs * shifts)), 0)
    # Signals that are alike and share a dither repeat their errors, so those add up by measurement.
    error = max(float(np.linalg.norm(np.sum((signs - agreement * shifts) * shifts, axis=0))), 1)
    half_gap = float(quantizer.levels[1] / 2 - quantizer.levels[0] / 2)
    if abs(agreement - size / half_gap) < _REFUTING * error:
        return 1.0
    octaves = math.log2(size / max(agreement, error)) - math.log2(half_gap)
    return 2.0 ** max(-1000, min(round(octaves), 1000)) if abs(octaves) > 1.5 else 1.0
