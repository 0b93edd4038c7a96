"""How much the columns of an operator resemble each other, from a few of them."""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.norms import normalised
from ..operators._base import Operator
from ..operators._internal import adjoint, forward

_PROBES = 12
#: By how much the cosine between two columns may stand out before message passing confuses them.
_SIDELOBE = 0.12
#: Columns that are mostly zero overlap more than that by chance, which does no harm.
_SPARSE_SIDELOBE = 0.65


class Coherence(NamedTuple):
    """Each flag holds for a quarter of the columns, weighted by their norms."""

    #: The largest cosine between two columns.
    largest: float
    #: A column's largest stands far out from its other cosines.
    has_sidelobes: bool
    #: The squared cosines add up to less than half of what independent entries give.
    nearly_orthogonal: bool
    #: A few entries hold most of a column's energy.
    sparse: bool
    #: How many entries that is, typically.
    reach: float


def measure_coherence(op: Operator, column_norms: Array, count: int = _PROBES) -> Coherence:
    """Probe `count` columns of `op`, whose columns have about these norms."""
    (m, n), sizes = op.shape, column_norms / column_norms.max()
    live = sizes > 1e-6
    ends = np.cumsum(sizes)
    chosen = np.unique(np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count))
    figures, reaches, block = [], [], max(1, 2**18 // max(m, n))
    for at, j in enumerate(chosen):
        if at % block == 0:
            columns = normalised(
                forward(op, (chosen[at : at + block, None] == np.arange(n)).astype(op.dtype))
            )
            overlaps = np.abs(adjoint(op, columns))
        column, cosines = (
            columns[at % block],
            overlaps[at % block] / np.where(live, column_norms, np.inf),
        )
        cosines[j] = 0
        largest, typical = cosines.max(), np.median(cosines[live])
        reaches.append(1 / max(np.sum(np.abs(column) ** 4), 1 / m))
        sparse = m > 6 * reaches[-1]
        stands_out = largest - 6 * typical > (_SPARSE_SIDELOBE if sparse else _SIDELOBE)
        twin = largest > 0.9 and largest > typical + 0.07 and m >= 8
        figures.append((largest, stands_out or twin, 2 * m * np.sum(cosines**2) < n - 1, sparse))
    flags = np.quantile(np.array(figures, float)[:, 1:], 0.75, axis=0)
    sidelobes, orthogonal, mostly_zero = (bool(flag > 0.5) for flag in flags)
    coherence = min(float(max(figures)[0]), 1)
    return Coherence(coherence, sidelobes, orthogonal, mostly_zero, float(np.median(reaches)))
