"""Random sensing operators.

A sensor and its decoder share only the seed, so the draws here, and their order, are a stored
format and must never change. They come from ``RandomState``, whose streams NumPy has frozen.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from .._support import checks, native
from .._support.checks import Array
from .._support.extras import need
from .._support.machine import require_memory
from .._support.parts import join_parts, real_dtype
from ._base import Operator
from ._dense import Dense, require_dense_memory

if TYPE_CHECKING:
    from .._support.core_types import _Operator


def gaussian(m: int, n: int, seed: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Draw a dense matrix of independent standard normal entries.

    Parameters
    ----------
    m, n : int
        The numbers of measurements and of signal entries.
    seed : int
        From 0 to ``2**64 - 1``.
    dtype : dtype
        Single precision gives the same entries, rounded. Complex entries have variance 1/2 in each
        part, so each part of a measurement needs a quantizer of ``scale=0.5**0.5``.

    Returns
    -------
    Operator
    """
    random, checked = _random(seed), checks.float_dtype(dtype)

    def draw(rows: int, columns: int) -> Array:
        if checked.kind == "c":
            return (random.standard_normal((rows, 2 * columns)) * math.sqrt(0.5)).view(complex)
        return random.standard_normal((rows, columns))

    return _dense(m, n, checked, draw)


def rademacher(m: int, n: int, seed: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Draw a dense matrix of independent entries -1 and +1.

    Parameters
    ----------
    m, n : int
        The numbers of measurements and of signal entries.
    seed : int
        From 0 to ``2**64 - 1``.
    dtype : dtype
        The entries are the same in every dtype.

    Returns
    -------
    Operator
    """
    random = _random(seed)
    return _dense(m, n, checks.float_dtype(dtype), lambda *shape: _signs(random, shape))


def hadamard(m: int, n: int, seed: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Draw random signs and `m` random rows of the Walsh-Hadamard transform.

    The entries are -1 and +1, and a product costs ``n log n`` additions.

    Parameters
    ----------
    m : int
        The number of measurements, at most `n`.
    n : int
        The number of signal entries, a power of two.
    seed : int
        From 0 to ``2**64 - 1``.
    dtype : dtype
        The entries are the same in every dtype.

    Returns
    -------
    Operator
    """
    n = checks.integer("n", n, 1, checks.MAX_LENGTH)
    if n & (n - 1):
        raise ValueError(f"n must be a power of two, got {n}; operators.dct takes any n")
    return Hadamard(m, n, seed, checks.float_dtype(dtype))


def dct(m: int, n: int, seed: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Draw random signs and `m` random rows of the DCT-II, scaled to entries of mean square one.

    It needs the extra ``scipy``.

    Parameters
    ----------
    m : int
        The number of measurements, at most `n`.
    n : int
        The number of signal entries.
    seed : int
        From 0 to ``2**64 - 1``.
    dtype : dtype
        The entries are the same in every dtype.

    Returns
    -------
    Operator
    """
    need("scipy.fft", "operators.dct")
    return Dct(m, n, seed, checks.float_dtype(dtype))


class _SubsampledTransform(Operator):
    """Signs, then an orthogonal transform whose rows have squared norm n, then some rows."""

    def __init__(self, m: int, n: int, seed: int, dtype: np.dtype[Any]) -> None:
        n = checks.integer("n", n, 1, checks.MAX_LENGTH)
        super().__init__((checks.integer("m", m, 1, n), n), dtype)
        require_memory(32 * n, f"an operator with n={n}")
        random = _random(seed)
        self._signs = _signs(random, (n,)).astype(real_dtype(dtype))
        self._rows = np.sort(random.permutation(n)[:m]).astype(np.int32)
        self._row_energy = float(n)

    def _scatter(self, r: Array) -> Array:
        full = np.zeros((len(r), self.shape[1]), self.dtype)
        full[:, self._rows] = r
        return full


class Hadamard(_SubsampledTransform):
    """See `hadamard`."""

    def _forward(self, x: Array) -> Array:
        return self._transform(x * self._signs).take(self._rows, axis=1)

    def _adjoint(self, r: Array) -> Array:
        return np.asarray(self._transform(self._scatter(r)) * self._signs)

    def _transform(self, block: Array) -> Array:
        if block.dtype.kind == "c":
            parts = [self._transform(block.real), self._transform(block.imag)]
            return join_parts(np.stack(parts, axis=-1))
        block = np.ascontiguousarray(block)
        native.kernels(self.dtype).walsh_hadamard(block)
        return block

    def _column_norms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self.shape[0]))

    def _kernel(self, adjoint_of: Operator | None) -> _Operator | None:
        if adjoint_of is not None:
            return None
        return native.kernels(self.dtype).hadamard(self._signs, self._rows)


class Dct(_SubsampledTransform):
    """See `dct`."""

    def _forward(self, x: Array) -> Array:
        fft = need("scipy.fft", "operators.dct")
        spectrum = fft.dct(x * self._signs, norm="ortho", overwrite_x=True)
        return np.asarray(spectrum.take(self._rows, axis=1) * math.sqrt(self.shape[1]))

    def _adjoint(self, r: Array) -> Array:
        fft = need("scipy.fft", "operators.dct")
        spectrum = self._scatter(r * math.sqrt(self.shape[1]))
        return np.asarray(fft.idct(spectrum, norm="ortho", overwrite_x=True) * self._signs)


def _random(seed: int) -> np.random.RandomState:
    high, low = divmod(checks.integer("seed", seed, 0, 2**64 - 1), 2**32)
    return np.random.RandomState([low, high] if high else low)


def _signs(random: np.random.RandomState, shape: tuple[int, ...]) -> Array:
    return np.where(random.random_sample(shape) < 0.5, -1.0, 1.0)


def _dense(m: int, n: int, dtype: np.dtype[Any], draw: Callable[[int, int], Array]) -> Dense:
    """Fill a matrix row by row, a band at a time, so that no second copy of it is made."""
    m = checks.integer("m", m, 1, checks.MAX_LENGTH)
    n = checks.integer("n", n, 1, checks.MAX_LENGTH)
    require_dense_memory((m, n), dtype)
    matrix = np.empty((m, n), dtype)
    band = max(1, 2**16 // n)
    for top in range(0, m, band):
        matrix[top : top + band] = draw(min(band, m - top), n)
    return Dense(matrix, borrow=True)
