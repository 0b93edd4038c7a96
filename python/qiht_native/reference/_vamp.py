"""Generalised vector approximate message passing (Schniter, Rangan and Fletcher, 2016).

Three steps pass Gaussian messages about x and z = B x, each a mean and one variance. The output
step uses the bins, the LMMSE step uses B, and the denoising step uses the prior. Each passes on
only what it has added to its input; cpp/qiht/message_passing/solver.hpp has the equations.

The method assumes that the errors are white and Gaussian. An answer is accepted only if they were.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import join_parts
from ._model import (
    FIRST_FLIPS,
    LEAST_VARIANCE,
    Estimate,
    Lmmse,
    Model,
    learned_flips,
    mean,
    most_chi_squared,
)
from ._priors import Prior

# Explained in cpp/qiht/message_passing/state.hpp.
_LONG_STEP = 1.3
_MOST_INFLATION = 2
_BACK_OFF = 0.7
_SHORTEST_STEP = 0.4
_MOST_DIVERGENCE = 0.95
_UNDAMPED = 5
_STEP = 0.8
_SLOW = 0.09
_FLIPS_AT_LATEST = 20
_HEAVY_TAILS = 6
_LITTLE = 0.9

# Explained in cpp/qiht/message_passing/output_step.hpp.
_SHARPEST = 1e-3
_NOISE_STEP = 4

# Explained in cpp/qiht/message_passing/whiteness.hpp.
_HARMLESS = 0.15
_HARMLESS_LOG_RATIO = 0.25  # Stricter than in the core.

# Explained in cpp/qiht/posterior/learning.hpp.
_FIRST_NOISE = 0.008
_LEAST_CURVATURE = 0.3

# Explained in cpp/qiht/posterior/call.hpp.
_BLOWN_UP = 1e12

# Explained in cpp/qiht/priors/message.hpp.
_FAR_VAGUER = 4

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
            _FIRST_NOISE * power * float(np.median(self.scales)) ** 2
            if model.noise is None
            else model.noise
        )
        self.flips, self.awaits_flips = self.options.flips or 0.0, self.options.flips is None
        self.noise_falls = False
        self.x, self.iterations, self.step_share, self.settled = np.zeros(self.n), 0, 1.0, False

    def output_step(self) -> None:
        """With slopes g and curvatures h, the bins add N(p + g / mean(h), 1 / mean(h) - v)."""
        (p, v), scales = self.cavity, self.scales
        totals = v + self.noise / scales**2
        _, g, h, _, corrupted = self.model.likelihood(p * scales, totals * scales**2, self.flips)
        # Corrupted codes can make the mean curvature negative.
        most = mean(1 / totals)
        curvature = max(
            mean(h * scales**2), _LEAST_CURVATURE * min(mean((g * scales) ** 2), most), 1e-4 * most
        )
        new = p + g * scales / curvature, max(1 / curvature - v, _SHARPEST * v)
        old, variance = self.from_bins
        if self.iterations and new[1] > _FAR_VAGUER * variance:
            # Measurements that repeat each other must not all lose their weight at once.
            share = variance / (variance + new[1])
            self.from_bins = old + share * (new[0] - old), 2 * share * new[1]
        else:
            self.from_bins = _damped(self.from_bins, new, self.step_share)
        if self.model.noise is None:  # At the likeliest noise, sum(g^2) = sum(h).
            ratio = g @ g / max(h.sum(), _LEAST_CURVATURE * (g @ g), 1e-300)
            factor = np.clip(ratio, 1 / _NOISE_STEP, _NOISE_STEP)
            last, self.noise = self.noise, max(self.noise * factor, 1e-3 * LEAST_VARIANCE)
            self.noise_falls = last > 2 * self.noise + self.model.rounding
        if self.flips > 0 and self.options.flips is None:
            self.flips = learned_flips(corrupted)

    def lmmse_step(self) -> None:
        """Find the x nearest to r for which B x is near p, with d degrees of freedom.

        The denoiser then gets r + (x - r) n / d, and the output step p - (p - B x) m / (m - d).
        """
        (r, v), (p, t), model = self.from_prior, self.from_bins, self.model
        lmmse, weights, columns = self.balanced.lmmse, self.balanced.weights, self.balanced.columns
        gap = model.whiten(p * self.scales, weights) - lmmse.B @ r
        step, d = lmmse.solve(gap, t / v), max(lmmse.degrees_of_freedom(t / v), 1e-9)
        if self.options.offset:
            self.offset = model.offset(p * self.scales - model.A @ ((r + step) / columns), weights)
        left = max(self.m - d - len(self.offset), 1e-9 * d)
        self.cavity = p - (gap - lmmse.B @ step) * self.m / left, t * (self.m - left) / left
        variance = v * max(self.n - d, 1e-9 * d) / d
        # The step has the expected energy d v. A longer one is the start of an oscillation.
        self.step_excess = step @ step / (d * v)
        if self.iterations and self.step_excess > _LONG_STEP:
            variance *= min(self.step_excess / _LONG_STEP, _MOST_INFLATION)
            self.step_share = max(_BACK_OFF * self.step_share, _SHORTEST_STEP)
        self.noisy: Message = r + step * self.n / d, variance

    def denoising_step(self, x: Array, errors: Array, divergence: float) -> None:
        """From the denoiser's x and its divergence a, pass on (x - a noisy) / (1 - a)."""
        (noisy, v), a = self.noisy, min(max(divergence, 1e-6), _MOST_DIVERGENCE)
        change = np.sum((x - self.x) ** 2) / (divergence * v * self.n + 1e-24 * (x @ x) + 1e-300)
        self.x, self.errors, self.divergence = x, errors, divergence
        new = (x - a * noisy) / (1 - a), max(v * a / (1 - a), 1e-24)
        self.from_prior = _damped(self.from_prior, new, self.step_share)
        self.iterations += 1
        self.step_share = min(self.step_share, 1 if self.iterations < _UNDAMPED else _STEP)
        if not self.awaits_flips:
            self.settled = self.iterations >= 3 and change**0.5 < self.options.tol
            self.settled &= not self.noise_falls
        elif change**0.5 < _SLOW**0.5 + self.options.tol or self.iterations >= _FLIPS_AT_LATEST:
            # Flips are admitted late, and not where heavy tails would pass for them.
            self.awaits_flips, self.flips = (
                False,
                FIRST_FLIPS * (_kurtosis(self.cavity[0]) < _HEAVY_TAILS),
            )

    def assumptions_hold(self, in_group: bool) -> bool:
        """Tell whether the errors were white Gaussian noise, and no more than the variances say."""
        # An operator that is aligned with the signal puts most of it into a few measurements.
        if _tails(self.cavity[0]) > 1:
            return False
        if self.divergence > _LITTLE:  # The denoiser removed too little for its errors to matter.
            return True
        # A denoiser with the divergence a removes about the share 1 - a of the noise's energy.
        removed, expected = self.noisy[0] - self.x, self.noisy[1] * (1 - self.divergence)
        most = most_chi_squared(min(self.m, self.n))
        # A unitary operator confuses no entries, and no other method shares a support as well.
        spectrum = self.balanced.lmmse.eigenvalues
        unitary = len(spectrum) == self.m == self.n and np.ptp(spectrum) < 1e-4 * spectrum[0]
        uncorrelated = (in_group and unitary) or is_uncorrelated(removed, self.model.parts)
        white = uncorrelated and abs(_tails(removed)) < 1
        return white and max(self.step_excess, float(removed.var() / expected)) < most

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
    """Solve a group of signals, which share the denoiser. Return None unless most are accepted."""
    group = [_Messages(*pair) for pair in zip(models, balanced, strict=True)]
    prior.begin(np.array([one.from_prior[1] for one in group]), group[0].m / group[0].n)
    for _ in range(models[0].options.max_iter):
        for one in group:
            one.output_step()
            one.lmmse_step()
        noisy, variances = (
            np.array(field) for field in zip(*(one.noisy for one in group), strict=True)
        )
        if not mean(noisy**2) + variances.sum() + sum(one.cavity[1] for one in group) < _BLOWN_UP:
            return None
        answers = prior.denoise(noisy.reshape(len(group), -1, models[0].parts), variances)
        for one, x, errors, divergence in zip(group, *answers, strict=True):
            one.denoising_step(x.ravel(), errors, divergence)
        if all(one.settled for one in group):
            break
    stands = 2 * sum(one.assumptions_hold(len(group) > 1) for one in group) > len(group)
    return [one.estimate() for one in group] if stands else None


def _damped(old: Message, new: Message, share: float) -> Message:
    """Move the mean and the standard deviation by `share` of the way from `old` to `new`."""
    std = share * new[1] ** 0.5 + (1 - share) * old[1] ** 0.5
    return old[0] + share * (new[0] - old[0]), std**2


def is_uncorrelated(values: Array, parts: int) -> bool:
    """Test the first two lags, allowing for a harmless correlation and four standard errors."""
    u = join_parts(values.reshape(-1, parts))
    u = u - u.mean()
    correlation = math.hypot(*(abs(np.vdot(u[lag:], u[:-lag])) for lag in (1, 2)))
    return bool(correlation <= (_HARMLESS + 4 / len(values) ** 0.5) * np.vdot(u, u).real)


def _tails(values: Array) -> float:
    """Return log(kurtosis / 3), in units of a harmless difference plus four standard errors."""
    return math.log(_kurtosis(values) / 3) / (
        _HARMLESS_LOG_RATIO + 4 * math.sqrt(24 / len(values)) / 3
    )


def _kurtosis(values: Array) -> float:
    u = values - mean(values)
    return mean((u / u.std()) ** 4) if u.std() > 0 else 3
