"""Builds the Dask graph that solves each chunk of an array."""

import inspect
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from .._problem.found import TONE_FIELDS, Tones, sampling_of, widened
from .._result import fields_of
from .._stream import axes_together, operator_of
from .._support import checks
from .._support.checks import Array
from .._support.extras import need
from ..operators._derived import StandIn
from ._lazy import LazyResult, LazyTones
from ._task import Task

#: The arguments that may differ between signals, and how many axes they have for one signal.
_PER_SIGNAL = {"dither": 1, "x0": 1, "epsilon": 0}


def solve(solver: Callable[..., Any], A: Any, y: Any, *args: Any, **options: Any) -> Any:
    """Map a solver over the chunks of a Dask array.

    The operator is one node of the graph, so each worker receives and prepares it once. A task uses
    one thread unless ``threads`` is given, since Dask already runs one task per core.

    Parameters
    ----------
    solver : callable
        Such as `qiht_native.qiht`, `qiht_native.recover` or `qiht_native.tones`.
    A : operator or None
        Anything that `as_operator` accepts and that can be pickled; None for `tones`.
    y : dask.array.Array, shape (..., m)
        A chunk should hold about a second's work: thousands of small signals. It may be masked.
        Chunks are merged where they would split a signal, joint channels or snapshots.
    *args, **options
        The solver's arguments after `y`. ``dither``, ``x0`` and ``epsilon`` may be Dask arrays.
        ``history`` is not available, as its length is not known in advance.

    Returns
    -------
    LazyResult or LazyTones
    """
    da = need("dask.array", "qiht_native.dask")
    operator, y = operator_of(solver, A), _lazy(da, "y", y)
    if np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    for op in operator:
        checks.last_axis("y", y, op.shape[0], "rows")
    shared = _by_name(solver, len(operator) + 1, args, options)
    outer = max(y.ndim - axes_together(shared), 0)
    y = y.rechunk(dict.fromkeys(range(outer, y.ndim), -1))
    # A collection among the shared arguments would be computed inside a task, which can deadlock.
    arrays = {"y": y} | {
        name: _aligned(da, name, shared.pop(name), y)
        for name, axes in _PER_SIGNAL.items()
        if np.ndim(shared.get(name, 0)) > axes or isinstance(shared.get(name), da.Array)
    }
    is_collection = need("dask", "qiht_native.dask").is_dask_collection
    shared = {name: v.compute() if is_collection(v) else v for name, v in shared.items()}

    # An empty batch checks the arguments now, and shows which fields there are.
    empty = {name: np.zeros((0, *a.shape[outer:]), a.dtype) for name, a in arrays.items()}
    sample = solver(*map(StandIn, operator), empty.pop("y"), **shared, **empty)

    leading = tuple(f"i{axis}" for axis in range(outer))
    arguments = []
    for name, array in arrays.items():
        arguments += [array, (*leading, *(f"{name}{axis}" for axis in range(outer, array.ndim)))]
    task = need("dask", "qiht_native.dask").delayed(
        Task(solver, operator, shared, tuple(empty)),
        name=f"operator-{uuid.uuid4().hex}",
        traverse=False,
    )
    meta = np.empty((0,) * outer, object)
    results = da.blockwise(
        Task.__call__, leading, task, None, *arguments, concatenate=True, meta=meta, token="solve"
    )

    def lazy(name: str, rows: Array) -> Any:
        new_axes = {f"entry{axis}": size for axis, size in enumerate(rows.shape[1:])}
        meta, index = np.empty((0,) * (outer + len(new_axes)), rows.dtype), (*leading, *new_axes)
        return da.blockwise(
            _field, index, results, leading, name, None, new_axes=new_axes, meta=meta
        )

    if not isinstance(sample, Tones):
        return LazyResult({name: lazy(name, rows) for name, rows in fields_of(sample).items()})
    names = [name for name in (*TONE_FIELDS, "signal") if getattr(sample, name) is not None]
    fields = {name: lazy(name, _field(sample, name)) for name in names}
    return LazyTones(fields, sampling_of(sample), shared.get("count"))


def _by_name(
    solver: Callable[..., Any], skipped: int, args: tuple[Any, ...], options: dict[str, Any]
) -> dict[str, Any]:
    """Return the solver's arguments after `y`, all by name."""
    signature = inspect.signature(solver)
    signature.bind(*[None] * skipped, *args, **options)
    named = {**dict(zip(list(signature.parameters)[skipped:], args, strict=False)), **options}
    if named.get("history"):
        raise ValueError("history is not available on Dask: its length is not known in advance")
    if "threads" in signature.parameters and named.get("threads") is None:
        named["threads"] = 1
    return named


def _lazy(da: Any, name: str, value: Any) -> Any:
    """Convert an argument to a Dask array, keeping any mask."""
    value = checks.with_masks(value, name)
    try:
        return da.asanyarray(value) if np.ma.isMaskedArray(value) else da.asarray(value)
    except NotImplementedError:  # Dask cannot size the chunks of objects.
        raise TypeError(
            f"{name} must be an array of numbers, got {checks.describe(value)}"
        ) from None


def _aligned(da: Any, name: str, value: Any, y: Any) -> Any:
    """Broadcast a per-signal argument to the signals of `y`, and give it the same chunks."""
    array = _lazy(da, name, value)
    own = array.shape[array.ndim - _PER_SIGNAL[name] :]
    try:
        array = da.broadcast_to(array, (*y.shape[:-1], *own))
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, but y has shape {y.shape}") from None
    return array.rechunk((*y.chunks[:-1], *own))


def _field(result: Any, name: str) -> Array:
    if isinstance(result, Tones) and name in TONE_FIELDS[:3]:
        return widened(result, name)
    return np.asarray(getattr(result, name), np.int8 if name == "status" else None)
