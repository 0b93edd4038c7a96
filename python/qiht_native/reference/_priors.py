"""The sparse priors of message passing, and a user's.

A prior sees a team of signals, which is a single one unless they share a support. Its arrays are
``(team, n, parts)``, or the leading axes of that.
"""

import abc

import numpy as np

from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts
from ..priors._base import Setting
from ..priors._external import Denoiser, denoise_with_slope
from ._channel import positive_half

#: The estimates, their variances, and their mean slopes against the noisy values.
Estimates = tuple[Array, Array, Array]


class Prior(abc.ABC):
    """One team's use of a prior. It may learn as it goes."""

    #: How many times each variance is that of the noise that is really there.
    inflations: Array = np.ones(1)

    def begin(self, variances: Array, ratio: float) -> None:  # noqa: B027
        """Start from each signal's variance, and the measurements for each unknown."""

    @abc.abstractmethod
    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        """Remove white noise of these variances."""


class SparsePrior(Prior):
    """An entry is zero, or drawn from one of three Gaussians, which is the same for the team."""

    def __init__(self, setting: Setting, nonnegative: bool) -> None:
        self.stretch, self.odds, self.nonnegative = setting.stretch, setting.odds, nonnegative

    def begin(self, variances: Array, ratio: float) -> None:
        spread = np.array([1.0, 10.0, 100.0])[:, None, None]
        self.weights = min(0.4 * ratio, 0.15) * spread**-0.5 / np.sum(spread**-0.5)
        self.variances = variances[:, None] * spread / np.sum(self.weights * spread)

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        self.trust = _independence(noisy / np.sqrt(variances)[:, None, None])
        self._estimate_and_learn(noisy, variances[:, None])  # The first pass only learns.
        mean, spread = self._estimate_and_learn(noisy, variances[:, None])
        return mean, spread, spread.sum(axis=1) / noisy[0].size / variances

    def _estimate_and_learn(self, noisy: Array, noise: Array) -> tuple[Array, Array]:
        _, n, parts = noisy.shape
        # A new first axis has the components. The first is the spike, of variance zero.
        slabs = np.concatenate([0 * self.variances[:1], self.variances]) * self.stretch
        totals = slabs + noise
        evidence = -(parts * np.log(totals) + np.sum(noisy**2, axis=2) / totals) / 2
        means, spreads = (slabs / totals)[..., None] * noisy, parts * noise * slabs / totals
        if self.nonnegative:
            deviations = np.sqrt(spreads[1:])
            favour, shifted, narrowed = positive_half(means[1:, ..., 0] / deviations)
            evidence[1:] += favour
            means[1:, ..., 0], spreads[1:] = shifted * deviations, narrowed * spreads[1:]
        log_odds = self.trust * evidence.sum(axis=1, keepdims=True)
        log_odds[0] += np.log(1 - self.weights.sum())
        log_odds[1:] += np.log(self.weights * self.odds)
        odds = np.exp(log_odds - log_odds.max(axis=0))
        odds /= odds.sum(axis=0)
        mean = np.sum(odds[..., None] * means, axis=0)
        spread = np.sum(odds * (np.sum((means - mean) ** 2, axis=3) + spreads), axis=0)

        counts = np.maximum(odds[1:].sum(axis=2, keepdims=True), 1e-9 * n)
        energies = odds * (np.sum(means**2, axis=3) + spreads) / self.stretch
        own = np.maximum(energies[1:].sum(axis=2, keepdims=True) / (counts * parts), 1e-20)
        # A component with few entries leans towards the pooled variance.
        pooled = np.sum(own * counts, axis=0) / counts.sum()
        self.variances = np.exp((counts * np.log(own) + 2 * np.log(pooled)) / (counts + 2))
        self.weights = counts / max(n, counts.sum() / 0.999)
        return mean, spread


def _independence(noisy: Array) -> float:
    """Return what a team's evidence is worth, as a share, since like signals have like errors."""
    team, errors = len(noisy), normalised(join_parts(np.clip(noisy, -2, 2)))
    if not (others := min(team - 1, 8)):
        return 1.0
    steps = [team * (i + 1) // (others + 1) for i in range(others)]
    alike = [np.sum(errors.conj() * np.roll(errors, -step, axis=0), axis=1) for step in steps]
    return float(1 / (1 + (team - 1) * np.mean(np.abs(alike) ** 2)))


class SoftPrior(Prior):
    """Soft thresholding at the noise level, which learns nothing."""

    def __init__(self, setting: Setting, nonnegative: bool) -> None:
        self.odds, self.nonnegative = setting.odds, nonnegative

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        noisy = np.maximum(noisy, 0) if self.nonnegative else noisy
        sizes = np.sqrt(np.mean(noisy**2 / variances[:, None, None], axis=2) * self.odds)
        gains = 1 - 1 / np.maximum(sizes, 1)
        return gains[..., None] * noisy, np.zeros(sizes.shape), np.mean(sizes > 1, axis=1)


class ExternalPrior(Prior):
    """A user's function, whose slope a probe finds."""

    def __init__(self, prior: Denoiser, setting: Setting) -> None:
        self.prior, self.setting = prior, setting

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        noisy = noisy.astype(self.setting.stretch.dtype)
        clean, slopes = denoise_with_slope(self.prior, self.setting.unit, noisy, variances)
        return clean, np.full(noisy.shape[:2], slopes * variances * noisy.shape[2]), slopes
