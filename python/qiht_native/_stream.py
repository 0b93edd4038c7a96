"""Solving batches that arrive one after another."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ._result import Result
from ._support import checks
from ._support.checks import Array
from .operators._convert import as_operator
from .priors._internal import is_joint


class Chunks(Iterator[Array]):
    """The signals of a file, a few at a time. It knows where their channels end."""

    def __init__(self, read: Callable[[slice], Array], leading: tuple[int, ...], size: int) -> None:
        self._read, self._leading, self._size = read, leading, size
        self._next = 0
        self._shape: tuple[int, ...] = (-1,)

    def keep_channels(self) -> None:
        """From now on give all the signals along the file's axis -2 together, on that axis."""
        channels = math.prod(self._leading[-1:])
        if self._next % channels:
            raise ValueError("chunks has been read up to the middle of a set of channels")
        self._size = max(self._size // channels, 1) * channels
        self._shape = (-1, channels) if len(self._leading) > 1 else (-1,)

    def __next__(self) -> Array:
        rows = slice(self._next, min(self._next + self._size, math.prod(self._leading)))
        if rows.start == rows.stop:
            raise StopIteration
        signals, self._next = self._read(rows), rows.stop
        return signals.reshape(*self._shape, signals.shape[-1])


def solve_stream(
    solver: Callable[..., Result], A: Any, chunks: Iterable[Any], *args: Any, **options: Any
) -> Iterator[Result]:
    """Solve chunks of measurements one by one, with an operator that is prepared once.

    A chunk is taken only when its result is asked for, so the stream may be endless.

    Parameters
    ----------
    solver : callable
        Such as `qiht` or `recover`.
    A : operator
        Anything that `as_operator` accepts.
    chunks : iterable
        Each is the solver's `y`. For options that differ between chunks it may be a dict instead,
        such as ``{"y": y, "dither": dither}``. Under `priors.Joint`, a chunk has its channels
        along axis -2; `io.read_chunks` then keeps those of its file together.
    *args, **options
        The solver's arguments after `y`.

    Returns
    -------
    iterator of Result

    Examples
    --------
    >>> import qiht_native as qn
    >>> chunks = ([[1.0, 0.0]], [[0.0, 2.0], [3.0, 0.0]])
    >>> [r.support.tolist() for r in qn.solve_stream(qn.iht, [[1, 0], [0, 1]], chunks, 1)]
    [[[0]], [[1], [0]]]
    """
    check_solver(solver)
    checks.items("chunks", chunks, "an iterable of arrays")
    op = as_operator(A)
    if isinstance(chunks, Chunks) and is_joint(options.get("prior")):
        chunks.keep_channels()

    def solve(chunk: Any) -> Result:
        own = dict(chunk) if isinstance(chunk, Mapping) else {"y": chunk}
        if "y" not in own:
            raise ValueError(f"a chunk that is a dict needs the key 'y', got {list(own)}")
        return solver(op, own.pop("y"), *args, **{**options, **own})

    return (solve(chunk) for chunk in chunks)


def check_solver(solver: object) -> None:
    """Check the ``solver`` argument of a function."""
    if not callable(solver):
        raise TypeError(
            f"solver must be a function such as qiht_native.qiht, got {checks.describe(solver)}"
        )
