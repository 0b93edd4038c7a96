"""The checked arguments of the thresholding solvers, and the shaping of their result."""

import enum
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result
from .._support import checks
from .._support.checks import Array
from .._support.parts import split_parts
from .doubt import checked_result
from .levels import in_their_bins
from .measurements import RowReader
from .problem import Problem

_SIGN = Quantizer.sign()


class Solver(enum.IntEnum):
    """Which thresholding solver to run. The core's enum has the same values."""

    QIHT = 0
    BIHT = 1
    IHT = 2
    ONE_STEP = 3


@dataclass(slots=True)
class Options:
    """The settings of a call, which the core reads by name."""

    signal_parts: int
    k: int
    #: With None, the core chooses a varying step that suits the operator.
    step: float | None
    tol: float
    max_iter: int
    history: bool
    solver: Solver = Solver.QIHT


class Job:
    """A checked thresholding solve. One of the methods `from_...` gives it its measurements."""

    #: Reads the codes or, for IHT, the values.
    _y: RowReader
    quantizer: Quantizer | None = None
    _dither: RowReader | None = None

    def __init__(
        self,
        problem: Problem,
        k: int,
        step: float | None,
        x0: ArrayLike | None = None,
        tol: float = 0.0,
        max_iter: int = 1,
        history: bool = False,
    ) -> None:
        self.problem = problem
        k = checks.integer("k", k, 1, problem.n)
        tol = checks.number("tol", tol, zero=True)
        max_iter = min(checks.integer("max_iter", max_iter, 1), 2**62)
        history = checks.flag("history", history)
        if step is not None:
            step = checks.number("step", step)
            if problem.real_dtype.char == "f" and not 1e-37 < step < 1e38:
                raise ValueError(
                    f"step must be between 1e-37 and 1e38 in single precision, got {step}"
                )
        self.options = Options(problem.signal_parts, k, step, tol, max_iter, history)
        self._start = problem.start(x0)

    def from_quantized(self, quantizer: Quantizer, dither: ArrayLike | None) -> "Job":
        """Make this QIHT."""
        self.quantizer = checked_quantizer(quantizer)
        self._y, self._dither = self.problem.codes(quantizer), self.problem.dither(dither)
        if self.options.step is None and len(quantizer.levels) > 2:
            self.quantizer = in_their_bins(quantizer)
        return self

    def from_signs(self, solver: Solver = Solver.BIHT) -> "Job":
        """Make this BIHT, or single thresholding."""
        self.options.solver, self.quantizer, self._y = solver, _SIGN, _sign_codes(self.problem)
        return self

    def from_values(self) -> "Job":
        """Make this IHT."""
        self.options.solver, self._y = Solver.IHT, self.problem.measurements()
        return self

    def read(self, rows: slice) -> tuple[Array, Array | None, Array | None]:
        """Return the measurements of some signals, their dither and their start.

        The last two have a row for each signal, or one for all.
        """
        y = self._y(rows)[: rows.stop - rows.start]
        return y, self._dither and self._dither(rows), self._start and self._start(rows)

    def shaped(self, fields: Fields) -> Fields:
        """Drop the fields that this solver does not give."""
        del fields["misfit"]
        if self.quantizer is None:
            return {name: rows for name, rows in fields.items() if "mismatch" not in name}
        return fields

    def result(self, fields: Fields) -> Result:
        """Make the result of all the signals, and warn of those that diverged or are doubtful."""
        advice = "Try a smaller step, or step=None."
        return checked_result(self.problem, fields, advice, stacklevel=3)


def single_step(problem: Problem, k: int) -> Job:
    """Return the job whose one update, on residuals of -1 and +1, is single thresholding."""
    return Job(problem, k, 1 / (math.sqrt(2 / math.pi) * problem.m)).from_signs(Solver.ONE_STEP)


def _sign_codes(problem: Problem) -> RowReader:
    """Return a reader of one-bit measurements: 0/1, booleans, or -c/+c for any c."""
    quantizer = _SIGN
    if problem.count and problem.y.dtype.kind in "fc":
        first = problem.y[(0,) * (problem.y.ndim - 1)][:1]
        size = abs(float(split_parts(first)[0, 0]))
        if size != 1 and 0 < size < math.inf:
            quantizer = Quantizer([0.0], [-size, size])
    try:
        return problem.codes(quantizer)
    except ValueError:
        checks.finite("y", problem.y)
        values = np.unique(split_parts(problem.y))
        raise ValueError(
            "y must be one-bit measurements (-1/+1, 0/1, booleans, or two opposite levels), but "
            f"has {len(values)} distinct values from {values[0]:.6g} to {values[-1]:.6g}; "
            "for more bits use qiht, and for values that are not quantized use iht"
        ) from None
