"""A regularised least-squares fit to the levels. It assumes nothing of the operator.

    x = argmin sum_i w_i (level_i - (A x)_i)^2 + penalty(x).

Here 1 / w_i is the variance of the noise plus that of rounding to bin i. The penalty comes from the
prior: see `fit_sparse` and `fit_samples`.
"""

import functools
import itertools

import numpy as np

from .._support.checks import Array
from ._model import Estimate, Lmmse, Model, mean, ridge_regression
from ._priors import Prior

# Explained in cpp/qiht/fit/misfit.hpp.
_FIRST_NOISE = 0.1
_CLIPPED_VARIANCE = 4
_CLEARLY = 0.1
_RESOLVED = 12
_WIENER_LEAST_FREE = 0.05

# Explained in cpp/qiht/fit/sparse_fit.hpp.
_RIDGE_ROUNDS = 4
_MOST_ROUNDS = 30
_SPARSE_FASTEST_FALL = 0.01
_NEGATIVE_SHRINK = 4

# Explained in cpp/qiht/fit/samples_fit.hpp.
_COOLING = 0.8
_DECAY = 0.9
_HOTTEST = 4
_COLDEST = 0.7
_COLD_ITERATIONS = 4
_MOST_COOLINGS = 40
_LEAST_FREE = 0.25
_FAINT = 0.01
_FALL = 0.2
_RISE = 1.5
_LEAST_KEPT = 0.1

# Explained in cpp/qiht/fit/linear_fit.hpp.
_ROUNDS = 10
_DISCOUNT = 0.7
_WIENER_FASTEST_FALL = 0.05
_ROUNDS_BEFORE_RISE = 3
_FIRST_SHARE = 0.1

# Explained in cpp/qiht/fit/power_spectrum.hpp.
_CHANNELS = 4
_WELL_MEASURED = 10
_LEAN = 2

#: This share of the levels' power keeps the normal equations far enough from singular.
_LEAST_NOISE = 1e-10


