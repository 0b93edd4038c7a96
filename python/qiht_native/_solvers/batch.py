"""Takes a batch through a solver chunk by chunk, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem
from .._result import Fields, place
from .._support import checks
from .._support.extras import need
from .._support.machine import default_threads, require_memory

#: Is told how many signals of the chunk are done.
Report = Callable[[int], None] | None
#: One signal is worth several threads from this length on, or behind a matrix of this size.
_LONG, _LARGE_MATRIX = 2**14, 2**22
#: The fields that have a number for each entry.
_WIDE = ("x", "std", "symbols", "llr")


class Threads(NamedTuple):
    """The core's struct of this name."""

    total: int
    #: The most signals that may be solved at once. The other threads help with their long loops.
    signals: int


def threads_for(threads: object, signals: int, problem: Problem | None = None) -> Threads:
    """Read the ``threads`` argument, for a call that may solve this many `signals` at once."""
    count = None if threads is None else checks.integer("threads", threads, 1)
    if signals <= 1 and (problem is None or not _has_long_loops(problem)):
        return _ONE_THREAD
    total = min(count or default_threads(), 1024)
    return Threads(total, max(min(signals, total), 1))


def _has_long_loops(problem: Problem) -> bool:
    m, n = problem.m, problem.n
    return max(m, n) >= _LONG or (m * n >= _LARGE_MATRIX and problem.is_dense)


_ONE_THREAD = Threads(1, 1)


def run_batch(
    count: int,
    chunks: Sequence[slice],
    solve: Callable[[slice, Report, Fields], Fields],
    progress: object,
) -> Fields:
    """Solve each chunk of `count` signals, and put their fields together.

    `solve` gets the room for its `_WIDE` fields, if there is any yet. Filling it spares a copy.
    """
    if not checks.flag("progress", progress):
        return _collect(count, chunks, lambda rows, room: solve(rows, None, room))
    with need("tqdm", "progress=True").tqdm(total=count, unit=" signals") as bar:

        def solve_and_show(rows: slice, room: Fields) -> Fields:
            fields = solve(rows, lambda done: bar.update(rows.start + done - bar.n), room)
            bar.update(rows.stop - bar.n)
            return fields

        return _collect(count, chunks, solve_and_show)


def _collect(
    count: int, chunks: Sequence[slice], solve: Callable[[slice, Fields], Fields]
) -> Fields:
    if len(chunks) <= 1:
        return solve(slice(0, count), {})
    fields: Fields = {}
    for rows in chunks:
        part = solve(rows, {name: fields[name][rows] for name in _WIDE if name in fields})
        if not fields:
            size = sum(array[0].nbytes for array in part.values()) * count
            require_memory(size, f"the result for {count} signals")
            fields = {
                name: np.zeros((count, *array.shape[1:]), array.dtype)
                for name, array in part.items()
            }
        place(fields, rows, part)
    return fields
