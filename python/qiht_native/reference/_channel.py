"""The moments of a truncated normal, and the bins of the samples in which tones are sought."""

import math

import numpy as np

from .._problem.measurements import Observed
from .._problem.tones import ToneSearch
from .._support.checks import Array

# Explained in cpp/qiht/tones/samples.hpp.
_FAR = 1e18

# Explained in cpp/qiht/kernels/truncated_normal.hpp.
_THINNEST = 1e-5


class Channel:
    """The bins in which z + offset + noise fell. Arrays have the shape ``(m, parts)``."""

    def __init__(self, job: ToneSearch, signal: Observed) -> None:
        quantizer, unit, codes = job.quantizer, job.options.unit, signal.codes[0]
        shift = 0 if signal.dither is None else signal.dither[0].astype(float) / unit
        self.seen = np.ones(len(codes), bool) if signal.missing is None else ~signal.missing[0]
        lower = upper = levels = codes  # Without a quantizer, `codes` holds the values.
        if quantizer is not None:
            edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]]) / unit
            lower, upper = edges[:-1][codes], edges[1:][codes]
            levels = np.clip(quantizer.levels[codes] / unit, lower, upper)
        typical = (levels - shift)[self.seen] if self.seen.any() else np.ones((1, codes.shape[1]))
        #: A first guess at the offset, which is taken out of the bins.
        self.offset = typical.mean(axis=0) * job.options.offset * self.seen.any()
        # A missing measurement has a bin that holds everything.
        seen, shift = self.seen[:, None], shift + self.offset
        self.lower = np.where(seen, np.maximum(lower - shift, -_FAR), -_FAR)
        self.upper = np.where(seen, np.minimum(upper - shift, _FAR), _FAR)
        self.levels = levels - shift
        #: A first guess at the power of z.
        self.power = max(float(np.mean((typical - self.offset) ** 2)), 1e-12)
        #: The width of the quantizer's thinnest bin, or zero without one.
        self.thinnest = 0.0 if quantizer is None else float(np.diff(edges).min())
        #: How many codes there are beside the observed one.
        self.others = 0 if quantizer is None else len(quantizer.levels) - 1


def edge_moments(low: Array, high: Array, count: int) -> tuple[Array, list[Array]]:
    """Return the log of the chance that a standard normal value is in [low, high), and moments.

    Moment k is ``(low^k density(low) - high^k density(high)) / chance``. The first is the mean.
    """
    # Mirror each bin to the upper side. Where a >= 0, divide by the density at a, which underflows.
    side = np.where(low + high < 0, -1, 1)
    nearest, farthest = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    a = np.clip(nearest, -35, 1e4)
    width = farthest - np.maximum(nearest, a)
    b = np.clip(a + width, a + _THINNEST, np.abs(a) + 40)
    density = np.exp(np.maximum(-(a**2) / 2, -620)) / math.sqrt(2 * math.pi)
    at_a = np.where(a >= 0, 1, density)
    at_b = at_a * np.exp(np.minimum((a - b) * (a + b) / 2, 0))
    beyond_a = at_a * mills_ratio(np.abs(a))
    mass = np.where(a >= 0, beyond_a, 1 - beyond_a) - at_b * mills_ratio(b)
    log_chance = np.log(mass * np.clip(width / _THINNEST, 1e-9, 1))
    log_chance -= np.where(a >= 0, (nearest**2 + math.log(2 * math.pi)) / 2, 0)
    return log_chance, [(a**k * at_a - b**k * at_b) / mass * side ** (k + 1) for k in range(count)]


def positive_half(t: Array) -> tuple[Array, Array, Array]:
    """Cut N(t, 1) to its part above zero. Return log(2 * mass), the mean and the variance."""
    ratio, density = mills_ratio(np.abs(t)), np.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)
    mass = np.where(t > 0, 1 - density * ratio, ratio / math.sqrt(2 * math.pi))
    log_mass = np.log(2 * mass) - np.minimum(t, 0) ** 2 / 2
    t = np.maximum(t, -12)  # Farther out, the moments would cancel.
    lift = np.where(t > 0, density / mass, 1 / mills_ratio(np.abs(t)))
    return log_mass, t + lift, 1 - lift * (t + lift)


def mills_ratio(t: Array) -> Array:
    """Return P(Z > t) / density(t) for t >= 0: from erfc, or far out from a continued fraction."""
    near, far = np.minimum(t, 12), np.maximum(t, 12)
    tail = np.vectorize(math.erfc, otypes=[float])(near / math.sqrt(2)) / 2
    fraction = far
    for i in range(12, 0, -1):
        fraction = far + i / fraction
    return np.where(t < 12, tail * np.exp(near**2 / 2) * math.sqrt(2 * math.pi), 1 / fraction)
