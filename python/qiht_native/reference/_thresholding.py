"""QIHT, BIHT, IHT and single thresholding."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._problem.problem import Problem
from .._problem.thresholding import Group, Job, Options, single_step
from .._quantizer import Quantizer
from .._result import Fields, Result, Status
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import join_parts, split_parts
from ._kernels import cost_against, largest, levels_of
from ._products import Product, products
from ._settling import Settling


class _Quantized:
    """The residual y - Q(A x + dither) of one signal."""

    bounded = True
    #: It has given up on consistency, and takes the levels for plain values.
    linear = False

    def __init__(self, codes: Array, quantizer: Quantizer, dither: Array | int, dtype: Any) -> None:
        self.codes, self.quantizer, self.dither = codes, quantizer, dither
        self.y = join_parts(quantizer.levels[codes].astype(dtype))

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - z - self.dither) if self.linear else self._of_levels(z)

    def _of_levels(self, z: Array) -> Array:
        return np.asarray(self.y - levels_of(z + self.dither, self.quantizer))

    def cost(self, z: Array) -> float:
        return float(cost_against(split_parts(z + self.dither), self.codes, self.quantizer).sum())

    def loss(self, r: Array) -> float:
        return _norm(r) if self.linear else float(np.abs(split_parts(r)).sum(dtype=float))

    def smooth_cost(self, z: Array, r: Array) -> float:
        """Return the cost for thresholds midway between the levels, if many mismatch."""
        if self.linear:
            return _norm(r)
        if self.mismatches(z) <= 0.2 * split_parts(r).size:
            return np.inf
        scale = np.abs(self.quantizer.levels).max()
        return float(np.vdot(r / scale, (self.y - (z + self.dither) - r / 2) / scale).real)

    def mismatches(self, z: Array) -> int:
        return int(np.count_nonzero(split_parts(self._of_levels(z))))


class _Signs(_Quantized):
    """The measured signs themselves, whatever the estimate."""

    def __call__(self, z: Array) -> Array:
        return self.y


class _Linear:
    """The residual y - A x of one signal."""

    bounded = linear = False

    def __init__(self, y: Array) -> None:
        self.y = y

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - z)

    def cost(self, z: Array) -> float:
        return float(np.sum(np.abs(self.y - z) ** 2, dtype=float) / 2)

    def loss(self, r: Array) -> float:
        return _norm(r)

    def smooth_cost(self, z: Array, r: Array) -> float:
        return _norm(r)

    def mismatches(self, z: Array) -> int:
        return 0


_Residual = _Quantized | _Linear


class _Outcome(NamedTuple):
    x: Array
    status: Status
    iterations: int
    #: The cost and the mismatches of each iterate, where they are asked for.
    history: list[tuple[float, int]]


def _iterate(
    forward: Product, adjoint: Product, residual: _Residual, x: Array, job: Job
) -> tuple[_Outcome, Array]:
    """Run x <- H_k(x + step * A^H residual(A x)). Return the outcome, and A x of its estimate."""
    history = []
    settling, residual.linear = Settling(job.options), job.options.linear
    settled, limit, zero = False, np.inf, np.zeros_like(residual.y)
    loss_at_zero = residual.loss(residual(zero)) if residual.bounded else np.inf
    for iteration in itertools.count():
        z = forward(x).astype(residual.y.dtype, copy=False)
        r = residual(z)
        if job.options.history:
            history.append((residual.cost(z), residual.mismatches(z)))
        if iteration == 0 and not residual.bounded:
            limit = 1e6 * max(_peak(r), _peak(residual.y))

        status = Status.DIVERGED
        if not np.isfinite(z).all() or not (residual.bounded or _peak(r) <= limit):
            break
        if not r.any() and np.count_nonzero(x) <= job.options.k:
            status = Status.CONSISTENT
            break
        if settled:
            status = Status.TOLERANCE
            break
        if iteration > 0 and job.options.patience:
            settling.observe(x, r, residual.loss(r), residual.smooth_cost(z, r))
        if iteration == job.options.max_iter:
            status = Status.MAX_ITER
            if job.options.search and not residual.linear:
                x, z = settling.best, forward(settling.best).astype(z.dtype, copy=False)
            break

        if settling.plateau > 0.6 * loss_at_zero and not residual.linear:
            # Most of the measurements are noise, so start again and fit them by least squares.
            residual.linear, x = True, np.zeros_like(x)
            settling = Settling(dataclasses.replace(job.options, boost=1, search=False))
            r = residual(zero)

        step, gradient = job.options.step * settling.factor(), adjoint(r)
        update = settling.steer(x + step * (gradient if x.dtype.kind == "c" else gradient.real))
        if not np.isfinite(update).all():
            break
        support = largest(update, job.options.k)
        old, x = x, np.zeros_like(x)
        x[support] = update[support]
        settled = settling.settled or _moves_little(old, x, r, job.options)
    return _Outcome(x, status, iteration, history), z


def _moves_little(old: Array, x: Array, r: Array, options: Options) -> bool:
    """Tell whether an update is under `tol` and, for a precise run, small beside the misfit."""
    change, size = _norm(x - old), _norm(x)
    limit = max(1e-3 * np.sqrt(options.step) * _norm(r), 1e-8 * size) if options.precise else np.inf
    return bool(change < min(options.tol * size, limit))


def qiht(
    A: Any,
    y: ArrayLike,
    k: int,
    quantizer: Quantizer,
    *,
    dither: ArrayLike | None = None,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Iterate ``H_k(x + step * A^H (y - Q(A x + dither)))``; the twin of `qiht_native.qiht`."""
    job = Job(Problem(A, y, real), k, step, x0, tol, max_iter, history)
    job.from_quantized(quantizer, dither)
    return job.result(_solve_each(job))


