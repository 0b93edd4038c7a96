"""Learns about an operator from its products."""

import math
from collections.abc import Iterator

import numpy as np

from .._support.checks import Array
from .._support.norms import normalised, norms
from ..operators._base import Operator
from ..operators._internal import (
    adjoint,
    forward,
    known_column_norms,
)


def probes(op: Operator, count: int, length: int, seed: int = 0) -> Iterator[Array]:
    """Yield `count` random vectors of unit norm in blocks, the same ones on every call."""
    rng = np.random.default_rng(seed)
    block = max(1, 2**18 // max(op.shape))
    for start in range(0, count, block):
        signs = 2.0 * rng.integers(2, size=(min(block, count - start), length)) - 1
        yield (signs / math.sqrt(length)).astype(op.dtype)


def column_norms(op: Operator, count: int = 128, seed: int = 0) -> Array:
    """Return the norms of the columns, or where they are not known, estimates from probes."""
    if (known := known_column_norms(op)) is not None:
        return known
    total = np.zeros(op.shape[1])
    for block in probes(op, count, op.shape[0], seed):
        total = np.hypot(total, norms(np.abs(adjoint(op, block)).T.astype(float))[:, 0])
    return total * math.sqrt(op.shape[0] / count)


def largest_singular_value(op: Operator) -> float:
    """Return about ``norm(A)``, from power iteration."""
    x = next(probes(op, 1, op.shape[1]))
    for _ in range(20):
        x = normalised(adjoint(op, normalised(forward(op, x))))
    return 1.02 * float(norms(forward(op, x))[0, 0])
