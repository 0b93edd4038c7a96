"""Generalised vector approximate message passing.

A belief is a mean vector and one variance. Each stage refines the belief that it is given, and
passes on only what it has added. Vectors have their parts along a last axis.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._problem.posterior import Options, Posterior
from .._result import Status
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._channel import Channel
from ._priors import Prior
from ._products import products

#: Maps (r, p, ridge) to (x - r, p - A x), for the x of least |A x - p|^2 + ridge |x - r|^2.
_LinearStage = Callable[[Array, Array, float], tuple[Array, Array]]


class _ChannelStage:
    """The stage that knows the bins. It learns the noise and the corruption as it goes."""

    def __init__(self, channel: Channel, options: Options) -> None:
        self.channel, self.options, self.noise = channel, options, channel.first_noise
        self.flips = options.flips or 0.0

    def denoise(self, mean: Array, variance: float, noise_floor: float) -> tuple[Array, float]:
        """Return what the bins add to the belief that z is N(mean, variance)."""
        channel, options = self.channel, self.options
        if options.noise is not None:
            self.noise = options.noise * options.noise
        self.noise = max(self.noise, noise_floor * channel.power)
        total = variance + self.noise * channel.gains
        shift, narrowing, corrupted = channel.weigh(mean, total, self.flips)

        def averages(weights: Array) -> tuple[float, float]:
            moved = np.sum(weights * shift**2) / weights.sum()
            narrowed = np.clip(np.sum(weights * narrowing) / weights.sum(), 1e-4, 1)
            return moved, max(narrowed, 0.3 * min(moved, 1))

        precision = averages(1 / total)[1] * np.mean(1 / total)
        if options.noise is None:
            moved, narrowed = averages(channel.gains / total)
            self.noise = max(self.noise * np.clip(moved / narrowed, 0.25, 4), 1e-30)
        if options.flips is None and self.flips:
            self.flips = np.clip(corrupted, 1e-9, 0.4)
        added_variance = max(1 / precision - variance, 1e-3 * variance)
        return mean + shift / np.sqrt(total) / precision, added_variance


def pass_messages(job: Posterior, channel: Channel, prior: Prior) -> dict[str, Any]:
    """Return the fields of one signal, in the units of the spectrum and the channel."""
    problem, options, spectrum = job.problem, job.options, job.spectrum
    eigenvalues, weights = spectrum.eigenvalues, spectrum.counts * problem.signal_parts
    bins, linear = _ChannelStage(channel, options), _linear_stage(job)
    x = np.zeros((len(job.stretch), problem.signal_parts))
    p1 = np.zeros((problem.m, problem.parts))
    ratio = p1.size / x.size
    prior.begin(channel.power * ratio, ratio)
    variance = np.full(len(x), channel.power * ratio * problem.signal_parts)
    t1, r2, v2 = channel.power, x, channel.power * ratio
    p2, t2 = p1, t1

    status, done = Status.MAX_ITER, 0
    while done < options.max_iter:
        damping = 0.5 if spectrum.annealed else 1 if done < 5 else 0.8
        heard = bins.denoise(p1, t1, _noise_floor(done) if spectrum.annealed else 0)
        if done and heard[1] > 4 * t2:  # What is far vaguer takes only half the precision away.
            share = t2 / (t2 + heard[1])
            p2, t2 = p2 + share * (heard[0] - p2), 2 * share * heard[1]
        else:
            p2, t2 = _approach(p2, t2, *heard, damping if done else 1)

        ridge = t2 / v2
        change, gap = linear(join_parts(r2), join_parts(p2), ridge)
        decided = np.sum(weights * eigenvalues / (eigenvalues + ridge))
        x_open, z_open = max(x.size - decided, 1e-9 * decided), p1.size - decided
        r1, v1 = r2 + split_parts(change) * x.size / decided, v2 * x_open / decided
        p1, t1 = p2 - split_parts(gap) * p1.size / z_open, t2 * decided / z_open

        new, spread, slope = prior.denoise(r1, v1)
        if not spread.sum() + np.sum(new**2) + v2 + t1 < 1e12 * (x.size + p1.size):
            status = Status.DIVERGED
            break
        moved, x, variance, done = np.sum((new - x) ** 2), new, spread, done + 1
        rounding = 30 * float(np.finfo(problem.real_dtype).eps)
        allowed = options.tol**2 * variance.sum() + rounding**2 * np.sum(x**2)
        if options.flips is None and not bins.flips:
            # A large measurement is called corrupted only once the prior cannot explain it.
            slow = moved <= allowed + 0.3**2 * variance.sum() or done >= 20
            bins.flips = (
                0.01 if slow and not (spectrum.annealed and _noise_floor(done) >= 0.1) else 0
            )
        elif done >= (75 if spectrum.annealed else 3) and options.tol > 0 and moved <= allowed:
            status = Status.TOLERANCE
            break

        kept = np.clip(slope, 1e-6, 0.95)
        added = (x - kept * r1) / (1 - kept), max(v1 * kept / (1 - kept), 1e-24)
        r2, v2 = _approach(r2, v2, *added, damping)
    fields = {"x": join_parts(x), "std": np.sqrt(variance), "iterations": done, "status": status}
    return {**fields, "noise": math.sqrt(bins.noise), "flips": bins.flips}


def _noise_floor(iteration: int) -> float:
    return 4 * math.exp(-0.15 * iteration - 0.01 * max(iteration - 45, 0) ** 2)


def _approach(
    mean: Array, variance: float, new_mean: Array, new_variance: float, share: float
) -> tuple[Array, float]:
    deviation = share * np.sqrt(new_variance) + (1 - share) * np.sqrt(variance)
    return mean + share * (new_mean - mean), deviation**2


def _linear_stage(job: Posterior) -> _LinearStage:
    spectrum, problem = job.spectrum, job.problem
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
