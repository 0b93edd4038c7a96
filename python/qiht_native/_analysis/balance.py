"""Evens out the rows and the columns of an operator.

Message passing gives one variance to all the entries of a signal, and one to all its measurements.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.norms import norms
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import ScaledRows, rescaled
from .probing import column_norms

#: A column this much weaker than most is taken for zero.
_DEAD = 2e-3
#: A row this much weaker than the strongest may be nothing but rounding, and stays weak.
_FAINT = 1e-6


class Balance(NamedTuple):
    """The balanced operator is ``A[:, live] / scales / row_scales[:, None]``."""

    #: The other columns are as good as zero, and would only mislead the iteration.
    live: Array | slice
    scales: Array
    #: Their mean square is one.
    row_scales: Array

    def apply(self, op: Operator) -> Operator:
        """Return the balanced operator."""
        if isinstance(op, Dense):
            matrix = op.to_dense()[:, self.live] / self.scales / self.row_scales[:, None]
            return Dense(matrix, borrow=True)
        if isinstance(self.live, slice) and (self.row_scales == 1).all():
            return rescaled(op, self.scales)
        return rescaled(ScaledRows(op, self.live, self.row_scales), self.scales)


def uniform_balance(op: Operator, column_norm: float) -> Balance:
    """Return the balance of an operator that is known to be even."""
    return Balance(slice(None), np.full(op.shape[1], column_norm), np.ones(op.shape[0]))


def measured_balance(op: Operator, column_norm: float) -> Balance:
    """Normalise the rows and the columns in turn, twice."""
    balance = _with_even_rows(op, uniform_balance(op, column_norm))
    sizes = balance.scales * column_norms(balance.apply(op))
    seen = sizes > _DEAD * np.quantile(sizes[sizes > 0], 0.75)
    live = slice(None) if seen.all() else np.flatnonzero(seen)
    balance = _with_even_rows(op, Balance(live, sizes[live], np.ones(op.shape[0])))
    return balance._replace(scales=balance.scales * column_norms(balance.apply(op)))


def _with_even_rows(op: Operator, balance: Balance) -> Balance:
    unit = balance.apply(op)
    rows = norms(unit.to_dense())[:, 0] if isinstance(unit, Dense) else column_norms(unit.H)
    rows = np.maximum(rows, _FAINT * rows.max())
    return balance._replace(row_scales=rows / np.sqrt(np.mean(rows**2)))
