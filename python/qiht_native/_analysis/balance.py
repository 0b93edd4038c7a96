"""Evens out the rows and the columns of an operator.

The working set and message passing give one variance to all that a signal's entries add to a
measurement, so they need rows that are equally long.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from .._support.parts import split_parts
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import ScaledRows, rescaled
from ..operators._internal import row_blocks, row_energy
from .diagnosis import measure_columns
from .probing import column_norms

#: A column this much weaker than most is as good as zero, and would only mislead message passing.
_DEAD = 2e-3
#: A line this much weaker than the strongest may be nothing but rounding, and stays weak.
FAINT_ROW, FAINT_COLUMN = 1e-6, 1e-12
#: This many probes give the norm of a line to about a tenth.
_PROBES = 64
_ONE = np.ones(1)


@dataclass(frozen=True)
class Balance:
    """The balanced operator is ``A / columns / rows[:, None]``, whose columns have norm one.

    Each array has a scale for each line, or one for all.
    """

    columns: Array
    #: Their mean square is one.
    rows: Array

    @lazy
    def median_row(self) -> float:
        """The scale of a typical row."""
        return float(np.median(self.rows))

    @lazy
    def live(self) -> Array | slice:
        """The columns that are not dead."""
        measured = self.columns[self.columns > 2 * FAINT_COLUMN * self.columns.max()]
        seen = self.columns > _DEAD * np.quantile(measured, 0.75)
        return slice(None) if seen.all() else np.flatnonzero(seen)

    def apply(self, op: Operator) -> Operator:
        """Return the live columns of the balanced operator."""
        columns = self.columns[self.live]
        if isinstance(op, Dense):
            return Dense(op.to_dense()[:, self.live] / columns / self.rows[:, None], borrow=True)
        return rescaled(ScaledRows(op, self.live, self.rows), columns)


def balance_of(op: Operator, rows_alone: bool = False) -> Balance:
    """Normalise the rows, and unless `rows_alone` the columns.

    Orthogonal rows of one length stay as they are, since message passing is fastest on them.
    """
    m, n = op.shape
    if (energy := row_energy(op)) is not None:
        return Balance(np.array([math.sqrt(energy * m / n)]), _ONE)
    columns = np.array([measure_columns(op).typical])
    if not isinstance(op, Dense):
        rows = _unit_rows(line_norms(op.H))
        even_rows = op if len(rows) == 1 else ScaledRows(op, slice(None), rows)
        return Balance(columns if rows_alone else _floored(line_norms(even_rows)), rows)
    for _ in range(2):  # Sinkhorn's iteration is close enough by then.
        rows = _unit_rows(_row_norms(op, Balance(columns, _ONE)))
        if rows_alone:
            break
        columns = _floored(_column_norms(op, rows, float(columns.max())))
    return Balance(columns, rows)


def line_norms(op: Operator) -> Array:
    """Return the norms of the columns, or just one if probes show no difference between them."""
    measured = measure_columns(op)
    return np.array([measured.typical]) if measured.even else column_norms(op, _PROBES)


def _unit_rows(norms: Array) -> Array:
    rows = np.maximum(norms / norms.max(), FAINT_ROW)
    return np.asarray(rows / np.sqrt(np.mean(rows**2)))


def _floored(norms: Array) -> Array:
    return np.asarray(np.maximum(norms, FAINT_COLUMN * norms.max()))


def _row_norms(op: Dense, balance: Balance) -> Array:
    weights = np.zeros(len(balance.columns))
    weights[balance.live] = 1 / balance.columns[balance.live]
    blocks = (split_parts(block * weights) for _, block in row_blocks(op))
    return np.concatenate([np.sqrt(np.einsum("ijp,ijp->i", b, b)) for b in blocks])


def _column_norms(op: Dense, rows: Array, size: float) -> Array:
    blocks = (split_parts(block / (size * rows[some, None])) for some, block in row_blocks(op))
    return np.asarray(size * np.sqrt(sum(np.einsum("ijp,ijp->j", b, b) for b in blocks)))
