"""What the check of an estimate needs to know of an operator."""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ..operators._base import Operator
from .coherence import measure_coherence
from .diagnosis import diagnose, measure_columns

#: From this cosine on, two columns are nearly alike whatever the others are.
NEARLY_ALIKE = 0.9


class Sensor(NamedTuple):
    """The core's struct of this name describes the fields."""

    column_norms: Array
    coherence: float = 0.0
    row_share: float = 1.0
    coarse: bool = False
    centred: bool = True


def sketch(op: Operator) -> tuple[Sensor, bool]:
    """Describe an operator from at most 17 products, and tell if it is as plain as a Gaussian one.

    For any other the figures are rough: the norm of a column is off by about a quarter, and the
    rows are taken to be equally strong.
    """
    try:
        columns = measure_columns(op)
    except ValueError:  # An explicit step takes even an operator that is zero.
        return Sensor(np.zeros(op.shape[1])), True
    centred = diagnose(op, columns, count=1).suits_rule
    sizes = np.full(op.shape[1], columns.typical) if columns.even else columns.norms
    coherence = measure_coherence(op, sizes, count=3)
    # A norm that is too small by chance makes a cosine stand out, but seldom as far as this.
    similar = coherence.has_sidelobes and (columns.even or coherence.largest >= NEARLY_ALIKE)
    cosine, coarse = coherence.largest * similar, similar and not columns.even
    return Sensor(sizes, cosine, 1.0, coarse, centred), centred and not similar