class _Misfit:
    """The term sum(w (level - z)^2), and the noise that sets the weights w."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.noise = max(
            _FIRST_NOISE * model.variance if model.noise is None else model.noise, _LEAST_NOISE
        )
        # The error in a wide bin is seldom as large as the bin allows. So its variance is the
        # geometric mean of the bin's own and that of a bin of the typical width.
        self.rounding = model.half_widths * np.sqrt(model.rounding / 3)
        self.depths = _clipped_depths(model)
        self.weights = 1 / (self.rounding + self.noise + _CLIPPED_VARIANCE * self.depths**2)

    def whitened(self, A: Array) -> tuple[Array, Array]:
        model = self.model
        return model.whiten(A, self.weights), model.whiten(model.levels, self.weights)

    def residual(self, z: Array) -> Array:
        gaps = self.model.levels - z
        return np.asarray(gaps - self.model.constants @ self.model.offset(gaps, self.weights))

    def noise_shown(self, z: Array, free: float, steps: float = 1) -> float:
        """Return the noise after Fisher scoring towards sum(w^2 r^2) = free * sum(w).

        Here r is the residual, and `free` is the share of the degrees of freedom left to it.
        """
        w = self.weights
        excess = np.sum((w * self.residual(z)) ** 2) / free - w.sum()
        return float(max(self.noise + steps * excess / (w @ w), 0))

    def reweigh(self, z: Array, noise: float, fall: float, rise: float) -> None:
        """Move the noise towards `noise`, by a factor from `fall` to `rise`. Update the weights."""
        model, residual = self.model, self.residual(z)
        if model.noise is None:
            self.noise = max(min(noise, rise * self.noise, 1), fall * self.noise, _LEAST_NOISE)
        # A clipped value gets a low weight, unless z is clearly on the wrong side of its threshold.
        clipped = model.sides * residual < model.half_widths + _CLEARLY * self.depths
        slack = np.maximum(
            model.slack(model.levels - residual), clipped * _CLIPPED_VARIANCE * self.depths**2
        )
        variances = self.rounding + self.noise + slack
        odds = 0.0
        if flips := model.options.flips:  # A corrupted code has a level as scattered as any.
            own = np.maximum(variances, np.average(residual**2, weights=self.weights**2))
            odds = flips / (1 - flips) * np.sqrt(own / (own + 2 * model.variance))
            odds *= np.exp(np.minimum(residual**2 / (2 * own), 20))
        self.weights = 1 / (variances * (1 + odds))

    def estimate(self, x: Array, errors: Array, iterations: int, settled: bool) -> Estimate:
        model, flips = self.model, self.model.options.flips or 0.0
        offset = model.offset(model.levels - model.A @ x, self.weights)
        errors = errors.reshape(len(x) // model.parts, -1).sum(axis=1)
        return Estimate(x, errors, offset, self.noise, flips, iterations, settled)


def _clipped_depths(model: Model) -> Array:
    """Return how far each clipped value is likely to lie beyond its bin, if that is many bins.

    The density is taken to fall beyond the threshold as it does before it. So the depth is twice
    the distance before the threshold that holds half as many values as were clipped.
    """
    depths = np.zeros(len(model.levels))
    for side in (-1, 1) if model.bins > 2 else ():
        outer = model.sides == side
        if outer.any() and not outer.all():
            inner = np.sort(side * model.levels[~outer])[::-1]
            beside = mean(side * model.levels[outer] - 2 * model.half_widths[outer])
            depth = 2 * (beside - inner[min(outer.sum() // 2, len(inner) - 1)])
            depths[outer] = min(depth, model.variance**0.5)
    ripples = _RESOLVED * np.maximum(model.half_widths, (3 * model.rounding) ** 0.5)
    return np.asarray(np.maximum(depths - ripples, 0))


def fit_sparse(model: Model, odds: Array) -> Estimate:
    """Start from ridge regression, and reweight by MacKay's rule under a Cauchy prior.

    With d_j its degrees of freedom, entry j gets the variance (scale + |x_j|^2) / (1 + d_j), where
    the scale is such that sum(|x_j|^2 / v_j) = sum(d_j).
    """
    (m, n), p, options, misfit = model.A.shape, model.parts, model.options, _Misfit(model)
    ridge_variance = scale = m / n
    x, v = np.zeros(n), np.full(len(odds), scale)
    for rounds in itertools.count(1):
        last, v = x, np.maximum(v * (odds > 0), 1e-24)
        x, degrees_of_freedom = ridge_regression(*misfit.whitened(model.A), np.repeat(v, p))
        errors, iterations = np.repeat(v, p) * (1 - degrees_of_freedom), rounds - _RIDGE_ROUNDS
        still = iterations > 3 and np.linalg.norm(x - last) < 2 * options.tol * errors.sum() ** 0.5
        settled = options.tol > 0 and (still or rounds == _MOST_ROUNDS)
        if settled or iterations == options.max_iter:
            break
        z = model.A @ x
        shown = misfit.noise_shown(z, max(1 - degrees_of_freedom.sum() / m, 1e-9))
        misfit.reweigh(z, shown, _SPARSE_FASTEST_FALL, 1 / _SPARSE_FASTEST_FALL)
        energies, d = (values.reshape(-1, p).sum(axis=1) for values in (x**2, degrees_of_freedom))
        if iterations < 0:
            v[:] = ridge_variance = scale = (x @ x + 2 * scale) / (d.sum() + 2)
        else:
            scale *= (np.sum(energies / v) + 1) / (d.sum() + 1)
            barred = options.nonnegative & (x[::p] < 0)
            v = np.where(barred, v / _NEGATIVE_SHRINK, (scale * odds + energies) / (1 + d))

    # Shrink towards the ridge estimate. The prior variances were learned from x, so x is too sure
    # of what the measurements leave open. Of the step from the ridge estimate to x, keep the share
    # |step|^2 / (|step|^2 + expected squared error).
    step = (
        x
        - ridge_regression(*misfit.whitened(model.A), np.repeat(ridge_variance * (odds > 0), p))[0]
    )
    lost = errors.sum() / (step @ step + errors.sum() + 1e-300)
    # If the residual has under one degree of freedom, it cannot show the noise. Allow for that.
    unseen = scale / m * max(1 - m + degrees_of_freedom.sum(), 0) * (model.noise is None)
    errors = errors + lost * step**2 + unseen
    return misfit.estimate(x - lost * step, errors, iterations, bool(settled))


def fit_samples(model: Model, grid: tuple[int, ...], prior: Prior) -> Estimate:
    """Start from the Wiener estimate, and go on by plug-and-play ADMM, with a falling variance s.

    v = denoise(x + u, s),   u = decay (u + x - v),
    x = argmin |levels - A x|^2_W + |x - (v - u)|^2 / s.
    """
    (m, n), options, misfit = model.A.shape, model.options, _Misfit(model)
    linear, linear_error = _wiener(model, grid, misfit)
    weights, (B, t) = misfit.weights, misfit.whitened(model.A)
    lmmse, x, u, cold = Lmmse(B), linear, np.zeros(n), 0
    # The variance that the measurements would leave on a sample, if all the others were known.
    alone = n / max(lmmse.eigenvalues.sum(), 1e-12)
    s, first, inflation = (
        max(_HOTTEST * linear_error, _COLDEST * alone),
        model.rounding + misfit.noise,
        1.0,
    )
    for iterations in range(1, options.max_iter + 1):
        noisy = (x + u).reshape(1, -1, model.parts)
        clean, errors, divergences = prior.denoise(noisy, np.array([s]))
        v = clean.ravel()
        if (
            settled := options.tol > 0 and cold == _COLD_ITERATIONS
        ) or iterations == options.max_iter:
            break
        u = _DECAY * (u + x - v)
        # The noise is at least what the residual of x shows. The residual of v counts less where
        # it is faint, since it may then be detail that the denoiser removed.
        free = max(1 - divergences[0] * n / m, _LEAST_FREE)
        unfitted, removed = (misfit.noise_shown(model.A @ own, free) for own in (x, v))
        strong = removed**2 / (removed + _FAINT * model.variance)
        misfit.reweigh(model.A @ x, max(unfitted, strong), _FALL, _RISE)
        # B keeps its weights, up to this factor on all the variances.
        inflation = (model.rounding + misfit.noise) / first
        coldest = _COLDEST * alone * inflation
        cold += _COOLING * s <= coldest or iterations > _MOST_COOLINGS
        s = max(_COOLING * s, coldest)
        x = v - u + lmmse.solve(t - B @ (v - u), inflation / s)

    # A last step corrects each prediction that is outside its bin by more than the noise.
    gaps, reach = misfit.residual(model.A @ v), model.half_widths + misfit.noise**0.5
    gaps = np.where(gaps * model.sides < 0, 0, gaps - np.clip(gaps, -reach, reach))
    x = v + lmmse.solve(model.whiten(gaps, weights), inflation / s)
    # What the denoiser has changed is taken to be error that it has removed.
    error = max(linear_error - mean((x - linear) ** 2), _LEAST_KEPT * linear_error)
    # But a slow signal stays in one bin for a run of samples, which then all err alike.
    runs = np.cumsum(np.diff(model.levels, prepend=0) != 0)
    alike = np.random.default_rng(0).choice([-1, 1], m + 1)[runs] * misfit.rounding**0.5
    response = lmmse.solve(model.whiten(alike, weights), 1 / mean((x - mean(x)) ** 2 + error))
    error = max(error, mean(response**2))
    shares = (errors[0] + 1e-300) / mean(errors + 1e-300)
    return misfit.estimate(x, shares * error * model.parts, iterations, settled)


def _wiener(model: Model, grid: tuple[int, ...], misfit: _Misfit) -> tuple[Array, float]:
    """Return the Wiener estimate and its mean variance. Each half octave of the DCT has a power."""
    A, m = _dct(model.A, grid), len(model.A)
    # A very short axis holds colours, which are not far apart.
    axes = [(np.arange(size) * (max(grid) / size if size > _CHANNELS else 1)) ** 2 for size in grid]
    squares = np.repeat(functools.reduce(np.add.outer, axes), model.parts)
    numbers, bands = np.unique(np.frexp(squares)[1], return_inverse=True)
    frequencies, counts = 2 ** (numbers[1:] / 2), np.bincount(bands)
    # The first guess falls as 1 / frequency, and explains a small share of the levels' variance.
    information = np.bincount(bands, misfit.weights @ A**2)[1:] @ (1 / frequencies) + 1e-12
    powers = _FIRST_SHARE * misfit.weights.sum() * model.variance / information / frequencies
    of_mean, c = float(m), np.zeros(len(bands))
    for rounds in range(1, _ROUNDS + 1):
        v = np.array([max(of_mean, counts[1:] @ powers / counts[0]), *powers])
        v = np.maximum(v, 1e-14 * v[0] + 1e-24)[bands]
        last, (c, degrees_of_freedom) = c, ridge_regression(*misfit.whitened(A), v)
        error = mean(v * (1 - degrees_of_freedom))
        if rounds == _ROUNDS or (rounds > 4 and mean((c - last) ** 2) < 0.002 * error):
            break
        energies, d = np.bincount(bands, c**2), np.bincount(bands, degrees_of_freedom)
        of_mean = energies[0] / counts[0]
        powers = _learned(powers, frequencies, energies[1:], d[1:])
        # White noise and a flat spectrum explain the same levels, so the noise is discounted.
        free = max(1 - d.sum() / m, _WIENER_LEAST_FREE)
        shown = misfit.noise_shown(A @ c, free, free**-0.5)
        rise = 1 / _WIENER_FASTEST_FALL if rounds > _ROUNDS_BEFORE_RISE else 1
        misfit.reweigh(A @ c, _DISCOUNT * shown, _WIENER_FASTEST_FALL, rise)
    return _dct(c[None], grid, inverse=True)[0], error


def _learned(
    powers: Array, frequencies: Array, energies: Array, degrees_of_freedom: Array
) -> Array:
    """Apply MacKay's rule, power = energy / degrees of freedom, to each band."""
    if len(powers) == 0:
        return powers
    # A band that is poorly measured is drawn towards a falling power law, fitted to all bands.
    logs = np.log((energies + 1e-3 * powers) / (degrees_of_freedom + 1e-3) + 1e-100)
    trust = degrees_of_freedom / (degrees_of_freedom + _WELL_MEASURED) + 1e-6
    f = np.log(frequencies) - np.average(np.log(frequencies), weights=trust)
    slope = min(trust @ (f * logs) / (trust @ f**2 + 1e-9), 0)
    law = np.exp(np.average(logs, weights=trust) + slope * f)
    # Power times frequency must not rise, or it could grow in bands that A does not measure.
    # This is the max-min formula of isotonic regression.
    upper = np.triu(np.ones((len(powers), len(powers))))
    sums = np.cumsum(upper * (energies + _LEAN * law) * frequencies, axis=1)
    pooled = sums / np.cumsum(upper * (degrees_of_freedom + _LEAN), axis=1)  # Of the bands i to j.
    fitted = [pooled[: b + 1, b:].max(axis=1).min() for b in range(len(powers))]
    return np.asarray(fitted / frequencies)


def _dct(rows: Array, grid: tuple[int, ...], inverse: bool = False) -> Array:
    """Apply the orthonormal DCT-II along each axis of the grid, to each row."""
    values = rows.reshape(len(rows), *grid, -1)
    for axis, size in enumerate(grid, 1):
        k = np.arange(size)[:, None]
        cosines = np.cos(np.pi * k * (k.T + 0.5) / size) * np.sqrt(np.where(k, 2, 1) / size)
        values = np.moveaxis(np.tensordot(cosines, values, (int(not inverse), axis)), 0, axis)
    return values.reshape(rows.shape)
