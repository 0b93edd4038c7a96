"""The priors of message passing. Vectors have their parts along a last axis."""

from typing import Protocol

import numpy as np

from .._support.checks import Array


class Prior(Protocol):
    """One signal's use of a prior. It may learn as it goes."""

    def begin(self, variance: float, ratio: float) -> None:
        """Start from a variance, and the measurements for each unknown."""

    def denoise(self, noisy: Array, variance: float) -> tuple[Array, Array, float]:
        """Return the estimates, their variances, and their mean slope against `noisy`."""


class SparsePrior:
    """An entry is zero, or drawn from one of three centred Gaussians, stretched by its column."""

    def __init__(self, stretch: Array) -> None:
        self.stretch = stretch

    def begin(self, variance: float, ratio: float) -> None:
        spread = np.array([[1.0], [10.0], [100.0]])
        self.weights = min(0.4 * ratio, 0.15) * spread**-0.5 / np.sum(spread**-0.5)
        self.variances = variance * spread / np.sum(self.weights * spread)

    def denoise(self, noisy: Array, variance: float) -> tuple[Array, Array, float]:
        self._estimate_and_learn(noisy, variance)  # The first pass only learns.
        mean, spread = self._estimate_and_learn(noisy, variance)
        return mean, spread, spread.sum() / noisy.size / variance

    def _estimate_and_learn(self, mean: Array, variance: float) -> tuple[Array, Array]:
        n, parts = mean.shape
        power = np.sum(mean**2, axis=1)
        # Row 0 is the spike, a component of variance zero.
        weights = np.vstack([1 - self.weights.sum(), self.weights])
        variances = np.vstack([0, self.variances])
        totals = variances * self.stretch + variance
        log_odds = np.log(weights) - (parts * np.log(totals) + power / totals) / 2
        odds = np.exp(log_odds - log_odds.max(axis=0))
        odds /= odds.sum(axis=0)

        gains = variances * self.stretch / totals
        gain = np.sum(odds * gains, axis=0)
        spread = power * np.sum(odds * (gains - gain) ** 2, axis=0) + parts * variance * gain

        counts = np.maximum(odds[1:].sum(axis=1, keepdims=True), 1e-9 * n)
        energies = odds * variances / totals * (gains * power + parts * variance)
        own = np.maximum(energies[1:].sum(axis=1, keepdims=True) / (counts * parts), 1e-20)
        # A component with few entries leans towards the pooled variance.
        pooled = np.sum(own * counts) / counts.sum()
        self.variances = np.exp((counts * np.log(own) + 2 * np.log(pooled)) / (counts + 2))
        self.weights = counts / max(n, counts.sum() / 0.999)
        return gain[:, None] * mean, spread


class SoftPrior:
    """Soft thresholding at the noise level, which learns nothing."""

    def begin(self, variance: float, ratio: float) -> None:
        pass

    def denoise(self, noisy: Array, variance: float) -> tuple[Array, Array, float]:
        sizes, threshold = np.linalg.norm(noisy, axis=1), np.sqrt(variance * noisy.shape[1])
        gains = np.where(sizes > threshold, 1 - threshold / sizes, 0)
        return gains[:, None] * noisy, np.zeros(len(noisy)), float(np.mean(sizes > threshold))
