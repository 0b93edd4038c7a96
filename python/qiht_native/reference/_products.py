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


def products(op: Operator) -> tuple[Product, Product]:
    """Return ``x -> A x`` and ``r -> A^H r``."""
    if not isinstance(op, Dense):
        return lambda x: forward(op, x[None])[0], lambda r: adjoint(op, r[None])[0]
    A = matrix_of(op)
    # Conjugating the vectors instead of the matrix saves a second copy of it.
    return lambda x: A @ x, lambda r: (A.T @ r.conj()).conj()
