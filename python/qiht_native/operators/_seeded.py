"""Random sensing operators.

A sensor and its decoder share only the seed, so the draws here, and their order, are a stored
format and must never change. They come from ``RandomState``, whose streams NumPy has frozen.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import real_dtype
from ._algebra import Adjoint, Product
from ._base import Kernel, Operator
from ._dense import Dense, require_dense_memory
from ._diagonal import Select, scaling
from ._transforms import Cosine
from ._tree import Structured

#: The size of the scratch table in which `_distinct_rows` marks the rows that are taken.
_TABLE_ENTRIES = 2**24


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
    return Dct(m, n, seed, checks.float_dtype(dtype))


def sparse_binary(
    m: int, n: int, ones: int, seed: int, *, dtype: DTypeLike = np.float64
) -> Operator:
    """Draw a matrix of zeros and ones, with the same number of ones in each column.

    A sensor then only adds each sample to a few sums, which suits a wearable.

    Parameters
    ----------
    m, n : int
        The numbers of measurements and of signal entries.
    ones : int
        The number of ones in each column, from 1 to `m`. Every set of rows is equally likely.
    seed : int
        From 0 to ``2**64 - 1``.
    dtype : dtype
        The entries are the same in every dtype.

    Returns
    -------
    Operator

    Examples
    --------
    >>> sparse_binary(4, 6, ones=2, seed=0).to_dense().sum(axis=0)
    array([2., 2., 2., 2., 2., 2.])
    """
    m = checks.integer("m", m, 1, checks.MAX_LENGTH)
    n = checks.integer("n", n, 1, checks.MAX_LENGTH)
    if (ones := checks.integer("ones", ones, 1)) > m:
        raise ValueError(f"ones must be at most the number of rows, m={m}, got {ones}")
    random, checked = _random(seed), checks.float_dtype(dtype)
    require_memory(40 * n * ones + 24 * m, f"an operator of shape {(m, n)} with ones={ones}")
    return SparseBinary(_distinct_rows(random, m, n, ones), m, checked)


class _SubsampledTransform(Structured):
    """Flips signs at random, applies a transform ``T`` with ``T T^H = n I``, and keeps m rows."""

    def __init__(self, m: int, n: int, seed: int, dtype: np.dtype[Any]) -> None:
        n = checks.integer("n", n, 1, checks.MAX_LENGTH)
        super().__init__((checks.integer("m", m, 1, n), n), dtype)
        require_memory(32 * n, f"an operator with n={n}")
        random = _random(seed)
        self._signs = _signs(random, (n,)).astype(real_dtype(dtype))
        self._rows = np.sort(random.permutation(n)[:m]).astype(np.int32)
        self._row_energy = float(n)


class Hadamard(_SubsampledTransform):
    """See `hadamard`."""

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        signs = checks.contiguous(self._signs, precision)
        return native.kernels(precision).hadamard(signs, self._rows)

    def _column_norms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self.shape[0]))


class Dct(_SubsampledTransform):
    """See `dct`."""

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        n = self.shape[1]
        signs = scaling(self._signs.astype(float) * math.sqrt(n), n, precision)
        transform = Product(Adjoint(Cosine((n,), precision)), signs)
        return Product(Select(self._rows, n, precision), transform)._kernel(precision)


class SparseBinary(Structured):
    """See `sparse_binary`. ``rows[j]`` lists the rows of the ones in column j, ascending."""

    def __init__(self, rows: Array, m: int, dtype: np.dtype[Any]) -> None:
        super().__init__((m, len(rows)), dtype)
        self._rows = rows

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        (n, ones), rows = self._rows.shape, self._rows.ravel()
        values = np.ones((len(rows), 1), precision)
        by_columns = np.arange(n + 1, dtype=np.int64) * ones, rows, values
        columns = (np.argsort(rows, kind="stable") // ones).astype(np.int32)
        starts = np.cumsum(np.r_[0, self._ones_in_rows()], dtype=np.int64)
        return native.kernels(precision).sparse(by_columns, (starts, columns, values))

    def _column_norms(self) -> Array:
        return np.full(self.shape[1], math.sqrt(self._rows.shape[1]))

    def _row_norms(self) -> Array:
        return np.asarray(np.sqrt(self._ones_in_rows()))

    def _ones_in_rows(self) -> Array:
        return np.bincount(self._rows.ravel(), minlength=self.shape[0])


def _distinct_rows(random: np.random.RandomState, m: int, n: int, count: int) -> Array:
    """Choose `count` distinct rows out of m for each of n columns, by Floyd's algorithm.

    Step t draws a row from 0 to ``m - count + t``. If that row is already taken, it takes row
    ``m - count + t`` instead.
    """
    limits = np.arange(m - count, m)
    rows = (random.random_sample((n, count)) * (limits + 1)).astype(np.int32)
    taken = np.zeros((min(n, max(1, _TABLE_ENTRIES // m)), m), bool)
    for start in range(0, n, len(taken)):
        some = rows[start : start + len(taken)]
        columns = np.arange(len(some))
        for drawn, last in zip(some.T, limits, strict=True):
            drawn[taken[columns, drawn]] = last
            taken[columns, drawn] = True
        taken[columns[:, None], some] = False
    return np.sort(rows, axis=1)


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
