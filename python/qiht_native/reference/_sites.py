"""Expectation propagation (Minka, 2001): a Gaussian site stands in for each bin."""

import math

import numpy as np

from .._support.checks import Array
from ._model import LEAST_VARIANCE, Model

#: A missing entry looks like noise, which hides it. So the noise is multiplied by this, for as long
#: as that makes it fall.
_DISCOUNT = 0.3
#: The share of an anchored site that stays on its level, so that it never gives up all its say.
_ANCHOR = 0.3
_DAMPING = 0.6


class Sites:
    """Each measurement says that z is its target, with the precision of its weight."""

    def __init__(self, model: Model) -> None:
        self.model, self.z = model, np.zeros(len(model.levels))
        self.least = max(model.noise or 0, 0.002 * model.rounding, LEAST_VARIANCE)
        self.noise, self.eager = max(_DISCOUNT * model.variance, self.least), True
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
        # The cavity N(p, v) is the posterior of z without its own site.
        v = np.maximum(leverages, 0) / self.weights / np.maximum(1 - leverages, 0.02)
        p = z - v * self.weights * (self.targets - z)

        self.noise, self.flips = self._learned(p, v, self.flips, steps=3)
        discounted = max(_DISCOUNT * self.noise, self.least)
        self.eager &= discounted < 0.7 * last_noise
        if self.eager:
            self.noise = discounted
        elif self.flips == 0 and model.options.flips is None:
            # Flips can explain a signal away, so they must predict the bins five nats better.
            noise, flips = self._learned(p, v, 0.01, steps=6)
            without = model.likelihood(p, v + self.noise, 0).logs.sum()
            if model.likelihood(p, v + noise, flips).logs.sum() > without + 5:
                self.noise, self.flips = noise, flips

        # With the slope g and the curvature h, the site that matches the moments has the natural
        # parameters (h, g + h p) / (1 - h v). It counts as far as its code is sound.
        sound = model.likelihood(p, v + self.noise, self.flips).sound
        _, g, h, _, _ = model.likelihood(p, v + self.noise, 0)
        h = np.maximum(h, 0)
        matched = np.array([h, g + h * p]) * sound / np.maximum(1 - h * v, 1e-6)
        self.amplitude_variance = model.amplitude_variance(p, v + self.noise, self.flips)
        self.natural += _DAMPING * (matched - self.natural)
        share = _ANCHOR * anchored
        self._set(*(1 - share) * self.natural + share * sound * self._of_levels(model.slack(z)))

        of_z = self.weights @ (z - last_z) ** 2 / (model.parts * max(entries, 1))
        of_noise = math.log((self.noise + model.rounding / 3) / (last_noise + model.rounding / 3))
        return math.sqrt(of_z + of_noise**2)

    def _of_levels(self, slack: Array | float) -> Array:
        """Return the natural parameters of each level, give or take its rounding and the noise."""
        weights = 1 / (self.model.half_widths**2 / 3 + self.noise + slack)
        return np.array([weights, weights * self.model.levels])

    def _set(self, weights: Array, pulls: Array) -> None:
        """Tie the weights of a measurement's parts, as a complex x needs. Each keeps its pull."""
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
                flips = min(max(corrupted, 1e-9), 0.4)
        return noise, flips
