"""The Kronecker product: one operator along each axis of a signal."""

import math
from typing import Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.parts import real_dtype
from ._algebra import scaled, svd_of
from ._base import Kernel, Operator, Svd
from ._convert import as_part
from ._dense import Dense
from ._identity import Identity
from ._tree import Factored

#: A factor with at most this many entries is multiplied out, if it offers no SVD of its own.
_SMALL = 2**14


def kron(left: Any, right: Any) -> Operator:
    """Form the Kronecker product, as ``numpy.kron`` does, without storing it.

    The signal is a matrix ``X`` flattened in C order, and the result is ``left @ X @ right.T``,
    flattened likewise.

    Parameters
    ----------
    left, right : operator
        Anything that ``as_operator`` accepts.

    Returns
    -------
    Operator

    Examples
    --------
    >>> kron([[1, 1]], [[1, 0], [0, 10]]).forward([1, 2, 3, 4])
    array([ 4., 60.])
    """
    first, second = as_part("left", left), as_part("right", right)
    if first.dtype.kind == second.dtype.kind == "c" and (first._real_domain or second._real_domain):
        raise TypeError(
            f"left is {first} and right is {second}, but one of them takes only real signals, "
            "so the other must be real"
        )
    return Kronecker(first, second)


class Kronecker(Factored):
    """See `kron`."""

    def __init__(self, left: Operator, right: Operator) -> None:
        m, n = (a * b for a, b in zip(left.shape, right.shape, strict=True))
        if max(m, n) > checks.MAX_LENGTH:
            raise ValueError(
                f"the Kronecker product of shapes {left.shape} and {right.shape} has shape "
                f"{(m, n)}, but an operator has at most 2**30 rows and columns"
            )
        super().__init__((m, n), left, right)

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        left, right = (_for_batches(part, precision) for part in self._parts)
        if left is None and right is None:
            return Identity(self.shape, precision)._kernel(precision)
        sizes = self._left.shape[0], self._right.shape[0]
        return native.kernels(precision).kronecker(left, sizes[0], right, sizes[1])

    def _column_norms(self) -> Array | None:
        return _outer(self._left._column_norms(), self._right._column_norms())

    def _row_norms(self) -> Array | None:
        return _outer(self._left._row_norms(), self._right._row_norms())

    def _scaled(self, factor: complex) -> Operator:
        """Scale the Kronecker factor of higher precision or, at equal precision, a dense one."""
        left, right = self._parts

        def fitness(part: Operator) -> tuple[int, bool]:
            return real_dtype(part.dtype).itemsize, isinstance(part, Dense)

        if fitness(left) > fitness(right):
            return Kronecker(scaled(left, factor), right)
        return Kronecker(left, scaled(right, factor))

    def _svd(self, nearly: bool) -> Svd | None:
        a, b = (_svd_of_factor(part, nearly) for part in self._parts)
        if a is None or b is None:
            return None
        left = a.left and b.left and Kronecker(a.left, b.left)
        return Svd(left, np.outer(a.values, b.values).ravel(), Kronecker(a.right, b.right))


def _for_batches(factor: Operator, precision: np.dtype[Any]) -> Kernel | None:
    """Return the kernel for many vectors at once. The identity needs none."""
    if isinstance(factor, Identity):
        return None
    return factor._packed(precision) if isinstance(factor, Dense) else factor._kernel(precision)


def _outer(left: Array | None, right: Array | None) -> Array | None:
    return None if left is None or right is None else np.outer(left, right).ravel()


def _svd_of_factor(factor: Operator, nearly: bool) -> Svd | None:
    offered = svd_of(factor, nearly)
    if (offered and offered.left) or factor._real_domain or math.prod(factor.shape) > _SMALL:
        return offered
    return Dense(factor.to_dense(), borrow=True)._svd(nearly)
