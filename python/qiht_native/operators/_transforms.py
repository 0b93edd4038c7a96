"""Orthonormal bases, from ``scipy.fft`` and PyWavelets. Each maps coefficients to a signal."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support import checks
from .._support.checks import Array
from .._support.extras import need
from .._support.parts import complex_dtype
from ._base import Operator

Shape = int | Sequence[int]

_STRIP_ENTRIES = 2**15


def fourier(
    shape: Shape, rows: ArrayLike | None = None, *, dtype: DTypeLike = np.complex128
) -> Operator:
    """Map a spectrum to its samples, by the orthonormal inverse DFT in any dimension.

    It needs the extra ``scipy``.

    Parameters
    ----------
    shape : int or sequence of int
        Of the spectrum, which is flattened in C order.
    rows : array_like, optional
        The samples to keep: distinct indices into the flattened samples, in the order wanted, or a
        boolean mask. By default, all.
    dtype : dtype
        Sets the precision; the operator is always complex.

    Returns
    -------
    Operator
    """
    need("scipy.fft", "operators.fourier")
    grid = _grid(shape)
    kept = None if rows is None else _row_indices(rows, grid)
    return Fourier(grid, kept, complex_dtype(checks.float_dtype(dtype)))


def cosine(shape: Shape, *, dtype: DTypeLike = np.float64) -> Operator:
    """Map orthonormal DCT-II coefficients to the flattened signal, in any dimension.

    It needs the extra ``scipy``.

    Parameters
    ----------
    shape : int or sequence of int
        Of the signal, and of its coefficients.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator
    """
    need("scipy.fft", "operators.cosine")
    return Cosine(_grid(shape), checks.float_dtype(dtype))


def wavelet(
    shape: Shape, name: str = "db4", level: int | None = None, *, dtype: DTypeLike = np.float64
) -> Operator:
    """Map orthonormal, periodized wavelet coefficients to the flattened signal.

    The coefficients are laid out as by ``pywt.coeffs_to_array``, coarsest first, and flattened. It
    needs the extra ``pywavelets``.

    Parameters
    ----------
    shape : int or sequence of int
        Of the signal. Each length must be a multiple of ``2**level``.
    name : str
        An orthogonal wavelet of PyWavelets, such as ``haar``, ``db4``, ``sym8`` or ``coif2``.
    level : int, optional
        By default, the deepest that the lengths and the wavelet's filter allow.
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


class _Basis(Operator):
    """An orthonormal transform of signals on a grid."""

    _row_energy = 1.0

    def __init__(self, grid: tuple[int, ...], dtype: np.dtype[Any], m: int | None = None) -> None:
        super().__init__((m or math.prod(grid), math.prod(grid)), dtype)
        self._grid = grid
        self._axes = tuple(range(1, len(grid) + 1))

    def _fft(self, name: str, block: Array) -> Array:
        transform = getattr(need("scipy.fft", "this operator"), name)
        result = transform(block.reshape(-1, *self._grid), axes=self._axes, norm="ortho")
        return np.asarray(result).reshape(block.shape)


class Fourier(_Basis):
    """See `fourier`."""

    def __init__(self, grid: tuple[int, ...], rows: Array | None, dtype: np.dtype[Any]) -> None:
        super().__init__(grid, dtype, None if rows is None else len(rows))
        self._rows = rows

    def _forward(self, x: Array) -> Array:
        samples = self._fft("ifftn", x)
        return samples if self._rows is None else samples.take(self._rows, axis=1)

    def _adjoint(self, r: Array) -> Array:
        if self._rows is None:
            return self._fft("fftn", r)
        samples = np.zeros((len(r), self.shape[1]), self.dtype)
        samples[:, self._rows] = r
        return self._fft("fftn", samples)

    def _column_norms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self.shape[0] / self.shape[1]))


class Cosine(_Basis):
    """See `cosine`."""

    def _forward(self, x: Array) -> Array:
        return self._fft("idctn", x)

    def _adjoint(self, r: Array) -> Array:
        return self._fft("dctn", r)


class Wavelet(_Basis):
    """See `wavelet`."""

    def __init__(self, grid: tuple[int, ...], name: str, level: int, dtype: np.dtype[Any]) -> None:
        super().__init__(grid, dtype)
        self._name = name
        self._level = level

    def _forward(self, x: Array) -> Array:
        idwt = need("pywt", "operators.wavelet").idwt
        out = x.reshape(-1, *self._grid).copy()
        for level in reversed(range(self._level)):
            for axis in reversed(self._axes):
                for strip in _strips(self._corner(out, level), axis):
                    halves = _halves(np.ascontiguousarray(strip), axis)
                    strip[...] = idwt(*halves, self._name, "periodization", axis)
        return out.reshape(x.shape)

    def _adjoint(self, r: Array) -> Array:
        dwt = need("pywt", "operators.wavelet").dwt
        out = r.reshape(-1, *self._grid).copy()
        for level in range(self._level):
            for axis in self._axes:
                for strip in _strips(self._corner(out, level), axis):
                    low, high = _halves(strip, axis)
                    packed = np.ascontiguousarray(strip)
                    low[...], high[...] = dwt(packed, self._name, "periodization", axis)
        return out.reshape(r.shape)

    def _corner(self, block: Array, level: int) -> Array:
        """Return the part of `block` that holds the approximation at a level."""
        return block[(slice(None), *(slice(size >> level) for size in self._grid))]


def _strips(block: Array, axis: int) -> list[Array]:
    """Cut `block` into views that are whole along `axis`, and fit the cache.

    Reading down the columns of a whole large image takes several times as long as its arithmetic.
    """
    across = block.ndim - (2 if axis == block.ndim - 1 else 1)
    count = min(block.size // _STRIP_ENTRIES, block.shape[across] // 8)
    return np.array_split(block, count, across) if count > 1 else [block]


def _halves(block: Array, axis: int) -> tuple[Array, Array]:
    before, middle = (slice(None),) * axis, block.shape[axis] // 2
    return block[(*before, slice(middle))], block[(*before, slice(middle, None))]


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
