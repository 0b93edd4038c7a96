"""Newton's method on all the tones and the noise at once.

With g for the gradient in the tones' unknowns and c for their coupling to t, a step solves::

    [H   c       ] [change]   [g      ]
    [c'  t_weight] [t     ] = [t_slope]

A vector has each snapshot's real and imaginary amplitudes, then the frequencies, and last t.
"""

import math

import numpy as np

from .._support.checks import Array
from ._tone_fit import Fit, Samples

# Explained in cpp/qiht/tones/newton.hpp.
_MOST_STEPS = 60
_PERTURBATION = 0.1
_FEW_TONES = 8
_MOST_PRODUCTS = 10
_LEFT_OVER = 0.03
_MOST_NOISE = 100
_LONGEST_MOVE = 0.5
_MOST_HALVINGS = 12
_DAMPING_RISE = 10
_LEAST_DAMPING = 0.01
_DAMPING_FALL = 5

# Explained in cpp/qiht/tones/curvature.hpp.
_ROUNDING = 1e-12
_HELD_PRECISION = 1e9


class Curvature:
    """``H = J' diag(weights) J + prior``, with each snapshot's amplitudes eliminated."""

    def __init__(self, samples: Samples, fit: Fit, weights: Array, damping: float) -> None:
        (snapshots, n, parts), count = samples.shape, len(fit.tones)
        waves = np.array([samples.wave(tone) for tone in fit.waves]).reshape(-1, n)
        amplitudes = np.array([tone.amplitudes for tone in fit.tones]).reshape(count, snapshots).T
        own, shared = 2 * len(waves), count * len(samples.sizes)
        by_amplitude = np.broadcast_to(np.concatenate([waves, 1j * waves]), (snapshots, own, n))
        by_frequency = 1j * amplitudes[..., None, None] * waves[:count, None] * samples.times
        both = np.concatenate([by_amplitude, by_frequency.reshape(snapshots, shared, n)], axis=1)
        #: J, as (snapshots, unknowns, samples).
        self._jacobian = samples.in_parts(both).reshape(snapshots, own + shared, n * parts)
        self._shape, self._own = samples.shape, own
        H = (self._jacobian * weights.reshape(snapshots, 1, -1)) @ self._jacobian.swapaxes(1, 2)

        prior = np.tile([tone.relative_floor / tone.prior_variance for tone in fit.waves], 2)
        block = H[:, :own, :own] * (1 + _ROUNDING * np.eye(own)) + np.diag(prior)
        self._covariance = np.linalg.inv(block)
        self._regression = self._covariance @ H[:, :own, own:]
        fit.log_occam_factor = (
            np.linalg.slogdet(block)[1].sum() - snapshots * np.log(prior).sum()
        ) / 2
        variances = self._covariance.diagonal(0, 1, 2).reshape(snapshots, 2, -1).mean(axis=(0, 1))
        for tone, variance in zip(fit.waves, variances, strict=True):
            tone.variance = variance * tone.relative_floor

        # A weak prior keeps a frequency within about a bin, if the samples do not determine it.
        relative_floors = np.repeat([tone.relative_floor for tone in fit.tones], len(samples.sizes))
        diagonal = H.diagonal(0, 1, 2)[:, own:].sum(axis=0)
        added_diagonal = relative_floors / np.tile(samples.bins**2, count) + damping * diagonal
        if fit.held is not None:
            added_diagonal[fit.held] = _HELD_PRECISION * (
                diagonal[fit.held] + added_diagonal[fit.held]
            )
        reduced = np.sum(H[:, own:, own:] - H[:, own:, :own] @ self._regression, axis=0)
        self._inverse = np.linalg.inv(reduced + np.diag(added_diagonal))
        deviations = np.sqrt(np.abs(self._inverse.diagonal()) * relative_floors)
        for tone, deviation in zip(
            fit.tones, deviations.reshape(-1, len(samples.sizes)), strict=True
        ):
            tone.deviation = deviation
        #: The diagonal that is added to J' diag(weights) J.
        self.prior = np.concatenate([np.tile(prior, snapshots), added_diagonal, [0]])

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Return the amplitudes' part, by snapshot, and the frequencies'."""
        size = self._shape[0] * self._own
        return vector[:size].reshape(self._shape[0], self._own), vector[size:-1]

    def correlate(self, values: Array) -> Array:
        """Return J' values."""
        products = np.einsum("sun,sn->su", self._jacobian, values.reshape(self._shape[0], -1))
        own, shared = np.split(products, [self._own], axis=1)
        return np.concatenate([own.ravel(), shared.sum(axis=0), [0]])

    def change_of_samples(self, vector: Array) -> Array:
        """Return J vector."""
        own, shared = self.split(vector)
        each = np.hstack([own, np.tile(shared, (len(own), 1))])
        return np.asarray(np.einsum("su,sun->sn", each, self._jacobian)).reshape(self._shape)

    def solve(self, vector: Array) -> Array:
        """Return the inverse of H times a vector."""
        own, shared = self.split(vector)
        moves = self._inverse @ (shared - np.einsum("so,sof->f", own, self._regression))
        changes = np.einsum("sop,sp->so", self._covariance, own) - self._regression @ moves
        return np.concatenate([changes.ravel(), moves, [0]])


