"""Evens out the rows and the columns of an operator.

The posterior's solvers give one variance to all that a signal's entries add to a measurement.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from .._support.parts import split_parts
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import ScaledRows, rescaled
from ..operators._internal import row_blocks
from .probing import column_norms

#: A column this much weaker than most is as good as zero, and would only mislead message passing.
_DEAD = 2e-3
#: A line this much weaker than the strongest may be nothing but rounding, and stays weak.
_FAINT_ROW, _FAINT_COLUMN = 1e-6, 1e-12


@dataclass(frozen=True)
class Balance:
    """The balanced operator is ``A / scales / row_scales[:, None]``, with unit columns."""

    scales: Array
    #: Their mean square is one.
    row_scales: Array

    @lazy
    def live(self) -> Array | slice:
        """The columns that are not dead."""
        measured = self.scales[self.scales > 2 * _FAINT_COLUMN * self.scales.max()]
        seen = self.scales > _DEAD * np.quantile(measured, 0.75)
        return slice(None) if seen.all() else np.flatnonzero(seen)

    @lazy
    def first_noise(self) -> float:
        """A first guess at the noise's share of the power, which must not drown a typical row."""
        return 0.008 * float(np.median(self.row_scales)) ** 2

    def apply(self, op: Operator) -> Operator:
        """Return the live columns of the balanced operator."""
        scales = self.scales[self.live]
        if isinstance(op, Dense):
            matrix = op.to_dense()[:, self.live] / scales / self.row_scales[:, None]
            return Dense(matrix, borrow=True)
        if isinstance(self.live, slice) and (self.row_scales == 1).all():
            return rescaled(op, scales)
        return rescaled(ScaledRows(op, self.live, self.row_scales), scales)


def uniform_balance(op: Operator, column_norm: float) -> Balance:
    """Return the balance of an operator that is known to be even."""
    return Balance(np.full(op.shape[1], column_norm), np.ones(op.shape[0]))


def row_balance(op: Operator, column_norm: float) -> Balance:
    """Normalise the rows alone."""
    uniform = uniform_balance(op, column_norm)
    return replace(uniform, row_scales=_row_scales(op, uniform))


def measured_balance(op: Operator, column_norm: float) -> Balance:
    """Normalise the rows and the columns in turn, twice."""
    balance = uniform_balance(op, column_norm)
    for _ in range(2):
        rows = _row_scales(op, replace(balance, row_scales=np.ones(op.shape[0])))
        columns = _column_norms(op, rows, column_norm)
        balance = Balance(np.maximum(columns, _FAINT_COLUMN * columns.max()), rows)
    return balance


def _row_scales(op: Operator, balance: Balance) -> Array:
    rows = _row_norms(op, balance)
    rows = np.maximum(rows, _FAINT_ROW * rows.max())
    return np.asarray(rows / np.sqrt(np.mean(rows**2)))


def _row_norms(op: Operator, balance: Balance) -> Array:
    if not isinstance(op, Dense):
        return column_norms(balance.apply(op).H)
    weights = np.zeros(op.shape[1])
    weights[balance.live] = 1 / balance.scales[balance.live]
    blocks = (split_parts(block * weights) for _, block in row_blocks(op))
    return np.concatenate([np.sqrt(np.einsum("ijp,ijp->i", b, b)) for b in blocks])


def _column_norms(op: Operator, row_scales: Array, typical: float) -> Array:
    if not isinstance(op, Dense):
        even = rescaled(ScaledRows(op, slice(None), row_scales), np.full(op.shape[1], typical))
        return typical * column_norms(even)
    blocks = (
        split_parts(block / (typical * row_scales[rows, None])) for rows, block in row_blocks(op)
    )
    return np.asarray(typical * np.sqrt(sum(np.einsum("ijp,ijp->j", b, b) for b in blocks)))
