"""QIHT, BIHT, IHT and single thresholding. `_iteration` has the iteration that they share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import analysis_of
from .._problem.doubt import Doubt, assess
from .._problem.problem import Problem
from .._problem.thresholding import Job, Solver, single_step
from .._quantizer import Quantizer
from .._result import Fields, Result, Status
from .._support import checks
from .._support.checks import Array
from .._support.norms import normalised, norms
from .._support.parts import join_parts
from ..operators._base import Operator
from ._iteration import LinearResidual, QuantizedResidual, Residual, SignResidual, iterate
from ._kernels import largest
from ._one_bit import one_bit_scales, scaled_levels
from ._plan import plan_for
from ._recoding import check_codings
from ._weak_columns import unseen_entries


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
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history)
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
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history).from_signs()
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
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history).from_values()
    return job.result(_solve_each(job))


def single_threshold(A: Any, y: ArrayLike, k: int) -> Result:
    """Compute ``H_k(A^H y) / (q0**2 m)``; the twin of `qiht_native.single_threshold`."""
    job = single_step(Problem(A, y, stacks=True), k)
    return job.result(_solve_each(job))


def _solve_each(job: Job) -> Fields:
    problem, k = job.problem, job.options.k
    fields = {
        "support": np.zeros((problem.count, k), np.int64),
        "values": np.zeros((problem.count, k), problem.signal_dtype),
        **{name: np.zeros(problem.count, np.int64) for name in ("iterations", "mismatches")},
        "status": np.zeros(problem.count, np.int8),
        "misfit": np.zeros(problem.count),
        "doubt": np.zeros(problem.count, np.uint8),
        "coding": np.full(problem.count, -1, np.int8),
    }
    histories = []
    for rows, op in problem.operators():
        solver, (y, dither, start) = _Solver(job, op), job.read(rows)
        for i in range(len(y)):
            own = {name: array[rows][i : i + 1] for name, array in fields.items()}
            with np.errstate(all="ignore"):
                histories.append(solver.solve(y[[i]], _row(dither, i), _row(start, i), own))
    if job.options.history:
        width = max(map(len, histories), default=1)
        padded = [history + history[-1:] * (width - len(history)) for history in histories]
        table = np.array(padded).reshape(problem.count, width, 2)
        fields["cost_history"] = table[..., 0]
        fields["mismatch_history"] = table[..., 1].astype(int)
    return job.shaped(fields)


def _row(rows: Array | None, i: int) -> Array | None:
    """Return the row of signal `i`, from one row for each signal or one for all."""
    return None if rows is None else rows[[i % len(rows)]]


class _Solver:
    """Solves the signals behind one operator. Its arrays have one row, and a last axis of parts."""

    def __init__(self, job: Job, op: Operator) -> None:
        self.job, self.op, self.analysis = job, op, analysis_of(op)
        self.plan, self.default_step = plan_for(job, op), job.options.step is None
        #: Under an explicit step, the check should take no more products than the iteration may.
        self.products = None if self.default_step else min(2 * job.options.max_iter, 2**31)

    def solve(
        self, y: Array, dither: Array | None, start: Array | None, fields: Fields
    ) -> list[tuple[float, int]]:
        """Fill the fields of one signal, and return its history."""
        quantizer, scale_is_unknown = self._levels(y, dither)
        residual = self._residual(y, quantizer, dither)
        (x, status, iterations, history), z = iterate(self.plan, residual, self._start(start))
        fields["iterations"][0] = iterations
        fields["mismatches"][0], fields["misfit"][0] = residual.mismatches(z), norms(residual(z))[0]
        support = fields["support"][0] = largest(x, self.job.options.k)
        if (scales := self.plan.scales) is not None:
            shifted = z if dither is None else z + join_parts(dither[0])
            if (unseen := unseen_entries(x, scales, shifted, residual.y)).any():
                x = np.where(unseen, 0, x)
                fields["mismatches"][0] = residual.mismatches(self.plan.forward(x))
                if status == Status.CONSISTENT and fields["mismatches"][0]:
                    status = Status.TOLERANCE
            x = (x / scales).astype(x.dtype)
            status = status if np.isfinite(x).all() else Status.DIVERGED
        values = np.nan_to_num(x[support])
        fields["values"][0] = (
            normalised(values) if self.job.options.solver == Solver.BIHT else values
        )
        fields["status"][0] = self._final(status, fields["mismatches"][0])
        fields["doubt"][:] = assess(
            self.op, fields, y, quantizer, dither is not None, self.products
        )
        if quantizer is not None:
            sizes = self.analysis.core.sensor_norms(self.analysis.analysed, self.products)
            check_codings(fields, self.op, sizes, quantizer, y)
        if scale_is_unknown and fields["doubt"][0] == 0:
            fields["doubt"][0] = Doubt.GAIN_TOO_HIGH
        return history

    def _levels(self, y: Array, dither: Array | None) -> tuple[Quantizer | None, bool]:
        """At one bit, return the levels that the signal shows, and whether it shows none."""
        quantizer = self.job.quantizer
        if not self.default_step or quantizer is None or len(quantizer.levels) > 2:
            return quantizer, False
        centred = self.analysis.core.suits_papers_step(self.analysis.analysed)
        if (shown := one_bit_scales(quantizer, y, dither, centred)) is None:
            return quantizer, False
        return scaled_levels(quantizer, int(shown.octaves[0])), bool(shown.unknown[0])

    def _residual(self, y: Array, quantizer: Quantizer | None, dither: Array | None) -> Residual:
        if quantizer is None:
            return LinearResidual(join_parts(y[0]))
        kind = SignResidual if self.job.options.solver == Solver.ONE_STEP else QuantizedResidual
        shift = 0 if dither is None else join_parts(dither[0])
        return kind(y[0], quantizer, shift, self.job.problem.real_dtype)

    def _start(self, start: Array | None) -> Array:
        """Return the first iterate, in the units of the plan."""
        problem, scales = self.job.problem, self.plan.scales
        if start is None:
            return np.zeros(problem.n, problem.signal_dtype)
        x = join_parts(start[0]) * (1 if scales is None else scales)
        if self.default_step and self.job.options.solver == Solver.BIHT:
            # Signs leave only the start's direction, so it gets the size that the step expects.
            norm = self.analysis.column_sizes(diagnosed=True).typical if scales is None else 1
            x = normalised(x) * (math.sqrt(problem.m * problem.parts) / norm)
        return checks.converted("x0", x, problem.signal_dtype)

    def _final(self, status: Status, mismatches: int) -> Status:
        """Return the status to report. A run of a fixed length is complete at `max_iter`."""
        one_step = self.job.options.solver == Solver.ONE_STEP
        if status == Status.MAX_ITER and (one_step or self.plan.schedule.linear):
            status = Status.TOLERANCE
        return (
            Status.CONSISTENT
            if one_step and status == Status.TOLERANCE and not mismatches
            else status
        )
