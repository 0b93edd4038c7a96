"""Expectation propagation for Gaussian entries and for symbols (Minka, 2001).

A Gaussian site stands in for each bin, and for the prior of each real unknown. With their
precisions w and l, the posterior has the covariance ``C = (A^T diag(w) A + diag(l))^-1``. Each
factor then gets its cavity, which is the posterior without its own site, and fits a new site to its
moments there.

Every row has its own precision here. The core pools them where that changes little.
"""

import math

import numpy as np

from .._support.checks import Array
from ._model import Estimate, Likelihood, Model, mean

_UNDAMPED_ROUNDS = 6
#: A round gets as far as this many updates of message passing, which `tol` is meant for.
_REACH = 10
#: Where a noise that is learned starts under symbols, as a share of the power, and where flips do.
_FIRST_NOISE, _FIRST_FLIPS = 0.04, 1e-6
_TINY = 1e-12


class _Gaussian:
    """Its site is the prior itself, whose variance is ``sum(mean^2) / degrees of freedom``."""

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

    The temper t is one, but for the misfit of the predictions and that of the cavities.
    """

    variances: Array

    def __init__(self, model: Model, points: Array) -> None:
        self.points = points.view(float).reshape(-1, 2)[:, : model.parts] / model.entry_unit
        self._set(np.full((model.A.shape[1] // model.parts, len(points)), 1 / len(points)))
        self.variances = np.maximum(self.variances, _TINY * self.variances.max())
        self.misfit, self.vaguest = 0.0, 10 * self.variances

    def weigh(self, r: Array, v: Array, excess: tuple[float, float]) -> None:
        shape = -1, 1, self.points.shape[1]
        distances = np.sum((r.reshape(shape) - self.points) ** 2 / v.reshape(shape), axis=2)
        nearest = distances.min(axis=1, keepdims=True)
        self.misfit = float(nearest.sum()) / len(r)
        temper = _temper(*excess)
        temper *= _temper(self.misfit / temper, len(r))
        chances = np.exp(np.maximum((nearest - distances) / (2 * temper), -300))
        self._set(chances / chances.sum(axis=1, keepdims=True))

    def sites(self, r: Array, v: Array) -> tuple[Array, Array]:
        kept = self.variances / v
        most = np.minimum(self.vaguest / (self.vaguest + v), 0.9)
        kept = np.minimum(np.maximum((kept + kept.mean()) / 2, 1e-3), most)
        return (self.means - kept * r) / (1 - kept), v * kept / (1 - kept)

    def _set(self, chances: Array) -> None:
        self.chances, self.means = chances, (chances @ self.points).ravel()
        self.variances = np.maximum((chances @ self.points**2).ravel() - self.means**2, 0)


def _temper(misfit: float, count: float) -> float:
    """Weigh a mean of `count` squares, often above one by chance, against eight of the theory."""
    return 1 + max(misfit - 1, 0) * count / (count + 8)


def propagate(model: Model) -> Estimate:
    """Return the posterior of one signal."""
    A, options = model.A, model.options
    prior = _Gaussian(model) if options.points is None else _Symbols(model, options.points)
    centres, spreads = prior.means, prior.variances  # The sites of the entries.
    offset = model.offset(model.levels, np.ones(len(A)))
    p, v = A @ centres, A**2 @ spreads  # The cavities of the rows.
    power = mean(v)
    learns = model.noise is None and options.noise != 0
    noise = model.noise or learns * _FIRST_NOISE * power * (options.points is not None)
    flips = options.flips or 0.0
    weights = pulls = np.zeros(len(A))
    r, u = 0 * centres, spreads  # The cavities of the entries.
    for rounds in range(1, options.max_iter + 1):
        share = min(_UNDAMPED_ROUNDS / rounds, 1)
        z = p + model.constants @ offset
        if learns and rounds > 1:
            noise = _learned(noise, model.likelihood(z, v + noise + _TINY * power, flips), power)
        totals = np.maximum(v + noise, 10 * _TINY * power)
        _, g, h, _, corrupted = model.likelihood(z, totals, flips)
        if options.flips is None and rounds > 1:  # They come in after the noise.
            flips = min(max(corrupted, 1e-9), 0.4) if flips else _FIRST_FLIPS
        h = np.maximum(h, 0)
        step = (g @ model.constants) / ((h + 1 / (totals * len(A))) @ model.constants)
        offset, g = offset + step, g - h * (model.constants @ step)
        excess = g @ g / max(h.sum(), 1e-300), float(h @ totals)
        rest = share / np.maximum(1 - h * v, 1e-7)
        weights, pulls = (1 - share) * weights + h * rest, (1 - share) * pulls + (g + h * p) * rest

        C = np.linalg.inv(A.T * weights @ A + np.diag(1 / spreads))
        x = C @ (pulls @ A + centres / spreads)
        last_r, last_u = r, u
        u = C.diagonal() / np.maximum(1 - C.diagonal() / spreads, _TINY)
        r = x + (x - centres) / spreads * u
        prior.weigh(r, u, excess)
        change = mean((r - last_r) ** 2 / u + 2 * ((u - last_u) / (u + last_u)) ** 2)
        if settled := rounds > 1 and change < (_REACH * options.tol) ** 2:
            break

        own = np.maximum(np.sum(A @ C * A, axis=1), 0)
        widening = 1 / np.maximum(1 - weights * own, _TINY)
        p, v = (A @ x - own * pulls) * widening, own * widening
        new_centres, new_spreads = prior.sites(r, u)
        centres = centres + share * (new_centres - centres)
        spreads = spreads + share * (new_spreads - spreads)

    variances = prior.variances.reshape(-1, model.parts).sum(axis=1)
    found = Estimate(prior.means, variances, offset, noise, flips, rounds, settled)
    if isinstance(prior, _Symbols):
        found.chances = prior.chances
        found.off_points = prior.misfit > 1.5 + 4 * math.sqrt(2 / len(r))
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
        step = (slope * noise + 0.25) / (information * noise**2 + 0.5)
        return float(noise * np.clip(1 + step, 0.2, 10))
    # From zero, it has to earn its place by two standard errors.
    return min(float(slope / information), power) if slope > 2 * information**0.5 else 0


def decisions(chances: Array) -> dict[str, Array]:
    """Return the fields ``symbols`` and ``llr``, from the chance of each point for each entry."""
    fields, count = {"symbols": chances.argmax(axis=1)}, chances.shape[1]
    if count.bit_count() == 1:
        ones = np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1] & 1
        fields["llr"] = np.log((chances @ (1 - ones)) / (chances @ ones))
    return fields
