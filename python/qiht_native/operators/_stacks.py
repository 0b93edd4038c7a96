"""Operators side by side, or one above the other."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from ._base import Kernel, Operator
from ._convert import as_part
from ._dense import Dense, require_dense_memory
from ._tree import Composite, usable_energy


def hstack(operators: Iterable[Any]) -> Operator:
    """Put operators side by side, as ``[A, B]``, which maps ``[u, v]`` to ``A u + B v``.

    Parameters
    ----------
    operators : list
        Anything that ``as_operator`` accepts, all with the same number of rows.

    Returns
    -------
    Operator
        Its signal is the concatenation of the operators' signals.

    Examples
    --------
    >>> hstack([[[1, 2]], [[10]]]).forward([1, 1, 1])
    array([13.])
    """
    return _stacked(operators, side_by_side=True)


def vstack(operators: Iterable[Any]) -> Operator:
    """Put operators one above the other, so that each measures the same signal.

    Parameters
    ----------
    operators : list
        Anything that ``as_operator`` accepts, all with the same number of columns.

    Returns
    -------
    Operator
        Its measurements are the concatenation of the operators' measurements.

    Examples
    --------
    >>> vstack([[[1, 2]], [[10, 0]]]).forward([1, 1])
    array([ 3., 10.])
    """
    return _stacked(operators, side_by_side=False)


def _stacked(operators: Iterable[Any], side_by_side: bool) -> Operator:
    given = checks.items("operators", operators, "a list of operators")
    parts = [as_part(f"operators[{i}]", part) for i, part in enumerate(given)]
    if not parts:
        raise ValueError("operators must have at least one operator, got an empty list")
    axis, name = (0, "rows") if side_by_side else (1, "columns")
    for i, part in enumerate(parts):
        if part.shape[axis] != parts[0].shape[axis]:
            raise ValueError(
                f"operators must all have the same number of {name}, but operators[0] has shape "
                f"{parts[0].shape} and operators[{i}] has shape {part.shape}"
            )
    if len(parts) == 1:
        return parts[0]
    stack = Stack(parts, side_by_side)
    if not all(isinstance(part, Dense) for part in parts):
        return stack
    require_dense_memory(stack.shape, stack.dtype)
    return Dense(np.concatenate([part.to_dense() for part in parts], 1 - axis), borrow=True)


class Stack(Composite):
    """See `hstack` and `vstack`."""

    def __init__(self, parts: Sequence[Operator], side_by_side: bool) -> None:
        rows, columns = (sum(part.shape[axis] for part in parts) for axis in (0, 1))
        m, n = parts[0].shape
        super().__init__((m, columns) if side_by_side else (rows, n), parts)
        self._operators, self._side_by_side = tuple(parts), side_by_side
        energies = [part._row_energy for part in parts if part._row_energy is not None]
        if side_by_side and len(energies) == len(parts):
            self._row_energy = usable_energy(sum(energies))

    @property
    def _parts(self) -> Sequence[Operator]:
        return self._operators

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        kernels = tuple(part._kernel(precision) for part in self._parts)
        return native.kernels(precision).stack(kernels, self._side_by_side)

    def _column_norms(self) -> Array | None:
        return _joined([part._column_norms() for part in self._parts], self._side_by_side)

    def _row_norms(self) -> Array | None:
        return _joined([part._row_norms() for part in self._parts], not self._side_by_side)


def _joined(norms: list[Array | None], apart: bool) -> Array | None:
    """Combine the parts' row or column norms into those of the stack.

    With `apart`, each row or column lies in one part. Otherwise it runs through all the parts.
    """
    known = [own for own in norms if own is not None]
    if len(known) < len(norms):
        return None
    return np.concatenate(known) if apart else functools.reduce(np.hypot, known)
