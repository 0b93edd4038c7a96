"""Evens out the rows and the columns of an operator.

Message passing gives one variance to all the entries of a signal, and one to all its measurements.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._norms import norms
from .._parts import real_dtype
from .._step.diagnosis import diagnosis_of
from .._step.preconditioner import rescaled
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._probing import column_norms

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
        return rescaled(_Rows(op, self), self.scales)


def uniform_balance(op: Operator, column_norm: float) -> Balance:
    """Return the balance of an operator that is known to be even."""
    return Balance(slice(None), np.full(op.shape[1], column_norm), np.ones(op.shape[0]))


def measured_balance(op: Operator) -> Balance:
    """Normalise the rows and the columns in turn, twice."""
    balance = _with_even_rows(op, uniform_balance(op, diagnosis_of(op).column_norm))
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


class _Rows(Operator):
    """The live columns of an operator, with each row divided by its scale."""

    def __init__(self, source: Operator, balance: Balance) -> None:
        super().__init__((source.shape[0], len(balance.scales)), source.dtype)
        self._source, self._live = source, balance.live
        self._weights = (1 / balance.row_scales).astype(real_dtype(source.dtype))
        self._thread_safe = source._thread_safe

    def _forward(self, x: Array) -> Array:
        full = np.zeros((len(x), self._source.shape[1]), self.dtype)
        full[:, self._live] = x
        return np.asarray(self._source._forward(full) * self._weights)

    def _adjoint(self, r: Array) -> Array:
        return self._source._adjoint(r * self._weights)[:, self._live]
