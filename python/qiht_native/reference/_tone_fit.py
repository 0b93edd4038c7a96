"""Newton's method on some tones and the noise, in the amplitudes over the noise and its inverse.

Time runs from the middle of the samples. Arrays of samples are (snapshots, samples, parts).
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.tones import Options
from .._support.checks import Array
from ._channel import Channel, edge_moments


@dataclass(frozen=True)
class Fit:
    """Some tones, and what is known of them."""

    #: (tones, axes), in radians per sample.
    frequencies: Array
    #: (snapshots, tones).
    amplitudes: Array
    #: The learned variance of each part of a tone's amplitudes.
    prior_variances: Array
    offsets: Array
    noise: float
    #: The log-likelihood, with the amplitudes integrated out.
    evidence: float = 0.0
    #: How many numbers the samples have decided.
    freedom: float = 0.0
    deviations: Array = field(default_factory=lambda: np.zeros(0))
    variances: Array = field(default_factory=lambda: np.zeros(0))
    converged: bool = False
    #: A frequency that a refinement leaves, counted by tone and axis.
    held: int | None = None

    @property
    def powers(self) -> Array:
        """The mean square of each part of a tone's amplitudes."""
        return np.asarray(np.mean(np.abs(self.amplitudes) ** 2, axis=0) / 2)

    @property
    def penalty(self) -> float:
        """Minus the exponent of the amplitudes' prior."""
        return float(np.sum(self.powers / self.prior_variances)) * len(self.amplitudes)


class Expansion(NamedTuple):
    """The log-likelihood to second order, in z and in t, where 1 + t divides the noise."""

    value: float
    slopes: Array
    weights: Array
    couplings: Array
    t_slope: float
    t_weight: float


class Step(NamedTuple):
    """Of the frequencies, of each snapshot's own unknowns, and of t; and twice its gain."""

    frequencies: Array
    own: Array
    t: float
    gain: float


