"""Evens out the rows and the columns of an operator, and keeps its structure where it can.

The working set and message passing give one variance to all that a signal's entries add to a
measurement, so they need rows that are equally long.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled, with_columns, with_scaled_rows
from ..operators._internal import kernel, known_column_norms, kronecker_factors, row_energy
from ..operators._kronecker import Kronecker
from .analysis import analysis_of

#: A line this much weaker than the strongest may be nothing but rounding, and stays weak.
FAINT_ROW, FAINT_COLUMN = native.core.double.faint_row, native.core.double.faint_column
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
    #: Those of the factors of a Kronecker product, which stays one when it is balanced.
    factors: "tuple[Balance, Balance] | None" = None

    @lazy
    def median_row(self) -> float:
        """The scale of a typical row."""
        return float(np.median(self.rows))

    @lazy
    def live(self) -> Array | slice:
        """The columns that are not too weak to be normalised."""
        live = native.core.double.live_columns(self.columns)
        return live if len(live) else slice(None)

    def apply(self, op: Operator) -> Operator:
        """Return the live columns of the balanced operator."""
        if self.factors and isinstance(self.live, slice) and (parts := kronecker_factors(op)):
            return Kronecker(*map(Balance.apply_to_all, self.factors, parts))
        return self._applied(op, self.live)

    def apply_to_all(self, op: Operator) -> Operator:
        """Return all the columns of the balanced operator."""
        return self._applied(op, slice(None))

    def _applied(self, op: Operator, chosen: Array | slice) -> Operator:
        columns = self.columns[chosen]
        if isinstance(op, Dense):
            return Dense(op.to_dense()[:, chosen] / columns / self.rows[:, None], borrow=True)
        return rescaled(with_scaled_rows(with_columns(op, chosen), self.rows), columns)


def balance_of(op: Operator, rows_alone: bool = False) -> Balance:
    """Normalise the rows, and unless `rows_alone` the columns.

    Orthogonal rows of one length stay as they are, since message passing is fastest on them.
    """
    m, n = op.shape
    if (energy := even_row_energy(op, rows_alone)) is not None:
        return Balance(np.array([math.sqrt(energy * m / n)]), _ONE)
    if parts := kronecker_factors(op):
        return _of_kronecker(parts, rows_alone)
    analysis = analysis_of(op)
    if isinstance(op, Dense):
        return Balance(*analysis.core.balance(analysis.analysed, rows_alone))
    columns, rows = np.array([analysis.column_sizes().typical]), _unit_rows(line_norms(op.H))
    even_rows = op if len(rows) == 1 else with_scaled_rows(op, rows)
    return Balance(columns if rows_alone else _floored(line_norms(even_rows)), rows)


def even_row_energy(op: Operator, rows_alone: bool = False) -> float | None:
    """Return c where ``A A^H = c I``, unless columns that are known to be uneven matter."""
    energy = row_energy(op)
    if energy is None or rows_alone or known_column_norms(op) is None:
        return energy
    return energy if analysis_of(op).column_sizes().even else None


def _of_kronecker(parts: tuple[Operator, Operator], rows_alone: bool) -> Balance:
    left, right = (balance_of(part, rows_alone) for part in parts)

    def outer(first: Array, second: Array, axis: int) -> Array:
        if len(first) == len(second) == 1:
            return np.asarray(first * second)
        first, second = (
            np.broadcast_to(scales, part.shape[axis])
            for scales, part in zip((first, second), parts, strict=True)
        )
        return np.outer(first, second).ravel()

    columns, rows = outer(left.columns, right.columns, 1), outer(left.rows, right.rows, 0)
    return Balance(_floored(columns), rows, (left, right))


def line_norms(op: Operator) -> Array:
    """Return the norms of the columns, or just one if probes show no difference between them."""
    typical, even = analysis_of(op).column_sizes()
    if even:
        return np.array([typical])
    known = known_column_norms(op)
    return native.kernels(op.dtype).probed_norms(kernel(op), _PROBES) if known is None else known


def _unit_rows(norms: Array) -> Array:
    rows = np.maximum(norms / norms.max(), FAINT_ROW)
    return np.asarray(rows / np.sqrt(np.mean(rows**2)))


def _floored(norms: Array) -> Array:
    return np.asarray(np.maximum(norms, FAINT_COLUMN * norms.max()))
