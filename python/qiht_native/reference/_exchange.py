"""The channel and the linear stage of message passing, and the beliefs between them.

A belief is a mean vector and one variance. Vectors have their parts along a last axis.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._analysis.spectrum import Spectrum
from .._problem.posterior import Posterior
from .._problem.problem import Problem
from .._result import Status
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._channel import Channel
from ._products import products

Belief = tuple[Array, float]
#: Maps (r, p, ridge) to (x - r, p - A x), for the x of least |A x - p|^2 + ridge |x - r|^2.
_LinearStage = Callable[[Array, Array, float], tuple[Array, Array]]


class Exchange:
    """One signal's messages. It learns the noise and the corruption as it goes."""

    def __init__(self, job: Posterior, spectrum: Spectrum, channel: Channel, n: int) -> None:
        self.options, self.spectrum, self.channel = job.options, spectrum, channel
        self.linear, self.iterations = _linear_stage(job.problem, spectrum), 0
        self.rounding = 30 * float(np.finfo(job.problem.real_dtype).eps)
        noise, flips = job.options.noise, job.options.flips
        self.learns_noise, self.trusts = noise is None, flips is None
        self.jumps = False
        self.noise, self.flips = (
            channel.first_noise if noise is None else noise * noise,
            flips or 0.0,
        )
        self.ratio = channel.gains.size / (n * job.options.signal_parts)
        self.from_prior: Belief = (
            np.zeros((n, job.options.signal_parts)),
            channel.power * self.ratio,
        )
        self.to_channel: Belief = np.zeros(channel.gains.shape), channel.power
        self.from_channel = self.to_channel

    def step(self, damping: float) -> tuple[Array, float]:
        """Return how far the measurements move the prior's belief, and in how many dimensions."""
        (p, t), heard = self.from_channel, self._hear_channel(*self.to_channel)
        if (
            self.iterations and heard[1] > 4 * t
        ):  # What is far vaguer takes half the precision away.
            share = t / (t + heard[1])
            p, t = p + share * (heard[0] - p), 2 * share * heard[1]
        else:
            p, t = approach((p, t), heard, damping if self.iterations else 1)
        (r, v), eigenvalues = self.from_prior, self.spectrum.eigenvalues
        change, gap = self.linear(join_parts(r), join_parts(p), t / v)
        decided = r.shape[1] * np.sum(self.spectrum.counts * eigenvalues / (eigenvalues + t / v))
        self.from_channel, z_open = (p, t), p.size - decided
        self.to_channel = p - split_parts(gap) * p.size / z_open, t * decided / z_open
        return split_parts(change), decided

    def consider_flips(self) -> None:
        """Begin to learn corruption, unless the predictions have heavy tails of their own."""
        squares, self.trusts = self.to_channel[0] ** 2, False
        self.flips = 0.0 if np.mean(squares**2) > 6 * squares.mean() ** 2 else 0.01

    def blown_up(self, energy: float) -> bool:
        (r, v), (p, t) = self.from_prior, self.to_channel
        return not energy + v + t < 1e12 * (r.size + p.size)

    def fields(self, x: Array, errors: Array, status: Status) -> dict[str, Any]:
        """Return them in the units of the spectrum and the channel."""
        fields = {"x": join_parts(x), "std": np.sqrt(errors), "iterations": self.iterations}
        learned = {"noise": math.sqrt(self.noise), "flips": self.flips}
        return {**fields, **learned, "status": status, "offset": self.channel.offset}

    def _hear_channel(self, mean: Array, variance: float) -> Belief:
        """Return what the bins add to the belief that z is N(mean, variance)."""
        gains = self.channel.gains
        total = variance + self.noise * gains
        shift, narrowing, corrupted = self.channel.weigh(mean, total, self.flips)

        def averages(weights: Array) -> tuple[float, float]:
            moved = np.sum(weights * shift**2) / weights.sum()
            narrowed = np.clip(np.sum(weights * narrowing) / weights.sum(), 1e-4, 1)
            return moved, max(narrowed, 0.3 * min(moved, 1))

        precision = averages(1 / total)[1] * np.mean(1 / total)
        if self.learns_noise:
            moved, narrowed = averages(gains / total)
            # Scaling the whole variance, and not the noise's share, lets that rise from nothing.
            known = variance * np.sum(1 / total) / np.sum(gains / total) * self.jumps
            factor = np.clip(moved / narrowed, 0.25, 4)
            self.noise = max((self.noise + known) * factor - known, 1e-30)
        if self.options.flips is None and self.flips:
            self.flips = np.clip(corrupted, 1e-9, 0.4)
        added_variance = max(1 / precision - variance, 1e-3 * variance)
        return mean + shift / np.sqrt(total) / precision, added_variance


def approach(old: Belief, new: Belief, share: float) -> Belief:
    """Move a belief a share of the way to another."""
    deviation = share * np.sqrt(new[1]) + (1 - share) * np.sqrt(old[1])
    return old[0] + share * (new[0] - old[0]), deviation**2


def _linear_stage(problem: Problem, spectrum: Spectrum) -> _LinearStage:
    split_rows = problem.signal_parts < problem.parts

    if spectrum.unit is None:
        left, right, eigenvalues = spectrum.left, spectrum.right, spectrum.eigenvalues
        assert left is not None
        assert right is not None
        tall = left.shape[0] < left.shape[1]

        def by_factors(r: Array, p: Array, ridge: float) -> tuple[Array, Array]:
            p = np.concatenate([p.real, p.imag]) if split_rows else p
            along = right @ r
            step = (left @ p - (eigenvalues * along if tall else along)) / (eigenvalues + ridge)
            gap = p - (along + step) @ left.conj() if tall else ridge * step @ left.conj()
            gap = gap[: problem.m] + 1j * gap[problem.m :] if split_rows else gap
            return step @ right.conj(), gap

        return by_factors

    forward, adjoint = products(spectrum.unit)

    def by_products(r: Array, p: Array, ridge: float) -> tuple[Array, Array]:
        gap = p - forward(r)
        if spectrum.orthogonal:
            gap = gap / (spectrum.eigenvalues[0] + ridge)
            return adjoint(gap), ridge * gap
        # Conjugate gradients on |gap - A x|^2 + ridge |x|^2.
        x, direction, last_slope, floor = np.zeros_like(r), np.zeros_like(r), 1.0, 0.0
        for _ in range(50):
            pull = adjoint(gap).real if split_rows else adjoint(gap)
            slope = _energy(pull - ridge * x)
            floor = floor or 1e-12 * slope
            if not slope > max(1e-4 * _energy(pull), floor):
                break
            direction, last_slope = pull - ridge * x + slope / last_slope * direction, slope
            image = forward(direction)
            length = slope / (_energy(image) + ridge * _energy(direction))
            x, gap = x + length * direction, gap - length * image
        return x, gap

    return by_products


def _energy(x: Array) -> float:
    return float(np.vdot(x, x).real)
