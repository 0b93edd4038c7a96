"""Operators derived from the user's: rescaled, restricted to some columns, or deflated."""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import real_dtype
from ._algebra import Adjoint, Product, scaled
from ._base import Operator
from ._dense import Dense
from ._diagonal import Select, scaling
from ._identity import Identity
from ._stacks import Stack

#: A factor beyond this, or below its inverse, could take a product out of the range of float32.
_EXTREME = 1e12


def rescaled(op: Operator, scales: Array) -> Operator:
    """Return `op` with each column divided by its scale. A single scale applies to all."""
    if isinstance(op, Dense):
        return Dense((op.to_dense() / scales).astype(op.dtype, copy=False), borrow=True)
    (m, n), size = op.shape, float(scales.max())
    if not 1 / _EXTREME < size < _EXTREME:  # Divide by its root on each side of `op`.
        half = math.sqrt(size)
        return Product(
            scaling(1 / half, m, op.dtype), Product(op, scaling(half / scales, n, op.dtype))
        )
    if scales.min() == size:
        return scaled(op, 1 / size)
    return Product(op, scaling(1 / scales, n, op.dtype))


def with_scaled_rows(op: Operator, scales: Array) -> Operator:
    """Return `op` with each row divided by its scale. A single scale applies to all."""
    return Product(scaling(1 / scales, op.shape[0], op.dtype), op)


def with_columns(op: Operator, chosen: Array | slice) -> Operator:
    """Return some columns of `op`. A slice stands for all."""
    if isinstance(chosen, slice):
        return op
    return Product(op, Adjoint(Select(chosen, op.shape[1], real_dtype(op.dtype))))


def deflated(op: Operator, directions: Array, shrink: Array) -> Operator:
    """Return ``(I - U diag(shrink) U^H) op``, where `directions` is ``U^T``."""
    if len(shrink) == 0:
        return op
    identity = Identity((op.shape[0],) * 2, real_dtype(op.dtype))
    along, back = (
        Dense(matrix.astype(op.dtype), borrow=True)
        for matrix in (directions.conj(), -directions.T * shrink)
    )
    both = Product(Stack([identity, along], side_by_side=False), op)
    return Product(Stack([identity, back], side_by_side=True), both)


class StandIn(Operator):
    """A zero operator with another's shape and dtype, for checking arguments on an empty batch."""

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
