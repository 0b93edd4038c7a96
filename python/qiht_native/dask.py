"""Solving on Dask, for batches that need many machines. It needs the extra ``dask``."""

from __future__ import annotations

import inspect
import threading
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from ._result import FIELDS, Result, Status, fields_of, result_from
from ._stream import check_solver
from ._support import checks
from ._support.checks import Array
from ._support.extras import need
from .operators._base import Operator
from .operators._convert import as_operator
from .operators._derived import StandIn
from .operators._internal import (
    is_thread_safe,
)
from .priors import Denoiser
from .priors._internal import is_joint

__all__ = ["LazyResult", "solve"]

#: The arguments that may differ between signals, and how many axes they have for one signal.
_PER_SIGNAL = {"dither": 1, "x0": 1, "epsilon": 0}


class LazyResult:
    """The fields of a `Result`, as Dask arrays; those that the solver does not produce are None.

    Each ``field.compute()`` solves anew, so get several through `compute` or ``dask.compute``.
    """

    x: Any
    support: Any
    values: Any
    iterations: Any
    status: Any
    converged: Any
    doubtful: Any
    mismatches: Any
    std: Any
    noise: Any
    flips: Any
    offset: Any

    def __init__(self, fields: dict[str, Any]) -> None:
        """Only `solve` calls this."""
        self.__dict__.update(dict.fromkeys(FIELDS), **fields)
        self.converged = self.status <= int(Status.TOLERANCE)

    def compute(self, **options: Any) -> Result:
        """Solve once, and gather every field.

        Parameters
        ----------
        **options
            For ``dask.compute``.

        Returns
        -------
        Result
        """
        names = [name for name in FIELDS if getattr(self, name) is not None]
        if self.support is not None:
            names.remove("x")  # The support and values are much smaller.
        arrays = need("dask", "qiht_native.dask").compute(
            *(getattr(self, name) for name in names), **options
        )
        return result_from(self.x.shape[-1], dict(zip(names, arrays, strict=True)))

    def __repr__(self) -> str:
        return f"<LazyResult: x of shape {self.x.shape}, in {self.x.npartitions} chunks>"


def solve(solver: Callable[..., Result], A: Any, y: Any, *args: Any, **options: Any) -> LazyResult:
    """Map a solver over the chunks of a Dask array.

    The operator is one node of the graph, so each worker receives and prepares it once. A task uses
    one thread unless ``threads`` is given, since Dask already runs one task per core.

    Parameters
    ----------
    solver : callable
        Such as `qiht_native.qiht` or `qiht_native.recover`.
    A : operator
        Anything that `as_operator` accepts and that can be pickled.
    y : dask.array.Array, shape (..., m)
        A chunk should hold about a second's work: thousands of small signals. It may be masked.
        Under `priors.Joint`, chunks are joined along axis -2.
    *args, **options
        The solver's arguments after `y`. Per-signal ``dither``, ``x0`` and ``epsilon`` may be Dask
        arrays. ``history`` is not available, as its length is not known in advance.

    Returns
    -------
    LazyResult
    """
    da = need("dask.array", "qiht_native.dask")
    check_solver(solver)
    op, y = as_operator(A), _lazy(da, y)
    if np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    checks.last_axis("y", y, op.shape[0], "rows")
    shared = _by_name(solver, args, options)
    whole = 2 if is_joint(shared.get("prior")) and y.ndim > 1 else 1
    y = y.rechunk(dict.fromkeys(range(y.ndim - whole, y.ndim), -1))
    own = {
        name: _aligned(da, name, shared.pop(name), y)
        for name, axes in _PER_SIGNAL.items()
        if np.ndim(shared.get(name, 0)) > axes or isinstance(shared.get(name), da.Array)
    }

    # An empty batch checks the arguments now, and shows which fields there are.
    empty = {
        name: np.zeros((0, *a.shape[y.ndim - 1 :]), a.dtype) for name, a in {"y": y, **own}.items()
    }
    sample = solver(StandIn(op), empty.pop("y"), **shared, **empty)

    leading = tuple(f"i{axis}" for axis in range(y.ndim - 1))
    arguments = []
    for name, array in {"y": y, **own}.items():
        arguments += [array, (*leading, name)[: array.ndim]]
    task = need("dask", "qiht_native.dask").delayed(
        _Task(solver, op, shared, tuple(own)), name=f"operator-{uuid.uuid4().hex}", traverse=False
    )
    meta = np.empty((0,) * len(leading), object)
    results = da.blockwise(
        _Task.__call__, leading, task, None, *arguments, concatenate=True, meta=meta, token="solve"
    )

    def lazy(name: str, rows: Array) -> Any:
        new_axes = {"entry": rows.shape[1]} if rows.ndim == 2 else {}
        meta = np.empty((0,) * (len(leading) + len(new_axes)), rows.dtype)
        index = (*leading, *new_axes)
        return da.blockwise(
            _field, index, results, leading, name, None, new_axes=new_axes, meta=meta
        )

    return LazyResult({name: lazy(name, rows) for name, rows in fields_of(sample).items()})


class _Task:
    """A solver with its operator and shared arguments, as a worker holds them."""

    def __init__(
        self,
        solver: Callable[..., Result],
        op: Operator,
        options: dict[str, Any],
        own: tuple[str, ...],
    ) -> None:
        self._arguments = (solver, op, options, own)
        self._preparing = threading.Lock()
        self._prepared = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, *arrays: Array) -> Result:
        solver, op, options, own = self._arguments

        def run(y: Array, *others: Array) -> Result:
            return solver(op, y, **options, **dict(zip(own, others, strict=True)))

        # Without the lock, each thread of a worker would prepare the operator.
        with self._preparing:
            if not self._prepared and arrays[0].ndim > 1:
                run(*(array[:0] for array in arrays))
            self._prepared = True
            if not is_thread_safe(op) or isinstance(options.get("prior"), Denoiser):
                return run(*arrays)
        return run(*arrays)


def _by_name(
    solver: Callable[..., Result], args: tuple[Any, ...], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the solver's arguments after `y`, all by name."""
    signature = inspect.signature(solver)
    signature.bind(None, None, *args, **options)
    named = {**dict(zip(list(signature.parameters)[2:], args, strict=False)), **options}
    if named.get("history"):
        raise ValueError("history is not available on Dask: its length is not known in advance")
    if "threads" in signature.parameters and named.get("threads") is None:
        named["threads"] = 1
    return named


def _lazy(da: Any, value: Any) -> Any:
    """Return a Dask array, which keeps any mask."""
    return da.asanyarray(value) if np.ma.isMaskedArray(value) else da.asarray(value)


def _aligned(da: Any, name: str, value: Any, y: Any) -> Any:
    """Return a per-signal argument with the chunks of `y`."""
    array = _lazy(da, value)
    own = array.shape[array.ndim - _PER_SIGNAL[name] :]
    try:
        array = da.broadcast_to(array, (*y.shape[:-1], *own))
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, but y has shape {y.shape}") from None
    return array.rechunk((*y.chunks[:-1], *own))


def _field(result: Result, name: str) -> Array:
    return np.asarray(getattr(result, name), np.int8 if name == "status" else None)
