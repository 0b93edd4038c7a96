"""Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).

The output step knows the bins, the LMMSE step knows that z = B x, and the denoising step knows what
x is like. Each passes on only what it has added, as a mean and one variance for all its entries.
So the errors must be white and Gaussian, and an answer stands only if they were.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import join_parts
from ._model import LEAST_VARIANCE, Estimate, Lmmse, Model, mean
from ._priors import Prior

Message = tuple[Array, float]


class Balanced:
    """``B = A / rows / columns`` has rows of one length, and columns of norm one.

    Samples have one scale for all columns, since a denoiser needs their neighbours as they are.
    """

    def __init__(self, model: Model, samples: bool) -> None:
        squares, p = model.A**2, model.parts
        self.columns = np.ones(squares.shape[1])
        for _ in range(2):  # Sinkhorn's iteration.
            rows = squares @ self.columns**-2
            rows = np.maximum(rows, 1e-12 * rows.max() + 1e-200)
            #: One over the square of each row's scale.
            self.weights = rows.mean() / rows
            energies = (self.weights @ squares).reshape(-1, squares.shape[1] if samples else p)
            energies = np.repeat(energies.mean(axis=1), energies.shape[1])
            self.columns = np.sqrt(np.maximum(energies, 1e-6 * np.quantile(energies, 0.75) + 1e-24))
        self.lmmse = Lmmse(model.whiten(model.A, self.weights) / self.columns)


class _Messages:
    """The state of one signal's iteration."""

    def __init__(self, model: Model, balanced: Balanced) -> None:
        self.model, self.balanced, self.options = model, balanced, model.options
        self.m, self.n = model.A.shape
        self.scales = balanced.weights**-0.5
        self.offset = model.offset(model.levels, np.ones(self.m))
        start = model.constants @ self.offset
        power = max(mean((model.levels - start) ** 2), 1e-12)
        self.cavity: Message = start / self.scales, power
        self.from_bins = self.cavity
        self.from_prior: Message = np.zeros(self.n), power * self.m / self.n
        self.noise = (
            0.008 * power * float(np.median(self.scales)) ** 2
            if model.noise is None
            else model.noise
        )
        self.flips, self.awaits_flips = self.options.flips or 0.0, self.options.flips is None
        self.noise_falls = False
        self.x, self.iterations, self.damping, self.settled = np.zeros(self.n), 0, 1.0, False

    def output_step(self) -> None:
        """With slopes g and curvatures h, the bins add N(p + g / mean(h), 1 / mean(h) - v)."""
        (p, v), scales = self.cavity, self.scales
        totals = v + self.noise / scales**2
        _, g, h, _, corrupted = self.model.likelihood(p * scales, totals * scales**2, self.flips)
        # Corrupted codes can make the mean curvature negative.
        most = mean(1 / totals)
        curvature = max(mean(h * scales**2), 0.3 * min(mean((g * scales) ** 2), most), 1e-4 * most)
        new = p + g * scales / curvature, max(1 / curvature - v, 1e-3 * v)
        old, variance = self.from_bins
        if self.iterations and new[1] > 4 * variance:
            # Measurements that repeat each other must not all give up their say at once.
            share = variance / (variance + new[1])
            self.from_bins = old + share * (new[0] - old), 2 * share * new[1]
        else:
            self.from_bins = _damped(self.from_bins, new, self.damping)
        if self.model.noise is None:  # At the likeliest noise, sum(g^2) = sum(h).
            factor = np.clip(g @ g / max(h.sum(), 0.3 * (g @ g), 1e-300), 0.25, 4)
            last, self.noise = self.noise, max(self.noise * factor, 1e-3 * LEAST_VARIANCE)
            self.noise_falls = last > 2 * self.noise + self.model.rounding
        if self.flips > 0 and self.options.flips is None:
            self.flips = min(max(corrupted, 1e-9), 0.4)

    def lmmse_step(self) -> None:
        """Find the x nearest to r for which B x is near p, with d degrees of freedom.

        That adds r + (x - r) n / d for the denoiser, and p - (p - B x) m / (m - d) for the bins.
        """
        (r, v), (p, t), model = self.from_prior, self.from_bins, self.model
        lmmse, weights, columns = self.balanced.lmmse, self.balanced.weights, self.balanced.columns
        gap = model.whiten(p * self.scales, weights) - lmmse.B @ r
        step, d = lmmse.solve(gap, t / v), max(lmmse.freedom(t / v), 1e-9)
        if self.options.offset:
            self.offset = model.offset(p * self.scales - model.A @ ((r + step) / columns), weights)
        left = max(self.m - d - len(self.offset), 1e-9 * d)
        self.cavity = p - (gap - lmmse.B @ step) * self.m / left, t * (self.m - left) / left
        variance = v * max(self.n - d, 1e-9 * d) / d
        # The step has the expected energy d v. A longer one is the start of an oscillation.
        self.excess = step @ step / (d * v)
        if self.iterations and self.excess > 1.3:
            variance *= min(self.excess / 1.3, 2)
            self.damping = max(0.7 * self.damping, 0.4)
        self.noisy: Message = r + step * self.n / d, variance

    def denoising_step(self, x: Array, errors: Array, divergence: float) -> None:
        """Take the denoiser's answer. With the divergence a, it adds (x - a noisy) / (1 - a)."""
        (noisy, v), a = self.noisy, min(max(divergence, 1e-6), 0.95)
        change = np.sum((x - self.x) ** 2) / (divergence * v * self.n + 1e-24 * (x @ x) + 1e-300)
        self.x, self.errors, self.divergence = x, errors, divergence
        new = (x - a * noisy) / (1 - a), max(v * a / (1 - a), 1e-24)
        self.from_prior = _damped(self.from_prior, new, self.damping)
        self.iterations += 1
        self.damping = min(self.damping, 1 if self.iterations < 5 else 0.8)
        if not self.awaits_flips:
            self.settled = self.iterations >= 3 and change**0.5 < self.options.tol
            self.settled &= not self.noise_falls
        elif change**0.5 < 0.3 + self.options.tol or self.iterations >= 20:
            # Flips are admitted late, and not where heavy tails would pass for them.
            self.awaits_flips, self.flips = False, 0.01 * (_kurtosis(self.cavity[0]) < 6)

    def assumptions_hold(self, in_group: bool) -> bool:
        """Tell whether the errors were white Gaussian noise, and no more than the variances say."""
        # An operator that is aligned with the signal puts most of it into a few measurements.
        if _tails(self.cavity[0]) > 1:
            return False
        if self.divergence > 0.9:  # Next to nothing was removed, so its kind does not matter.
            return True
        # A denoiser with the divergence a removes about the share 1 - a of the noise's energy.
        removed, expected = self.noisy[0] - self.x, self.noisy[1] * (1 - self.divergence)
        most = 1.5 + 4 * math.sqrt(2 / min(self.m, self.n))
        # A unitary operator confuses no entries, and no other method shares a support as well.
        spectrum = self.balanced.lmmse.eigenvalues
        unitary = len(spectrum) == self.m == self.n and np.ptp(spectrum) < 1e-4 * spectrum[0]
        uncorrelated = (in_group and unitary) or is_uncorrelated(removed, self.model.parts)
        white = uncorrelated and abs(_tails(removed)) < 1
        return white and max(self.excess, float(removed.var() / expected)) < most

    def estimate(self) -> Estimate:
        columns = self.balanced.columns
        x, errors = self.x / columns, self.errors / columns[:: self.model.parts] ** 2
        own = Estimate(
            x, errors, self.offset, self.noise, self.flips, self.iterations, self.settled
        )
        z, variances = self.cavity[0] * self.scales, self.cavity[1] * self.scales**2 + self.noise
        own.amplitude_variance = self.model.amplitude_variance(z, variances, self.flips)
        return own


