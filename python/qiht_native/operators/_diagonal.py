"""Operators that treat each entry alone: they keep it, drop it or multiply it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._support import checks, native
from .._support.checks import Array
from .._support.parts import real_dtype, split_parts
from ._base import Kernel, Operator
from ._identity import Identity
from ._tree import Structured, usable_energy


def select(where: ArrayLike, *, dtype: DTypeLike = np.float64) -> Operator:
    """Keep the entries of a flattened signal where a mask is True.

    Parameters
    ----------
    where : array_like of bool
        A mask with the signal's shape and at least one True. It is flattened in C order.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator
        Of shape ``(where.sum(), where.size)``.

    Examples
    --------
    >>> select([[True, False], [False, True]]).forward([1, 2, 3, 4])
    array([1., 4.])
    """
    mask = checks.signals("where", where)
    if mask.dtype.kind != "b":
        raise TypeError(
            f"where must be an array of booleans, got dtype {mask.dtype}; "
            "pass where != 0 for zeros and ones, or numpy.isin(numpy.arange(n), where) for indices"
        )
    if mask.size > checks.MAX_LENGTH or not mask.any():
        raise ValueError(
            "where must have at least one True and at most 2**30 entries, "
            f"got {'too many' if mask.size > checks.MAX_LENGTH else 'none'} in shape {mask.shape}"
        )
    return Select(np.flatnonzero(mask), mask.size, checks.float_dtype(dtype))


def diagonal(values: ArrayLike, *, dtype: DTypeLike | None = None) -> Operator:
    """Multiply each entry of a flattened signal by a value of its own, as a gain or a window does.

    Parameters
    ----------
    values : array_like
        Real or complex, with the signal's shape. They are copied, and flattened in C order.
    dtype : dtype, optional
        Sets the precision. By default, that of `values`.

    Returns
    -------
    Operator

    Examples
    --------
    >>> diagonal([1, 0, -2]).forward([5, 5, 5])
    array([  5.,   0., -10.])
    """
    entries = checks.entries("values", values, dtype).ravel()
    return Diagonal(entries, len(entries))


class Select(Structured):
    """Keeps some distinct entries, in the order of `rows`."""

    _row_energy = 1.0

    def __init__(self, rows: Array, n: int, dtype: np.dtype[Any]) -> None:
        super().__init__((len(rows), n), dtype)
        self._rows = rows.astype(np.int32)

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        return native.kernels(precision).select(self._rows, self.shape[1])

    def _column_norms(self) -> Array:
        norms = np.zeros(self.shape[1])
        norms[self._rows] = 1
        return norms


class Diagonal(Structured):
    """Multiplies n entries by their values, or all of them by a single value."""

    def __init__(self, values: Array, n: int) -> None:
        super().__init__((n, n), values.dtype)
        self._values = values
        sizes = np.abs(values)
        least, largest = float(sizes.min()), float(sizes.max())
        # The margin lets rounded phase factors count as having equal moduli.
        if least >= largest * (1 - 4 * float(np.finfo(values.dtype).eps)):
            self._row_energy = usable_energy(least * largest)

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        planes = checks.contiguous(split_parts(self._values).T, precision)
        return native.kernels(precision).diagonal(planes, self.shape[0])

    def _column_norms(self) -> Array:
        return np.broadcast_to(np.abs(self._values), self.shape[:1]).astype(float)

    _row_norms = _column_norms


def scaling(factor: complex | Array, n: int, like: np.dtype[Any]) -> Operator:
    """Return ``diag(factor)``, for a scalar or n factors, in the precision of `like`."""
    values = np.atleast_1d(factor)
    if len(values) == 1 and values[0] == 1:
        return Identity((n, n), real_dtype(like))
    return Diagonal(checks.entries("the factor", values, real_dtype(like)), n)
