"""Takes a batch through a solver chunk by chunk, with a progress bar."""

from collections.abc import Callable, Sequence

import numpy as np

from .._result import Fields, place
from .._support import checks
from .._support.extras import need
from .._support.machine import default_threads, require_memory
from ..operators._base import Operator
from ..operators._internal import (
    is_thread_safe,
)

#: Is told how many signals of the chunk are done.
Report = Callable[[int], None] | None


def thread_count(threads: object, op: Operator | None, signals: int) -> int:
    """Return the threads to use for the ``threads`` argument."""
    count = None if threads is None else checks.integer("threads", threads, 1)
    if signals <= 1 or (op is not None and not is_thread_safe(op)):
        return 1
    return min(count or default_threads(), 1024)


def run_batch(
    count: int, chunks: Sequence[slice], solve: Callable[[slice, Report], Fields], progress: object
) -> Fields:
    """Solve each chunk of `count` signals, and put their fields together."""
    if not checks.flag("progress", progress):
        return _collect(count, chunks, lambda rows: solve(rows, None))
    with need("tqdm", "progress=True").tqdm(total=count, unit=" signals") as bar:

        def solve_and_show(rows: slice) -> Fields:
            fields = solve(rows, lambda done: bar.update(rows.start + done - bar.n))
            bar.update(rows.stop - bar.n)
            return fields

        return _collect(count, chunks, solve_and_show)


def _collect(count: int, chunks: Sequence[slice], solve: Callable[[slice], Fields]) -> Fields:
    if len(chunks) <= 1:
        return solve(slice(0, count))
    fields: Fields = {}
    for rows in chunks:
        part = solve(rows)
        if not fields:
            size = sum(array[0].nbytes for array in part.values()) * count
            require_memory(size, f"the result for {count} signals")
            fields = {
                name: np.zeros((count, *array.shape[1:]), array.dtype)
                for name, array in part.items()
            }
        place(fields, rows, part)
    return fields
