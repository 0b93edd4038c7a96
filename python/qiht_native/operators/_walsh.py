"""The patterns of a single-pixel camera."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import real_dtype
from ._base import Operator
from ._seeded import Hadamard
from ._transforms import Shape

_ORDERS = ("sequency", "dyadic", "natural")


def walsh(
    shape: Shape, m: int | None = None, order: str = "sequency", *, dtype: DTypeLike = np.float64
) -> Operator:
    """Measure a flattened signal with Walsh patterns of -1 and +1, by a fast transform.

    There are no random signs, so the first pattern is all ones. ``to_dense()`` gives the patterns.

    Parameters
    ----------
    shape : int or sequence of int
        The shape of the signal. Each length must be a power of two.
    m : int, optional
        How many patterns to keep, from the start of `order`. By default, all.
    order : {"sequency", "dyadic", "natural"}
        "sequency" puts the coarsest patterns first: those with the fewest sign changes between
        neighbouring entries, over all axes. Ties go to the pattern with fewer changes along the
        first axes. "dyadic" sorts in the same way by Paley's index. "natural" is the order of
        ``scipy.linalg.hadamard``.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator

    Examples
    --------
    >>> walsh(4, 3).to_dense()
    array([[ 1.,  1.,  1.,  1.],
           [ 1.,  1., -1., -1.],
           [ 1., -1., -1.,  1.]])
    """
    grid = checks.grid(shape, 16)
    if any(size & (size - 1) for size in grid):
        raise ValueError(f"shape must have lengths that are powers of two, got {grid}; pad it")
    if not isinstance(order, str) or order not in _ORDERS:
        raise ValueError(f"order must be one of {', '.join(_ORDERS)}, got {order!r}")
    n = math.prod(grid)
    m = n if m is None else checks.integer("m", m, 1, n)
    require_memory(48 * n, f"an operator of shape {grid}")
    rows = np.arange(m) if order == "natural" else _coarsest(grid, m, gray=order == "sequency")
    return Walsh(rows, n, checks.float_dtype(dtype))


class Walsh(Hadamard):
    """See `walsh`. For any number of axes, the flattened patterns are rows of a Hadamard matrix."""

    def __init__(self, rows: Array, n: int, dtype: np.dtype[Any]) -> None:
        Operator.__init__(self, (len(rows), n), dtype)
        self._signs, self._rows = np.ones(n, real_dtype(dtype)), rows.astype(np.int32)
        self._row_energy = float(n)


def _coarsest(grid: tuple[int, ...], m: int, *, gray: bool) -> Array:
    fineness = functools.reduce(np.add.outer, [np.arange(size) / size for size in grid])
    numbers = np.unravel_index(np.argsort(fineness, axis=None, kind="stable")[:m], grid)
    rows = np.zeros(m, np.intp)
    for number, size in zip(numbers, grid, strict=True):
        code = number ^ (number >> 1) if gray else number
        for bit in range(size.bit_length() - 1):  # The row's index is the bit-reversed code.
            rows = (rows << 1) | ((code >> bit) & 1)
    return rows
