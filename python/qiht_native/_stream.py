"""Solving batches that arrive one after another."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ._result import Result
from ._support import checks
from .operators._convert import as_operator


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
        such as ``{"y": y, "dither": dither}``.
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
