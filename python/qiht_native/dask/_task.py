"""What a worker runs."""

import threading
from collections.abc import Callable
from typing import Any

from .._support.checks import Array
from ..operators._base import Operator
from ..operators._internal import is_thread_safe
from ..priors import Denoiser


class Task:
    """A solver with its operator, if it has one, and its shared arguments."""

    def __init__(
        self,
        solver: Callable[..., Any],
        operator: tuple[Operator, ...],
        options: dict[str, Any],
        own: tuple[str, ...],
    ) -> None:
        self._arguments = (solver, operator, options, own)
        self._preparing = threading.Lock()
        self._prepared = not operator

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, *arrays: Array) -> Any:
        """Solve a chunk of `y`, with those of the arguments that are each signal's own."""
        solver, operator, options, own = self._arguments

        def run(y: Array, *others: Array) -> Any:
            return solver(*operator, y, **options, **dict(zip(own, others, strict=True)))

        # Without the lock, each thread of a worker would prepare the operator.
        with self._preparing:
            if not self._prepared and arrays[0].ndim > 1:
                run(*(array[:0] for array in arrays))
            self._prepared = True
            if not all(map(is_thread_safe, operator)) or isinstance(options.get("prior"), Denoiser):
                return run(*arrays)
        return run(*arrays)
