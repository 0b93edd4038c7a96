"""The size of one-bit measurements, as their dither reveals it.

The two levels of a comparator are often nominal, such as -1 and +1 for signals in millivolts. They
still set the size of a step, and the first guess of message passing.
"""

import math

import numpy as np

from ._norms import norms
from ._problem import Problem, RowReader
from ._quantizer import Quantizer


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
    shifts = (shifts - shifts.mean(axis=1, keepdims=True)).ravel()
    if (size := norms(shifts)[0]) == 0:
        return 1.0
    # Where the dither has no effect on the signs, this is about standard normal.
    agreement = float(np.sum(signs.ravel() * (shifts / size)))
    if not agreement > 5:
        return 1.0
    low, high = quantizer.levels
    octaves = math.log2(size / agreement) - math.log2(high / 2 - low / 2)
    return 2.0 ** max(-1000, min(round(octaves), 1000)) if abs(octaves) > 1.5 else 1.0
