"""Complex data as pairs of reals: the native core sees a last axis of one or two parts."""

from typing import Any

import numpy as np

from .checks import Array

_DTYPES = {char: np.dtype(char) for char in "fdFD"}


def real_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype of one part of a floating-point `dtype`."""
    return _DTYPES[dtype.char.lower()]


def complex_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the complex dtype with the precision of a floating-point `dtype`."""
    return _DTYPES[dtype.char.upper()]


def split_parts(array: Array) -> Array:
    """Add a last axis with the parts of each entry."""
    if array.dtype.names:
        return np.stack([array["real"], array["imag"]], axis=-1)
    if array.dtype.kind == "c":
        return array[..., None].view(array.real.dtype)
    return array[..., None]


def join_parts(parts: Array) -> Array:
    """Undo `split_parts`. Pairs of integers become records, since NumPy has no complex integer."""
    if parts.shape[-1] == 1:
        return parts[..., 0]
    pair = [("real", parts.dtype), ("imag", parts.dtype)]
    dtype = complex_dtype(parts.dtype) if parts.dtype.kind == "f" else np.dtype(pair)
    return np.ascontiguousarray(parts).view(dtype)[..., 0]
