"""Basis pursuit denoising, through the spgl1 package."""

import logging
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import analysis_of
from .._problem.doubt import Doubt, assess, checked_result
from .._problem.problem import Problem
from .._result import Fields, Result, Status
from .._support import checks
from .._support.checks import Array
from .._support.extras import need
from .._support.norms import norms
from .._support.parts import join_parts
from ..operators._internal import (
    adjoint,
    forward,
)
from .batch import Report, run_batch

#: With norm(y) = 1, the residual may exceed epsilon by this much, so that epsilon = 0 can be met.
_SLACK = 1e-6
#: The largest ``iter_lim`` that is safe. On reaching a larger one, spgl1 writes past the end of its
#: log.
_MOST_STEPS = 9999
#: spgl1's exit status when it reaches ``max_matvec``.
_OUT_OF_PRODUCTS = 8


def bpdn(
    A: Any,
    y: ArrayLike,
    epsilon: ArrayLike,
    *,
    tol: float = 1e-3,
    max_iter: int = 10_000,
    real: bool = False,
    progress: bool = False,
) -> Result:
    """Find the signal of least l1 norm with ``norm(y - A x) <= epsilon``.

    It needs the extra ``spgl1``. That package can report success on a failed solve, so the status
    comes from a separate check of the estimate:

    - ``TOLERANCE``: it meets the constraint, and a dual bound shows a nearly minimal l1 norm.
    - ``CONSISTENT``: zero meets the constraint, and is the estimate.
    - ``MAX_ITER``: neither holds, as when no signal can meet `epsilon`.

    An estimate outside its constraint is `Result.doubtful`.

    Parameters
    ----------
    A : operator, shape (m, n)
        Anything that `as_operator` accepts.
    y : array_like, shape (..., m)
        The values of the measurements, quantized or not. Decode codes first.
    epsilon : float or array_like, shape (...)
        The largest residual norm: one for all signals, or one for each.
    tol : float
        The relative tolerance. The residual norm may reach ``epsilon * (1 + tol)``, and the l1 norm
        may reach ``1 + 10 * tol`` times its minimum.
    max_iter : int
        The most iterations of spgl1 for one signal.
    real, progress
        As for `qiht`.

    Returns
    -------
    Result
        With no `support` and no `mismatches`.
    """
    need("spgl1", "bpdn")
    problem = Problem(A, y, real)
    values, radii = problem.measurements(), _radii(epsilon, problem.leading)
    solver = _Solver(problem, checks.number("tol", tol), checks.integer("max_iter", max_iter, 1))

    def solve(rows: slice, report: Report, room: Fields) -> Fields:
        count = rows.stop - rows.start
        x = np.zeros((count, problem.n), problem.signal_dtype)
        iterations, status = np.zeros(count, np.int64), np.zeros(count, np.int8)
        misfit = np.zeros(count)
        for i, measured in enumerate(join_parts(values(rows))[:count]):
            x[i], iterations[i], status[i] = solver.solve(measured, radii[rows.start + i])
            with np.errstate(all="ignore"):
                misfit[i] = norms(measured - forward(problem.op, x[i : i + 1]))[0, 0]
            if report is not None:
                report(i + 1)
        fields = {"x": x, "iterations": iterations, "status": status, "misfit": misfit}
        fields["doubt"] = assess(problem.op, fields, values(rows)[:count])
        # An epsilon of zero allows the residual that rounding leaves.
        sizes = norms(values(rows)[:count].reshape(count, problem.m * problem.parts))[:, 0]
        allowed = np.where(
            radii[rows] > 0, radii[rows] * (1 + max(solver.tol, 0.01)), 2 * _SLACK * sizes
        )
        fields["doubt"][misfit > allowed] = Doubt.OUTSIDE_CONSTRAINT
        return fields

    fields = run_batch(problem.count, problem.chunks(), solve, progress)
    return checked_result(problem, fields, "Try a larger epsilon.", stacklevel=2)


def _radii(epsilon: ArrayLike, leading: tuple[int, ...]) -> Array:
    array = checks.numeric("epsilon", epsilon)
    if array.dtype.kind in "bc":
        raise TypeError(f"epsilon must be real, got dtype {array.dtype}")
    checks.finite("epsilon", array)
    if (array < 0).any():
        raise ValueError(f"epsilon must be zero or positive, got {array.min()}")
    try:
        return np.broadcast_to(array, leading).astype(float).ravel()
    except ValueError:
        raise ValueError(
            f"epsilon has shape {array.shape}; expected a scalar, or {leading} for one per signal"
        ) from None


