"""What the rest of the package needs from an operator, beyond its public methods.

These are functions because methods without an underscore would become part of the public API.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._support.checks import Array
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
    """Return the constant c if ``A A^H = c I`` is known to hold, and otherwise None."""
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


def attached(op: Operator, analyse: Callable[[Operator], _Analysis]) -> _Analysis:
    """Return the analysis that is cached on `op`, and make it on first use.

    The analysis refers to a shallow copy of `op`, which shares its entries and kernels. Referring
    to `op` itself would form a cycle, and keep that memory until the next garbage collection.
    """
    analysis: _Analysis | None = op._analysis
    if analysis is None:
        twin = object.__new__(type(op))
        vars(twin).update(vars(op), _kernels=vars(op).setdefault("_kernels", {}))
        analysis = vars(op).setdefault("_analysis", analyse(twin))
    return analysis


def is_native(op: Operator) -> bool:
    """Tell whether an operator multiplies in the core, with no call back into Python."""
    return not op._calls_back


def kernel(op: Operator) -> Kernel:
    """Return the operator in the core."""
    return op._kernel(op.dtype)


def kernel_like(op: Operator, dtype: np.dtype[Any]) -> Kernel:
    """Return the operator in the core, in the precision of `dtype`."""
    return op._kernel(dtype)


def kronecker_factors(op: Operator) -> tuple[Operator, Operator] | None:
    """Return the factors, if `op` is a Kronecker product."""
    return op._parts if isinstance(op, Kronecker) else None
