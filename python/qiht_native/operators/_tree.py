"""Operators whose products run in the core, as the leaves and the nodes of one tree."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._base import Kernel, Operator

#: The core walks the tree by recursion, on a stack of limited size.
_MOST_LEVELS = 200


class Structured(Operator):
    """An operator that stores no matrix, and multiplies in the core."""

    @property
    def _calls_back(self) -> bool:
        return False

    def _forward(self, x: Array) -> Array:
        return self._multiply(x, adjoint=False)

    def _adjoint(self, r: Array) -> Array:
        return self._multiply(r, adjoint=True)

    def _multiply(self, block: Array, adjoint: bool) -> Array:
        parts = split_parts(checks.contiguous(block, self.dtype))
        return join_parts(self._kernel(self.dtype).apply(parts, adjoint))

    @abc.abstractmethod
    def _build(self, precision: np.dtype[Any]) -> Kernel: ...


class Composite(Structured):
    """An operator that is made of others. Its dtype is the widest of theirs."""

    _levels = 1

    def __init__(self, shape: tuple[int, int], parts: Sequence[Operator]) -> None:
        super().__init__(shape, np.result_type(*{part.dtype for part in parts}))
        self._thread_safe = all(part._thread_safe for part in parts)
        self._real_domain = any(part._real_domain for part in parts)
        self._levels = 1 + max(part._levels if isinstance(part, Composite) else 0 for part in parts)
        if self._levels > _MOST_LEVELS:
            raise ValueError(
                f"operators can be nested {_MOST_LEVELS} deep, and this one would be deeper; "
                "multiply some of them out with to_dense()"
            )

    @property
    @abc.abstractmethod
    def _parts(self) -> Sequence[Operator]: ...

    @property
    def _calls_back(self) -> bool:
        return any(part._calls_back for part in self._parts)


class Factored(Composite):
    """A matrix or Kronecker product of two factors. Its rows are orthogonal if theirs are."""

    def __init__(self, shape: tuple[int, int], left: Operator, right: Operator) -> None:
        super().__init__(shape, (left, right))
        self._left, self._right = left, right
        if left._row_energy is not None and right._row_energy is not None:
            self._row_energy = usable_energy(left._row_energy * right._row_energy)

    @property
    def _parts(self) -> tuple[Operator, Operator]:
        return self._left, self._right


def usable_energy(energy: float) -> float | None:
    """Return the c of ``A A^H = c I``, or None if it is close to overflow or underflow."""
    return energy if 1e-290 < energy < 1e290 else None
