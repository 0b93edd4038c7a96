"""Generalised vector approximate message passing.

A belief is a mean vector and one variance. Each stage refines the belief that it is given, and
passes on only what it has added.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.attempts import best_attempt
from .._problem.posterior import Iterate, RecoverSetup
from .._problem.problem import Problem
from .._problem.sparser import Solvers, prefer_sparser
from .._quantizer import Quantizer
from .._result import Result, Status
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._channel import Channel
from ._priors import Prior, SparsePrior
from ._products import products
from ._thresholding import qiht

#: Maps (r, p, ridge) to (x - r, p - A x), for the x of least |A x - p|^2 + ridge |x - r|^2.
_LinearStage = Callable[[Array, Array, float], tuple[Array, Array]]


def recover(
    A: Any,
    y: ArrayLike,
    quantizer: Quantizer,
    *,
    dither: ArrayLike | None = None,
    noise: float | None = None,
    flips: float | None = None,
    tol: float = 0.02,
    max_iter: int = 100,
    real: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Find the posterior mean by message passing; the twin of `qiht_native.recover`."""
    problem = Problem(A, y, real)
    setup = RecoverSetup(problem, quantizer, dither, noise, flips, tol, max_iter)
    data = setup.read(slice(0, problem.count))
    fields = best_attempt(setup, *data, _iteration(setup), block=1)
    prefer_sparser(setup, *data, fields, Solvers(qiht, _iteration), block=1)
    return setup.result(fields)


def _iteration(setup: RecoverSetup) -> Iterate:
    problem, linear = setup.problem, _linear_stage(setup)

    def iterate(codes: Array, shifts: Array | None, share: float | None) -> dict[str, Array]:
        count, n = len(codes), len(setup.stretch)
        mean, variance = np.zeros((count, n, problem.signal_parts)), np.zeros((count, n))
        iterations, status = np.zeros(count, np.int64), np.zeros(count, np.int8)
        fields = {"noise": np.zeros(count), "flips": np.zeros(count)}
        for i in range(count):
            shift = 0 if shifts is None else shifts[i % len(shifts)].astype(float)
            channel = Channel(setup, codes[i], shift, share)
            with np.errstate(all="ignore"):
                mean[i], variance[i], iterations[i], status[i] = _iterate(
                    setup, channel, SparsePrior(setup.stretch), linear
                )
            fields["noise"][i] = math.sqrt(channel.noise_variance)
            fields["flips"][i] = channel.flips
        return dict(
            fields, mean=join_parts(mean), variance=variance, iterations=iterations, status=status
        )

    return iterate


def _iterate(
    setup: RecoverSetup, channel: Channel, prior: Prior, linear: _LinearStage
) -> tuple[Array, Array, int, Status]:
    """Return the posterior mean and variance. Vectors have their parts along a last axis."""
    problem, eigenvalues, weights = (
        setup.problem,
        setup.spectrum.eigenvalues,
        setup.spectrum.weights,
    )
    x = np.zeros((len(setup.stretch), problem.signal_parts))
    p1 = np.zeros((problem.m, problem.parts))
    ratio = p1.size / x.size
    variance = prior.begin(channel.power * ratio, ratio) * problem.signal_parts
    t1, r2, v2 = channel.power, x, channel.power * ratio
    p2, t2 = p1, t1
    damping, least_iterations = (0.5, 75) if setup.annealed else (0.7, 3)

    for iteration in range(1, setup.max_iter + 1):
        heard = channel.denoise(p1, t1, _noise_floor(iteration - 1) if setup.annealed else 0)
        p2, t2 = _approach(p2, t2, *heard, 1 if iteration == 1 else damping)

        ridge = t2 / v2
        change, gap = linear(join_parts(r2), join_parts(p2), ridge)
        decided = np.sum(weights * eigenvalues / (eigenvalues + ridge))
        x_open, z_open = max(x.size - decided, 1e-9 * decided), p1.size - decided
        r1, v1 = r2 + split_parts(change) * x.size / decided, v2 * x_open / decided
        p1, t1 = p2 - split_parts(gap) * p1.size / z_open, t2 * decided / z_open

        new, spread, slope = prior.denoise(r1, v1)
        if not spread.sum() + np.sum(new**2) + v2 + t1 < 1e12 * (x.size + p1.size):
            return x, variance, iteration - 1, Status.DIVERGED
        moved, x, variance = np.sum((new - x) ** 2), new, spread
        rounding = 30 * float(np.finfo(problem.real_dtype).eps)
        allowed = setup.tol**2 * variance.sum() + rounding**2 * np.sum(x**2)
        if iteration >= least_iterations and setup.tol > 0 and moved <= allowed:
            return x, variance, iteration, Status.TOLERANCE

        kept = np.clip(slope, 1e-6, 0.95)
        added = (x - kept * r1) / (1 - kept), max(v1 * kept / (1 - kept), 1e-24)
        r2, v2 = _approach(r2, v2, *added, damping)
    return x, variance, setup.max_iter, Status.MAX_ITER


def _noise_floor(iteration: int) -> float:
    return 4 * math.exp(-0.15 * iteration - 0.01 * max(iteration - 45, 0) ** 2)


def _approach(
    mean: Array, variance: float, new_mean: Array, new_variance: float, share: float
) -> tuple[Array, float]:
    deviation = share * np.sqrt(new_variance) + (1 - share) * np.sqrt(variance)
    return mean + share * (new_mean - mean), deviation**2


def _linear_stage(setup: RecoverSetup) -> _LinearStage:
    spectrum, problem = setup.spectrum, setup.problem
    split_rows = problem.signal_parts < problem.parts

    if spectrum.unit is None:
        assert spectrum.left is not None
        assert spectrum.right is not None
        Uh, Vh = (
            join_parts(np.moveaxis(planes, 0, -1)) for planes in (spectrum.left, spectrum.right)
        )
        U, V, s = Uh.conj().T, Vh.conj().T, np.sqrt(spectrum.eigenvalues)

        def by_svd(r: Array, p: Array, ridge: float) -> tuple[Array, Array]:
            p = np.concatenate([p.real, p.imag]) if split_rows else p
            along_v = s * (Uh @ p - s * (Vh @ r)) / (s**2 + ridge)
            gap = p - U @ (s * (Vh @ r + along_v))
            return V @ along_v, gap[: problem.m] + 1j * gap[problem.m :] if split_rows else gap

        return by_svd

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
