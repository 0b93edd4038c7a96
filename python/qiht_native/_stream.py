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
    """Iterates over the signals of a file, a few at a time."""

    def __init__(self, read: Callable[[slice], Array], leading: tuple[int, ...], size: int) -> None:
        self._read, self._leading, self._size = read, leading, size
        self._next = 0
        self._shape: tuple[int, ...] = (-1,)

    def keep_together(self, axes: int) -> None:
        """Make each later chunk hold the last `axes` of the file's leading axes whole.

        Those axes then keep their shape in the chunk, so a solver can treat them as a group.
        """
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
        Anything that `as_operator` accepts. Pass None for `tones`, which takes no operator.
    chunks : iterable
        Each item is the solver's `y`. To vary options between chunks, an item may be a dict
        instead, such as ``{"y": y, "dither": dither}``. Signals that are solved together must be in
        one chunk: the channels of `priors.Joint`, or the snapshots and rows of `tones`. Chunks from
        `io.read_chunks` are cut to fit automatically.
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
    """Check a solver, and return its arguments before `y`: ``(operator,)`` or ``()``."""
    if not callable(solver):
        raise TypeError(
            f"solver must be a function such as qiht_native.qiht, got {checks.describe(solver)}"
        )
    try:
        takes_none = list(inspect.signature(solver).parameters)[:1] == ["y"]
    except ValueError:  # The signature cannot be inspected.
        takes_none = False
    if takes_none and A is not None:
        raise TypeError(
            f"this solver takes no operator, so A must be None, got {checks.describe(A)}"
        )
    return () if takes_none else (as_operator(A),)


def axes_together(options: Mapping[str, Any]) -> int:
    """Return how many of the last axes of `y` must not be split, given these solver options."""
    snapshots = checks.flag("snapshots", options.get("snapshots", False))
    ndim = checks.integer("ndim", options.get("ndim", 1), 1, 3)
    return ndim + snapshots + is_joint(options.get("prior"))
