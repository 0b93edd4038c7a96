"""What the native thresholding solvers and their NumPy twins do before and after iterating."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result, Status, place
from .._support import checks
from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts, split_parts
from .doubt import Check, Doubt
from .levels import OneBitScales, in_their_bins, one_bit_scales, scaled_levels
from .measurements import RowReader
from .problem import Problem
from .weak_columns import drop_unseen

_SIGN = Quantizer.sign()
#: Bins leave a sparse residual, on which a longer step than the paper's finds more of the support.
_BOOST = 1.3
_FEW_UPDATES = 3
#: That of the public solvers. A looser one asks for speed, and is taken at its word.
_DEFAULT_TOL = 1e-4


@dataclass(slots=True)
class Options:
    """The settings of the iteration, which the core reads by name."""

    signal_parts: int
    k: int
    step: float
    tol: float
    max_iter: int
    history: bool
    #: The least iterations that a stall lasts before the step falls; with 0, it stays as it is.
    patience: float = 0.0
    #: What the step is multiplied by after the first few updates.
    boost: float = 1.0
    #: Vary the step and keep the best iterate, which QIHT needs on an awkward operator.
    search: bool = False
    #: Take the levels for plain values from the start.
    linear: bool = False
    #: An update under `tol` ends the run only if it is also small beside the misfit.
    precise: bool = False


class Group(NamedTuple):
    """Some signals of a chunk that are solved with the same levels."""

    y: Array
    quantizer: Quantizer | None
    #: These two have a row for each signal, or one for all.
    dither: Array | None
    start: Array | None
    #: How many signals of the chunk were solved before them.
    before: int = 0


class Job:
    """A checked thresholding solve. One of the methods `from_...` gives it its measurements.

    `y` reads codes, or for IHT values.
    """

    y: RowReader
    quantizer: Quantizer | None = None
    dither: RowReader | None = None
    kind = "quantized"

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
        self.problem, self._default_step = problem, step is None
        k = checks.integer("k", k, 1, problem.n)
        tol = checks.number("tol", tol, zero=True)
        max_iter = min(checks.integer("max_iter", max_iter, 1), 2**62)
        history = checks.flag("history", history)
        if step is None:
            self.plan, step = problem.analysis.plan, problem.analysis.plan.step(k)
        else:
            self.plan, step = problem.analysis.plain, checks.number("step", step)
            if problem.real_dtype.char == "f" and not 1e-37 < step < 1e38:
                raise ValueError(
                    f"step must be between 1e-37 and 1e38 in single precision, got {step}"
                )
        self.options = Options(problem.signal_parts, k, step, tol, max_iter, history)
        if self._default_step:
            self.options.patience = problem.analysis.patience(k) if tol else math.inf
            self.options.precise = tol <= _DEFAULT_TOL
        # Where many entries are to be found from a few coarse patterns, later updates only fit
        # what was not measured.
        brief = self.plan.fixed and 5 * k * problem.signal_parts >= problem.m * problem.parts
        if brief and tol and max_iter >= _FEW_UPDATES:
            self.options.max_iter, self.options.linear = _FEW_UPDATES, True
        #: The default step studies the operator anyway. Under an explicit one, the check of the
        #: estimates should take no more products than the iteration may.
        self._products = None if self._default_step else 2 * max_iter
        self.start = problem.start(x0, self.plan.scales)

    def from_quantized(self, quantizer: Quantizer, dither: ArrayLike | None) -> "Job":
        """Make this QIHT."""
        problem, self.quantizer = self.problem, checked_quantizer(quantizer)
        self.y, self.dither = problem.codes(quantizer), problem.dither(dither)
        self._steer(len(quantizer.levels))
        if self._default_step and len(quantizer.levels) > 2:
            self.quantizer = in_their_bins(quantizer)
        self._check = Check(problem, self.quantizer, dither is not None, products=self._products)
        return self

    def from_signs(self) -> "Job":
        """Make this BIHT."""
        problem, start = self.problem, self.start
        self.kind, self.quantizer, self.y = "signs", _SIGN, _sign_codes(problem)
        self._check = Check(problem, _SIGN, products=self._products)
        self._steer(2)
        if start is not None and self._default_step:
            # Signs leave only the start's direction, so it gets the size that the step expects.
            norm = problem.analysis.diagnosis.column_norm if self.plan.scales is None else 1
            size = math.sqrt(problem.m * problem.parts) / norm
            self.start = lambda rows: split_parts(normalised(join_parts(start(rows))) * size)
        return self

    def from_values(self) -> "Job":
        """Make this IHT."""
        self.kind, self.y = "linear", self.problem.measurements()
        self._check = Check(self.problem, products=self._products)
        return self

    def for_one_step(self) -> "Job":
        """Make this single thresholding."""
        self.kind, self.y = "single", _sign_codes(self.problem)
        self._check = Check(self.problem, _SIGN, products=self._products)
        return self

    def solve(self, rows: slice, iterate: Callable[[Group], Fields]) -> Fields:
        """Solve a chunk with `iterate`. At one bit, each signal gets the levels that it shows."""
        y, dither = self.y(rows), self.dither and self.dither(rows)
        start, count = self.start and self.start(rows), rows.stop - rows.start
        if count == 0 or (scales := self._one_bit_scales(y, dither)) is None:
            group = Group(y[:count], self.quantizer, dither, start)
            return self._finish(iterate(group), group)
        assert self.quantizer is not None
        fields: Fields = {}
        before = 0
        for octaves in np.unique(scales.octaves):
            chosen = np.flatnonzero(scales.octaves == octaves)
            own = (a if a is None or len(a) == 1 else a[chosen] for a in (dither, start))
            levels = scaled_levels(self.quantizer, int(octaves))
            group = Group(y[chosen], levels, next(own), next(own), before)
            part = self._finish(iterate(group), group)
            fields = fields or {
                name: np.zeros((count, *a.shape[1:]), a.dtype) for name, a in part.items()
            }
            place(fields, chosen, part)
            before += len(chosen)
        fields["doubt"][scales.unknown & (fields["doubt"] == 0)] = Doubt.GAIN_TOO_HIGH
        return fields

    def result(self, fields: Fields) -> Result:
        """Shape the fields, and warn of signals that diverged or are doubtful."""
        return self._check.result(fields, "Try a smaller step, or step=None.", stacklevel=3)

    def _one_bit_scales(self, codes: Array, dither: Array | None) -> OneBitScales | None:
        quantizer = self.quantizer
        if not self._default_step or quantizer is None or len(quantizer.levels) > 2:
            return None
        return one_bit_scales(self.problem, quantizer, codes, dither)

    def _finish(self, fields: Fields, group: Group) -> Fields:
        """Put the estimates in the user's units, and assess them."""
        values, status = fields["values"], fields["status"]
        if self.plan.scales is not None:
            drop_unseen(fields, self.plan, group.y, group.quantizer, group.dither)
            with np.errstate(over="ignore", invalid="ignore"):
                values = (values / self.plan.scales[fields["support"]]).astype(values.dtype)
            status[~np.isfinite(values).all(axis=1)] = Status.DIVERGED
            fields["values"] = np.nan_to_num(values)
        if self.options.linear:
            status[status == Status.MAX_ITER] = Status.TOLERANCE
        if self.kind == "signs":
            fields["values"] = normalised(fields["values"])
        elif self.kind == "linear":
            fields = {name: rows for name, rows in fields.items() if "mismatch" not in name}
        elif self.kind == "single":  # It has no further updates to make.
            status[status == Status.MAX_ITER] = Status.TOLERANCE
            status[(status == Status.TOLERANCE) & (fields["mismatches"] == 0)] = Status.CONSISTENT
        return self._check.assess(fields, group.y, quantizer=group.quantizer)

    def _steer(self, levels: int) -> None:
        """Set how the default step varies under a quantizer."""
        if not self._default_step or self.options.linear:
            return
        self.options.search = not self.plan.benign
        if levels > 2 and not self.options.search:
            self.options.boost = _BOOST


def single_step(problem: Problem, k: int) -> Job:
    """Return the job whose one update, on residuals of -1 and +1, is single thresholding."""
    return Job(problem, k, 1 / (math.sqrt(2 / math.pi) * problem.m)).for_one_step()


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
