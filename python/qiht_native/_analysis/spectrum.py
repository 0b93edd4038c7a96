"""The singular values of a balanced operator, and the cheapest way to solve with it."""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.machine import require_memory
from .._support.norms import normalised
from .._support.parts import real_dtype, split_parts
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._internal import adjoint, forward, row_energy
from .balance import Balance, measured_balance, uniform_balance
from .diagnosis import Diagnosis, diagnose
from .lanczos import estimated_eigenvalues

#: The cosine between two columns from which message passing confuses them.
_SIDELOBE = 0.3
#: Columns that are mostly zero overlap more than that by chance, which does no harm.
_SPARSE_SIDELOBE = 0.7


class Spectrum(NamedTuple):
    """Describes B, which is the operator after `balance`."""

    balance: Balance
    #: Squared singular values, and how many real dimensions each stands for.
    eigenvalues: Array
    weights: Array
    #: B, where it has to be applied by products...
    unit: Operator | None = None
    orthogonal: bool = False
    #: ...or else its U^H and V^H, as real planes of shape (1 or 2, rank, length).
    left: Array | None = None
    right: Array | None = None


def has_sidelobes(op: Operator, balance: Balance) -> bool:
    """Tell whether columns are much more like a few others than like the rest."""

    def probe(j: int) -> bool:
        live = np.arange(op.shape[1])[balance.live]
        column = normalised(forward(op, np.eye(1, op.shape[1], live[j], op.dtype)))
        likeness = np.abs(adjoint(op, column))[0, live] / balance.scales
        likeness[j] = 0
        least = _SPARSE_SIDELOBE if 2 * np.count_nonzero(column) < column.size else _SIDELOBE
        return bool(likeness.max() - 6 * np.median(likeness) > least)

    return all(probe(len(balance.scales) * i // 4) for i in (1, 2, 3))


def spectrum_by_products(op: Operator, diagnosis: Diagnosis, split_rows: bool) -> Spectrum:
    """Analyse `op`; with `split_rows`, as a map from real signals to 2m real measurements."""
    m, n = op.shape
    if (energy := row_energy(op)) is not None and not split_rows:
        balance = uniform_balance(op, math.sqrt(energy * m / n))
        return Spectrum(balance, np.array([n / m]), np.array([m]), balance.apply(op), True)
    balance_of = uniform_balance if diagnosis.suits_rule else measured_balance
    balance = balance_of(op, diagnosis.column_norm)
    unit = balance.apply(op)
    return Spectrum(balance, *estimated_eigenvalues(unit, split_rows), unit)


def spectrum_by_svd(op: Dense, split_rows: bool) -> Spectrum:
    """Factor `op`, likewise."""
    size = 10 * math.prod(op.shape) * max(op.dtype.itemsize, 8)
    require_memory(size, f"the SVD of shape {op.shape}")
    balance = measured_balance(op, diagnose(op).column_norm)
    matrix = balance.apply(op).to_dense()
    if split_rows:
        matrix = np.concatenate([matrix.real, matrix.imag])
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)

    def planes(factor: Array) -> Array:
        parts = np.moveaxis(split_parts(factor), -1, 0)
        return np.ascontiguousarray(parts, real_dtype(op.dtype))

    ones = np.ones(len(singular))
    return Spectrum(balance, singular**2, ones, left=planes(left.conj().T), right=planes(right))
