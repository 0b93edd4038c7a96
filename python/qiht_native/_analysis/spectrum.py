"""The singular values of a balanced operator, and the cheapest way to solve with it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import real_dtype, split_parts
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._internal import matrix_of, row_energy
from .balance import Balance
from .lanczos import estimated_eigenvalues

if TYPE_CHECKING:
    from .._support.core_types import _Factors


@dataclass(frozen=True)
class Spectrum:
    """What the LMMSE step needs of B, the balanced operator. The core has a struct of this name."""

    #: The columns that B has, or none if it has all.
    live: Array
    #: Squared singular values, and how many each stands for.
    eigenvalues: Array
    counts: Array
    orthogonal: bool = False
    #: Of B = U S V^H: U^H and S V^H if it is wide, or S U^H and V^H if it is tall.
    factors: "_Factors | None" = None


def spectrum_of(op: Operator, balance: Balance, split_rows: bool) -> Spectrum:
    """Analyse `op`; with `split_rows`, as a map from real signals to 2m real measurements."""
    m, n = op.shape
    live = np.array([] if isinstance(balance.live, slice) else balance.live, np.int32)
    if row_energy(op) is not None and not split_rows:
        return Spectrum(live, np.array([n / m]), np.array([m]), orthogonal=True)
    if not isinstance(op, Dense):
        return Spectrum(live, *estimated_eigenvalues(balance.apply(op), split_rows))
    size = 8 * math.prod(op.shape) * max(op.dtype.itemsize, 8)
    require_memory(size, f"the factors of a matrix of shape {op.shape}")
    balanced = balance.apply(op)
    assert isinstance(balanced, Dense)
    matrix = matrix_of(balanced)
    if split_rows:
        matrix = np.concatenate([matrix.real, matrix.imag])
    eigenvalues, factors = _factored(matrix)
    dtype = real_dtype(op.dtype) if split_rows else op.dtype
    planes = (split_parts(np.ascontiguousarray(factor, dtype)) for factor in factors)
    packed = native.kernels(dtype).factors(*planes)
    return Spectrum(live, eigenvalues, np.ones(len(eigenvalues)), factors=packed)


def _factored(matrix: Array) -> tuple[Array, tuple[Array, Array]]:
    """Factor a matrix through its smaller Gram matrix, which is faster than an SVD."""
    tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.conj().T if tall else matrix
    square = np.linalg.eigh(wide @ wide.conj().T)[1].conj().T
    oblong = square @ wide
    # The small eigenvalues of the Gram matrix are rounding, but these norms are the factor's own.
    eigenvalues = np.einsum("ijp,ijp->i", split_parts(oblong), split_parts(oblong))
    return eigenvalues, (oblong, square) if tall else (square, oblong)
