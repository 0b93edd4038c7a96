"""All that the rest of the package asks of an operator, beyond its public methods.

These are functions, since a method without an underscore would be public for good.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.parts import join_parts
from ._base import Kernel, Operator
from ._dense import Dense
from ._kronecker import Kronecker

_Analysis = TypeVar("_Analysis")


def forward(op: Operator, x: Array) -> Array:
    """Map a real or complex block ``(count, n)`` to ``(count, m)``, unchecked."""
    return op._apply(op._forward, x)


def adjoint(op: Operator, r: Array) -> Array:
    """Map a real or complex block ``(count, m)`` to ``(count, n)``, unchecked."""
    return op._apply(op._adjoint, r)


def row_energy(op: Operator) -> float | None:
    """Return c, where ``A A^H = c I`` is known."""
    return op._row_energy


def known_column_norms(op: Operator) -> Array | None:
    """Return the norm of each column, where that is cheap."""
    return op._column_norms()


def is_thread_safe(op: Operator) -> bool:
    """Tell whether several threads may multiply at once."""
    return op._thread_safe


def takes_real_signals(op: Operator) -> bool:
    """Tell whether a complex operator is linear over real signals only."""
    return op._real_domain


def matrix_of(op: Dense) -> Array:
    """Return the entries, uncopied if they are real. They must not be changed."""
    return op.to_dense() if op.dtype.kind == "c" else op._planes[:, 0]


def row_blocks(op: Dense) -> Iterator[tuple[slice, Array]]:
    """Yield a few rows at a time, and which they are. They must not be changed."""
    count = max(1, 2**16 // op.shape[1])
    for start in range(0, op.shape[0], count):
        rows = slice(start, start + count)
        yield rows, join_parts(op._planes[rows].transpose(0, 2, 1))


def attached(op: Operator, analyse: Callable[[Operator], _Analysis]) -> _Analysis:
    """Return the one analysis that lives as long as `op`.

    It is made of a copy that shares the entries and the kernels: a cycle would keep them until the
    next collection.
    """
    analysis: _Analysis | None = op._analysis
    if analysis is None:
        twin = copy.copy(op)
        vars(twin)["_kernels"] = vars(op).setdefault("_kernels", {})
        analysis = vars(op).setdefault("_analysis", analyse(twin))
    return analysis


def is_native(op: Operator) -> bool:
    """Tell whether an operator multiplies in the core, with no call back into Python."""
    return not op._calls_back


def kernel(op: Operator, adjoint_of: Operator | None = None) -> Kernel:
    """Return the operator in the core; with `adjoint_of`, one that has that adjoint instead."""
    if adjoint_of is None:
        return op._kernel(op.dtype)
    core = native.kernels(op.dtype)
    if isinstance(op, Dense) and isinstance(adjoint_of, Dense):
        return core.dense(op._planes, adjoint_of._planes)
    return core.pair(op._kernel(op.dtype), adjoint_of._kernel(op.dtype))


def kernel_like(op: Operator, dtype: np.dtype[Any]) -> Kernel:
    """Return the operator in the core, in the precision of `dtype`."""
    return op._kernel(dtype)


def kronecker_factors(op: Operator) -> tuple[Operator, Operator] | None:
    """Return the factors, if `op` is a Kronecker product."""
    return op._parts if isinstance(op, Kronecker) else None
