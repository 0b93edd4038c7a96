"""Blurs, filters and echoes."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import complex_dtype
from ._algebra import Product
from ._base import Kernel, Operator, Svd
from ._diagonal import scaling
from ._transforms import Fourier, Shape
from ._tree import Structured

_MODES = ("same", "full", "valid", "circular")
#: By the FFT, a prepared convolution and its products take about this many bytes for each sample.
_BYTES_PER_SAMPLE = 48


def convolution(
    kernel: ArrayLike, shape: Shape, mode: str = "same", *, dtype: DTypeLike | None = None
) -> Operator:
    """Convolve a flattened signal with a kernel, as ``scipy.signal.convolve(x, kernel, mode)``.

    Parameters
    ----------
    kernel : array_like
        Real or complex, with as many axes as `shape`. It is copied.
    shape : int or sequence of int
        The shape of the signal, with one or two axes. For a colour picture, use
        ``kron(blur, identity(3))``.
    mode : {"same", "full", "valid", "circular"}
        "full" gives every output that depends on the signal. "same" gives the middle of that, in
        the signal's shape. Both take the signal to be zero beyond its ends. "valid" gives only the
        outputs that need no such padding. "circular" is "same" with a periodic signal.
    dtype : dtype, optional
        Sets the precision. By default, that of `kernel`.

    Returns
    -------
    Operator

    Examples
    --------
    >>> convolution([1, 2, 1], 4).forward([1, 0, 0, 10])
    array([ 2.,  1., 10., 20.])
    >>> convolution([1, 2, 1], 4, "circular").forward([1, 0, 0, 10])
    array([12.,  1., 10., 21.])
    """
    taps, grid = checks.entries("kernel", kernel, dtype), checks.grid(shape, 2)
    if taps.ndim != len(grid):
        raise ValueError(
            f"kernel has shape {taps.shape}, but shape is {grid}; "
            "they must have the same number of axes"
        )
    if not isinstance(mode, str) or mode not in _MODES:
        raise ValueError(f"mode must be one of {', '.join(_MODES)}, got {mode!r}")
    excess = np.subtract(taps.shape, grid)
    if mode == "valid" and excess.min() < 0 < excess.max():
        raise ValueError(
            f"kernel has shape {taps.shape} and shape is {grid}, but with mode='valid' "
            "one must be at least as large as the other along every axis"
        )
    full = math.prod(np.add(taps.shape, grid).tolist())
    require_memory(_BYTES_PER_SAMPLE * full, f"a convolution of shapes {taps.shape} and {grid}")
    return Convolution(np.atleast_2d(taps), (1, *grid)[-2:], mode)


class Convolution(Structured):
    """``out[o] = sum(taps[t] * x[o + shift - t])``, always on two axes."""

    def __init__(self, taps: Array, grid: tuple[int, ...], mode: str) -> None:
        axes = [_axis(mode, n, k) for n, k in zip(grid, taps.shape, strict=True)]
        self._output, self._shift = zip(*axes, strict=True)
        super().__init__((math.prod(self._output), math.prod(grid)), taps.dtype)
        self._taps, self._grid, self._wraps = taps, grid, mode == "circular"

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        geometry = self._grid, self._output, self._shift, self._wraps
        return native.kernels(precision).convolution(self._taps.astype(complex), *geometry)

    def _column_norms(self) -> Array:
        # Entry j meets the taps from shift - j on, one for each output.
        axes = zip(self._shift, self._grid, self._output, strict=True)
        return self._norms([(shift - np.arange(n), m) for shift, n, m in axes])

    def _row_norms(self) -> Array:
        # Output o meets the taps up to shift + o, one for each entry.
        axes = zip(self._shift, self._grid, self._output, strict=True)
        return self._norms([(shift + 1 - n + np.arange(m), n) for shift, n, m in axes])

    def _norms(self, windows: list[tuple[Array, int]]) -> Array:
        """Return the norm of the taps in each window.

        For each axis, `windows` has the first tap of every window, and the windows' length.
        """
        sizes = np.abs(self._wrapped_taps() if self._wraps else self._taps).astype(float)
        peak = sizes.max() or 1.0
        squares = (sizes / peak) ** 2
        if self._wraps:
            return np.full(self.shape[0], peak * math.sqrt(squares.sum()))
        for axis, (starts, length) in enumerate(windows):
            sums = np.insert(squares.cumsum(axis), 0, 0, axis)
            squares = sums.take(starts + length, axis, mode="clip")
            squares -= sums.take(starts, axis, mode="clip")
        return np.asarray(peak * np.sqrt(np.maximum(squares, 0)).ravel())

    def _svd(self, nearly: bool) -> Svd | None:
        """Diagonalise the convolution by the DFT. This is exact only if it is circular."""
        if not (self._wraps or nearly):
            return None
        response = np.fft.fft2(self._wrapped_taps()).ravel()
        waves = Fourier(self._grid, None, complex_dtype(self.dtype))
        if not self._wraps:
            return Svd(None, np.abs(response), waves)
        phases = scaling(np.exp(1j * np.angle(response)), len(response), self.dtype)
        return Svd(Product(waves, phases), np.abs(response), waves)

    def _wrapped_taps(self) -> Array:
        """Return the first column of the circular convolution, on the signal's grid."""
        axes = zip(self._taps.shape, self._shift, self._grid, strict=True)
        column = np.zeros(self._grid, np.result_type(self.dtype, float))
        np.add.at(column, np.ix_(*((np.arange(k) - shift) % n for k, shift, n in axes)), self._taps)
        return column


def _axis(mode: str, n: int, k: int) -> tuple[int, int]:
    """Return the output's length along an axis, and its offset within the full convolution."""
    if mode == "full":
        return n + k - 1, 0
    return (abs(n - k) + 1, min(n, k) - 1) if mode == "valid" else (n, (k - 1) // 2)
