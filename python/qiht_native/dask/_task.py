"""What a worker runs."""

import threading
from collections.abc import Callable
from typing import Any

from .._support.checks import Array
from ..operators._base import Operator
from ..operators._internal import is_thread_safe
from ..priors import Denoiser


class Task:
    """A solver, with its operator and the options that all chunks share.

    `operator` is empty for a solver that takes none. `per_signal` names the arguments, other than
    `y`, that come with each chunk.
    """

    def __init__(
        self,
        solver: Callable[..., Any],
        operator: tuple[Operator, ...],
        options: dict[str, Any],
        per_signal: tuple[str, ...],
    ) -> None:
        self._arguments = (solver, operator, options, per_signal)
        self._preparing = threading.Lock()
        self._prepared = not operator

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, *arrays: Array) -> Any:
        """Solve one chunk. `arrays` are the chunks of `y` and of the per-signal arguments."""
        solver, operator, options, per_signal = self._arguments

        def run(y: Array, *others: Array) -> Any:
            return solver(*operator, y, **options, **dict(zip(per_signal, others, strict=True)))

        # Without the lock, each thread of a worker would prepare the operator.
        with self._preparing:
            if not self._prepared and arrays[0].ndim > 1:
                run(*(array[:0] for array in arrays))
            self._prepared = True
            if not all(map(is_thread_safe, operator)) or isinstance(options.get("prior"), Denoiser):
                return run(*arrays)
        return run(*arrays)
