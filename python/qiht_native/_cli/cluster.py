"""Sends the chunks of a run to a Dask cluster, and takes their results in order."""

import collections
import inspect
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .._result import Result
from .._support.checks import Array
from .._support.extras import need
from ..dask._task import Task
from ..operators._base import Operator

#: A scheduler that has not answered in this time is reported as unreachable.
_CONNECT_SECONDS = 10
#: This many chunks are in flight for each worker thread: enough to keep it busy, with bounded
#: memory.
_CHUNKS_PER_THREAD = 3


def solve_on_cluster(
    address: str,
    solver: Callable[..., Result],
    op: Operator,
    chunks: Iterable[dict[str, Array]],
    options: dict[str, Any],
) -> Iterator[Result]:
    """Yield the result of each chunk. The workers need neither the files nor much memory."""
    distributed = need("distributed", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the cluster at {address} has no workers yet; waiting", stacklevel=1)
        pending: collections.deque[Any] = collections.deque()
        threads = {"threads": 1} if "threads" in inspect.signature(solver).parameters else {}
        task = None
        try:
            for chunk in chunks:
                if task is None:
                    # Send the operator as a task's result: Dask recomputes that if its worker dies,
                    # whereas scattered data would be lost.
                    arguments = (solver, (op,), {**threads, **options}, tuple(chunk)[1:])
                    with warnings.catch_warnings():
                        warnings.filterwarnings("ignore", "Sending large graph")
                        task = client.submit(Task, *arguments, pure=False)
                pending.append(client.submit(Task.__call__, task, *chunk.values(), pure=False))
                if len(pending) > _CHUNKS_PER_THREAD * max(1, sum(client.nthreads().values())):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster at {address} failed: {error}") from None
