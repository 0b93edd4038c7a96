"""Turns what a user has into an operator."""

import sys
from typing import Any

import numpy as np

from .._support import checks
from .._support.norms import norms
from ._base import Operator
from ._dense import Dense
from ._external import External
from ._sparse import Sparse


def as_operator(A: Any) -> Operator:
    """Prepare an operator once, for many calls.

    A solver accepts whatever this does, but then prepares it anew on every call.

    Parameters
    ----------
    A : array_like, SciPy sparse matrix, or object with ``shape``, ``matvec`` and ``rmatvec``
        A matrix is copied, so later changes to it have no effect. Any other object, such as a
        SciPy ``LinearOperator`` or a PyLops operator, must pass ``operators.dot_test``.

    Returns
    -------
    operators.Operator
        In single precision if `A` is float32 or complex64, and otherwise in double.
    """
    return prepare(A, borrow=False)


def as_part(name: str, part: Any) -> Operator:
    """Prepare one of several operators. Errors refer to it by `name`."""
    try:
        return as_operator(part)
    except (TypeError, ValueError) as error:
        if type(error) not in (TypeError, ValueError):
            raise
        raise type(error)(f"{name} is no usable operator: {error}") from error


def prepare(A: Any, *, borrow: bool) -> Operator:
    """Do the work of `as_operator`.

    With `borrow`, a matrix may be used without a copy, so the result must not outlive the call.
    """
    op = _wrap(A, borrow)
    if op is not A and isinstance(op, External):
        dot_test(op)
    return op


def dot_test(op: Any) -> bool:
    """Check an operator's adjoint, by testing ``<A x, r> = <x, A^H r>`` on random vectors.

    Parameters
    ----------
    op : operator
        Anything that ``as_operator`` accepts.

    Returns
    -------
    bool
        Always True, since a failure raises.

    Raises
    ------
    ValueError
        If the two sides differ by more than rounding explains.
    """
    checked = _wrap(op, borrow=True)
    m, n = checked.shape
    rng = np.random.default_rng(0)
    tolerance = 1e-3 if checked.dtype.char in "fF" else 1e-5
    for _ in range(3):
        x, r = (rng.standard_normal(2 * size).view(complex) for size in (n, m))
        x = x if checked.dtype.kind == "c" and not checked._real_domain else x.real
        r = r if checked.dtype.kind == "c" else r.real
        z, g = checked.forward(x).astype(complex), checked.adjoint(r).astype(complex)
        # Real parts suffice, since the vectors have random phases.
        left, right = np.vdot(r, z).real, np.vdot(g, x).real
        if not abs(left - right) <= tolerance * max(norms(z)[0], norms(g)[0]):
            raise ValueError(
                "A fails the dot test: rmatvec is not the adjoint (the conjugate transpose) of "
                f"matvec, since <A x, r> = {left:.6g} but <x, A^H r> = {right:.6g}"
            )
    return True


def is_array_like(A: Any) -> bool:
    """Tell whether `A` can only be meant as an array of its entries."""
    if type(A) is np.ndarray:
        return True
    return not (isinstance(A, Operator) or _is_sparse(A) or hasattr(A, "matvec"))


def _is_sparse(A: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # A sparse matrix implies that this is imported.
    return sparse is not None and bool(sparse.issparse(A))


def _wrap(A: Any, borrow: bool) -> Operator:
    if isinstance(A, Operator):
        return A
    if is_array_like(A):
        return Dense(checks.numeric("A", A), borrow=borrow)
    if _is_sparse(A):
        return Sparse(A)
    for name in ("shape", "rmatvec"):
        if not hasattr(A, name):
            raise TypeError(f"A has matvec but no {name}; it needs shape, matvec and rmatvec")
    return External(A)
