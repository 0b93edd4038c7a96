"""Solving batches that arrive one after another."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from ._support import checks
from ._support.checks import Array
from .operators._base import Operator
from .operators._convert import as_operator
from .priors._internal import is_joint

_Found = TypeVar("_Found")


class Chunks(Iterator[Array]):
    """The signals of a file, a few at a time. It knows where their channels end."""

    def __init__(self, read: Callable[[slice], Array], leading: tuple[int, ...], size: int) -> None:
        self._read, self._leading, self._size = read, leading, size
        self._next = 0
        self._shape: tuple[int, ...] = (-1,)

    def keep_together(self, axes: int) -> None:
        """From now on keep the signals along this many of the file's axes together, on those."""
        count = math.prod(inner := self._leading[-axes:])
        if self._next % count:
            raise ValueError("chunks has been read up to the middle of signals that go together")
        self._size = max(self._size // count, 1) * count
        self._shape = (-1, *inner) if len(self._leading) > axes else inner

    def __next__(self) -> Array:
        rows = slice(self._next, min(self._next + self._size, math.prod(self._leading)))
        if rows.start == rows.stop:
            raise StopIteration
        signals, self._next = self._read(rows), rows.stop
        return signals.reshape(*self._shape, signals.shape[-1])


def solve_stream(
    solver: Callable[..., _Found], A: Any, chunks: Iterable[Any], *args: Any, **options: Any
) -> Iterator[_Found]:
    """Solve chunks of measurements one by one, with an operator that is prepared once.

    A chunk is taken only when its result is asked for, so the stream may be endless.

    Parameters
    ----------
    solver : callable
        Such as `qiht`, `recover` or `tones`.
    A : operator or None
        Anything that `as_operator` accepts; None for `tones`, which takes none.
    chunks : iterable
        Each is the solver's `y`. For options that differ between chunks it may be a dict instead,
        such as ``{"y": y, "dither": dither}``. A chunk has all the channels of `priors.Joint`, or
        the snapshots and rows of `tones`; `io.read_chunks` then keeps those of its file together.
    *args, **options
        The solver's arguments after `y`.

    Returns
    -------
    iterator of Result, or of Tones

    Examples
    --------
    >>> import qiht_native as qn
    >>> chunks = ([[1.0, 0.0]], [[0.0, 2.0], [3.0, 0.0]])
    >>> [r.support.tolist() for r in qn.solve_stream(qn.iht, [[1, 0], [0, 1]], chunks, 1)]
    [[[0]], [[1], [0]]]
    """
    operator = operator_of(solver, A)
    checks.items("chunks", chunks, "an iterable of arrays")
    if isinstance(chunks, Chunks) and (together := axes_together(options)) > 1:
        chunks.keep_together(together - 1)

    def solve(chunk: Any) -> _Found:
        own = dict(chunk) if isinstance(chunk, Mapping) else {"y": chunk}
        if "y" not in own:
            raise ValueError(f"a chunk that is a dict needs the key 'y', got {list(own)}")
        return solver(*operator, own.pop("y"), *args, **{**options, **own})

    return (solve(chunk) for chunk in chunks)


def operator_of(solver: object, A: Any) -> tuple[Operator, ...]:
    """Check a solver, and return its arguments before `y`: the prepared operator, or none."""
    if not callable(solver):
        raise TypeError(
            f"solver must be a function such as qiht_native.qiht, got {checks.describe(solver)}"
        )
    try:
        takes_none = list(inspect.signature(solver).parameters)[:1] == ["y"]
    except ValueError:  # It has no signature.
        takes_none = False
    if takes_none and A is not None:
        raise TypeError(
            f"this solver takes no operator, so A must be None, got {checks.describe(A)}"
        )
    return () if takes_none else (as_operator(A),)


def axes_together(options: Mapping[str, Any]) -> int:
    """Return how many of the last axes of `y` a solver with these options needs whole."""
    snapshots = checks.flag("snapshots", options.get("snapshots", False))
    ndim = checks.integer("ndim", options.get("ndim", 1), 1, 3)
    return ndim + snapshots + is_joint(options.get("prior"))
