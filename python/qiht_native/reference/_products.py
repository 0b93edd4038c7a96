"""Products with one vector, as plain functions."""

from collections.abc import Callable

from .._support.checks import Array
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._internal import (
    adjoint,
    forward,
    matrix_of,
)

Product = Callable[[Array], Array]


def products(op: Operator, adjoint_of: Operator | None = None) -> tuple[Product, Product]:
    """Return ``x -> A x`` and ``r -> A^H r``; the second is `adjoint_of`'s, if that is given."""
    other = op if adjoint_of is None else adjoint_of
    if isinstance(op, Dense) and isinstance(other, Dense):
        A = matrix_of(op)
        W = A if other is op else matrix_of(other)
        if W.dtype.kind == "c":
            # Conjugating the vectors instead of the matrix saves a second copy of it.
            return lambda x: A @ x, lambda r: (W.T @ r.conj()).conj()
        return lambda x: A @ x, lambda r: W.T @ r
    return (
        lambda x: forward(op, x[None])[0],
        lambda r: adjoint(other, r[None])[0],
    )
