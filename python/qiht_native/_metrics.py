"""Measures of how far apart two signals, or two sets of measurements, are."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._quantizer import Quantizer, checked_quantizer, native_quantizer
from ._support import checks
from ._support.checks import Array
from ._support.norms import normalised, norms
from ._support.parts import split_parts


def snr(x: ArrayLike, estimate: ArrayLike, angular: bool = True) -> Any:
    """Compute a signal-to-noise ratio: by default the paper's, which ignores amplitude.

    Parameters
    ----------
    x, estimate : array_like, shape (..., n)
        The leading axes broadcast. No signal in `x` may be zero.
    angular : bool
        With True it is ``-20 log10 norm(x / norm(x) - estimate / norm(estimate))``. With False it
        is ``20 log10(norm(x) / norm(x - estimate))``, which also counts a wrong amplitude.

    Returns
    -------
    float or ndarray, shape (...)
        In dB: infinite where they agree, and 0 for a zero estimate.
    """
    first, second = _pair(
        "x", checks.signals("x", x), "estimate", checks.signals("estimate", estimate)
    )
    dtype = np.dtype(complex if "c" in (first.dtype.kind, second.dtype.kind) else float)
    first = checks.converted("x", first, dtype)
    second = checks.converted("estimate", second, dtype)
    if not first.any(axis=-1).all():
        raise ValueError("x has a signal that is all zeros, and so has no direction")
    with np.errstate(divide="ignore", over="ignore"):
        if checks.flag("angular", angular):
            return 0.0 - 20 * np.log10(
                np.linalg.norm(normalised(first) - normalised(second), axis=-1)
            )
        # Halving both signals keeps their difference from overflowing.
        sizes = (np.log10(norms(half)[..., 0]) for half in (first / 2, first / 2 - second / 2))
        return 20 * (next(sizes) - next(sizes))


def hamming_distance(a: ArrayLike, b: ArrayLike) -> Any:
    """Compute the share of positions at which two sequences differ.

    Parameters
    ----------
    a, b : array_like, shape (..., m)
        Signs, levels or codes, both of the same kind. The leading axes broadcast. The two parts of
        a complex entry count as two positions.

    Returns
    -------
    float or ndarray, shape (...)
        From 0 to 1.
    """
    first, second = _pair(
        "a", checks.numeric("a", a, records=True), "b", checks.numeric("b", b, records=True)
    )
    checks.finite("a", first)
    checks.finite("b", second)
    first, second = split_parts(first), split_parts(second)
    if first.shape[-1] != second.shape[-1]:
        raise TypeError("a and b must be both real or both complex, but only one is complex")
    for codes, other in (first, second), (second, first):
        if codes.dtype.kind in "bu" and (other < 0).any():
            raise ValueError(
                f"a and b must be of one kind, but one has codes, of dtype {codes.dtype}, and the "
                "other has negative values; pass quantizer.decode(codes)"
            )
    if first.dtype.kind == second.dtype.kind == "f" and first.itemsize != second.itemsize:
        # A level is the same level in either precision.
        narrow = min(first.dtype, second.dtype, key=lambda dtype: dtype.itemsize)
        first, second = checks.contiguous(first, narrow), checks.contiguous(second, narrow)
    return np.mean(first != second, axis=(-2, -1))


def consistency_cost(u: ArrayLike, v: ArrayLike, quantizer: Quantizer) -> Any:
    """Compute the cost ``J(u, v)`` that QIHT descends.

    For each entry and each threshold ``t[j]`` between `u` and `v`, it adds the jump in level at
    that threshold times ``abs(u - t[j])``. It is convex in `u`, and zero where both quantize alike.

    Parameters
    ----------
    u, v : array_like, shape (..., m)
        Predicted and observed values; only the bins of `v` matter. The leading axes broadcast.
    quantizer : Quantizer

    Returns
    -------
    float or ndarray, shape (...)
    """
    kernel = native_quantizer(checked_quantizer(quantizer), np.dtype(float))
    first, second = np.broadcast_arrays(*cost_arguments(u, v, quantizer))
    width = first.shape[-1] * first.itemsize // 8
    rows = [split_parts(np.ascontiguousarray(a)).reshape(-1, width) for a in (first, second)]
    costs = kernel.consistency_cost(*rows)
    return finite_costs(costs.reshape(first.shape[:-1])[()])


def finite_costs(costs: Any) -> Any:
    """Return `costs`, or raise ValueError if any has overflowed."""
    if not np.isfinite(costs).all():
        raise ValueError("the cost of u against v is too large for float64; rescale them")
    return costs


def cost_arguments(u: ArrayLike, v: ArrayLike, quantizer: Quantizer) -> tuple[Array, Array]:
    """Return the checked arguments of a consistency cost, in double precision."""
    first, second = _pair(
        "u", np.atleast_1d(checks.numeric("u", u)), "v", np.atleast_1d(checks.numeric("v", v))
    )
    like_codes = second.dtype.kind in "bu" and second.max(initial=0) < len(quantizer.levels)
    if like_codes and (quantizer.encode(second) != second).any():
        raise ValueError(
            f"v must be values, but these of dtype {second.dtype} may be bin codes; "
            "pass quantizer.decode(v) for codes, or v.astype(float) for values"
        )
    dtype = np.dtype(complex if "c" in (first.dtype.kind, second.dtype.kind) else float)
    return checks.converted("u", first, dtype), checks.converted("v", second, dtype)


def _pair(name: str, first: Array, other: str, second: Array) -> tuple[Array, Array]:
    """Require that two arrays have the same non-empty last axis, and that they broadcast."""
    sizes = zip(first.shape[::-1], second.shape[::-1], strict=False)
    broadcast = all(a == b or 1 in (a, b) for a, b in sizes)
    if not broadcast or first.shape[-1:] != second.shape[-1:] or first.shape[-1:] in ((), (0,)):
        raise ValueError(
            f"{name} has shape {first.shape} and {other} has shape {second.shape}, but they need "
            "the same non-empty last axis, and leading axes that broadcast"
        )
    return first, second