class _Solver:
    """Solves with y and the columns of A scaled to unit norm: spgl1's tolerances are absolute."""

    def __init__(self, problem: Problem, tol: float, max_iter: int) -> None:
        self.problem, self.tol, self.max_iter = problem, tol, max_iter
        self.scale = analysis_of(problem.op).column_sizes(diagnosed=True).typical
        self.dtype = np.dtype(complex if problem.signal_parts == 2 else float)
        # For a real signal, m complex measurements are treated as 2m real ones.
        self.split = problem.signal_parts < problem.parts
        self.matrix = need("scipy.sparse.linalg", "bpdn").LinearOperator(
            (problem.m * (2 if self.split else 1), problem.n),
            self._forward,
            self._adjoint,
            dtype=self.dtype,
        )
        # spgl1 calls np.isreal(matrix).all(), which under NumPy 2.5 fails without this attribute.
        self.matrix.imag = np.float64(self.dtype.kind == "c")

    def solve(self, y: Array, epsilon: float) -> tuple[Array, int, Status]:
        y = y.astype(np.result_type(y, float))
        size = float(norms(y)[0])
        x = np.zeros(self.problem.n, self.dtype)
        if size <= epsilon:
            return x, 0, Status.CONSISTENT
        y, epsilon = (y / size).view(self.dtype), epsilon / size

        status, iterations = Status.MAX_ITER, 0
        accuracy = min(1e-4, self.tol * max(epsilon, 1e-3))
        spent = False
        # Each attempt starts afresh with tighter tolerances: spgl1 cannot undo an overshoot.
        while status == Status.MAX_ITER and not spent and accuracy > 1e-14:
            attempt, steps, spent = self._attempt(y, epsilon, accuracy, self.max_iter - iterations)
            iterations, accuracy = iterations + steps, accuracy / 100
            if not np.isfinite(attempt).all():
                status = Status.DIVERGED
            elif self._solves(attempt, y, epsilon):
                x, status = attempt, Status.TOLERANCE
            elif not (spent and x.any()):  # Prefer an earlier attempt to one that was cut off.
                x = attempt
        return x * (size / self.scale), iterations, status

    def _attempt(
        self, y: Array, epsilon: float, accuracy: float, steps: int
    ) -> tuple[Array, int, bool]:
        """Return an estimate, the iterations made, and whether they ran out."""
        # An iteration takes at least two products, so limiting products also limits iterations.
        limits = {"iter_lim": steps}
        if steps > _MOST_STEPS:
            limits = {"iter_lim": 2**62, "max_matvec": 2 * steps}
        logger = logging.getLogger("spgl1.spgl1")  # It logs every failed line search.
        logger.addFilter(_drop)
        try:
            with np.errstate(all="ignore"):
                x, _, _, info = need("spgl1", "bpdn").spg_bpdn(
                    self.matrix,
                    y,
                    epsilon,
                    **limits,
                    opt_tol=accuracy,
                    bp_tol=min(accuracy, _SLACK / 2),
                    ls_tol=accuracy / 100,
                    iscomplex=self.dtype.kind == "c",
                )
        finally:
            logger.removeFilter(_drop)
        made = int(info["niters"])
        return x, min(made, steps), made >= steps or info["stat"] == _OUT_OF_PRODUCTS

    def _solves(self, x: Array, y: Array, epsilon: float) -> bool:
        r = y - self._forward(x)
        distance = np.linalg.norm(r)
        if distance > epsilon * (1 + self.tol) + _SLACK:
            return False
        if epsilon < 1e3 * _SLACK:
            return True  # So small a residual is mostly numerical error, and gives no dual bound.
        # Any r gives this lower bound on the l1 norm of every feasible signal.
        with np.errstate(all="ignore"):
            least = (np.vdot(y, r).real - epsilon * distance) / np.abs(self._adjoint(r)).max()
        return bool(np.abs(x).sum() <= least * (1 + 10 * self.tol))

    def _forward(self, x: Array) -> Array:
        op = self.problem.op
        z = forward(op, x.reshape(1, -1))[0]
        z = z.astype(complex if self.problem.parts == 2 else float) / self.scale
        return np.asarray(z.view(self.dtype))

    def _adjoint(self, r: Array) -> Array:
        op = self.problem.op
        r = np.ascontiguousarray(r.reshape(1, -1))
        x = adjoint(op, r.view(complex) if self.split else r)[0]
        return np.asarray((x.real if self.split else x).astype(self.dtype) / self.scale)


def _drop(record: logging.LogRecord) -> bool:
    return False
