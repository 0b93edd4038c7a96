"""The singular values of a balanced operator, and the cheapest way to solve with it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import real_dtype
from ..operators._algebra import svd_of
from ..operators._base import Kernel, Operator, Svd
from ..operators._dense import Dense
from ..operators._internal import kernel, kernel_like
from .balance import Balance, even_row_energy
from .factors import factorise
from .lanczos import estimated_eigenvalues

if TYPE_CHECKING:
    from .._support.core_types import _Spectrum


class FastSvd(NamedTuple):
    """An `Svd` of the core's operators. It mirrors the core's struct ``FastSvd``."""

    left: Kernel | None
    values: Array
    right: Kernel


@dataclass(frozen=True)
class Spectrum:
    """What the LMMSE step needs of the balanced operator B. It mirrors the core's struct."""

    #: The columns of A that are kept in B. It is empty if all are kept.
    live: Array
    #: The squared singular values, and the multiplicity of each.
    eigenvalues: Array
    counts: Array
    orthogonal: bool = False
    svd: FastSvd | None = None


def offered_spectrum(op: Operator, balance: Balance, keeps_units: bool) -> Spectrum | None:
    """Return the spectrum if the structure of `op` gives it without products, and else None."""
    m, n = op.shape
    if not isinstance(balance.live, slice):
        return None
    if even_row_energy(op, keeps_units) is not None:
        return Spectrum(_live(balance), np.array([n / m]), np.array([m]), orthogonal=True)
    # Uneven scales spoil an SVD, unless they go into the factors of a Kronecker product.
    if balance.factors is None and len(balance.rows) + len(balance.columns) > 2:
        return None
    if (svd := svd_of(balance.apply(op))) is None or svd.left is None:
        return None
    eigenvalues, counts = np.unique(svd.values**2, return_counts=True)
    return Spectrum(_live(balance), eigenvalues, counts, svd=_for_the_core(svd, op))


def estimated_spectrum(op: Operator, balance: Balance, split_rows: bool) -> Spectrum:
    """Estimate the spectrum by Lanczos quadrature. See `Instrument.spectrum` for `split_rows`."""
    live = _live(balance)
    near = None if len(live) else _preconditioner(op)
    return Spectrum(live, *estimated_eigenvalues(balance.apply(op), split_rows), svd=near)


def factored_spectrum(matrix: Dense, balance: Balance, split_rows: bool) -> "_Spectrum":
    """Compute the exact spectrum of a dense matrix, and keep the factors of its SVD."""
    core = native.kernels(matrix.dtype)
    return core.spectrum(kernel(matrix), balance.columns, balance.rows, split_rows, factorise)


def _live(balance: Balance) -> Array:
    return np.array([] if isinstance(balance.live, slice) else balance.live, np.int32)


def _preconditioner(op: Operator) -> FastSvd | None:
    """Return an approximate SVD of the balanced operator, scaled for columns of norm one."""
    svd = svd_of(op, nearly=True)
    if svd is None or len(svd.values) < op.shape[1] or not svd.values.any():
        return None
    return _for_the_core(Svd(None, normalised(svd.values) * math.sqrt(op.shape[1]), svd.right), op)


def _for_the_core(svd: Svd, op: Operator) -> FastSvd:
    left = None if svd.left is None else kernel_like(svd.left, op.dtype)
    values = checks.contiguous(svd.values, real_dtype(op.dtype))
    return FastSvd(left, values, kernel_like(svd.right, op.dtype))
