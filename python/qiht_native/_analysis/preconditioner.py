"""Replaces an operator A by a pair (B, W) on which the paper's step works.

B is A with unit columns. W is B with its dominant directions shrunk, so that ``W^H B`` is near the
identity on sparse vectors and has a unit mean diagonal. The iteration predicts with B and updates
with ``W^H``, so its residual stays sparse and its fixed points stay consistent.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.machine import require_memory
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import Reweighted, rescaled
from ..operators._internal import (
    adjoint,
    forward,
)
from .probing import column_norms, probes

#: W = (B B^H + c I)^-1 B, with c this many times the median eigenvalue of B B^H.
_RIDGE = 10.0
#: How many dominant directions a large matrix-free operator can lose.
_RANK = 8


def _safe_scales(sizes: Array) -> Array:
    """Return divisors for columns of these norms.

    A column far weaker than most stays weak. At unit norm it would be chosen as often as any other
    to explain quantization error, and its entry would be huge in the user's units.
    """
    return np.asarray(np.maximum(sizes, 0.1 * np.quantile(sizes[sizes > 0], 0.75)))


def precondition(op: Operator) -> tuple[Operator, Operator, Array]:
    """Return B, W, and the scales that the columns of `op` were divided by."""
    scales = _safe_scales(column_norms(op))
    unit = rescaled(op, scales)
    return unit, _whitened(unit) if isinstance(unit, Dense) else _deflated(op, unit, scales), scales


def _whitened(unit: Dense) -> Dense:
    m, n = unit.shape
    require_memory(8 * m * n * unit.dtype.itemsize, f"the default step for shape {unit.shape}")
    matrix = unit.to_dense().astype(np.result_type(unit.dtype, float), copy=False)
    # (B B^H + c I)^-1 B = B (B^H B + c I)^-1, so the smaller Gram matrix serves.
    wide = matrix if m <= n else matrix.conj().T
    gram = wide @ wide.conj().T
    eigenvalues = np.linalg.eigvalsh(gram)
    eigenvalues = eigenvalues[eigenvalues > 1e-10 * eigenvalues[-1]]
    ridge = _RIDGE * np.median(eigenvalues)
    gram[np.diag_indices_from(gram)] += ridge
    whitened = np.linalg.solve(gram, wide)
    whitened *= np.sum(column_norms(unit) ** 2) / np.sum(eigenvalues / (eigenvalues + ridge))
    return Dense((whitened if m <= n else whitened.conj().T).astype(unit.dtype), borrow=True)


def _deflated(op: Operator, unit: Operator, scales: Array) -> Operator:
    """Shrink the few directions that stand far above the rest, found by subspace iteration."""
    m, n = op.shape
    directions = np.concatenate(list(probes(op, min(_RANK, m, n), m)))
    for _ in range(3):
        directions = np.linalg.qr(forward(unit, adjoint(unit, directions)).T)[0].T
    left, singular, _ = np.linalg.svd(adjoint(unit, directions), full_matrices=False)
    directions, eigenvalues = left.conj().T @ directions, singular.astype(float) ** 2
    bulk = eigenvalues[-1]
    dominant = eigenvalues > 2 * bulk
    shrink = 1 - bulk / eigenvalues[dominant]
    deflated = Reweighted(op, scales, directions[dominant], shrink, 1.0)
    diagonal = sum(
        np.vdot(forward(deflated, block), forward(unit, block)).real for block in probes(op, 16, n)
    )
    gain = 16 / float(diagonal)
    return Reweighted(op, scales, directions[dominant], shrink, gain if 0 < gain < math.inf else 1)
