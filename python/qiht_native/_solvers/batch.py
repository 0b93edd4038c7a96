"""Takes a batch through a solver chunk by chunk, with a progress bar."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .. import _checks
from .._checks import Array
from .._extras import need
from .._machine import default_threads, require_memory
from ..operators._base import Operator

Fields = dict[str, Array]
#: Is told how many signals of the chunk are done.
Report = Callable[[int], None] | None


def thread_count(threads: object, op: Operator) -> int:
    """Return the threads to use for the ``threads`` argument."""
    count = default_threads() if threads is None else _checks.integer("threads", threads, 1)
    return min(count, 1024) if op._thread_safe else 1


def run_batch(
    count: int, chunks: Iterable[slice], solve: Callable[[slice, Report], Fields], progress: object
) -> Fields:
    """Solve each chunk of `count` signals, and put their fields together."""
    fields: Fields = {}
    with _progress(count, _checks.flag("progress", progress)) as reporter:
        for rows in chunks if count else [slice(0, 0)]:
            report = reporter(rows.start)
            part = solve(rows, report)
            if report is not None:
                report(rows.stop - rows.start)
            if rows.stop - rows.start == count:
                return part
            if not fields:
                size = sum(array[0].nbytes for array in part.values()) * count
                require_memory(size, f"the result for {count} signals")
                fields = {
                    name: np.zeros((count, *array.shape[1:]), array.dtype)
                    for name, array in part.items()
                }
            for name, array in part.items():
                if name.endswith("_history"):
                    width = max(array.shape[1], fields[name].shape[1])
                    fields[name], array = (
                        _lengthened(fields[name], width),
                        _lengthened(array, width),
                    )
                fields[name][rows] = array
    return fields


def _lengthened(history: Array, width: int) -> Array:
    missing = width - history.shape[1]
    return np.pad(history, ((0, 0), (0, missing)), mode="edge") if missing else history


@contextlib.contextmanager
def _progress(count: int, shown: bool) -> Iterator[Callable[[int], Report]]:
    """Yield a function that gives the `Report` of the chunk that starts at a signal."""
    if not shown:
        yield lambda start: None
        return
    with need("tqdm", "progress=True").tqdm(total=count, unit=" signals") as bar:
        yield lambda start: lambda done: bar.update(start + done - bar.n)
