"""The singular values of a balanced operator, and the cheapest way to solve with it."""

import copy
import math
from typing import NamedTuple

import numpy as np

from .. import _parts
from .._checks import Array
from .._machine import require_memory
from .._norms import normalised
from .._step.diagnosis import diagnosis_of
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._probing import dense_twin
from .balance import Balance, measured_balance, uniform_balance
from .lanczos import estimated_eigenvalues

#: An operator of unknown structure gets an SVD only up to this rank; beyond it, that is slower.
_LARGEST_RANK = 1024
#: The cosine between two columns from which message passing confuses them.
_SIDELOBE = 0.3
#: Columns that are mostly zero overlap more than that by chance, which does no harm.
_SPARSE_SIDELOBE = 0.7


class Spectrum(NamedTuple):
    """Describes B, which is the operator after `balance`."""

    balance: Balance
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


def has_sidelobes(op: Operator, balance: Balance) -> bool:
    """Tell whether columns are much more like a few others than like the rest."""

    def probe(j: int) -> bool:
        live = np.arange(op.shape[1])[balance.live]
        column = normalised(op._forward(np.eye(1, op.shape[1], live[j], op.dtype)))
        likeness = np.abs(op._adjoint(column))[0, live] / balance.scales
        likeness[j] = 0
        least = _SPARSE_SIDELOBE if 2 * np.count_nonzero(column) < column.size else _SIDELOBE
        return bool(likeness.max() - 6 * np.median(likeness) > least)

    return op._cached(
        "sidelobes", lambda: all(probe(len(balance.scales) * i // 4) for i in (1, 2, 3))
    )


def _analyse(op: Operator, split_rows: bool) -> Spectrum:
    m, n = op.shape
    twin = copy.copy(op)  # What is cached on `op` must not refer to it.
    if op._row_energy is not None and not split_rows:
        balance = uniform_balance(op, math.sqrt(op._row_energy * m / n))
        return Spectrum(balance, np.array([n / m]), np.array([m]), balance.apply(twin), True)

    diagnosis = diagnosis_of(op)
    if (isinstance(op, Dense) or min(m, n) <= _LARGEST_RANK) and (dense := dense_twin(op)):
        return _by_svd(dense, split_rows)
    even = diagnosis.suits_rule
    balance = uniform_balance(op, diagnosis.column_norm) if even else measured_balance(op)
    unit = balance.apply(twin)
    return Spectrum(balance, *estimated_eigenvalues(unit, split_rows), unit)


def _by_svd(op: Dense, split_rows: bool) -> Spectrum:
    size = 10 * math.prod(op.shape) * max(op.dtype.itemsize, 8)
    require_memory(size, f"the SVD of shape {op.shape}")
    balance = measured_balance(op)
    matrix = balance.apply(op).to_dense()
    if split_rows:
        matrix = np.concatenate([matrix.real, matrix.imag])
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)

    def planes(factor: Array) -> Array:
        parts = np.moveaxis(_parts.split(factor), -1, 0)
        return np.ascontiguousarray(parts, _parts.real_dtype(op.dtype))

    factors = planes(left.conj().T), planes(right)
    return Spectrum(balance, singular**2, np.ones(len(singular)), factors=factors)
