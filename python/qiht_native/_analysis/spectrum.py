"""The singular values of a balanced operator, and the cheapest way to solve with it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.lazy import lazy
from .._support.machine import require_memory
from .._support.norms import normalised, norms
from .._support.parts import real_dtype, split_parts
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import ScaledRows, rescaled
from ..operators._internal import adjoint, forward, matrix_of, row_energy
from .balance import Balance
from .lanczos import estimated_eigenvalues
from .probing import probes

if TYPE_CHECKING:
    from .._support.core_types import _Factors


@dataclass(frozen=True)
class Spectrum:
    """Describes B, which is the operator after `balance`."""

    balance: Balance
    annealed: bool
    #: Squared singular values, and how many each stands for.
    eigenvalues: Array
    counts: Array
    #: B, where it has to be applied by products...
    unit: Operator | None = None
    orthogonal: bool = False
    #: ...or else, of B = U S V^H: U^H and S V^H if it is wide, or S U^H and V^H if it is tall.
    left: Array | None = None
    right: Array | None = None
    #: A direction that B sees far better than all others, as (n, 2); or else empty.
    dominant: Array = field(default_factory=lambda: np.zeros(0))

    @lazy
    def factors(self) -> "_Factors":
        """The core's copy of `left` and `right`."""
        assert self.left is not None
        assert self.right is not None
        return native.kernels(self.left.dtype).factors(*map(split_parts, (self.left, self.right)))


def dominant_direction(op: Operator, balance: Balance, split_rows: bool) -> Array:
    """Find `Spectrum.dominant` by power iteration, which is quick if there is one."""
    unit = rescaled(ScaledRows(op, balance.live, balance.row_scales), balance.scales[balance.live])
    x, gain = next(probes(unit, 1, unit.shape[1])), 0.0
    for _ in range(6):
        x = adjoint(unit, forward(unit, normalised(x.real if split_rows else x)))
        gain = float(norms(x := x.real if split_rows else x)[0, 0])
    if not gain > 20 * unit.shape[1] / min(unit.shape):
        return np.zeros(0)
    return split_parts(x[0].astype(complex) / gain)


def spectrum_by_products(
    op: Operator, balance: Balance, annealed: bool, split_rows: bool
) -> Spectrum:
    """Analyse `op`; with `split_rows`, as a map from real signals to 2m real measurements."""
    (m, n), unit = op.shape, balance.apply(op)
    if row_energy(op) is not None and not split_rows:
        return Spectrum(balance, annealed, np.array([n / m]), np.array([m]), unit, True)
    return Spectrum(balance, annealed, *estimated_eigenvalues(unit, split_rows), unit)


def spectrum_by_factors(op: Dense, balance: Balance, annealed: bool, split_rows: bool) -> Spectrum:
    """Factor `op` likewise, through its smaller Gram matrix, which is faster than an SVD."""
    size = 8 * math.prod(op.shape) * max(op.dtype.itemsize, 8)
    require_memory(size, f"the factors of a matrix of shape {op.shape}")
    balanced = balance.apply(op)
    assert isinstance(balanced, Dense)
    matrix = matrix_of(balanced)
    if split_rows:
        matrix = np.concatenate([matrix.real, matrix.imag])
    tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.conj().T if tall else matrix
    eigenvalues, vectors = np.linalg.eigh(wide @ wide.conj().T)
    square = vectors.conj().T
    oblong = square @ wide
    # The small eigenvalues are rounding, but these norms are still those of the factor.
    eigenvalues = np.einsum("ijp,ijp->i", split_parts(oblong), split_parts(oblong))

    dtype = real_dtype(op.dtype) if split_rows else op.dtype
    factors = (oblong, square) if tall else (square, oblong)
    left, right = (np.ascontiguousarray(factor, dtype) for factor in factors)
    return Spectrum(balance, annealed, eigenvalues, np.ones(len(square)), left=left, right=right)
