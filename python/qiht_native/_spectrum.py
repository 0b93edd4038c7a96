"""What message passing needs to know about an operator, computed once and kept with it."""

import copy
import math
from typing import NamedTuple

import numpy as np

from . import _parts
from ._checks import Array
from ._machine import require_memory
from ._step.diagnosis import column_norms, dense_twin, diagnosis_of
from ._step.preconditioner import rescaled
from .operators._base import Operator
from .operators._dense import Dense

#: An operator of unknown structure gets an SVD only up to this rank; beyond it, that is slower.
_LARGEST_RANK = 1024
#: A column this much weaker than most is taken for zero.
_DEAD = 2e-3


class Spectrum(NamedTuple):
    """The singular values of B, which is the operator with its columns divided by `scales`."""

    #: The columns that B has. The others are as good as zero, and would only mislead the iteration.
    live: Array | slice
    scales: Array
    #: The squared norm of each column of the operator, over their mean.
    stretch: Array
    #: Squared singular values, and how many of each there are.
    eigenvalues: Array
    counts: Array
    #: B, where it has to be applied by products...
    unit: Operator | None = None
    orthogonal: bool = False
    #: ...or else its U^H and V^H, as real planes of shape (1 or 2, rank, length).
    factors: tuple[Array, Array] | None = None


def spectrum_of(op: Operator, split_rows: bool) -> Spectrum:
    """Analyse `op`; with `split_rows`, as a map from real signals to 2m real measurements."""
    return op._cached(("spectrum", split_rows), lambda: _analyse(op, split_rows))


def _analyse(op: Operator, split_rows: bool) -> Spectrum:
    m, n = op.shape
    twin = copy.copy(op)  # What is cached on `op` must not refer to it.
    real = _parts.real_dtype(op.dtype)
    if op._row_energy is not None and not split_rows:
        scales = np.full(n, math.sqrt(op._row_energy * m / n))
        unit = rescaled(twin, scales)
        eigenvalue, count = np.array([n / m]), np.array([m])
        return Spectrum(slice(None), scales, np.ones(n, real), eigenvalue, count, unit, True)

    diagnosis = diagnosis_of(op)
    dense = dense_twin(op) if isinstance(op, Dense) or min(m, n) <= _LARGEST_RANK else None
    if dense is None and diagnosis.suits_rule:
        sizes = np.full(n, diagnosis.column_norm)
    else:
        sizes = column_norms(dense or op)
    seen = sizes > _DEAD * np.quantile(sizes[sizes > 0], 0.75)
    live = slice(None) if seen.all() else np.flatnonzero(seen)
    scales = sizes[live]
    stretch = (scales / scales.max()) ** 2
    stretch = (stretch / stretch.mean()).astype(real)
    if dense is None:
        unit = rescaled(twin if seen.all() else _Columns(twin, np.flatnonzero(seen)), scales)
        return Spectrum(live, scales, stretch, *_estimated(unit, split_rows), unit)

    require_memory(10 * m * n * max(op.dtype.itemsize, 8), f"the SVD of shape {op.shape}")
    matrix = dense.to_dense()[:, live] / scales
    if split_rows:
        matrix = np.concatenate([matrix.real, matrix.imag])
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    factors = (_planes(left.conj().T, real), _planes(right, real))
    return Spectrum(live, scales, stretch, singular**2, np.ones(len(singular)), factors=factors)


class _Columns(Operator):
    """Some of the columns of an operator."""

    def __init__(self, source: Operator, columns: Array) -> None:
        super().__init__((source.shape[0], len(columns)), source.dtype)
        self._source, self._columns = source, columns
        self._thread_safe = source._thread_safe

    def _forward(self, x: Array) -> Array:
        full = np.zeros((len(x), self._source.shape[1]), self.dtype)
        full[:, self._columns] = x
        return self._source._forward(full)

    def _adjoint(self, r: Array) -> Array:
        return self._source._adjoint(r)[:, self._columns]


def _planes(matrix: Array, dtype: np.dtype[np.floating]) -> Array:
    return np.ascontiguousarray(np.moveaxis(_parts.split(matrix), -1, 0), dtype)


def _estimated(
    unit: Operator, split_rows: bool, count: int = 4, steps: int = 30
) -> tuple[Array, Array]:
    """Estimate the eigenvalues of the smaller Gram matrix by stochastic Lanczos quadrature."""
    m, n = unit.shape
    rows = 2 * m if split_rows else m

    def back(r: Array) -> Array:
        x = unit._apply(unit._adjoint, r)
        return x.real if split_rows else x

    def gram(v: Array) -> Array:
        if rows <= n:
            return unit._apply(unit._forward, back(v))
        return back(unit._apply(unit._forward, v))

    rng = np.random.default_rng(0)
    nodes, shares = [], []
    for _ in range(count):
        v = rng.choice([-1.0, 1.0], (1, min(rows, n)))
        if split_rows and rows <= n:
            v = v.view(complex).astype(_parts.complex_dtype(unit.dtype))
        v, previous = v / math.sqrt(min(rows, n)), np.zeros_like(v)
        diagonal, beside = [], [0.0]
        for _ in range(min(steps, rows, n)):
            w = gram(v) - beside[-1] * previous
            diagonal.append(float(np.vdot(v, w).real))
            w = w - diagonal[-1] * v
            beside.append(float(np.linalg.norm(w)))
            if not beside[-1] > 1e-4 * abs(diagonal[-1]):
                break
            v, previous = w / beside[-1], v
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        nodes.append(np.maximum(values, 0))
        shares.append(vectors[0] ** 2 / count)
    return np.concatenate(nodes), np.concatenate(shares) * min(rows, n)
