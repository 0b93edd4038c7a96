"""The likelihood of the bins."""

import math
from typing import NamedTuple

import numpy as np

from .._problem.posterior import Posterior
from .._support.checks import Array


class Verdicts(NamedTuple):
    """Over a variance V, the log-likelihood has slope shift / sqrt(V), curvature -narrowing / V."""

    shift: Array
    narrowing: Array
    #: The expected share of corrupted codes.
    corrupted: float


class Channel:
    """z + noise fell in the observed bin, unless the code was corrupted into it.

    Arrays have the shape ``(m, parts)``.
    """

    def __init__(self, job: Posterior, codes: Array, dither: Array | int) -> None:
        quantizer, balance = job.quantizer, job.problem.analysis.balance
        scales, shift = balance.row_scales[:, None], dither / job.options.unit
        edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]]) / job.options.unit
        lower, upper = edges[:-1][codes], edges[1:][codes]
        typical = np.clip(quantizer.levels[codes] / job.options.unit, lower, upper)
        self.lower = np.maximum((lower - shift) / scales, -1e18)
        self.upper = np.minimum((upper - shift) / scales, 1e18)
        #: First guesses at the power of z and at the variance of the noise.
        self.power = max(float(np.mean((typical - shift) ** 2)), 1e-12)
        evenness = np.clip(2 * np.mean(np.abs(typical - shift)) ** 2 / self.power, 1e-3, 1)
        self.first_noise = balance.first_noise * self.power * evenness**2
        #: Dividing a row by its scale multiplies the variance of its noise by this.
        self.gains = np.broadcast_to(scales**-2, codes.shape)
        self.others = len(quantizer.levels) - 1

    def weigh(self, mean: Array, variance: Array, flips: float) -> Verdicts:
        """Weigh the bins, given that z + noise is N(mean, variance)."""
        low, high = ((edge - mean) / np.sqrt(variance) for edge in (self.lower, self.upper))
        probability, first, second = truncated_moments(low, high)
        stray = flips / self.others
        strayed = stray / ((1 - flips - stray) * probability + stray + 1e-300)
        shift = (1 - strayed) * first
        narrowing = shift**2 - (1 - strayed) * (second - 1)
        return Verdicts(shift, narrowing, float(np.mean(strayed * (1 - probability))))


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the probability, mean and mean square of a standard normal value in [low, high)."""
    # Mirror each bin to the upper side. Where a >= 0, divide by the density at a, which underflows.
    side = np.where(low + high < 0, -1, 1)
    a = np.clip(np.minimum(side * low, side * high), -35, 1e4)
    b = np.clip(np.maximum(side * low, side * high), a + 1e-5, np.abs(a) + 40)
    density = np.exp(np.maximum(-(a**2) / 2, -620)) / math.sqrt(2 * math.pi)
    at_a = np.where(a >= 0, 1, density)
    at_b = at_a * np.exp(np.minimum((a - b) * (a + b) / 2, 0))
    beyond_a = at_a * _mills_ratio(np.abs(a))
    mass = np.where(a >= 0, beyond_a, 1 - beyond_a) - at_b * _mills_ratio(b)
    probability = mass * np.where(a >= 0, density, 1)
    return probability, side * (at_a - at_b) / mass, 1 + (a * at_a - b * at_b) / mass


def _mills_ratio(t: Array) -> Array:
    """Return P(Z > t) / density(t) for t >= 0: from erfc, or far out from a continued fraction."""
    near, far = np.minimum(t, 12), np.maximum(t, 12)
    tail = np.vectorize(math.erfc, otypes=[float])(near / math.sqrt(2)) / 2
    fraction = far
    for i in range(12, 0, -1):
        fraction = far + i / fraction
    return np.where(t < 12, tail * np.exp(near**2 / 2) * math.sqrt(2 * math.pi), 1 / fraction)
