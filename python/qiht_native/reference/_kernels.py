"""The quantizer, the hard threshold and the consistency cost."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._metrics import cost_arguments, finite_costs
from .._quantizer import Quantizer, checked_codes, checked_quantizer
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts


def encode(z: ArrayLike, quantizer: Quantizer) -> Array:
    """Return the code of each value's bin; the twin of ``quantizer.encode(z)``."""
    thresholds = checked_quantizer(quantizer).thresholds
    return join_parts(np.searchsorted(thresholds, split_parts(_floats("z", z)), side="right"))


def decode(codes: ArrayLike, quantizer: Quantizer) -> Array:
    """Return the level of each code; the twin of ``quantizer.decode(codes)``."""
    levels = checked_quantizer(quantizer).levels
    return join_parts(levels[checked_codes(codes, len(levels))])


def quantize(z: ArrayLike, quantizer: Quantizer) -> Array:
    """Return the level of each value's bin; the twin of ``quantizer(z)``."""
    return levels_of(_floats("z", z), checked_quantizer(quantizer))


def hard_threshold(x: ArrayLike, k: int) -> Array:
    """Keep the `k` largest entries of each signal; the twin of `qiht_native.hard_threshold`."""
    array = _floats("x", checks.signals("x", x))
    k = checks.integer("k", k, 1, array.shape[-1])
    kept = np.zeros_like(array)
    for signal in np.ndindex(array.shape[:-1]):
        support = largest(array[signal], k)
        kept[signal][support] = array[signal][support]
    return kept


def consistency_cost(u: ArrayLike, v: ArrayLike, quantizer: Quantizer) -> Any:
    """Sum J(u, v) threshold by threshold; the twin of `qiht_native.consistency_cost`."""
    first, second = cost_arguments(u, v, checked_quantizer(quantizer))
    codes = split_parts(encode(second, quantizer))
    with np.errstate(over="ignore"):
        return finite_costs(cost_against(split_parts(first), codes, quantizer).sum(axis=(-2, -1)))


def levels_of(z: Array, quantizer: Quantizer) -> Array:
    """Return Q(z), unchecked."""
    if z.dtype.kind == "c":
        return np.asarray(levels_of(z.real, quantizer) + 1j * levels_of(z.imag, quantizer), z.dtype)
    codes = np.searchsorted(quantizer.thresholds, z, side="right")
    return np.asarray(quantizer.levels[codes], z.dtype)


def largest(x: Array, k: int) -> Array:
    """Return the indices of the `k` largest magnitudes, ascending; ties go to the lower index."""
    magnitudes = np.abs(x)
    least = np.partition(magnitudes, -k)[-k]
    above, tied = np.flatnonzero(magnitudes > least), np.flatnonzero(magnitudes == least)
    return np.sort(np.concatenate([above, tied[: k - len(above)]]))


def cost_against(u: Array, codes: Array, quantizer: Quantizer) -> Array:
    """Return J of each real value in `u` against the bin with its code."""
    total = np.zeros(np.broadcast_shapes(u.shape, codes.shape))
    jumps = np.diff(quantizer.levels)
    for j, (threshold, jump) in enumerate(zip(quantizer.thresholds, jumps, strict=True)):
        between = (u >= threshold) != (codes > j)
        total += np.where(between, jump * np.abs(u - threshold), 0)
    return total


def _floats(name: str, value: ArrayLike) -> Array:
    array = checks.numeric(name, value)
    return checks.converted(name, array, checks.precision(array.dtype))
