"""Expectation propagation for Gaussian entries and for symbols (Minka, 2001).

A Gaussian site stands in for each bin, and for the prior of each real unknown. With their
precisions w and l, the posterior has the covariance ``C = (A^T diag(w) A + diag(l))^-1``. Each
factor then gets its cavity, which is the posterior without its own site, and fits a new site to its
moments there.

Every row has its own precision here. The core pools them where that changes little.
"""

import numpy as np

from .._support.checks import Array
from ._model import Estimate, Likelihood, Model, learned_flips, mean, most_chi_squared

# Explained in cpp/qiht/propagation/solver.hpp.
_UNDAMPED_ROUNDS = 6
_REACH = 10
_FIRST_NOISE = 0.04

# Explained in cpp/qiht/propagation/bin_factors.hpp.
_LEAST_VARIANCE = 1e-11
_TRACE_OF_FLIPS = 1e-6
_SHARPEST = 1e-7
_PRIOR_SLOPE = 0.25
_PRIOR_INFORMATION = 0.5
_FASTEST_FALL = 0.2
_FASTEST_RISE = 10
_STANDARD_ERRORS = 2

# Explained in cpp/qiht/propagation/symbol_factors.hpp.
_WIDEST = 10
_OWN_SHARE = 0.5
_LEAST_KEPT = 1e-3
_MOST_KEPT = 0.9
_LEAST_EXPONENT = -300
_THEORY = 8

_TINY = 1e-12


class _Gaussian:
    """Gaussian entries. The site is the prior, of variance ``sum(mean^2) / degrees of freedom``."""

    misfit = 0.0

    def __init__(self, model: Model) -> None:
        self.model, count = model, model.A.shape[1]
        centred = model.levels - model.constants @ model.offset(model.levels, model.levels**0)
        self.variance = max(centred @ centred / count, _TINY)
        self.means, self.variances = np.zeros(count), np.full(count, self.variance)

    def weigh(self, r: Array, v: Array, excess: tuple[float, float]) -> None:
        share = self.variance / (self.variance + v)
        self.means, self.variances = share * r, share * v

    def sites(self, r: Array, v: Array) -> tuple[Array, Array]:
        if not self.model.options.signs_only:
            self.variance = max(self.means @ self.means / np.sum(self.variances / v), _TINY)
        return 0 * r, np.full(len(r), self.variance)


