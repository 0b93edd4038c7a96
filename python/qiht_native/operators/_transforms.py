"""Orthonormal bases. Each maps coefficients to a signal."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support import checks, native
from .._support.checks import Array
from .._support.extras import need
from .._support.machine import require_memory
from .._support.parts import complex_dtype
from ._algebra import Product
from ._base import Kernel, Operator
from ._diagonal import Select
from ._tree import Structured

Shape = int | Sequence[int]

#: A transform keeps about this many bytes for each entry, in its tables and its workspace.
_BYTES_PER_ENTRY = 32


def fourier(
    shape: Shape, rows: ArrayLike | None = None, *, dtype: DTypeLike = np.complex128
) -> Operator:
    """Map a spectrum to its samples, by the orthonormal inverse DFT in any dimension.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the spectrum, which is flattened in C order.
    rows : array_like, optional
        The samples to keep: distinct indices into the flattened samples, in the order wanted, or a
        boolean mask. By default, all.
    dtype : dtype
        Sets the precision; the operator is always complex.

    Returns
    -------
    Operator
    """
    grid = _grid(shape)
    kept = None if rows is None else _row_indices(rows, grid)
    return Fourier(grid, kept, complex_dtype(checks.float_dtype(dtype)))


def cosine(shape: Shape, *, dtype: DTypeLike = np.float64) -> Operator:
    """Map orthonormal DCT-II coefficients to the flattened signal, in any dimension.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the signal, and of its coefficients.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator
    """
    return Cosine(_grid(shape), checks.float_dtype(dtype))


def wavelet(
    shape: Shape, name: str = "db4", level: int | None = None, *, dtype: DTypeLike = np.float64
) -> Operator:
    """Map orthonormal, periodized wavelet coefficients to the flattened signal.

    The coefficients are laid out as by ``pywt.coeffs_to_array``, coarsest first, and flattened. It
    needs the extra ``pywavelets``, for the filters.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the signal. Each length must be a multiple of ``2**level``.
    name : str
        An orthogonal wavelet of PyWavelets, such as ``haar``, ``db4``, ``sym8`` or ``coif2``.
    level : int, optional
        The number of levels. By default, the most that the lengths and the filter allow.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator
    """
    pywt = need("pywt", "operators.wavelet")
    grid = _grid(shape)
    if not isinstance(name, str) or name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"name must be a discrete wavelet of PyWavelets, got {name!r}")
    filters = pywt.Wavelet(name)
    if not filters.orthogonal or abs(np.sum(np.square(filters.dec_lo)) - 1) > 1e-8:
        raise ValueError(
            f"name must be an orthogonal wavelet (haar, db, sym or coif), got {name!r}"
        )
    halvings = min((size & -size).bit_length() - 1 for size in grid)
    if level is None:
        level = max(1, min(halvings, pywt.dwt_max_level(min(grid), filters.dec_len)))
    level = checks.integer("level", level, 0, 30)
    if level > halvings:
        raise ValueError(
            f"shape {grid} must have lengths that are multiples of {2**level} "
            f"for an orthonormal wavelet of level {level}; pad the signal"
            + (" or lower the level" if halvings else ", or take an axis of odd length as a batch")
        )
    return Wavelet(grid, name, level, checks.float_dtype(dtype))


class _Basis(Structured):
    """An orthonormal transform of signals on a grid."""

    _row_energy = 1.0

    def __init__(self, grid: tuple[int, ...], dtype: np.dtype[Any], m: int | None = None) -> None:
        super().__init__((m or math.prod(grid), math.prod(grid)), dtype)
        self._grid = grid

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        require_memory(_BYTES_PER_ENTRY * self.shape[1], f"a transform of shape {self._grid}")
        return self._transform(precision)

    @abc.abstractmethod
    def _transform(self, precision: np.dtype[Any]) -> Kernel: ...


class Fourier(_Basis):
    """See `fourier`."""

    def __init__(self, grid: tuple[int, ...], rows: Array | None, dtype: np.dtype[Any]) -> None:
        super().__init__(grid, dtype, None if rows is None else len(rows))
        self._rows = rows

    def _transform(self, precision: np.dtype[Any]) -> Kernel:
        if self._rows is None:
            return native.kernels(precision).fourier(self._grid)
        kept = Select(self._rows, self.shape[1], precision)
        return Product(kept, Fourier(self._grid, None, self.dtype))._kernel(precision)

    def _column_norms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self.shape[0] / self.shape[1]))


class Cosine(_Basis):
    """See `cosine`."""

    def _transform(self, precision: np.dtype[Any]) -> Kernel:
        return native.kernels(precision).cosine(self._grid)


class Wavelet(_Basis):
    """See `wavelet`."""

    def __init__(self, grid: tuple[int, ...], name: str, level: int, dtype: np.dtype[Any]) -> None:
        super().__init__(grid, dtype)
        self._name = name
        self._level = level

    def _transform(self, precision: np.dtype[Any]) -> Kernel:
        filters = need("pywt", "operators.wavelet").Wavelet(self._name)
        lowpass, highpass = np.array(filters.rec_lo), np.array(filters.rec_hi)
        return native.kernels(precision).wavelet(self._grid, self._level, lowpass, highpass)


def _grid(shape: Shape) -> tuple[int, ...]:
    return checks.grid(shape, 16)


def _row_indices(rows: ArrayLike, grid: tuple[int, ...]) -> Array:
    array, n = checks.numeric("rows", rows), math.prod(grid)
    if array.dtype.kind == "b":
        if array.shape not in (grid, (n,)):
            raise ValueError(f"rows is a mask of shape {array.shape}, but the samples have {grid}")
        array = np.flatnonzero(array)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"rows must be a mask, or one list of at least one flat index, got shape {array.shape}"
        )
    if array.dtype.kind not in "iu":
        raise TypeError(f"rows must be integers or a boolean mask, got dtype {array.dtype}")
    if not 0 <= int(array.min()) <= int(array.max()) < n:
        raise ValueError(
            f"rows must be between 0 and {n - 1}, got values from {array.min()} to {array.max()}"
        )
    if len(np.unique(array)) < len(array):
        raise ValueError("rows must be distinct, but an index is repeated")
    return array.astype(np.intp)
