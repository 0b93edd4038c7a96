"""Operators that a solver puts in the place of the user's."""

import numpy as np

from .._support.checks import Array
from .._support.parts import real_dtype
from ._base import Operator
from ._dense import Dense


def rescaled(op: Operator, scales: Array) -> Operator:
    """Return `op` with each column divided by its scale."""
    if isinstance(op, Dense):
        return Dense((op.to_dense() / scales).astype(op.dtype, copy=False), borrow=True)
    return Reweighted(op, scales, np.zeros((0, op.shape[0])), np.zeros(0), 1.0)


class Reweighted(Operator):
    """``gain * (I - U diag(shrink) U^H) A diag(1 / scales)``, where `directions` is ``U^T``."""

    def __init__(
        self, source: Operator, scales: Array, directions: Array, shrink: Array, gain: float
    ) -> None:
        super().__init__(source.shape, source.dtype)
        self._source = source
        self._thread_safe = source._thread_safe
        self._real_domain = source._real_domain
        # The overall size applies to the input of each product, which then cannot overflow.
        self._size = float(gain / scales.max())
        self._weights = (scales.max() / scales).astype(real_dtype(source.dtype))
        self._directions = directions.astype(source.dtype)
        self._shrink = shrink.astype(self._weights.dtype)

    def _forward(self, x: Array) -> Array:
        return self._shrunk(self._source._forward(x * (self._weights * self._size)))

    def _adjoint(self, r: Array) -> Array:
        return np.asarray(self._source._adjoint(self._shrunk(r) * self._size) * self._weights)

    def _shrunk(self, z: Array) -> Array:
        if len(self._shrink) == 0:
            return z
        return np.asarray(z - (z @ self._directions.conj().T * self._shrink) @ self._directions)


class ScaledRows(Operator):
    """The `live` columns of an operator, with each row divided by its scale."""

    def __init__(self, source: Operator, live: Array | slice, row_scales: Array) -> None:
        super().__init__((source.shape[0], len(np.arange(source.shape[1])[live])), source.dtype)
        self._source, self._live = source, live
        self._weights = (1 / row_scales).astype(real_dtype(source.dtype))
        self._thread_safe = source._thread_safe

    def _forward(self, x: Array) -> Array:
        full = np.zeros((len(x), self._source.shape[1]), self.dtype)
        full[:, self._live] = x
        return np.asarray(self._source._forward(full) * self._weights)

    def _adjoint(self, r: Array) -> Array:
        return self._source._adjoint(r * self._weights)[:, self._live]


class StandIn(Operator):
    """Has the shape and type of an operator, for checking arguments on an empty batch."""

    _row_energy = 1.0

    def __init__(self, op: Operator) -> None:
        super().__init__(op.shape, op.dtype)
        self._real_domain = op._real_domain

    def _forward(self, x: Array) -> Array:
        return np.zeros((len(x), self.shape[0]), self.dtype)

    def _adjoint(self, r: Array) -> Array:
        return np.zeros((len(r), self.shape[1]), self.dtype)

    def _column_norms(self) -> Array:
        return np.ones(self.shape[1])
