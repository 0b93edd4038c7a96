"""An array in a file, taken for a recording."""

import warnings

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._sample_format import SampleFormat, Stored
from ._source import FormatError, InMemory, Source


def stored_array(source: Source, channels: int | None) -> Stored:
    """Find its axes. In a matrix, time runs along the longer, unless `channels` is that length."""
    if 0 in source.shape:
        raise FormatError(f"{source.name} is empty")
    if len(source.shape) > 2:
        array = source.load()
        array = join_parts(array) if array.shape[-1] == 2 and array.dtype.kind in "iuf" else array
        if (array := array.squeeze()).ndim > 2:
            array = array.reshape(-1, array.shape[-1])
            channels = len(array)
        source = InMemory(source.name, array.reshape((*array.shape, 1, 1)[:2]))
    rows, columns = source.shape = (*source.shape, 1, 1)[:2]
    in_rows = rows == channels or (columns != channels and rows <= columns)
    count, length = (rows, columns) if in_rows else (columns, rows)
    first = split_parts(source.signals(slice(0, min(length, 256)), in_rows))
    if timed := count > 1 and count != channels and _is_clock(first[:, 0]):
        step = first[1, 0, 0] - first[0, 0, 0]
        warnings.warn(
            f"{source.name}: the first channel rises evenly, by {step:.6g}, "
            "so it is taken for the time and left out",
            stacklevel=2,
        )
    kind = first.dtype.kind
    dtype = {"b": np.dtype("u1"), "f": checks.precision(first.dtype)}.get(kind, first.dtype)

    def read(start: int, stop: int) -> Array:
        values = source.signals(slice(start, stop), in_rows)[:, int(timed) :]
        return split_parts(np.ascontiguousarray(values)).astype(dtype.char, copy=False).ravel()

    own = SampleFormat(dtype.kind, 8 * dtype.itemsize, first.shape[-1])
    own = SampleFormat("u", 1, packed=True) if kind == "b" else own
    return Stored(own, count - timed, length, None, read)


def _is_clock(parts: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(parts[:, 0].astype(float))
        return len(steps) >= 32 and bool(np.ptp(steps) < 0.01 * steps.min())