def biht(
    A: Any,
    y: ArrayLike,
    k: int,
    *,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Run QIHT on signs, and normalise; the twin of `qiht_native.biht`."""
    job = Job(Problem(A, y, real), k, step, x0, tol, max_iter, history).from_signs()
    return job.result(_solve_each(job))


def iht(
    A: Any,
    y: ArrayLike,
    k: int,
    *,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Iterate ``H_k(x + step * A^H (y - A x))``; the twin of `qiht_native.iht`."""
    job = Job(Problem(A, y, real), k, step, x0, tol, max_iter, history).from_values()
    return job.result(_solve_each(job))


def single_threshold(A: Any, y: ArrayLike, k: int) -> Result:
    """Compute ``H_k(A^H y) / (q0**2 m)``; the twin of `qiht_native.single_threshold`."""
    job = single_step(Problem(A, y), k)
    return job.result(_solve_each(job))


def _solve_each(job: Job) -> Fields:
    return job.solve(slice(0, job.problem.count), functools.partial(_solve_group, job))


def _solve_group(job: Job, group: Group) -> Fields:
    problem, count = job.problem, len(group.y)
    forward, adjoint = products(job.plan.products.op, job.plan.products.adjoint_of)
    fields = {
        "support": np.zeros((count, job.options.k), np.int64),
        "values": np.zeros((count, job.options.k), problem.signal_dtype),
        "iterations": np.zeros(count, np.int64),
        "status": np.zeros(count, np.int8),
        "mismatches": np.zeros(count, np.int64),
        "misfit": np.zeros(count),
    }
    courses = []
    for i in range(count):
        residual = _residual(job, group, i)
        x = np.zeros(problem.n, problem.signal_dtype)
        if group.start is not None:
            x = _vector(group.start, i)
        with np.errstate(over="ignore", invalid="ignore"):
            (x, status, iterations, course), z = _iterate(forward, adjoint, residual, x, job)
            fields["mismatches"][i], fields["misfit"][i] = (
                residual.mismatches(z),
                _norm(residual(z)),
            )
        courses.append(course)
        fields["support"][i] = support = largest(x, job.options.k)
        fields["values"][i] = x[support]
        fields["iterations"][i], fields["status"][i] = iterations, status
    if job.options.history:
        width = max(map(len, courses), default=1)
        padded = [course + course[-1:] * (width - len(course)) for course in courses]
        table = np.array(padded).reshape(count, width, 2)
        fields["cost_history"] = table[..., 0]
        fields["mismatch_history"] = table[..., 1].astype(int)
    return fields


def _residual(job: Job, group: Group, i: int) -> _Residual:
    if job.kind == "linear":
        return _Linear(_vector(group.y, i))
    codes, dtype = group.y[i], job.problem.real_dtype
    if group.quantizer is None:
        return _Signs(codes, Quantizer.sign(), 0, dtype)
    dither = 0 if group.dither is None else _vector(group.dither, i)
    return _Quantized(codes, group.quantizer, dither, dtype)


def _vector(rows: Array, i: int) -> Array:
    """Return the vector of a signal, from one for each or one for all."""
    return join_parts(rows[i % len(rows)])


def _norm(r: Array) -> float:
    return float(norms(r.astype(np.result_type(r, float)))[0])


def _peak(x: Array) -> float:
    return float(np.abs(split_parts(x)).max())
