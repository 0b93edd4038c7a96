"""Theoretical bounds: the paper's for one-bit measurements, and the Cramer-Rao bound for tones.

Theorem 1 and Corollary 1 state every constant. The paper's bound for the sign product embedding
(its Proposition 1) leaves two constants open, so that property is measured here, not bounded.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._quantizer import Quantizer, checked_quantizer
from ._result import AccuracyWarning
from ._signals import hard_threshold, sparse_signals
from ._support import checks
from ._support.checks import Array
from ._support.machine import require_memory
from .operators._convert import prepare

__all__ = ["distance_guaranteed", "measurements_needed", "spe_distortion", "tone_bound"]

_Bound = Literal["theorem", "corollary"]

#: A threshold further from a value than this many standard deviations of noise adds no information.
_NOISE_REACH = 9
#: The most bins that are summed for one value. Any further edges add under a thousandth.
_MOST_BINS = 200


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
    """Return the test ``holds(m, delta)``, and the ratio of the guaranteed distance to delta."""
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


def tone_bound(
    n: int,
    frequencies: ArrayLike,
    amplitudes: ArrayLike,
    quantizer: Quantizer | None,
    noise: float,
    *,
    rate: float = 1.0,
    real: bool = False,
    dither: ArrayLike | None = None,
) -> Array:
    """Find the Cramer-Rao bound on the standard error of each tone's frequency.

    The amplitudes and phases count as unknown too. The noise level counts as known.

    Parameters
    ----------
    n : int
        The number of samples.
    frequencies, amplitudes : array_like, shape (tones,)
        As in `qiht_native.Tones`.
    quantizer : Quantizer or None
        None stands for exact samples.
    noise : float
        The standard deviation of Gaussian noise before the quantizer, in each part.
    rate : float
        Samples per unit of time. The frequencies and the bound are in cycles per that unit.
    real : bool
        Whether the samples are real, instead of complex (I and Q).
    dither : array_like, shape (n,), optional
        What is added before the quantizer.

    Returns
    -------
    ndarray, shape (tones,)
        It is infinite where the samples do not determine the tones.

    Warns
    -----
    AccuracyWarning
        If an estimator may beat the bound in practice. The Fisher information comes only from
        samples that lie within the noise of a threshold. With fewer than three such samples per
        unknown, the bin edges of the other samples constrain the tones more, and a slightly biased
        estimator can be far more accurate than the bound.

    Examples
    --------
    Two bits lose little against exact samples, if the noise is as strong as the tone:

    >>> two_bits = Quantizer.lloyd_max(2, scale=2**0.5)
    >>> coarse, exact = (tone_bound(256, [0.1], [2**0.5], q, noise=1) for q in (two_bits, None))
    >>> round(float(coarse[0] / exact[0]), 2)
    1.1
    """
    n, rate = checks.integer("n", n, 1, checks.MAX_LENGTH), checks.number("rate", rate)
    noise, parts = checks.number("noise", noise), 2 - checks.flag("real", real)
    cycles = _vector("frequencies", frequencies, None, float) / rate
    sizes = _vector("amplitudes", amplitudes, len(cycles), complex)
    shifts = 0 if dither is None else _vector("dither", dither, n, (float, complex)[parts - 1])
    require_memory(n * (200 * len(cycles) + 100), f"the bound for {n} samples")
    time = np.arange(n) - (n - 1) / 2
    with np.errstate(all="ignore"):
        waves = np.exp(2j * np.pi * np.outer(cycles, np.arange(n)))
        z = sizes @ waves + shifts
        slopes = np.concatenate([2j * np.pi * time * waves * sizes[:, None], waves, 1j * waves])
        z, slopes = (np.concatenate([v.real, v.imag][:parts], axis=-1) for v in (z, slopes))
        kept = 1 if quantizer is None else _information(checked_quantizer(quantizer), z, noise)
        _warn_if_no_bound(np.broadcast_to(kept, z.shape), len(slopes))
        fisher = (slopes * kept) @ slopes.T
        scales = np.sqrt(fisher.diagonal())
        fisher = fisher / scales / scales[:, None]
        if not np.isfinite(fisher).all() or np.linalg.eigvalsh(fisher).min(initial=1) < 1e-13:
            return np.full(len(cycles), np.inf)
        bounds = np.sqrt(np.linalg.inv(fisher).diagonal()) / scales * noise * rate
    return np.asarray(bounds[: len(cycles)])


def _warn_if_no_bound(kept: Array, unknowns: int) -> None:
    """Warn if too few samples carry the Fisher information.

    `kept` is the fraction of each sample's information that survives quantization.
    """
    telling = np.fmin(kept.sum() ** 2 / np.sum(kept**2), 2 * kept.sum())
    if telling < min(3 * unknowns, len(kept) / 2):
        warnings.warn(
            f"This is not a bound: only about {telling:.0f} samples are within the noise of a "
            f"threshold, for {unknowns} unknowns, so an estimate can be more accurate. The bound "
            "for exact samples, with quantizer=None, still holds.",
            AccuracyWarning,
            stacklevel=3,
        )


def _vector(name: str, value: ArrayLike, length: int | None, dtype: type) -> Array:
    array = np.atleast_1d(checks.numeric(name, value))
    if array.dtype.kind == "c" and dtype is float:
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    if array.ndim != 1 or length not in (None, len(array)):
        raise ValueError(f"{name} has shape {array.shape}, but must be ({length or 'tones'},)")
    return checks.converted(name, array, np.dtype(dtype))


def _information(quantizer: Quantizer, z: Array, noise: float) -> Array:
    """Return the share of each value's Fisher information that its bin keeps."""
    edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]])
    first = np.maximum(np.searchsorted(edges, z - _NOISE_REACH * noise) - 1, 0)
    last = np.minimum(np.searchsorted(edges, z + _NOISE_REACH * noise), len(edges) - 1)
    erfc, kept = np.vectorize(math.erfc, otypes=[float]), np.zeros(len(z))
    steps, low = min(int(np.max(last - first)), _MOST_BINS), (edges[first] - z) / noise
    for step in range(1, steps + 1):
        high = (edges[first + (last - first) * step // steps] - z) / noise
        side = np.where(low + high < 0, -1, 1) / math.sqrt(2)
        mass = np.abs(erfc(side * low) - erfc(side * high)) / 2
        slope = (np.exp(-(low**2) / 2) - np.exp(-(high**2) / 2)) / math.sqrt(2 * math.pi)
        kept, low = kept + np.where(mass > 0, slope**2 / mass, 0), high
    return kept
