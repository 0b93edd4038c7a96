"""Checks of arguments. Each error names the argument, what came and what was expected."""

import math
import numbers
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .machine import require_memory

Array = NDArray[Any]

#: The native core indexes the entries of a signal, and its measurements, with 32-bit integers.
MAX_LENGTH = 2**30
#: NumPy refuses lists that are nested more deeply.
_MOST_AXES = 64


def integer(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int in ``low..high``."""
    if type(value) is int and low <= value <= (value if high is None else high):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, got {describe(value)}")
    if value < low or (high is not None and value > high):
        expected = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {expected}, got {value}")
    return int(value)


def number(name: str, value: object, *, zero: bool = False) -> float:
    """Return `value` as a finite float that is positive or, with `zero`, not negative."""
    if type(value) is float and 0 < value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a real number, got {describe(value)}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not (0 < result < math.inf or (zero and result == 0)):
        expected = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be {expected} and finite, got {result}")
    return result


def interval(name: str, value: Any, *, open_ends: bool = False) -> tuple[Any, Any]:
    """Return `value` as two finite floats, the lower first.

    With `open_ends`, an end may be None, or else infinite, which becomes None.
    """
    expected = "two real numbers (low, high)" + ", of which either may be None" * open_ends
    given, absent = value, [False, False]
    if open_ends and isinstance(value, tuple | list):
        absent = [end is None for end in value]
        given = [0.0 if end is None else end for end in value]
    try:
        ends = numeric(name, given)
    except TypeError:
        ends = None
    if ends is None or ends.dtype.kind in "bc" or ends.ndim == 0:
        raise TypeError(f"{name} must be {expected}, got {describe(value)}")
    if ends.shape != (2,):
        raise ValueError(f"{name} must be {expected}, got shape {ends.shape}")
    limitless = open_ends & (absent | (ends == [-math.inf, math.inf]))
    low, high = converted(name, np.where(limitless, 0, ends), np.dtype(float)).tolist()
    if not (low < high or limitless.any()):
        raise ValueError(f"{name} must be (low, high) with low below high, got ({low:g}, {high:g})")
    return None if limitless[0] else low, None if limitless[1] else high


def flag(name: str, value: object) -> bool:
    """Return `value` as a bool."""
    if value is False or value is True:
        return value
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, got {describe(value)}")
    return bool(value)


def path(name: str, value: object) -> Path:
    """Return `value` as a path."""
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, got {describe(value)}")
    return Path(value)


def items(name: str, value: Any, what: str = "a list") -> Iterable[Any]:
    """Return `value`, which must be iterable and no string."""
    scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    if scalar or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be {what}, got {describe(value)}")
    return value


def grid(shape: Any, most_axes: int) -> tuple[int, ...]:
    """Return the ``shape`` argument as a tuple of lengths."""
    sizes = shape if isinstance(shape, tuple | list) or np.ndim(shape) == 1 else (shape,)
    lengths = tuple(integer("shape", size, 1) for size in sizes)
    if not 1 <= len(lengths) <= most_axes or math.prod(lengths) > MAX_LENGTH:
        raise ValueError(
            f"shape must have 1 to {most_axes} axes and at most {MAX_LENGTH} entries, got {lengths}"
        )
    return lengths


def operator_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the numbers of rows and of columns of an operator."""
    m, n = shape
    if not (1 <= m <= MAX_LENGTH and 1 <= n <= MAX_LENGTH):
        raise ValueError(f"A must have between 1 and 2**30 rows and columns, got shape {shape}")
    return int(m), int(n)


def describe(value: object) -> str:
    """Name a value and its type in a few words."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and dtype {value.dtype}"
    if value is None:
        return "None"
    text = repr(value)
    return f"{type(value).__name__} {text}" if len(text) <= 30 else f"a {type(value).__name__}"


def numeric(name: str, value: object, *, records: bool = False) -> Array:
    """Return `value` as an array of numbers, uncopied. `records` admits complex codes too."""
    if type(value) is not np.ndarray and unmasked(value, name)[1] is not None:
        others = "; only recover and tones take a masked y" if name == "y" else ""
        raise ValueError(f"{name} has masked entries, but every entry is needed{others}")
    array = _rectangular(name, value)
    if array.dtype.kind not in "biufc" and not (records and is_complex_codes(array.dtype)):
        raise TypeError(f"{name} must be an array of numbers, got {describe(value)}")
    return array


def unmasked(value: Any, name: str = "y") -> tuple[Any, Array | None]:
    """Return the data and the mask of a masked array, or of nested lists of masked arrays.

    The mask is None if no entry is masked.
    """
    if _lists_a_mask(value, _MOST_AXES):
        data, masks = zip(*(unmasked(item, name) for item in value), strict=True)
        # A masked scalar is a float, which would turn the codes beside it into floats.
        typical = next((d for d, item in zip(data, value, strict=True) if not _is_gap(item)), 0.0)
        array = _rectangular(
            name, [typical if _is_gap(item) else d for d, item in zip(data, value, strict=True)]
        )
        if all(mask is None for mask in masks):
            return array, None
        shape = array.shape[1:]
        return array, np.array(
            [np.broadcast_to(mask is not None and mask, shape) for mask in masks]
        )
    if not hasattr(value, "_mask"):
        return value, None
    mask = np.ma.getmask(value)
    if mask.dtype.names:
        mask = np.logical_or.reduce([mask[name] for name in mask.dtype.names])
    return np.ma.getdata(value), np.broadcast_to(mask, value.shape) if mask.any() else None


def with_masks(value: Any, name: str = "y") -> Any:
    """Return nested lists of masked arrays as one masked array, and anything else as it is."""
    if not _lists_a_mask(value, _MOST_AXES):
        return value
    data, mask = unmasked(value, name)
    return data if mask is None else np.ma.array(data, mask=mask)


def _lists_a_mask(value: Any, depth: int) -> bool:
    """Tell whether `value` is a sequence with a masked array in it, which NumPy would unmask."""
    if depth == 0 or not _nests(type(value)):
        return False
    kinds = set(map(type, value))  # This is quick on a long list of numbers.
    if any(issubclass(kind, np.ndarray) and hasattr(kind, "mask") for kind in kinds):
        return True
    return any(map(_nests, kinds)) and any(_lists_a_mask(item, depth - 1) for item in value)


def _nests(kind: type) -> bool:
    return issubclass(kind, Sequence) and not issubclass(kind, str | bytes | memoryview | range)


def _is_gap(item: object) -> bool:
    return item is np.ma.masked


def _rectangular(name: str, value: object) -> Array:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None


def is_complex_codes(dtype: np.dtype[Any]) -> bool:
    """Tell whether `dtype` is a pair of integers, as ``Quantizer.encode`` gives complex data."""
    return dtype.names == ("real", "imag") and all(dtype[part].kind in "iu" for part in (0, 1))


def signals(name: str, value: object) -> Array:
    """Return `value` as a numeric array that has a last axis."""
    array = numeric(name, value)
    if array.ndim == 0:
        raise ValueError(f"{name} must have at least one axis, got the scalar {array}")
    return array


def last_axis(name: str, array: Array, length: int, what: str) -> None:
    """Require that the last axis of `array` is as long as the operator's `what`."""
    if array.shape[-1:] == (length,):
        return
    found = f"{name} has shape {array.shape}, but A has {length} {what}"
    if array.ndim == 2 and array.shape[0] == length:
        raise ValueError(
            f"{found} and signals lie along the last axis; transpose it: pass {name}.T"
        )
    raise ValueError(f"{found}; expected shape ({length},) or (..., {length})")


def all_finite(array: Array) -> bool:
    """Tell whether `array` has no NaN and no infinity. NumPy is far slower on complex numbers."""
    if array.dtype.kind == "c" and array.flags.c_contiguous and array.ndim > 0:
        array = array.view(array.real.dtype)
    return bool(np.isfinite(array).all())


def finite(name: str, array: Array) -> None:
    """Require that `array` has no NaN and no infinity."""
    if array.dtype.kind in "fc" and not (good := np.isfinite(array)).all():
        place = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        where = f" at index {place[0] if len(place) == 1 else place}" if place else ""
        raise ValueError(
            f"{name} must be finite, with no NaN or infinity, but has {array[place]}{where}"
        )


def precision(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype that data is computed in: single precision stays, the rest is double."""
    return np.dtype(dtype.char if dtype.char in "fF" else "D" if dtype.kind == "c" else "d")


def float_dtype(value: DTypeLike) -> np.dtype[Any]:
    """Return the ``dtype`` argument of an operator."""
    try:
        dtype = np.dtype(value)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.char not in "fdFD":
        raise TypeError(f"dtype must be float32, float64, complex64 or complex128, got {value!r}")
    return precision(dtype)


def converted(name: str, array: Array, dtype: np.dtype[Any]) -> Array:
    """Return the finite `array` as `dtype`, contiguous."""
    result = contiguous(array, dtype)
    if not all_finite(result):
        not_finite(name, array, dtype)
    return result


def entries(name: str, value: object, dtype: DTypeLike | None) -> Array:
    """Return a copy of the numbers that define an operator, in `dtype` or in their own precision.

    Complex numbers stay complex, whatever `dtype` is.
    """
    array = signals(name, value)
    if not 1 <= array.size <= MAX_LENGTH:
        raise ValueError(f"{name} must have between 1 and 2**30 entries, got shape {array.shape}")
    wanted = precision(array.dtype) if dtype is None else float_dtype(dtype)
    if array.dtype.kind == "c":
        wanted = np.dtype(wanted.char.upper())
    require_memory(2 * array.size * wanted.itemsize, f"{name}, of shape {array.shape},")
    result = converted(name, array, wanted)
    return result.copy() if np.may_share_memory(result, array) else result


def not_finite(name: str, array: Array, dtype: np.dtype[Any]) -> Any:
    """Raise the reason why `array` is not finite as `dtype`."""
    finite(name, array)
    raise ValueError(f"{name} has values too large for {dtype}")


def contiguous(array: Array, dtype: DTypeLike) -> Array:
    """Return `array` as the native core reads it. What overflows `dtype` becomes infinite."""
    if array.dtype != dtype:
        with np.errstate(over="ignore", invalid="ignore"):
            return array.astype(dtype, order="C")
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()
