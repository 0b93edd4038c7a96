"""Operators made of others."""

from typing import Any

import numpy as np

from .._support.checks import Array
from ._base import Algebra, Operator
from ._convert import as_operator
from ._dense import Dense


def product(first: Any, second: Any) -> Operator:
    """Return ``first @ second``.

    Where a factor is dense and the product is not much larger, it is multiplied out, since the
    dense operator is the fastest.
    """
    left, right = as_operator(first), as_operator(second)
    if left.shape[1] != right.shape[0]:
        raise ValueError(
            f"cannot multiply operators of shapes {left.shape} and {right.shape}: "
            f"the first has {left.shape[1]} columns, but the second has {right.shape[0]} rows"
        )
    lazy = Product(left, right)
    (m, inner), n = left.shape, right.shape[1]
    if lazy._real_domain:
        return lazy
    if isinstance(left, Dense) and n <= 2 * inner:
        matrix = right._apply(right._adjoint, left.to_dense().conj()).conj()
    elif isinstance(right, Dense) and m <= 2 * inner:
        matrix = left._apply(left._forward, right.to_dense().T).T
    else:
        return lazy
    return Dense(matrix.astype(lazy.dtype, copy=False), borrow=True)


class Product(Operator):
    """One operator applied after another."""

    def __init__(self, left: Operator, right: Operator) -> None:
        super().__init__((left.shape[0], right.shape[1]), np.result_type(left.dtype, right.dtype))
        self._left, self._right = left, right
        self._thread_safe = left._thread_safe and right._thread_safe
        self._real_domain = left._real_domain or right._real_domain
        if left._row_energy is not None and right._row_energy is not None:
            self._row_energy = left._row_energy * right._row_energy

    def _forward(self, x: Array) -> Array:
        inner = self._right._apply(self._right._forward, x)
        return self._left._apply(self._left._forward, inner).astype(self.dtype, copy=False)

    def _adjoint(self, r: Array) -> Array:
        inner = self._left._apply(self._left._adjoint, r)
        return self._right._apply(self._right._adjoint, inner).astype(self.dtype, copy=False)


class Adjoint(Operator):
    """The conjugate transpose of an operator."""

    def __init__(self, source: Operator) -> None:
        super().__init__((source.shape[1], source.shape[0]), source.dtype)
        self._source = source
        self._thread_safe = source._thread_safe
        if source.shape[0] == source.shape[1]:
            self._row_energy = source._row_energy

    def _forward(self, x: Array) -> Array:
        return self._source._adjoint(x)

    def _adjoint(self, r: Array) -> Array:
        return self._source._forward(r)


Operator._algebra = Algebra(Adjoint, product)
