"""The paper's bounds for one-bit measurements by a Gaussian matrix, as calculators.

Theorem 1 and Corollary 1 state every constant. The paper's bound for the sign product embedding
(its Proposition 1) leaves two constants open, so that property is measured here, not bounded.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ._signals import hard_threshold, sparse_signals
from ._support import checks
from .operators._convert import prepare

__all__ = ["distance_guaranteed", "measurements_needed", "spe_distortion"]

_Bound = Literal["theorem", "corollary"]


def measurements_needed(
    n: int,
    k: int,
    distance: float,
    *,
    mismatches: int = 0,
    failure: float = 0.01,
    bound: _Bound = "theorem",
) -> int:
    """Find the least m at which nearly equal signs imply nearby signals.

    With that many measurements, any two unit-norm k-sparse signals whose signs differ in at most
    r = `mismatches` places are within `distance`, except with probability eta = `failure`. With
    ``c = 4k log(17/delta) + log(2e/eta)``, and r <= m/2, the conditions are

    - Theorem 1: ``m - r >= 2/delta * (2k log n + r log m + c)``, for the distance delta;
    - Corollary 1: ``m >= 2/delta * (2k log max(n, m) + c)``, for the distance ``delta (k+r)/k``.

    Parameters
    ----------
    n, k : int
        The length of a signal, and its number of non-zero entries.
    distance : float
        Euclidean. It must make delta less than 1.
    mismatches : int
        How many signs may differ.
    failure : float
        Above 0, and at most 1.
    bound : {"theorem", "corollary"}
        Which condition to use.

    Returns
    -------
    int

    Examples
    --------
    >>> measurements_needed(1024, 16, distance=0.1)
    11136
    """
    holds, factor = _condition(n, k, mismatches, failure, bound)
    delta = checks.number("distance", distance) / factor
    if not 1e-100 < delta < 1:
        raise ValueError(
            f"distance must be between {factor * 1e-100:g} and {factor:g}, got {distance}"
        )
    # The right side grows as log m, so the m that fail form one interval.
    low, high = 1, 2
    while not holds(high, delta):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle, delta) else (middle, high)
    return high


def distance_guaranteed(
    m: int,
    n: int,
    k: int,
    *,
    mismatches: int = 0,
    failure: float = 0.01,
    bound: _Bound = "theorem",
) -> float:
    """Find the least distance that `m` measurements guarantee; see `measurements_needed`.

    Parameters
    ----------
    m : int
        The number of measurements.
    n, k, mismatches, failure, bound
        As for `measurements_needed`. `mismatches` is at most ``m / 2``.

    Returns
    -------
    float
        Infinity where the bound says nothing, because no delta below 1 meets its condition.
    """
    m = checks.integer("m", m, 1, 2**300)
    holds, factor = _condition(
        n, k, checks.integer("mismatches", mismatches, 0, m // 2), failure, bound
    )
    low, high = 1e-100, math.nextafter(1, 0)
    if not holds(m, high):
        return math.inf
    for _ in range(64):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if holds(m, middle) else (middle, high)
    return high * factor


def spe_distortion(A: Any, k: int, *, trials: int = 100, seed: int | None = 0) -> float:
    """Estimate how far an operator is from a sign product embedding of k-sparse signals.

    The distortion is the largest ``abs(<sign(A u), A v> / (q0 m) - <u, v>)`` over unit-norm
    k-sparse u and v, with ``q0 = sqrt(2/pi)``. For each of `trials` random u the worst v is found
    exactly, so the estimate is a lower bound.

    Parameters
    ----------
    A : operator, shape (m, n)
        Real, and with entries of unit variance as in the paper.
    k : int
        The number of non-zero entries.
    trials : int
        How many signals u to draw.
    seed : int, optional
        For those draws.

    Returns
    -------
    float
    """
    op = prepare(A, borrow=True)
    if op.dtype.kind == "c":
        raise TypeError(f"A must be real for the sign product embedding, got {op.dtype}")
    m, n = op.shape
    u = sparse_signals(n, k, checks.integer("trials", trials, 1), seed)
    error = op.adjoint(np.where(op.forward(u) >= 0, 1, -1)) / (math.sqrt(2 / math.pi) * m) - u
    return float(np.linalg.norm(hard_threshold(error, k), axis=1).max())


def _condition(
    n: int, k: int, mismatches: int, failure: float, bound: str
) -> tuple[Callable[[int, float], bool], float]:
    """Return the condition on (m, delta), and the distance that it gives over delta."""
    n = checks.integer("n", n, 1)
    k = checks.integer("k", k, 1, min(n, 2**100))
    r = checks.integer("mismatches", mismatches, 0, 2**300)
    eta = checks.number("failure", failure)
    if eta > 1:
        raise ValueError(f"failure must be a probability, at most 1, got {failure}")
    if not isinstance(bound, str) or bound not in ("theorem", "corollary"):
        raise ValueError(f"bound must be 'theorem' or 'corollary', got {bound!r}")

    def holds(m: int, delta: float) -> bool:
        common = 4 * k * math.log(17 / delta) + math.log(2 * math.e) - math.log(eta)
        if bound == "theorem":
            return m - r >= max(r, 2 / delta * (2 * k * math.log(n) + r * math.log(m) + common))
        return m >= max(2 * r, 2 / delta * (2 * k * math.log(max(n, m)) + common))

    return holds, 1.0 if bound == "theorem" else (k + r) / k
