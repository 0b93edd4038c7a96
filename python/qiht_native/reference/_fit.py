"""A regularised least-squares fit to the levels. It assumes nothing of the operator."""

import functools
import itertools

import numpy as np

from .._support.checks import Array
from ._model import Estimate, Lmmse, Model, mean, ridge_regression
from ._priors import Prior

#: This share of the levels' power keeps the normal equations far enough from singular.
_LEAST_NOISE = 1e-10
_WIENER_ROUNDS = 10
_RIDGE_ROUNDS = 4
_MOST_ROUNDS = 30
#: The variance of plug-and-play falls by this factor in each iteration, and its dual by that.
_COOLING, _DECAY = 0.8, 0.9


class _Misfit:
    """The term sum(w (level - z)^2), and the noise that sets the weights w."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.noise = max(0.1 * model.variance if model.noise is None else model.noise, _LEAST_NOISE)
        # A wide bin is seldom as far off as it allows, so the typical width counts for half.
        self.rounding = model.half_widths * np.sqrt(model.rounding / 3)
        self.depths = _clipped_depths(model)
        self.weights = 1 / (self.rounding + self.noise + 4 * self.depths**2)

    def whitened(self, A: Array) -> tuple[Array, Array]:
        model = self.model
        return model.whiten(A, self.weights), model.whiten(model.levels, self.weights)

    def residual(self, z: Array) -> Array:
        gaps = self.model.levels - z
        return np.asarray(gaps - self.model.constants @ self.model.offset(gaps, self.weights))

    def noise_shown(self, z: Array, free: float, steps: float = 1) -> float:
        """Score towards sum(w^2 r^2) = free sum(w), where the fit leaves the share `free` open."""
        w = self.weights
        excess = np.sum((w * self.residual(z)) ** 2) / free - w.sum()
        return float(max(self.noise + steps * excess / (w @ w), 0))

    def reweigh(self, z: Array, noise: float, fall: float, rise: float) -> None:
        """Move the noise towards this, by at most those factors, and weigh the levels anew."""
        model, residual = self.model, self.residual(z)
        if model.noise is None:
            self.noise = max(min(noise, rise * self.noise, 1), fall * self.noise, _LEAST_NOISE)
        # A clipped value is let go, unless z is clearly on the wrong side of its threshold.
        clipped = model.sides * residual < model.half_widths + 0.1 * self.depths
        slack = np.maximum(model.slack(model.levels - residual), clipped * 4 * self.depths**2)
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
    """Return how far each value is likely to lie beyond an outer bin, where that is many bins.

    If values thin out there as they do next to it, that is twice the depth that holds half as many.
    """
    depths = np.zeros(len(model.levels))
    for side in (-1, 1) if model.bins > 2 else ():
        outer = model.sides == side
        if outer.any() and not outer.all():
            inner = np.sort(side * model.levels[~outer])[::-1]
            beside = mean(side * model.levels[outer] - 2 * model.half_widths[outer])
            depth = 2 * (beside - inner[min(outer.sum() // 2, len(inner) - 1)])
            depths[outer] = min(depth, model.variance**0.5)
    ripples = 12 * np.maximum(model.half_widths, (3 * model.rounding) ** 0.5)
    return np.asarray(np.maximum(depths - ripples, 0))


def fit_sparse(model: Model, odds: Array) -> Estimate:
    """Start from ridge regression, and reweight by MacKay's rule under a Cauchy prior.

    With d_j its degrees of freedom, entry j gets the variance (scale + |x_j|^2) / (1 + d_j), where
    the scale is such that sum(|x_j|^2 / v_j) = sum(d_j).
    """
    (m, n), p, options, misfit = model.A.shape, model.parts, model.options, _Misfit(model)
    ridge = scale = m / n
    x, v = np.zeros(n), np.full(len(odds), scale)
    for rounds in itertools.count(1):
        last, v = x, np.maximum(v * (odds > 0), 1e-24)
        x, freedom = ridge_regression(*misfit.whitened(model.A), np.repeat(v, p))
        errors, iterations = np.repeat(v, p) * (1 - freedom), rounds - _RIDGE_ROUNDS
        still = iterations > 3 and np.linalg.norm(x - last) < 2 * options.tol * errors.sum() ** 0.5
        settled = options.tol > 0 and (still or rounds == _MOST_ROUNDS)
        if settled or iterations == options.max_iter:
            break
        z = model.A @ x
        misfit.reweigh(z, misfit.noise_shown(z, max(1 - freedom.sum() / m, 1e-9)), 0.01, 100)
        energies, d = (values.reshape(-1, p).sum(axis=1) for values in (x**2, freedom))
        if iterations < 0:
            v[:] = ridge = scale = (x @ x + 2 * scale) / (d.sum() + 2)
        else:
            scale *= (np.sum(energies / v) + 1) / (d.sum() + 1)
            barred = options.nonnegative & (x[::p] < 0)
            v = np.where(barred, v / 4, (scale * odds + energies) / (1 + d))

    # The variances follow the estimate, which is thus too sure of what it fills in. So of its step
    # away from the ridge estimate, it keeps the share |step|^2 / (|step|^2 + its error).
    step = x - ridge_regression(*misfit.whitened(model.A), np.repeat(ridge * (odds > 0), p))[0]
    lost = errors.sum() / (step @ step + errors.sum() + 1e-300)
    # Noise that would leave the residual under one degree of freedom cannot have shown.
    unseen = scale / m * max(1 - m + freedom.sum(), 0) * (model.noise is None)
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
    s, first, inflation = max(4 * linear_error, 0.7 * alone), model.rounding + misfit.noise, 1.0
    for iterations in range(1, options.max_iter + 1):
        noisy = (x + u).reshape(1, -1, model.parts)
        clean, errors, divergences = prior.denoise(noisy, np.array([s]))
        v = clean.ravel()
        if (settled := options.tol > 0 and cold == 4) or iterations == options.max_iter:
            break
        u = _DECAY * (u + x - v)
        # The noise is at least what x leaves. What only v leaves may be detail, if it is faint.
        free = max(1 - divergences[0] * n / m, 0.25)
        unfitted, removed = (misfit.noise_shown(model.A @ own, free) for own in (x, v))
        strong = removed**2 / (removed + 0.01 * model.variance)
        misfit.reweigh(model.A @ x, max(unfitted, strong), 0.2, 1.5)
        # B keeps its weights, up to this factor on all the variances.
        inflation = (model.rounding + misfit.noise) / first
        coldest = 0.7 * alone * inflation
        cold += _COOLING * s <= coldest or iterations > 40
        s = max(_COOLING * s, coldest)
        x = v - u + lmmse.solve(t - B @ (v - u), inflation / s)

    # A last step pulls on each prediction as far as it is outside its bin by more than the noise.
    gaps, reach = misfit.residual(model.A @ v), model.half_widths + misfit.noise**0.5
    gaps = np.where(gaps * model.sides < 0, 0, gaps - np.clip(gaps, -reach, reach))
    x = v + lmmse.solve(model.whiten(gaps, weights), inflation / s)
    # What the denoiser has changed is taken to be error that it has removed.
    error = max(linear_error - mean((x - linear) ** 2), 0.1 * linear_error)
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
    # An axis of up to four entries holds colours, which are not far apart.
    axes = [(np.arange(size) * (max(grid) / size if size > 4 else 1)) ** 2 for size in grid]
    squares = np.repeat(functools.reduce(np.add.outer, axes), model.parts)
    numbers, bands = np.unique(np.frexp(squares)[1], return_inverse=True)
    frequencies, counts = 2 ** (numbers[1:] / 2), np.bincount(bands)
    # The first guess falls as 1 / frequency, and explains a tenth of the levels' variance.
    information = np.bincount(bands, misfit.weights @ A**2)[1:] @ (1 / frequencies) + 1e-12
    powers = 0.1 * misfit.weights.sum() * model.variance / information / frequencies
    of_mean, c = float(m), np.zeros(len(bands))
    for rounds in range(1, _WIENER_ROUNDS + 1):
        v = np.array([max(of_mean, counts[1:] @ powers / counts[0]), *powers])
        v = np.maximum(v, 1e-14 * v[0] + 1e-24)[bands]
        last, (c, freedom) = c, ridge_regression(*misfit.whitened(A), v)
        error = mean(v * (1 - freedom))
        if rounds == _WIENER_ROUNDS or (rounds > 4 and mean((c - last) ** 2) < 0.002 * error):
            break
        energies, d = np.bincount(bands, c**2), np.bincount(bands, freedom)
        of_mean = energies[0] / counts[0]
        powers = _learned(powers, frequencies, energies[1:], d[1:])
        # White noise and a flat spectrum explain the same levels, so noise has to earn its place.
        free = max(1 - d.sum() / m, 0.05)
        shown = misfit.noise_shown(A @ c, free, free**-0.5)
        misfit.reweigh(A @ c, 0.7 * shown, 0.05, 20 if rounds > 3 else 1)
    return _dct(c[None], grid, inverse=True)[0], error


def _learned(powers: Array, frequencies: Array, energies: Array, freedom: Array) -> Array:
    """Apply MacKay's rule, power = energy / degrees of freedom, to each band."""
    if len(powers) == 0:
        return powers
    # A band that the measurements hardly see leans on a falling power law through the others.
    logs = np.log((energies + 1e-3 * powers) / (freedom + 1e-3) + 1e-100)
    trust = freedom / (freedom + 10) + 1e-6
    f = np.log(frequencies) - np.average(np.log(frequencies), weights=trust)
    slope = min(trust @ (f * logs) / (trust @ f**2 + 1e-9), 0)
    law = np.exp(np.average(logs, weights=trust) + slope * f)
    # Power times frequency must not rise, or it could grow where the instrument does not look.
    # This is the max-min formula of isotonic regression.
    upper = np.triu(np.ones((len(powers), len(powers))))
    sums = np.cumsum(upper * (energies + 2 * law) * frequencies, axis=1)
    pooled = sums / np.cumsum(upper * (freedom + 2), axis=1)  # Of the bands i to j.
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
