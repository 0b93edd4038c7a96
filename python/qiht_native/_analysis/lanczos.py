"""Estimates a spectrum from products alone, by stochastic Lanczos quadrature."""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import complex_dtype
from ..operators._base import Operator
from ..operators._internal import (
    adjoint,
    forward,
)

#: The Lanczos recurrence ends when an off-diagonal entry falls below this fraction of the diagonal
#: one, since the Krylov space is then nearly exhausted.
_BREAKDOWN = 1e-4


def estimated_eigenvalues(
    unit: Operator, split_rows: bool, count: int = 4, steps: int = 30
) -> tuple[Array, Array]:
    """Return approximate eigenvalues of the smaller Gram matrix, and their multiplicities."""
    m, n = unit.shape
    rows = 2 * m if split_rows else m

    def back(r: Array) -> Array:
        x = adjoint(unit, r)
        return x.real if split_rows else x

    def gram(v: Array) -> Array:
        if rows <= n:
            return forward(unit, back(v))
        return back(forward(unit, v))

    rng = np.random.default_rng(0)
    nodes, shares = [], []
    for _ in range(count):
        v = rng.choice([-1.0, 1.0], (1, min(rows, n)))
        if split_rows and rows <= n:
            v = v.view(complex).astype(complex_dtype(unit.dtype))
        v, previous = v / math.sqrt(min(rows, n)), np.zeros_like(v)
        diagonal, beside = [], [0.0]
        for _ in range(min(steps, rows, n)):
            w = gram(v) - beside[-1] * previous
            diagonal.append(float(np.vdot(v, w).real))
            w = w - diagonal[-1] * v
            beside.append(float(np.linalg.norm(w)))
            if not beside[-1] > _BREAKDOWN * abs(diagonal[-1]):
                break
            v, previous = w / beside[-1], v
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        nodes.append(np.maximum(values, 0))
        shares.append(vectors[0] ** 2 / count)
    return np.concatenate(nodes), np.concatenate(shares) * min(rows, n)
