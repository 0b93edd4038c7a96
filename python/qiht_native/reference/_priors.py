"""The denoisers of the sparse prior and of a user's, and the limits of a range.

A prior sees a group of signals, which is a single one unless they share a support. Its arrays are
``(group, n, parts)``, or the leading axes of that.
"""

import abc
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts
from ..priors._external import Denoiser, denoise_with_divergence
from ._channel import positive_half

# Explained in cpp/qiht/priors/mixture.hpp.
_ENTRIES_PER_ROW = 0.4
_MOST_DENSE = 0.15
_LEAN = 2

# Explained in cpp/qiht/priors/shared.hpp.
_CLIP = 2
_OTHERS = 8

#: The estimates, their variances, and their divergences: the mean derivative of an estimate by
#: its own noisy value.
Estimates = tuple[Array, Array, Array]


class Prior(abc.ABC):
    """One group's use of a prior. It may learn as it goes."""

    def begin(self, variances: Array, ratio: float) -> None:  # noqa: B027
        """Start from each signal's variance, and the ratio of measurements to unknowns."""

    @abc.abstractmethod
    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        """Remove white noise of these variances."""


class SparsePrior(Prior):
    """An entry is zero, or drawn from one of three Gaussians. A group shares that choice."""

    def __init__(self, variance_scales: Array, odds: Array, nonnegative: bool) -> None:
        """Take the factor on each entry's variances, and on its odds of not being zero."""
        self.variance_scales, self.odds, self.nonnegative = variance_scales, odds, nonnegative

    def begin(self, variances: Array, ratio: float) -> None:
        widths = np.array([1.0, 10.0, 100.0])[:, None, None]
        self.weights = (
            min(_ENTRIES_PER_ROW * ratio, _MOST_DENSE) * widths**-0.5 / np.sum(widths**-0.5)
        )
        self.variances = variances[:, None] * widths / np.sum(self.weights * widths)

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        self.independence = _independence(noisy / np.sqrt(variances)[:, None, None])
        self._estimate_and_learn(noisy, variances[:, None])  # The first pass only learns.
        mean, variance = self._estimate_and_learn(noisy, variances[:, None])
        return mean, variance, variance.sum(axis=1) / noisy[0].size / variances

    def _estimate_and_learn(self, noisy: Array, noise: Array) -> tuple[Array, Array]:
        _, n, parts = noisy.shape
        # A new first axis has the components. The first is the spike, of variance zero.
        slabs = np.concatenate([0 * self.variances[:1], self.variances]) * self.variance_scales
        totals = slabs + noise
        evidence = -(parts * np.log(totals) + np.sum(noisy**2, axis=2) / totals) / 2
        means, errors = (slabs / totals)[..., None] * noisy, parts * noise * slabs / totals
        if self.nonnegative:
            deviations = np.sqrt(errors[1:])
            log_mass, half_means, half_variances = positive_half(means[1:, ..., 0] / deviations)
            evidence[1:] += log_mass
            means[1:, ..., 0], errors[1:] = half_means * deviations, half_variances * errors[1:]
        log_odds = self.independence * evidence.sum(axis=1, keepdims=True)
        log_odds[0] += np.log(1 - self.weights.sum())
        log_odds[1:] += np.log(self.weights * self.odds)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        odds /= odds.sum(axis=0)
        mean = np.sum(odds[..., None] * means, axis=0)
        variance = np.sum(odds * (np.sum((means - mean) ** 2, axis=3) + errors), axis=0)

        counts = np.maximum(odds[1:].sum(axis=2, keepdims=True), 1e-9 * n)
        energies = odds * (np.sum(means**2, axis=3) + errors) / self.variance_scales
        own = np.maximum(energies[1:].sum(axis=2, keepdims=True) / (counts * parts), 1e-20)
        # A component with few entries is drawn towards the pooled variance.
        pooled = np.sum(own * counts, axis=0) / counts.sum()
        self.variances = np.exp((counts * np.log(own) + _LEAN * np.log(pooled)) / (counts + _LEAN))
        self.weights = counts / max(n, counts.sum() / 0.999)
        return mean, variance


def _independence(noisy: Array) -> float:
    """Return the factor on a group's evidence, which is lower if the signals' errors correlate."""
    group, errors = len(noisy), normalised(join_parts(np.clip(noisy, -_CLIP, _CLIP)))
    if not (others := min(group - 1, _OTHERS)):
        return 1.0
    steps = [group * (i + 1) // (others + 1) for i in range(others)]
    alike = [np.sum(errors.conj() * np.roll(errors, -step, axis=0), axis=1) for step in steps]
    return float(1 / (1 + (group - 1) * np.mean(np.abs(alike) ** 2)))


class ExternalPrior(Prior):
    """A user's function, called with the user's `dtype`. A probe estimates its divergence."""

    def __init__(self, prior: Denoiser, unit: float, dtype: np.dtype[Any]) -> None:
        self.prior, self.units, self.dtype = prior, np.array([unit]), dtype

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        noisy = noisy.astype(self.dtype)
        clean, divergences = denoise_with_divergence(self.prior, noisy, variances, self.units)
        errors = np.full(noisy.shape[:2], divergences * variances * noisy.shape[2])
        return clean.astype(float), errors, divergences


class ClippedPrior(Prior):
    """Another prior, for real samples that also lie between two limits."""

    def __init__(self, inner: Prior, low: float, high: float) -> None:
        self.inner, self.low, self.high = inner, low, high

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        clean, errors, divergences = self.inner.denoise(noisy, variances)
        # A clipped sample does not move with its noisy value.
        free = max(float(np.mean((self.low < clean) & (clean < self.high))), 1 / clean.size)
        return np.clip(clean, self.low, self.high), errors, divergences * free
