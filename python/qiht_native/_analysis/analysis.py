"""One object for each operator, which computes what the solvers ask of it once."""

import math

import numpy as np

from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import rescaled
from ..operators._internal import attached, known_column_norms, row_energy
from .diagnosis import Diagnosis, diagnose
from .plan import Plan, paper_bracket, stable_step
from .preconditioner import precondition
from .spectrum import Spectrum, has_sidelobes, spectrum_by_products, spectrum_by_svd

#: An operator of unknown structure with at most this many entries is worth multiplying out.
_SMALL = 2**22
#: It gets an SVD only up to this rank; beyond it, that is slower.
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
        limit = 1e12 if self.op.dtype.char in "fF" else 1e100
        if 1 / limit < self.diagnosis.column_norm < limit:
            return self.plain
        # The step or the gradient would leave the range of floats.
        scales = np.full(self.op.shape[1], self.diagnosis.column_norm)
        return Plan(rescaled(self.op, scales), None, scales)

    def step(self, k: int) -> float:
        """Return the default step for `k` entries."""
        if k not in self._steps:
            gain = self.diagnosis.column_norm**-2 if self.plan is self.plain else 1.0
            step = paper_bracket(self.op.shape[0], k) * gain
            self._steps[k] = step if self.diagnosis.independent else stable_step(self.plan, step, k)
        return self._steps[k]

    @lazy
    def spectrum(self) -> Spectrum:
        """The balanced operator, for message passing."""
        return self._spectrum(split_rows=False)

    @lazy
    def real_spectrum(self) -> Spectrum:
        """The same, as a map from real signals to 2m real measurements."""
        return self._spectrum(split_rows=True)

    @lazy
    def has_sidelobes(self) -> bool:
        """Whether columns are much more like a few others than like the rest."""
        known = vars(self).get("spectrum") or self.real_spectrum
        return has_sidelobes(self.op, known.balance)

    def _spectrum(self, split_rows: bool) -> Spectrum:
        orthogonal = row_energy(self.op) is not None and not split_rows
        cheap = isinstance(self.op, Dense) or min(self.op.shape) <= _LARGEST_RANK
        if cheap and not orthogonal and self.dense:
            return spectrum_by_svd(self.dense, split_rows)
        return spectrum_by_products(self.op, self.diagnosis, split_rows)


def analysis_of(op: Operator) -> Analysis:
    """Return the analysis that is kept with `op`."""
    return attached(op, Analysis)
