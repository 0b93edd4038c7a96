"""The likelihood of the bins, which learns the noise and the corruption as it goes."""

import math

import numpy as np

from .._problem.posterior import RecoverSetup
from .._support.checks import Array


class Channel:
    """z + noise fell in the observed bin, unless the code was corrupted into it."""

    def __init__(
        self, setup: RecoverSetup, codes: Array, dither: Array | int, flips: float | None
    ) -> None:
        quantizer, scales = setup.quantizer, setup.row_scales[:, None]
        edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]])
        lower, level, upper = (
            (table[codes] - dither) / setup.unit
            for table in (edges[:-1], quantizer.levels, edges[1:])
        )
        self.lower, self.upper = (
            np.maximum(lower / scales, -1e100),
            np.minimum(upper / scales, 1e100),
        )
        self.power = max(float(np.mean(np.clip(level, lower, upper) ** 2)), 1e-12)
        #: Dividing a row by its scale multiplies the variance of its noise by this.
        self.gains = np.broadcast_to(scales**-2, codes.shape)
        self.noise_variance = setup.first_noise * self.power
        self.flips = 0.01 if flips is None else flips
        self.learns_flips = flips is None
        self.setup = setup

    def denoise(self, mean: Array, variance: float, noise_floor: float) -> tuple[Array, float]:
        """Return what the bins add to the belief that z is N(mean, variance)."""
        if self.setup.noise is not None:
            self.noise_variance = self.setup.noise * self.setup.noise
        self.noise_variance = max(self.noise_variance, noise_floor * self.power)
        total = variance + self.noise_variance * self.gains
        low, high = (self.lower - mean) / np.sqrt(total), (self.upper - mean) / np.sqrt(total)
        probability, first, second = truncated_moments(low, high)

        stray = self.flips / (len(self.setup.quantizer.levels) - 1)
        strayed = stray / ((1 - self.flips - stray) * probability + stray + 1e-300)
        shift = (1 - strayed) * first
        narrowing = shift**2 - (1 - strayed) * (second - 1)

        def averages(weights: Array) -> tuple[float, float]:
            moved = np.sum(weights * shift**2) / weights.sum()
            narrowed = np.clip(np.sum(weights * narrowing) / weights.sum(), 1e-4, 1)
            return moved, max(narrowed, 0.3 * min(moved, 1))

        precision = averages(1 / total)[1] * np.mean(1 / total)
        if self.setup.noise is None:
            moved, narrowed = averages(self.gains / total)
            factor = np.clip(moved / narrowed, 0.25, 4)
            self.noise_variance = max(self.noise_variance * factor, 1e-30)
        if self.learns_flips:
            self.flips = np.clip(np.mean(strayed * (1 - probability)), 1e-9, 0.4)
        added_variance = max(1 / precision - variance, 1e-3 * variance)
        return mean + shift / np.sqrt(total) / precision, added_variance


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
