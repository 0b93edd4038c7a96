"""Replaces an operator A by a pair (B, W) on which the paper's step works.

B is A with unit columns. W is B with its dominant directions shrunk, so that ``W^H B`` is near the
identity on sparse vectors and has a unit mean diagonal. The iteration predicts with B and updates
with ``W^H``, so its residual stays sparse and its fixed points stay consistent.
"""

import math

import numpy as np

from .._checks import Array
from .._machine import require_memory
from .._parts import real_dtype
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._probing import column_norms, dense_twin, probes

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


def rescaled(op: Operator, scales: Array) -> Operator:
    """Return `op` with each column divided by its scale."""
    if isinstance(op, Dense):
        return Dense((op.to_dense() / scales).astype(op.dtype, copy=False), borrow=True)
    return _Reweighted(op, scales, np.zeros((0, op.shape[0])), np.zeros(0), 1.0)


def precondition(op: Operator) -> tuple[Operator, Operator, Array]:
    """Return B, W, and the scales that the columns of `op` were divided by."""
    op = dense_twin(op) or op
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
    whitened *= np.sum(unit._norms**2) / np.sum(eigenvalues / (eigenvalues + ridge))
    return Dense((whitened if m <= n else whitened.conj().T).astype(unit.dtype), borrow=True)


def _deflated(op: Operator, unit: Operator, scales: Array) -> Operator:
    """Shrink the few directions that stand far above the rest, found by subspace iteration."""
    m, n = op.shape
    directions = np.concatenate(list(probes(op, min(_RANK, m, n), m)))
    for _ in range(3):
        directions = np.linalg.qr(unit._forward(unit._adjoint(directions)).T)[0].T
    left, singular, _ = np.linalg.svd(unit._adjoint(directions), full_matrices=False)
    directions, eigenvalues = left.conj().T @ directions, singular.astype(float) ** 2
    bulk = eigenvalues[-1]
    dominant = eigenvalues > 2 * bulk
    shrink = 1 - bulk / eigenvalues[dominant]
    deflated = _Reweighted(op, scales, directions[dominant], shrink, 1.0)
    diagonal = sum(
        np.vdot(deflated._forward(block), unit._forward(block)).real for block in probes(op, 16, n)
    )
    gain = 16 / float(diagonal)
    return _Reweighted(op, scales, directions[dominant], shrink, gain if 0 < gain < math.inf else 1)


class _Reweighted(Operator):
    """``gain * (I - U diag(shrink) U^H) A diag(1 / scales)``, where `directions` is ``U^T``."""

    def __init__(
        self, source: Operator, scales: Array, directions: Array, shrink: Array, gain: float
    ) -> None:
        super().__init__(source.shape, source.dtype)
        self._source = source
        self._thread_safe = source._thread_safe
        self._real_domain = source._real_domain
        # The overall size applies to the input of each product, which then cannot overflow.
        self._size = float(gain / scales.max())
        self._weights = (scales.max() / scales).astype(real_dtype(source.dtype))
        self._directions = directions.astype(source.dtype)
        self._shrink = shrink.astype(self._weights.dtype)

    def _forward(self, x: Array) -> Array:
        return self._shrunk(self._source._forward(x * (self._weights * self._size)))

    def _adjoint(self, r: Array) -> Array:
        return np.asarray(self._source._adjoint(self._shrunk(r) * self._size) * self._weights)

    def _shrunk(self, z: Array) -> Array:
        if len(self._shrink) == 0:
            return z
        return np.asarray(z - (z @ self._directions.conj().T * self._shrink) @ self._directions)
