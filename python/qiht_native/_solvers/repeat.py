"""A shortcut for a loop that passes one signal at a time, with the same other arguments.

Checking those and planning the solve take as long as a third of a small solve. So an operator
remembers its last such call, and one that repeats it only has its measurements checked.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _native, _parts
from .._checks import Array
from .._quantizer import Quantizer
from .._readings import whole_reader
from .._result import Fields, Result, warn_if_diverged
from .._thresholding_setup import ADVICE, Setup
from ..operators._base import Operator

_PLAIN = {int, float, bool, type(None), Quantizer}


class _Call(NamedTuple):
    #: The types come first, since 1, 1.0 and True are equal but are not checked alike.
    key: tuple[Any, ...]
    read: Callable[[Array], Array]
    solve: Callable[..., Fields]
    #: What `solve` takes after the operator and the codes.
    rest: tuple[Any, ...]


def remember(setup: Setup, quantizer: Quantizer, arguments: tuple[Any, ...]) -> None:
    """Keep a call that has passed every check, if it is simple enough to repeat."""
    op, y = setup.problem.op, setup.problem.y
    if y.ndim == 1 and setup.plan.scales is None and set(map(type, arguments)) <= _PLAIN:
        op._cache["call"] = _Call(
            (tuple(map(type, arguments)), y.shape, y.dtype, arguments),
            whole_reader(_parts.split(y).dtype.kind, quantizer),
            _native.kernels(op.dtype).solve_quantized,
            (quantizer._kernel(op.dtype), None, None, setup.native_options(1), None),
        )


def repeat(op: Any, y: Any, arguments: tuple[Any, ...]) -> Result | None:
    """Solve for `y` if this is the remembered call."""
    if type(y) is not np.ndarray or not isinstance(op, Operator):
        return None
    call = op._cache.get("call")
    if call is None or call.key != (tuple(map(type, arguments)), y.shape, y.dtype, arguments):
        return None
    fields = call.solve(op._kernel(), call.read(_parts.split(y[None])), *call.rest)
    fields["values"] = _parts.join(fields["values"])
    warn_if_diverged(fields["status"], ADVICE, stacklevel=3)
    return Result(op.shape[1], (), fields)
