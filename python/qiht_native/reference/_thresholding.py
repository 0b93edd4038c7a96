"""QIHT, BIHT, IHT and single thresholding."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _parts
from .._checks import Array
from .._problem import Problem, RowReader
from .._quantizer import Quantizer, checked_quantizer
from .._result import Result, Status
from .._thresholding_setup import SIGN, Setup, settle_single_step, sign_codes, single_step
from ._kernels import cost_against, largest, levels_of
from ._products import Product, products


class _Quantized:
    """The residual y - Q(A x + dither) of one signal."""

    bounded = True

    def __init__(self, codes: Array, quantizer: Quantizer, dither: Array | int, dtype: Any) -> None:
        self.codes, self.quantizer, self.dither = codes, quantizer, dither
        self.y = _parts.join(quantizer.levels[codes].astype(dtype))

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - levels_of(z + self.dither, self.quantizer))

    def cost(self, z: Array) -> float:
        return float(cost_against(_parts.split(z + self.dither), self.codes, self.quantizer).sum())

    def mismatches(self, z: Array) -> int:
        return int(np.count_nonzero(_parts.split(_Quantized.__call__(self, z))))


class _Signs(_Quantized):
    """The measured signs themselves, whatever the estimate."""

    def __call__(self, z: Array) -> Array:
        return self.y


class _Linear:
    """The residual y - A x of one signal."""

    bounded = False

    def __init__(self, y: Array) -> None:
        self.y = y

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - z)

    def cost(self, z: Array) -> float:
        return float(np.sum(np.abs(self.y - z) ** 2, dtype=float) / 2)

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
    forward: Product, adjoint: Product, residual: _Residual, x: Array, setup: Setup
) -> tuple[_Outcome, Array]:
    """Run x <- H_k(x + step * A^H residual(A x)). Return the outcome, and A x of its estimate."""
    history = []
    best: tuple[float, Array, Array] = (np.inf, x, x)
    settled, limit = False, np.inf
    for iteration in itertools.count():
        z = forward(x).astype(residual.y.dtype, copy=False)
        r = residual(z)
        if setup.history:
            history.append((residual.cost(z), residual.mismatches(z)))
        if setup.search and iteration > 0 and residual.mismatches(z) <= best[0]:
            best = (residual.mismatches(z), x, z)
        if iteration == 0 and not residual.bounded:
            limit = 1e6 * max(_peak(r), _peak(residual.y))

        status = Status.DIVERGED
        if not np.isfinite(z).all() or not (residual.bounded or _peak(r) <= limit):
            break
        if not r.any() and np.count_nonzero(x) <= setup.k:
            status = Status.CONSISTENT
            break
        if settled or iteration == setup.max_iter:
            status = Status.TOLERANCE if settled else Status.MAX_ITER
            if setup.search and not settled:
                _, x, z = best
            break

        step = setup.plan.step * (_search_factor(iteration) if setup.search else 1)
        gradient = adjoint(r)
        update = x + step * (gradient if x.dtype.kind == "c" else gradient.real)
        if not np.isfinite(update).all():
            break
        support = largest(update, setup.k)
        old, x = x, np.zeros_like(x)
        x[support] = update[support]
        scale = _peak(update[support]) or 1.0  # Keeps the squares in range.
        settled = np.linalg.norm((x - old) / scale) < setup.tol * np.linalg.norm(x / scale)
    return _Outcome(x, status, iteration, history), z


def _search_factor(iteration: int) -> float:
    return 1.0 if iteration < 100 else (1.6, 1.3, 1.0, 0.7, 0.4)[iteration // 20 % 5]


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
    problem = Problem(A, y, real)
    codes, shifts = problem.codes(checked_quantizer(quantizer)), problem.dither(dither)
    setup = Setup(problem, k, step, x0, tol, max_iter, history)
    setup.suit_levels(quantizer, codes, shifts)

    def residual(row: slice) -> _Residual:
        shift = 0 if shifts is None else _vector(shifts, row)
        return _Quantized(codes(row)[0], quantizer, shift, problem.real_dtype)

    return setup.result(_solve_each(setup, residual))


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
    problem = Problem(A, y, real)
    codes = sign_codes(problem)
    setup = Setup(problem, k, step, x0, tol, max_iter, history)
    setup.suit_start_to_signs()
    fields = _solve_each(setup, lambda row: _Quantized(codes(row)[0], SIGN, 0, problem.real_dtype))
    return setup.result(fields, unit_norm=True)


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
    problem = Problem(A, y, real)
    values = problem.measurements()
    setup = Setup(problem, k, step, x0, tol, max_iter, history, quantized=False)
    fields = _solve_each(setup, lambda row: _Linear(_vector(values, row)))
    return setup.result({name: rows for name, rows in fields.items() if "mismatch" not in name})


def single_threshold(A: Any, y: ArrayLike, k: int) -> Result:
    """Compute ``H_k(A^H y) / (q0**2 m)``; the twin of `qiht_native.single_threshold`."""
    problem = Problem(A, y)
    codes = sign_codes(problem)
    setup = single_step(problem, k)
    fields = _solve_each(setup, lambda row: _Signs(codes(row)[0], SIGN, 0, problem.real_dtype))
    return setup.result(settle_single_step(fields))


def _solve_each(setup: Setup, residual_of: Callable[[slice], _Residual]) -> dict[str, Array]:
    problem = setup.problem
    forward, adjoint = products(setup.plan.op, setup.plan.adjoint_of)
    fields = {
        "support": np.zeros((problem.count, setup.k), np.int64),
        "values": np.zeros((problem.count, setup.k), problem.signal_dtype),
        "iterations": np.zeros(problem.count, np.int64),
        "status": np.zeros(problem.count, np.int8),
        "mismatches": np.zeros(problem.count, np.int64),
    }
    courses = []
    for i in range(problem.count):
        row = slice(i, i + 1)
        residual = residual_of(row)
        x = np.zeros(problem.n, problem.signal_dtype)
        if setup.start is not None:
            x = _vector(setup.start, row)
        with np.errstate(over="ignore", invalid="ignore"):
            (x, status, iterations, course), z = _iterate(forward, adjoint, residual, x, setup)
            fields["mismatches"][i] = residual.mismatches(z)
        courses.append(course)
        fields["support"][i] = support = largest(x, setup.k)
        fields["values"][i] = x[support]
        fields["iterations"][i], fields["status"][i] = iterations, status
    if setup.history:
        width = max(map(len, courses), default=1)
        padded = [course + course[-1:] * (width - len(course)) for course in courses]
        table = np.array(padded).reshape(problem.count, width, 2)
        fields["cost_history"] = table[..., 0]
        fields["mismatch_history"] = table[..., 1].astype(int)
    return fields


def _vector(reader: RowReader, row: slice) -> Array:
    return _parts.join(reader(row)[0])


def _peak(x: Array) -> float:
    return float(np.abs(_parts.split(x)).max())