class Newton:
    """Refines fits to one scene."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        #: Whether the samples are spread like those of a full grid.
        self.even = True
        self._damping = 0.0

    def refine(self, fit: Fit, enough: float) -> Fit:
        """Return a fit whose Newton decrement is under `enough`."""
        self._damping, fit = 0, fit.copy()
        fit.expansion = self.samples.expand(fit)
        return self.resume(fit, enough)

    def resume(self, fit: Fit, enough: float) -> Fit:
        """Like `refine`, for a fit whose expansion is up to date."""
        fit = fit.copy()
        for steps in range(_MOST_STEPS + 1):
            curvature, step = self._planned(fit)
            fit.converged = fit.decrement < enough
            if fit.converged or steps == _MOST_STEPS:
                break
            if (moved := self._stepped(fit, *curvature.split(step), step[-1])) is None:
                fit.converged, fit.decrement = True, 0  # What is left is rounding.
                break
            fit = moved
        if self._damping > 0:
            Curvature(self.samples, fit, self._weights(fit), 0)  # For the deviations.
        return fit

    def _weights(self, fit: Fit) -> Array:
        """Return the weights or, where that changes H little, their mean."""
        weights, samples = fit.expansion.weights, self.samples
        unevenness = weights.size / max(fit.expansion.effective_samples, 1e-300) - 1
        slight = self.even and unevenness * 2 * len(fit.waves) / weights[0].size < _PERTURBATION
        if slight and (len(fit.tones) > _FEW_TONES or not samples.uneven(fit)):
            return np.full(weights.shape, weights.mean())
        return weights

    def _planned(self, fit: Fit) -> tuple[Curvature, Array]:
        """Return the step, and store the decrement and the posterior variances in the fit."""
        samples, expansion, weights = self.samples, fit.expansion, self._weights(fit)
        curvature, averaged = (
            Curvature(samples, fit, weights, self._damping),
            weights is not expansion.weights,
        )
        self._describe(fit, len(curvature.prior) - 1)
        gradient, coupling = (
            curvature.correlate(v) for v in (expansion.slopes, expansion.couplings)
        )
        own = curvature.split(gradient)[0]
        for k, tone in enumerate(fit.tones):
            pull = tone.relative_floor / tone.prior_variance * tone.amplitudes
            own[:, k] -= pull.real
            own[:, len(fit.waves) + k] -= pull.imag
        gradient[-1], t_weight = expansion.t_slope - fit.degrees_of_freedom, expansion.t_weight + 1
        # Signs show only the amplitudes over the noise.
        noise_moves = not samples.options.signs_only and samples.pull == 0
        response = curvature.solve(coupling)
        t_curvature = max(t_weight - coupling @ response, 1 + averaged * expansion.t_weight / 10)
        response[-1] = -1

        def precondition(right: Array) -> Array:
            out = curvature.solve(right)
            t = noise_moves * (right[-1] - coupling @ out) / t_curvature
            return np.asarray(out - t * response)

        def product(vector: Array) -> Array:
            change = curvature.change_of_samples(vector)
            out = curvature.correlate(expansion.weights * change) + vector[-1] * coupling
            out[-1] = coupling @ vector + t_weight * vector[-1]
            return np.asarray(out + curvature.prior * vector)

        free_t = precondition(gradient)[-1]
        held_t = 0.0
        if self._bounded(fit, free_t) != free_t:  # The rest is solved for with t at its bound.
            held_t, noise_moves = self._bounded(fit, free_t), False
            gradient -= held_t * coupling
        step = search = precondition(gradient)
        if averaged and samples.uneven(fit) and fit.tones:
            # Conjugate gradients, on the system with the true weights.
            step, residual, left = 0 * step, gradient, gradient @ search
            for _ in range(_MOST_PRODUCTS):
                if not left > 0:
                    break
                image = product(search)
                length = left / max(search @ image, 1e-6 * left)
                step, residual = step + length * search, residual - length * image
                before, left = left, residual @ (direction := precondition(residual))
                if left < _LEFT_OVER * gradient @ step:
                    break
                search = direction + left / before * search
        fit.decrement = gradient @ step + held_t * (2 * gradient[-1] - held_t * t_weight)
        step[-1] = self._bounded(fit, step[-1] + held_t)
        return curvature, step

    def _describe(self, fit: Fit, unknowns: int) -> None:
        samples, snapshots = self.samples, self.samples.shape[0]
        fit.posterior = fit.expansion.value - fit.penalty
        undecided = sum(2 * snapshots * tone.variance / tone.prior_variance for tone in fit.waves)
        fit.degrees_of_freedom = min(unknowns - undecided, samples.seen - 1)
        # Where few samples are near a threshold, the weights understate what the others rule out.
        least = 0 if samples.quadratic(fit) else samples.seen / (2 * fit.noise**2)
        for tone in fit.tones:
            tone.information = max(fit.expansion.weights.sum(), least) / (2 * snapshots)

    def _bounded(self, fit: Fit, t: float) -> float:
        down, up = (
            math.tanh(math.log(fit.noise / to)) for to in (_MOST_NOISE, self.samples.least_noise)
        )
        return min(max(t, -0.9, min(down, 0)), 0.98, max(up, 0))

    def _stepped(self, fit: Fit, changes: Array, moves: Array, t: float) -> Fit | None:
        """Halve the step until the posterior rises. No frequency leaves its main lobe."""
        samples, waves = self.samples, len(fit.waves)
        moves = moves.reshape(-1, len(samples.sizes))
        farthest = np.max(np.abs(moves) / samples.bins, initial=1e-9) / (1 + t)
        for share in min(1, _LONGEST_MOVE / farthest) / 2.0 ** np.arange(_MOST_HALVINGS):
            trial, length = fit.copy(), share / (1 + share * t)
            # To first order this divides by 1 + t. For fine bins, it is exact.
            trial.noise *= math.sqrt((1 - share * t) / (1 + share * t))
            for tone, move in zip(trial.tones, moves, strict=True):
                tone.frequency = tone.frequency + length * move
            for k, tone in enumerate(trial.waves):
                tone.amplitudes = tone.amplitudes + length * (
                    changes[:, k] + 1j * changes[:, waves + k]
                )
            trial.expansion = samples.expand(trial)
            after = (
                trial.expansion.value
                - trial.penalty
                + fit.degrees_of_freedom * math.log(trial.noise / fit.noise)
            )
            if not after >= fit.posterior - samples.rounding:
                continue
            for tone in trial.tones:
                tone.prior_variance = tone.power + tone.variance
            # A few frequencies that are barely determined must not shorten the others' steps.
            if len(fit.tones) > 2 and share < 0.5:
                self._damping = max(_DAMPING_RISE * self._damping, _LEAST_DAMPING)
            elif len(fit.tones) > 2 and share == 1:
                self._damping /= _DAMPING_FALL
            return trial
        return None
