"""Expectation propagation (Minka, 2001): a Gaussian site stands in for each bin.

The cavity N(p, v) is the posterior of z without its own site. Let g be the slope and h minus the
second derivative of the bin's log-likelihood in p. The site that matches the moments then has

    precision = h / (1 - h v),   precision * mean = (g + h p) / (1 - h v).
"""

import math

import numpy as np

from .._support.checks import Array
from ._model import FIRST_FLIPS, LEAST_VARIANCE, Model, learned_flips

# Explained in cpp/qiht/support_search/sites.hpp.
_DISCOUNT = 0.3
_ANCHOR = 0.3
_STEP_SHARE = 0.6
_LEAST_NOISE = 0.002
_NOISE_STEPS = 3
_STALLED = 0.7
_FLIP_STEPS = 6
_CONVINCING_NATS = 5

# Explained in cpp/qiht/posterior/learning.hpp.
_LEAST_DIVISOR = 0.02


class Sites:
    """The site of measurement i is N(z_i; targets[i], 1 / weights[i])."""

    def __init__(self, model: Model) -> None:
        self.model, self.z = model, np.zeros(len(model.levels))
        self.least = max(model.noise or 0, _LEAST_NOISE * model.rounding, LEAST_VARIANCE)
        self.noise, self.discounts_noise = max(_DISCOUNT * model.variance, self.least), True
        self.flips = model.options.flips or 0.0
        #: The natural parameters: the precisions, and those times the means.
        self.natural = self._of_levels(0)
        self._set(*self.natural)

    def update(self, z: Array, leverages: Array, anchored: bool, entries: int) -> float:
        """Fit the sites to a posterior, and return how far that has moved, in standard deviations.

        A leverage is the posterior variance of z, times the weight of its site.
        """
        model, last_z, last_noise = self.model, self.z, self.noise
        self.offset = model.offset(self.targets - z, self.weights)
        self.z = z = z + model.constants @ self.offset
        v = np.maximum(leverages, 0) / self.weights / np.maximum(1 - leverages, _LEAST_DIVISOR)
        p = z - v * self.weights * (self.targets - z)

        self.noise, self.flips = self._learned(p, v, self.flips, steps=_NOISE_STEPS)
        # A missing entry looks like noise, so the noise is discounted for as long as it falls.
        discounted = max(_DISCOUNT * self.noise, self.least)
        self.discounts_noise &= discounted < _STALLED * last_noise
        if self.discounts_noise:
            self.noise = discounted
        elif self.flips == 0 and model.options.flips is None:
            # Flips can explain a signal away, so they must predict the bins clearly better.
            noise, flips = self._learned(p, v, FIRST_FLIPS, steps=_FLIP_STEPS)
            without = model.likelihood(p, v + self.noise, 0).logs.sum()
            if model.likelihood(p, v + noise, flips).logs.sum() > without + _CONVINCING_NATS:
                self.noise, self.flips = noise, flips

        # Each new site is weighted by the chance that its code is intact.
        intact = model.likelihood(p, v + self.noise, self.flips).intact
        _, g, h, _, _ = model.likelihood(p, v + self.noise, 0)
        h = np.maximum(h, 0)
        matched = np.array([h, g + h * p]) * intact / np.maximum(1 - h * v, 1e-6)
        self.amplitude_variance = model.amplitude_variance(p, v + self.noise, self.flips)
        self.natural += _STEP_SHARE * (matched - self.natural)
        share = _ANCHOR * anchored
        self._set(*(1 - share) * self.natural + share * intact * self._of_levels(model.slack(z)))

        of_z = self.weights @ (z - last_z) ** 2 / (model.parts * max(entries, 1))
        of_noise = math.log((self.noise + model.rounding / 3) / (last_noise + model.rounding / 3))
        return math.sqrt(of_z + of_noise**2)

    def _of_levels(self, slack: Array | float) -> Array:
        """Return the natural parameters of N(level, rounding + noise + slack) for each bin."""
        weights = 1 / (self.model.half_widths**2 / 3 + self.noise + slack)
        return np.array([weights, weights * self.model.levels])

    def _set(self, weights: Array, pulls: Array) -> None:
        """Give a measurement's parts one weight, as a complex x needs. The slopes at z stay."""
        parts = self.model.parts
        self.weights = np.repeat(weights.reshape(-1, parts).mean(axis=1), parts) + 1e-30
        self.targets = self.z + (pulls - weights * self.z) / self.weights

    def _learned(self, p: Array, v: Array, flips: float, steps: int) -> tuple[float, float]:
        """Step towards the noise and flips that predict the bins best, where sum(g^2) = sum(h)."""
        noise = self.noise
        for _ in range(steps):
            _, g, h, _, corrupted = self.model.likelihood(p, v + noise, flips)
            factor = np.clip(g @ g / h.sum(), _DISCOUNT, 1 / _DISCOUNT) if h.sum() > 0 else 1
            noise = max(min(noise * factor, 4), self.least)
            if flips > 0 and self.model.options.flips is None:
                flips = learned_flips(corrupted)
        return noise, flips
