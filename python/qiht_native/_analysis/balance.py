"""Scales the rows and columns of an operator to equal norms, keeping its structure if possible.

The working set and message passing use one variance for the prediction of every measurement. That
is valid only if all rows have the same norm.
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

#: The least scale of a row or column, relative to the largest. A weaker one may be only rounding
#: error, which normalising would amplify.
FAINT_ROW, FAINT_COLUMN = native.core.double.faint_row, native.core.double.faint_column
#: This many random probes estimate the norm of a row or column to about 10%.
_PROBES = 64
_ONE = np.ones(1)


@dataclass(frozen=True)
class Balance:
    """The balanced operator is ``A / columns / rows[:, None]``, whose columns have norm one.

    `columns` and `rows` each hold a scale for every column or row, or a single scale for all.
    """

    columns: Array
    #: The scales of the rows have a mean square of one.
    rows: Array
    #: For a Kronecker product, the balance of each factor, so that balancing keeps that structure.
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
    """Find the scales that normalise the rows and, unless `rows_alone`, the columns.

    Orthogonal rows of equal norm are left as they are, since message passing is fastest on them.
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
    """Return c if ``A A^H = c I``, and otherwise None.

    Unless `rows_alone`, also return None if the columns are known to have uneven norms.
    """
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
    """Return the norm of each column, or a single norm if they are all about equal."""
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
