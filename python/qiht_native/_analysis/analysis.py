"""One object for each operator, which computes what the solvers ask of it once."""

import math

import numpy as np

from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled
from ..operators._internal import attached, is_native, known_column_norms, row_energy
from .balance import Balance, measured_balance, uniform_balance
from .diagnosis import Diagnosis, diagnose
from .dictionary import Dictionary
from .plan import Plan, paper_bracket, stable_step
from .preconditioner import precondition
from .probing import is_sparse
from .spectrum import Spectrum, has_sidelobes, spectrum_by_factors, spectrum_by_products

#: An operator of unknown structure with at most this many entries is worth multiplying out.
_SMALL = 2**22
#: So is a fast transform with at most this many, where single columns are wanted.
_TINY = 2**20
#: It is factored only up to this rank; beyond it, that is slower.
_LARGEST_RANK = 1024


class Analysis:
    """The properties of an operator. Threads may share it."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        #: The operator as it is, for an explicit step.
        self.plain = Plan(op)
        self._steps: dict[int, float] = {}

    @lazy
    def dense(self) -> Dense | None:
        """The operator as a matrix, if it is one or is small."""
        if isinstance(self.op, Dense):
            return self.op
        small = math.prod(self.op.shape) <= _SMALL
        return Dense(self.op.to_dense(), borrow=True) if small else None

    @lazy
    def diagnosis(self) -> Diagnosis:
        """How the operator differs from a Gaussian matrix."""
        unknown = row_energy(self.op) is None and known_column_norms(self.op) is None
        return diagnose((unknown and self.dense) or self.op)

    @lazy
    def plan(self) -> Plan:
        """The products that the default step is for."""
        if not self.diagnosis.suits_rule:
            return Plan(*precondition(self.dense or self.op))
        if self._gain == 1:
            return self.plain
        scales = np.full(self.op.shape[1], self._gain)
        return Plan(rescaled(self.op, scales), None, scales)

    def step(self, k: int) -> float:
        """Return the default step for `k` entries."""
        if k not in self._steps:
            gain = self.diagnosis.column_norm**-2 if self.plan is self.plain else 1.0
            step = paper_bracket(self.op.shape[0], k) * gain
            self._steps[k] = step if self.diagnosis.independent else stable_step(self.plan, step, k)
        return self._steps[k]

    @lazy
    def is_benign(self) -> bool:
        """Whether thresholding makes steady progress, as it does on a Gaussian matrix."""
        diagnosis = self.diagnosis
        return diagnosis.independent or (diagnosis.suits_rule and not self.has_sidelobes)

    def patience(self, k: int) -> float:
        """Return how many iterations without progress show that a run has stalled."""
        if self.is_benign:
            return 4 + 100 * k / self.op.shape[0]
        return 400 if self.has_sidelobes else 200

    @lazy
    def balance(self) -> Balance:
        """The scales of the rows and the columns."""
        norm = self.diagnosis.column_norm
        if row_energy(self.op) is not None:
            return uniform_balance(self.op, norm)
        if self.dense is None and self.diagnosis.suits_rule:
            return uniform_balance(self.op, norm)
        return measured_balance(self.dense or self.op, norm)

    @lazy
    def has_sidelobes(self) -> bool:
        """Whether columns are much more like a few others than like the rest."""
        return has_sidelobes(self.op, self.balance)

    @lazy
    def dictionary(self) -> Dictionary:
        """The operator for the working set."""
        op, gain, balance = self.op, self._gain, self.balance
        entries = math.prod(op.shape)
        if not is_native(op) and (row_energy(op) is None or entries <= _TINY):
            op = self.dense or op
        if gain != 1:
            op = rescaled(op, np.full(op.shape[1], gain))
            balance = Balance(balance.scales / gain, balance.row_scales)
        white, fast = not self.has_sidelobes, row_energy(self.op) is not None and entries > _TINY
        even = white and self.diagnosis.suits_rule and bool(balance.row_scales.min() > 0.7)
        return Dictionary(op, gain, balance, even and not is_sparse(self.op), white, fast)

    @lazy
    def spectrum(self) -> Spectrum:
        """The balanced operator, for message passing."""
        return self._spectrum(split_rows=False)

    @lazy
    def real_spectrum(self) -> Spectrum:
        """The same, as a map from real signals to 2m real measurements."""
        return self._spectrum(split_rows=True)

    def _spectrum(self, split_rows: bool) -> Spectrum:
        orthogonal = row_energy(self.op) is not None and not split_rows
        cheap = isinstance(self.op, Dense) or min(self.op.shape) <= _LARGEST_RANK
        if cheap and not orthogonal and self.dense:
            return spectrum_by_factors(self.dense, self.balance, self.has_sidelobes, split_rows)
        return spectrum_by_products(self.op, self.balance, self.has_sidelobes, split_rows)

    @property
    def _gain(self) -> float:
        """What to divide the operator by, to keep steps and gradients in the range of floats."""
        limit = 1e12 if self.op.dtype.char in "fF" else 1e100
        norm = self.diagnosis.column_norm
        return 1.0 if 1 / limit < norm < limit else norm


def analysis_of(op: Operator) -> Analysis:
    """Return the analysis that is kept with `op`."""
    return attached(op, Analysis)
