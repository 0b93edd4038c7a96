"""Products with one vector, as plain functions."""

from collections.abc import Callable

from .._checks import Array
from ..operators._base import Operator
from ..operators._dense import Dense

Product = Callable[[Array], Array]


def products(op: Operator, adjoint_of: Operator | None = None) -> tuple[Product, Product]:
    """Return ``x -> A x`` and ``r -> A^H r``; the second is `adjoint_of`'s, if that is given."""
    other = op if adjoint_of is None else adjoint_of
    if isinstance(op, Dense) and isinstance(other, Dense):
        A = _matrix(op)
        W = A if other is op else _matrix(other)
        if W.dtype.kind == "c":
            # Conjugating the vectors instead of the matrix saves a second copy of it.
            return lambda x: A @ x, lambda r: (W.T @ r.conj()).conj()
        return lambda x: A @ x, lambda r: W.T @ r
    return (
        lambda x: op._apply(op._forward, x[None])[0],
        lambda r: other._apply(other._adjoint, r[None])[0],
    )


def _matrix(op: Dense) -> Array:
    return op.to_dense() if op.dtype.kind == "c" else op._planes[:, 0]
