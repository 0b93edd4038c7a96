"""The learned prior: each patch gets its posterior mean under a mixture of Gaussians."""

import numpy as np

from .._support.checks import Array
from ._priors import Estimates, Prior

# Explained in cpp/qiht/priors/patches.hpp.
_NEGLIGIBLE = 0.1
_UNLIKELY = 1e-3
_LEAST_POWER = 0.01


class PatchPrior(Prior):
    """The mixture is for patches without their means, at a power of one."""

    def __init__(self, weights: Array, variances: Array, axes: Array) -> None:
        self.weights, self.variances, self.axes = weights, variances, axes

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        sigma, n, width = np.sqrt(variances[0]), noisy.shape[1], self.axes.shape[1]
        hop = 4 if width >= 32 else 1
        places = np.arange(hop - width, n, hop)[:, None] + np.arange(width)
        mirrored = np.minimum(places % (2 * n), 2 * n - 1 - places % (2 * n))
        patches = noisy[0, :, 0][mirrored] / sigma
        levels = patches.mean(axis=1, keepdims=True)
        patches = patches - levels

        signal = self.variances * max(np.mean(patches**2) - 1 + 1 / width, _LEAST_POWER)
        signal *= np.repeat(signal[:, ::4] > _NEGLIGIBLE, 4, axis=1)  # In fours, as in the core.
        shrinkages = signal / (1 + signal)
        turned = patches @ self.axes.swapaxes(1, 2)
        misfit = np.sum(turned**2 * (1 - shrinkages[:, None]), axis=2)
        odds = np.log(self.weights)[:, None] - (misfit + np.log1p(signal).sum(axis=1)[:, None]) / 2
        odds = np.exp(odds - odds.max(axis=0))
        odds *= odds > _UNLIKELY
        odds /= odds.sum(axis=0)
        guesses = turned * shrinkages[:, None] @ self.axes
        clean = np.einsum("cp,cpw->pw", odds, guesses)
        # In units of the noise, the variance equals the divergence. It has three terms: that of the
        # patch's mean, that within each component, and that between the components.
        errors = 1 + shrinkages.sum(axis=1) @ odds
        errors += np.einsum("cp,cpw->p", odds, (guesses - clean) ** 2)

        inside = (places >= 0) & (places < n)

        def average(values: Array) -> Array:
            return np.asarray(np.bincount(places[inside], values[inside]) * hop / width)

        errors = average(np.broadcast_to(errors[:, None] / width, places.shape))
        estimate = average(clean + levels) * sigma
        return estimate[None, :, None], errors[None] * sigma**2, errors.mean()[None]
