"""A shortcut for a loop that passes one signal at a time, with the same other arguments.

Checking those and planning the solve take as long as a third of a small solve. So an operator
remembers its last such call, and one that repeats it only has its measurements checked.
"""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks, _native, _parts
from .._quantizer import Quantizer
from .._readings import choose_reading
from .._result import Result, warn_if_diverged
from .._thresholding_setup import ADVICE, Setup
from ..operators._base import Operator

_PLAIN = {int, float, bool, type(None), Quantizer}


class _Call(NamedTuple):
    #: The types come first, since 1, 1.0 and True are equal but are not checked alike.
    key: tuple[Any, ...]
    quantizer: Quantizer
    options: tuple[Any, ...]


def remember(setup: Setup, quantizer: Quantizer, arguments: tuple[Any, ...]) -> None:
    """Keep a call that has passed every check, if it is simple enough to repeat."""
    problem = setup.problem
    if not problem.leading and setup.plan.scales is None and set(map(type, arguments)) <= _PLAIN:
        key = _key(problem.y, arguments)
        problem.op._cache["call"] = _Call(key, quantizer, setup.native_options(1))


def repeat(op: Any, y: Any, arguments: tuple[Any, ...]) -> Result | None:
    """Solve for `y` if this is the remembered call."""
    if type(y) is not np.ndarray or not isinstance(op, Operator):
        return None
    call = op._cache.get("call")
    if call is None or call.key != _key(y, arguments):
        return None
    parts = _parts.split(y[None])
    codes = choose_reading((parts,), parts.dtype.kind, call.quantizer)[1]
    fields = _native.kernels(op.dtype).solve_quantized(
        op._kernel(),
        _checks.contiguous(codes, np.uint16),
        call.quantizer._kernel(op.dtype),
        None,
        None,
        call.options,
        None,
    )
    fields["values"] = _parts.join(fields["values"])
    warn_if_diverged(fields["status"], ADVICE, stacklevel=3)
    return Result(op.shape[1], (), fields)


def _key(y: _checks.Array, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(type, arguments)), y.shape, y.dtype, arguments
