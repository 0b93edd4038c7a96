"""What the native thresholding solvers and their NumPy twins do before and after iterating."""

import math

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _parts
from ._checks import Array
from ._dither_scale import level_correction
from ._norms import normalised
from ._problem import Problem, RowReader
from ._quantizer import Quantizer
from ._result import Result, Status, warn_if_diverged
from ._step.diagnosis import diagnosis_of
from ._step.plan import make_plan

SIGN = Quantizer.sign()
ADVICE = "Try a smaller step, or step=None."


class Setup:
    """The checked options of a thresholding solve."""

    def __init__(
        self,
        problem: Problem,
        k: int,
        step: float | None,
        x0: ArrayLike | None,
        tol: float,
        max_iter: int,
        history: bool,
        *,
        quantized: bool = True,
    ) -> None:
        self.problem = problem
        self.k = _checks.integer("k", k, 1, problem.n)
        self.tol = _checks.number("tol", tol, zero=True)
        self.max_iter = min(_checks.integer("max_iter", max_iter, 1), 2**62)
        self.history = _checks.flag("history", history)
        self.plan = make_plan(problem.op, self.k, step)
        self._default_step = step is None
        #: Vary the step and keep the best iterate, which a preconditioned QIHT needs.
        self.search = quantized and self.plan.adjoint_of is not None
        self.start = problem.start(x0, self.plan.scales)

    def suit_levels(self, quantizer: Quantizer, codes: RowReader, dither: RowReader | None) -> None:
        """Correct a default step for one-bit levels that are far from the measurements' size."""
        if dither is not None and self._default_step:
            factor = level_correction(self.problem, quantizer, codes, dither)
            self.plan = self.plan._replace(step=self.plan.step * factor)

    def suit_start_to_signs(self) -> None:
        """Give the start the size that a default step expects: signs leave only its direction."""
        if (start := self.start) is None or not self._default_step:
            return
        column_norm = diagnosis_of(self.problem.op).column_norm if self.plan.scales is None else 1
        size = math.sqrt(self.problem.m * self.problem.parts) / column_norm
        self.start = lambda rows: _parts.split(normalised(_parts.join(start(rows))) * size)

    def native_options(self, threads: int) -> tuple[int, int, float, float, int, int, bool, bool]:
        """Return the options as the extension takes them."""
        loop = self.k, self.plan.step, self.tol, self.max_iter
        return self.problem.signal_parts, *loop, threads, self.history, self.search

    def result(self, fields: dict[str, Array], *, unit_norm: bool = False) -> Result:
        """Return the estimates in the user's units, and warn of those that diverged."""
        values = fields["values"]
        if self.plan.scales is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                values = (values / self.plan.scales[fields["support"]]).astype(values.dtype)
            fields["status"][~np.isfinite(values).all(axis=1)] = Status.DIVERGED
            values = np.nan_to_num(values)
        fields["values"] = normalised(values) if unit_norm else values
        warn_if_diverged(fields["status"], ADVICE, stacklevel=3)
        return Result(self.problem.n, self.problem.leading, fields)


def single_step(problem: Problem, k: int) -> Setup:
    """Return the setup whose one update, on residuals of -1 and +1, is single thresholding."""
    return Setup(problem, k, 1 / (math.sqrt(2 / math.pi) * problem.m), None, 0.0, 1, False)


def settle_single_step(fields: dict[str, Array]) -> dict[str, Array]:
    """Report single thresholding as finished: it has no further updates to make."""
    done = fields["status"] != Status.DIVERGED
    fields["status"][done] = np.where(
        fields["mismatches"][done], Status.TOLERANCE, Status.CONSISTENT
    )
    return fields


def sign_codes(problem: Problem) -> RowReader:
    """Return a reader of one-bit measurements: 0/1, booleans, or -c/+c for any c."""
    quantizer = SIGN
    if problem.count and problem.y.dtype.kind in "fc":
        first = problem.y[(0,) * (problem.y.ndim - 1)][:1]
        size = abs(float(_parts.split(first)[0, 0]))
        if size != 1 and 0 < size < math.inf:
            quantizer = Quantizer([0.0], [-size, size])
    try:
        return problem.codes(quantizer)
    except ValueError:
        _checks.finite("y", problem.y)
        values = np.unique(_parts.split(problem.y))
        raise ValueError(
            "y must be one-bit measurements (-1/+1, 0/1, booleans, or two opposite levels), but "
            f"has {len(values)} distinct values from {values[0]:.6g} to {values[-1]:.6g}; "
            "for more bits use qiht, and for values that are not quantized use iht"
        ) from None
