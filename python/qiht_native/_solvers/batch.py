"""Takes a batch through a solver chunk by chunk, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._problem.problem import Problem
from .._result import Fields, place
from .._support import checks
from .._support.extras import need
from .._support.machine import default_threads, require_memory

#: A progress callback, which is given the number of finished signals in the chunk.
Report = Callable[[int], None] | None
#: A single signal gets several threads if m or n reaches `_LONG`, or if its dense matrix has
#: `_LARGE_MATRIX` entries.
_LONG, _LARGE_MATRIX = 2**14, 2**22
#: The fields with a value for each entry of a signal, which are too large to copy needlessly.
_WIDE = ("x", "std", "symbols", "llr")


class Threads(NamedTuple):
    """The threads of a call. It mirrors the core's struct ``Threads``."""

    total: int
    #: The most signals that may be solved at once. Spare threads share those signals' long loops.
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
    """Solve each chunk of a batch of `count` signals, and join the chunks' fields.

    ``solve(rows, report, room)`` returns the fields of one chunk. From the second chunk on, `room`
    has views of the batch's `_WIDE` arrays, which `solve` may fill in place to spare a copy.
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