class Newton:
    """Refines fits to one scene."""

    def __init__(self, options: Options, channel: Channel) -> None:
        self.options, self.channel, self.parts = options, channel, channel.lower.shape[1]
        self.sizes = np.array(options.sizes[-options.axes :])
        self.times = (
            np.indices(tuple(self.sizes)).reshape(options.axes, -1) - (self.sizes[:, None] - 1) / 2
        )
        self.bins = 2 * np.pi / self.sizes
        self.shape = (options.snapshots, self.times.shape[1], self.parts)
        self.present = np.broadcast_to(channel.seen[:, None], channel.lower.shape).reshape(
            self.shape
        )
        self.seen = max(int(self.present.sum()), 1)
        self.least_noise = max(0 if options.signs_only else options.noise or 0, 1e-7)
        #: A weight with which each sample is also drawn to its level.
        self.pull = 0.0
        # Beyond two bits the inner bins suffice, and a clipped sample may be far from its level.
        inner = np.maximum(-channel.lower, channel.upper) < 1e17
        self.pulled = self.present & (inner.reshape(self.shape) | (channel.others < 4))

    def predict(self, fit: Fit) -> Array:
        waves = np.exp(1j * fit.frequencies @ self.times)
        return np.asarray(self._in_parts(fit.amplitudes @ waves) + fit.offsets[:, None])

    def power_of(self, fit: Fit) -> float:
        """Return the mean square of the sum of the tones."""
        return float(np.mean((self.predict(fit) - fit.offsets[:, None]) ** 2))

    def expand(self, fit: Fit) -> Expansion:
        channel, z = self.channel, self.predict(fit)
        low, high = (
            (e.reshape(self.shape) - z) / fit.noise for e in (channel.lower, channel.upper)
        )
        if channel.others:
            values, (m0, m1, m2, m3) = edge_moments(low, high, 4)
            weights, couplings, t_weights = np.maximum(m0**2 - m1, 0), m2 - m0 * m1, m1**2 - m3
        else:  # The samples are exact.
            m0, weights = np.where(self.present, low, 0), self.present * 1.0
            values, m1 = -(m0**2) / 2 - weights * math.log(fit.noise), m0**2 - weights
            couplings, t_weights = -m0, m0**2 + weights
        miss = self.pulled * (channel.levels.reshape(self.shape) - z)
        return Expansion(
            values.sum() - self.pull * np.sum(miss**2) / 2,
            m0 / fit.noise + self.pull * miss,
            weights / fit.noise**2 + self.pull * self.pulled,
            couplings / fit.noise,
            -m1.sum(),
            t_weights.sum(),
        )

    def refine(self, fit: Fit, tolerance: float) -> Fit:
        """Stop where a step would gain under half the tolerance."""
        expansion = self.expand(fit)
        for steps in range(61):
            fit, step = self._solve(fit, expansion)
            if step.gain < tolerance or steps == 60:
                return replace(fit, converged=step.gain < tolerance)
            # No frequency moves over half a bin.
            farthest = np.max(np.abs(step.frequencies) / self.bins, initial=1e-9) / (1 + step.t)
            for share in min(1, 0.5 / farthest) / 2.0 ** np.arange(12):
                after = self.expand(trial := self._moved(fit, step, share))
                allowance = fit.freedom * math.log(trial.noise / fit.noise)
                if after.value - trial.penalty + allowance >= expansion.value - fit.penalty:
                    fit, expansion = (
                        replace(trial, prior_variances=trial.powers + trial.variances),
                        after,
                    )
                    break
            else:
                break
        return replace(fit, converged=True)  # What is left is rounding.

    def _in_parts(self, values: Array) -> Array:
        return np.stack([values.real, values.imag][: self.parts], axis=-1)

    def _solve(self, fit: Fit, expansion: Expansion) -> tuple[Fit, Step]:
        (count, axes), (lines, n, parts) = fit.frequencies.shape, self.shape
        waves, offsets = np.exp(1j * fit.frequencies @ self.times), parts * self.options.offset
        by_own = np.concatenate([waves, 1j * waves, np.outer([1, 1j][:offsets], np.ones(n))])
        by_frequency = 1j * fit.amplitudes[..., None, None] * waves[:, None] * self.times
        own, t = len(by_own), count * axes
        both = [np.broadcast_to(by_own, (lines, own, n)), by_frequency.reshape(lines, t, n)]
        J = self._in_parts(np.concatenate(both, axis=1)).reshape(lines, own + t, n * parts)
        # The last two columns are for t, and the gradient.
        extra = np.stack([expansion.couplings, expansion.slopes], axis=-1).reshape(lines, -1, 2)
        system = J @ np.dstack([J.swapaxes(1, 2) * expansion.weights.reshape(lines, -1, 1), extra])
        prior = np.concatenate(
            [np.tile(1 / fit.prior_variances, 2), [0.01 / self.channel.power] * offsets]
        )
        values = np.hstack([fit.amplitudes.real, fit.amplitudes.imag])
        system[:, : 2 * count, -1] -= values * prior[: 2 * count]

        # Eliminate each snapshot's own unknowns, and then the frequencies.
        block = system[:, :own, :own] * (1 + 1e-12 * np.eye(own)) + np.diag(prior)
        covariance, coupled = np.linalg.inv(block), system[:, :own, own:]
        regression = covariance @ coupled
        variances = (
            covariance.diagonal(0, 1, 2)[:, : 2 * count].reshape(lines, 2, count).mean((0, 1))
        )
        freedom = min(
            lines * (own - 2 * np.sum(variances / fit.prior_variances)) + t, self.seen - 1
        )
        shared = np.zeros((t + 2, t + 2))
        shared[:t] = system[:, own:, own:].sum(axis=0)
        shared[t:, :t] = shared[:t, t:].T
        shared[:t, :t] += np.diag(np.tile(self.bins**-2, count))  # Each is held to about a bin.
        if fit.held is not None:
            shared[fit.held, fit.held] *= 1e9
        shared[t, t:] = expansion.t_weight + 1, expansion.t_slope - freedom
        shared -= np.sum(coupled.swapaxes(1, 2) @ regression, axis=0)
        errors = np.linalg.inv(shared[:t, :t])
        moves = errors @ shared[:t, t:]
        (t_weight, t_slope), (_, rest) = shared[t:, t:] - shared[t:, :t] @ moves

        held = self.options.signs_only or self.pull > 0
        down, up = (math.tanh(math.log(fit.noise / limit)) for limit in (100, self.least_noise))
        change = 0 if held else np.clip(t_slope / max(t_weight, 1), -0.9, 0.98)
        change = float(np.clip(change, min(down, 0), max(up, 0)))
        move = moves @ [-change, 1]
        gain = change * (2 * t_slope - change * t_weight) - rest
        occam = (np.linalg.slogdet(block)[1].sum() - lines * np.log(prior).sum()) / 2
        fit = replace(
            fit,
            evidence=expansion.value - fit.penalty - occam,
            freedom=freedom,
            deviations=np.sqrt(np.abs(errors.diagonal())).reshape(count, axes),
            variances=variances,
        )
        return fit, Step(move.reshape(count, axes), regression @ [*-move, -change, 1], change, gain)

    def _moved(self, fit: Fit, step: Step, share: float) -> Fit:
        length, count = share / (1 + share * step.t), len(fit.prior_variances)
        re, im, offsets = np.split(length * step.own, [count, 2 * count], axis=1)
        return replace(
            fit,
            frequencies=fit.frequencies + length * step.frequencies,
            amplitudes=fit.amplitudes + re + 1j * im,
            offsets=fit.offsets + offsets if self.options.offset else fit.offsets,
            # To first order this divides by 1 + t. For fine bins, it is exact.
            noise=fit.noise * math.sqrt((1 - share * step.t) / (1 + share * step.t)),
        )