def pass_messages(
    models: list[Model], balanced: list[Balanced], prior: Prior
) -> list[Estimate] | None:
    """Solve a group of signals, which share the denoiser. They stand if most of them do."""
    group = [_Messages(*pair) for pair in zip(models, balanced, strict=True)]
    prior.begin(np.array([one.from_prior[1] for one in group]), group[0].m / group[0].n)
    for _ in range(models[0].options.max_iter):
        for one in group:
            one.output_step()
            one.lmmse_step()
        noisy, variances = (
            np.array(field) for field in zip(*(one.noisy for one in group), strict=True)
        )
        if not mean(noisy**2) + variances.sum() + sum(one.cavity[1] for one in group) < 1e12:
            return None
        answers = prior.denoise(noisy.reshape(len(group), -1, models[0].parts), variances)
        for one, x, errors, divergence in zip(group, *answers, strict=True):
            one.denoising_step(x.ravel(), errors, divergence)
        if all(one.settled for one in group):
            break
    stands = 2 * sum(one.assumptions_hold(len(group) > 1) for one in group) > len(group)
    return [one.estimate() for one in group] if stands else None


def _damped(old: Message, new: Message, share: float) -> Message:
    return old[0] + share * (new[0] - old[0]), (
        share * new[1] ** 0.5 + (1 - share) * old[1] ** 0.5
    ) ** 2


def is_uncorrelated(values: Array, parts: int) -> bool:
    """Test the first two lags, allowing for a harmless correlation and four standard errors."""
    u = join_parts(values.reshape(-1, parts))
    u = u - u.mean()
    correlation = math.hypot(*(abs(np.vdot(u[lag:], u[:-lag])) for lag in (1, 2)))
    return bool(correlation <= (0.15 + 4 / len(values) ** 0.5) * np.vdot(u, u).real)


def _tails(values: Array) -> float:
    """Return log(kurtosis / 3), in units of a harmless difference plus four standard errors."""
    return math.log(_kurtosis(values) / 3) / (0.25 + 4 * math.sqrt(24 / len(values)) / 3)


def _kurtosis(values: Array) -> float:
    u = values - mean(values)
    return mean((u / u.std()) ** 4) if u.std() > 0 else 3
