"""All that the rest of the package asks of an operator, beyond its public methods.

These are functions, since a method without an underscore would be public for good.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._support import native
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._base import Operator
from ._dense import Dense

if TYPE_CHECKING:
    from .._support.core_types import _Operator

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

    It is made of a copy that shares the entries: a cycle would keep them until the next collection.
    """
    analysis: _Analysis | None = op._analysis
    if analysis is None:
        analysis = vars(op).setdefault("_analysis", analyse(copy.copy(op)))
    return analysis


def is_native(op: Operator) -> bool:
    """Tell whether an operator multiplies in the core."""
    return type(op)._kernel is not Operator._kernel


def kernel(op: Operator, adjoint_of: Operator | None = None) -> _Operator | None:
    """Build an operator that runs in the core, if there is one; with `adjoint_of`'s adjoint."""
    return op._kernel(adjoint_of)


def callback_kernel(op: Operator, adjoint_of: Operator | None = None) -> _Operator:
    """Build an operator for the core that calls back. Keeping it could make a hidden cycle."""

    def callback(product: Callable[[Operator, Array], Array], of: Operator) -> Callable[..., Array]:
        def call(block: Array, parts: int) -> Array:
            with np.errstate(over="ignore", invalid="ignore"):  # The solver reports these.
                result = split_parts(product(of, join_parts(block)))
            if result.shape[-1] < parts:
                return np.concatenate([result, np.zeros_like(result)], axis=-1)
            return result[..., :parts]

        return call

    products = callback(forward, op), callback(adjoint, adjoint_of or op)
    return native.kernels(op.dtype).callback(*op.shape, *products, op._block)
