"""Replaces an operator A by a pair (B, W) on which the paper's step works.

B is A with unit columns. W is B with its dominant directions shrunk, so that ``W^H B`` is near the
identity on sparse vectors and has a unit mean diagonal. The iteration predicts with B and updates
with ``W^H``, so its residual stays sparse and its fixed points stay consistent.
"""

import math

import numpy as np

from .._support.machine import require_memory
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import deflated, rescaled
from ..operators._internal import (
    adjoint,
    forward,
    row_energy,
)
from .diagnosis import diagnose
from .plan import Plan, Products
from .probing import column_norms, largest_singular_value, probes

#: W = (B B^H + c I)^-1 B, with c this many times the median eigenvalue of B B^H.
_RIDGE = 10.0
#: The same for the plan of least norm, over the largest eigenvalue.
_LEAST_NORM_RIDGE = 0.01
#: A column this much weaker than the strongest may be nothing but rounding, and stays weak.
_DEAD = 1e-7
#: How many dominant directions a large matrix-free operator can lose.
_RANK = 8


def preconditioned_plan(op: Operator) -> Plan:
    """Normalise the columns, and whiten the adjoint unless that suffices."""
    sizes = column_norms(op)
    scales = np.maximum(sizes, _DEAD * sizes.max())
    unit = rescaled(op, scales)
    if (diagnosis := diagnose(unit)).independent:
        return Plan(Products(unit), scales, diagnosis.column_norm**-2, benign=True, stable=True)
    other = _whitened(unit) if isinstance(unit, Dense) else _without_dominant(unit)
    return Plan(Products(unit, other), scales)


def least_norm_plan(op: Operator) -> Plan:
    """Step towards the nearest signal that fits, in the user's units.

    Where the weak columns resemble the strong ones, normalising them would amplify every error.
    """
    scales = np.full(op.shape[1], largest_singular_value(op))
    unit, other = rescaled(op, scales), None
    if isinstance(unit, Dense) and row_energy(op) is None:
        other = _whitened(unit, _LEAST_NORM_RIDGE)
    return Plan(Products(unit, other), scales, stable=True, fixed=True)


def _whitened(unit: Dense, ridge: float | None = None) -> Dense:
    m, n = unit.shape
    require_memory(8 * m * n * unit.dtype.itemsize, f"the default step for shape {unit.shape}")
    matrix = unit.to_dense().astype(np.result_type(unit.dtype, float), copy=False)
    # (B B^H + c I)^-1 B = B (B^H B + c I)^-1, so the smaller Gram matrix serves.
    wide = matrix if m <= n else matrix.conj().T
    gram = wide @ wide.conj().T
    gain = 1.0
    if ridge is None:
        eigenvalues = np.linalg.eigvalsh(gram)
        eigenvalues = eigenvalues[eigenvalues > 1e-10 * eigenvalues[-1]]
        ridge = _RIDGE * float(np.median(eigenvalues))
        gain = np.sum(column_norms(unit) ** 2) / np.sum(eigenvalues / (eigenvalues + ridge))
    gram[np.diag_indices_from(gram)] += ridge
    whitened = np.linalg.solve(gram, wide) * gain
    return Dense((whitened if m <= n else whitened.conj().T).astype(unit.dtype), borrow=True)


def _without_dominant(unit: Operator) -> Operator:
    """Shrink the few directions that stand far above the rest, found by subspace iteration."""
    m, n = unit.shape
    directions = np.concatenate(list(probes(unit, min(_RANK, m, n), m)))
    for _ in range(3):
        directions = np.linalg.qr(forward(unit, adjoint(unit, directions)).T)[0].T
    left, singular, _ = np.linalg.svd(adjoint(unit, directions), full_matrices=False)
    directions, eigenvalues = left.conj().T @ directions, singular.astype(float) ** 2
    bulk = eigenvalues[-1]
    dominant = eigenvalues > 2 * bulk
    shrink = 1 - bulk / eigenvalues[dominant]
    shrunk = deflated(unit, directions[dominant], shrink)
    diagonal = sum(
        np.vdot(forward(shrunk, block), forward(unit, block)).real for block in probes(unit, 16, n)
    )
    gain = 16 / float(diagonal)
    return gain * shrunk if 0 < gain < math.inf else shrunk
