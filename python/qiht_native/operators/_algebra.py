"""Products, adjoints and multiples of operators."""

import math
from typing import Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.parts import real_dtype
from ._base import Algebra, Kernel, Operator, Svd
from ._convert import as_operator
from ._dense import Dense
from ._diagonal import Diagonal, Select, scaling
from ._identity import Identity
from ._tree import Composite, Factored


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


def scaled(op: Operator, factor: complex) -> Operator:
    """Return ``factor * op``, in the precision of `op`."""
    checks.entries("the factor", [factor], real_dtype(op.dtype))
    if (own := op._scaled(factor)) is not None:
        return own
    m, n = op.shape
    if m <= n or op._real_domain:
        return Product(scaling(factor, m, op.dtype), op)
    return Product(op, scaling(factor, n, op.dtype))


def svd_of(op: Operator, nearly: bool = False) -> Svd | None:
    """Return the SVD of `op`, if it offers one or has orthogonal rows of equal norm."""
    if op._real_domain:
        return None
    if op._row_energy is None:
        return op._svd(nearly)
    m, size = op.shape[0], math.sqrt(op._row_energy)
    unit, identity = scaled(op, 1 / size), Identity((m, m), real_dtype(op.dtype))
    if op.shape[1] == m:
        return Svd(unit, np.full(m, size), identity)
    return Svd(identity, np.full(m, size), Adjoint(unit))


class Product(Factored):
    """One operator applied after another."""

    def __init__(self, left: Operator, right: Operator) -> None:
        super().__init__((left.shape[0], right.shape[1]), left, right)

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        left, right = self._left._kernel(precision), self._right._kernel(precision)
        if isinstance(self._left, Identity) or isinstance(self._right, Identity):
            return right if isinstance(self._left, Identity) else left
        return native.kernels(precision).product(left, right)

    def _column_norms(self) -> Array | None:
        left, right = self._parts
        if isinstance(right, Diagonal | Identity):
            return _times(left._column_norms(), right._column_norms())
        return (
            _times(right._column_norms(), left._isometry_scale)
            if left._isometry_scale
            else super()._column_norms()
        )

    def _row_norms(self) -> Array | None:
        left, right = self._parts
        if right._row_energy is not None:
            return _times(left._row_norms(), math.sqrt(right._row_energy))
        if not isinstance(left, Diagonal | Select | Identity):
            return None
        if (norms := right._row_norms()) is not None and isinstance(left, Select):
            return np.asarray(norms[left._rows])
        return _times(norms, left._row_norms())

    def _svd(self, nearly: bool) -> Svd | None:
        """If one factor is a multiple of a unitary matrix, absorb it into the other's SVD."""
        left, right = self._parts
        if right._isometry_scale and (svd := svd_of(left, nearly)):
            vectors = Product(Adjoint(scaled(right, 1 / right._isometry_scale)), svd.right)
            return Svd(svd.left, svd.values * right._isometry_scale, vectors)
        if left._isometry_scale and (svd := svd_of(right, nearly)):
            unit = scaled(left, 1 / left._isometry_scale)
            return Svd(
                svd.left and Product(unit, svd.left), svd.values * left._isometry_scale, svd.right
            )
        # Dropping or scaling rows changes a blur's Gram matrix little, so its SVD can precondition.
        if nearly and isinstance(left, Select | Diagonal) and (svd := right._svd(nearly)):
            return svd._replace(left=None)
        return None


class Adjoint(Composite):
    """The conjugate transpose of an operator."""

    def __init__(self, source: Operator) -> None:
        super().__init__((source.shape[1], source.shape[0]), [source])
        self._source, self._real_domain = source, False
        if source.shape[0] == source.shape[1]:
            self._row_energy = source._row_energy

    @property
    def _parts(self) -> tuple[Operator]:
        return (self._source,)

    # Delegate to the source: a dense matrix multiplies a batch faster than the core's tree does.
    def _forward(self, x: Array) -> Array:
        return self._source._adjoint(x)

    def _adjoint(self, r: Array) -> Array:
        return self._source._forward(r)

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        return native.kernels(precision).adjoint(self._source._kernel(precision))

    def _column_norms(self) -> Array | None:
        return self._source._row_norms()

    def _row_norms(self) -> Array | None:
        return self._source._column_norms()

    def _svd(self, nearly: bool) -> Svd | None:
        svd = svd_of(self._source)
        return Svd(svd.right, svd.values, svd.left) if svd and svd.left else None


def _times(norms: Array | None, factors: Array | float | None) -> Array | None:
    return None if norms is None or factors is None else norms * factors


Operator._algebra = Algebra(Adjoint, product, scaled)
