"""A cache, one for each operator, of what the solvers have found out about it."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from .._support import checks, native
from ..operators._base import Operator
from ..operators._internal import (
    attached,
    is_thread_safe,
    kernel,
    known_column_norms,
    row_energy,
    takes_real_signals,
)
from .factors import factorise

if TYPE_CHECKING:
    from .._support.core_types import _Analysed

#: An operator of unknown structure with at most this many entries is worth multiplying out.
_SMALL = 2**22

_Value = TypeVar("_Value")


class ColumnSizes(NamedTuple):
    """The norms of an operator's columns."""

    #: Their root mean square.
    typical: float
    #: They are as even as those of a Gaussian matrix.
    even: bool


class Analysis:
    """What the core has measured of an operator, and other cached results. Threads may share it."""

    def __init__(self, op: Operator) -> None:
        self.op, self.core = op, native.kernels(op.dtype)
        norms = known_column_norms(op)
        self._findings = self.core.analysis(
            None if norms is None else checks.contiguous(norms, float),
            factorise,
            row_energy(op),
            math.prod(op.shape) <= _SMALL,
            not is_thread_safe(op),  # Only a user's own operator is not thread-safe.
            takes_real_signals(op),
        )
        self._kept: dict[object, Any] = {}

    @property
    def analysed(self) -> "_Analysed":
        """The operator and its findings, as the core takes them."""
        return kernel(self.op), self._findings

    def column_sizes(self, diagnosed: bool = False) -> ColumnSizes:
        """Measure the columns' norms with a few products.

        With `diagnosed`, use the default step's measurement, which may multiply the operator out.
        """
        return ColumnSizes(*self.core.column_sizes(self.analysed, diagnosed))

    def kept(self, key: object, find: Callable[[Operator], _Value]) -> _Value:
        """Return ``find(op)``, which is computed once for each `key`."""
        if key not in self._kept:
            self._kept.setdefault(key, find(self.op))
        value: _Value = self._kept[key]
        return value


def analysis_of(op: Operator) -> Analysis:
    """Return the analysis that is kept with `op`."""
    return attached(op, Analysis)