class _Symbols:
    """Under the cavity N(r, v), point a has a chance in proportion to exp(-|r - a|^2 / 2 v t).

    The temperature t is one, unless the predictions or the cavities fit worse than their variances
    allow.
    """

    variances: Array

    def __init__(self, model: Model, points: Array) -> None:
        self.points = points.view(float).reshape(-1, 2)[:, : model.parts] / model.entry_unit
        self._set(np.full((model.A.shape[1] // model.parts, len(points)), 1 / len(points)))
        self.variances = np.maximum(self.variances, _TINY * self.variances.max())
        self.misfit, self.vaguest = 0.0, _WIDEST * self.variances

    def weigh(self, r: Array, v: Array, excess: tuple[float, float]) -> None:
        shape = -1, 1, self.points.shape[1]
        distances = np.sum((r.reshape(shape) - self.points) ** 2 / v.reshape(shape), axis=2)
        nearest = distances.min(axis=1, keepdims=True)
        self.misfit = float(nearest.sum()) / len(r)
        temperature = _temperature(*excess)
        temperature *= _temperature(self.misfit / temperature, len(r))
        chances = np.exp(np.maximum((nearest - distances) / (2 * temperature), _LEAST_EXPONENT))
        self._set(chances / chances.sum(axis=1, keepdims=True))

    def sites(self, r: Array, v: Array) -> tuple[Array, Array]:
        kept = self.variances / v
        most = np.minimum(self.vaguest / (self.vaguest + v), _MOST_KEPT)
        kept = _OWN_SHARE * kept + (1 - _OWN_SHARE) * kept.mean()
        kept = np.minimum(np.maximum(kept, _LEAST_KEPT), most)
        return (self.means - kept * r) / (1 - kept), v * kept / (1 - kept)

    def _set(self, chances: Array) -> None:
        self.chances, self.means = chances, (chances @ self.points).ravel()
        self.variances = np.maximum((chances @ self.points**2).ravel() - self.means**2, 0)


def _temperature(misfit: float, count: float) -> float:
    """Shrink a mean of `count` squares towards one, its expected value and the least returned."""
    return 1 + max(misfit - 1, 0) * count / (count + _THEORY)


def propagate(model: Model) -> Estimate:
    """Return the posterior of one signal."""
    A, options = model.A, model.options
    prior = _Gaussian(model) if options.points is None else _Symbols(model, options.points)
    site_means, site_variances = prior.means, prior.variances  # The sites of the entries.
    offset = model.offset(model.levels, np.ones(len(A)))
    p, v = A @ site_means, A**2 @ site_variances  # The cavities of the rows.
    power = mean(v)
    learns = model.noise is None and options.noise != 0
    noise = model.noise or learns * _FIRST_NOISE * power * (options.points is not None)
    flips = options.flips or 0.0
    weights = pulls = np.zeros(len(A))
    r, u = 0 * site_means, site_variances  # The cavities of the entries.
    for rounds in range(1, options.max_iter + 1):
        share = min(_UNDAMPED_ROUNDS / rounds, 1)
        z = p + model.constants @ offset
        if learns and rounds > 1:
            noise = _learned(noise, model.likelihood(z, v + noise + _TINY * power, flips), power)
        totals = np.maximum(v + noise, _LEAST_VARIANCE * power)
        _, g, h, _, corrupted = model.likelihood(z, totals, flips)
        if options.flips is None and rounds > 1:  # Flips are learned a round after the noise.
            flips = learned_flips(corrupted) if flips else _TRACE_OF_FLIPS
        h = np.maximum(h, 0)
        step = (g @ model.constants) / ((h + 1 / (totals * len(A))) @ model.constants)
        offset, g = offset + step, g - h * (model.constants @ step)
        excess = g @ g / max(h.sum(), 1e-300), float(h @ totals)
        rest = share / np.maximum(1 - h * v, _SHARPEST)
        weights, pulls = (1 - share) * weights + h * rest, (1 - share) * pulls + (g + h * p) * rest

        C = np.linalg.inv(A.T * weights @ A + np.diag(1 / site_variances))
        x = C @ (pulls @ A + site_means / site_variances)
        last_r, last_u = r, u
        u = C.diagonal() / np.maximum(1 - C.diagonal() / site_variances, _TINY)
        r = x + (x - site_means) / site_variances * u
        prior.weigh(r, u, excess)
        change = mean((r - last_r) ** 2 / u + 2 * ((u - last_u) / (u + last_u)) ** 2)
        if settled := rounds > 1 and change < (_REACH * options.tol) ** 2:
            break

        own = np.maximum(np.sum(A @ C * A, axis=1), 0)
        widening = 1 / np.maximum(1 - weights * own, _TINY)
        p, v = (A @ x - own * pulls) * widening, own * widening
        new_means, new_variances = prior.sites(r, u)
        site_means = site_means + share * (new_means - site_means)
        site_variances = site_variances + share * (new_variances - site_variances)

    variances = prior.variances.reshape(-1, model.parts).sum(axis=1)
    found = Estimate(prior.means, variances, offset, noise, flips, rounds, settled)
    if isinstance(prior, _Symbols):
        found.chances = prior.chances
        found.off_points = prior.misfit > most_chi_squared(len(r))
    else:
        found.resolution = float(variances.sum()) / len(A)
        found.amplitude_variance = model.amplitude_variance(z, totals, flips)
    return found


def _learned(noise: float, likelihood: Likelihood, power: float) -> float:
    """Take one step of Fisher scoring. A row adds the slope (g^2 - h) / 2."""
    h = likelihood.curvatures
    slopes = (likelihood.slopes**2 - h) / 2
    slope, information = slopes.sum(), min(slopes @ slopes, h @ h / 2) + 1e-300
    if noise > 0:  # A weak prior on its logarithm keeps a few quiet rows from taking it to zero.
        step = (slope * noise + _PRIOR_SLOPE) / (information * noise**2 + _PRIOR_INFORMATION)
        return float(noise * np.clip(1 + step, _FASTEST_FALL, _FASTEST_RISE))
    # A noise of zero rises only if the slope is significant.
    return (
        min(float(slope / information), power) if slope > _STANDARD_ERRORS * information**0.5 else 0
    )


def decisions(chances: Array) -> dict[str, Array]:
    """Return the fields ``symbols`` and ``llr``, from the chance of each point for each entry."""
    fields, count = {"symbols": chances.argmax(axis=1)}, chances.shape[1]
    if count.bit_count() == 1:
        ones = np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1] & 1
        fields["llr"] = np.log((chances @ (1 - ones)) / (chances @ ones))
    return fields
