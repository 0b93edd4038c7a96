"""One object for each operator, which computes what the solvers ask of it once."""

import math

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from .._support.norms import norms
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import deflated, rescaled
from ..operators._internal import (
    adjoint,
    attached,
    is_thread_safe,
    known_column_norms,
    row_energy,
)
from .balance import balance_of
from .coherence import Coherence, measure_coherence
from .diagnosis import Diagnosis, diagnose, measure_columns
from .instrument import Instrument, safe_gain
from .plan import Plan, Products
from .preconditioner import least_norm_plan, preconditioned_plan
from .probing import column_norms
from .sensor import NEARLY_ALIKE, Sensor, sketch

#: An operator of unknown structure with at most this many entries is worth multiplying out.
_SMALL = 2**22
#: One that is not multiplied out is probed, with up to about this many products.
_PROBED = 1000


class Analysis:
    """The properties of an operator. Threads may share it."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        #: The operator as it is, for an explicit step.
        self.plain = Plan(Products(op))
        self._instruments: dict[bool, Instrument] = {}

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
    def column_norms(self) -> Array:
        """The norm of each column: exact, or else estimated."""
        if (known := known_column_norms(self.op)) is not None:
            return known
        if self.diagnosis.even:
            return np.full(self.op.shape[1], self.diagnosis.column_norm)
        return column_norms(self.dense or self.op)

    @lazy
    def coherence(self) -> Coherence:
        """How much the columns resemble each other."""
        unitary = row_energy(self.op) is not None and self.op.shape[0] == self.op.shape[1]
        if unitary or not self.column_norms.any():
            return Coherence(
                0.0,
                has_sidelobes=False,
                nearly_orthogonal=True,
                sparse=False,
                reach=self.op.shape[0],
            )
        return measure_coherence(self.op, self.column_norms)

    @lazy
    def white(self) -> bool:
        """Whether the errors of an estimate, seen through the operator, look like white noise."""
        coherence = self.coherence
        structured = row_energy(self.op) is not None or coherence.nearly_orthogonal
        uneven = not self.diagnosis.even and (
            structured or (coherence.sparse and self._unevenness > 3)
        )
        return not (coherence.has_sidelobes or uneven)

    @lazy
    def coarse(self) -> bool:
        """Whether it is not white, and sees some entries much better than others."""
        return self._unevenness > 1.5 and not self.white

    @lazy
    def sensor(self) -> Sensor:
        """What the check of an estimate needs to know."""
        try:
            centred = self.diagnosis.suits_rule
        except ValueError:  # An explicit step takes even an operator that is zero.
            return Sensor(np.zeros(self.op.shape[1]))
        cosine = 0.0 if self._surely_random else self.coherence.largest
        if cosine < NEARLY_ALIKE and (self._surely_random or self.white):
            cosine = 0.0
        row_share = 1.0
        if not centred and row_energy(self.op) is None:
            row_share = float(np.mean(balance_of(self.dense or self.op).rows ** 4) ** -0.75)
        return Sensor(self.column_norms, cosine, row_share, cosine > 0 and self.coarse, centred)

    def sensor_within(self, products: int | None) -> Sensor:
        """Return `sensor`, or a sketch of it where a user's operator would pay too much for that.

        Each of its products may be a simulation, and `sensor` takes about ``min(m, n)`` of them. An
        ordinary operator needs none of those, and any other gets them if `products` allows.
        """
        if products is None or is_thread_safe(self.op):  # Only a user's own is not.
            return self.sensor
        sketched, ordinary = self._sketch
        return sketched if ordinary or products < min(*self.op.shape, _PROBED) else self.sensor

    @lazy
    def _sketch(self) -> tuple[Sensor, bool]:
        return sketch(self.op)

    @lazy
    def plan(self) -> Plan:
        """The products that the default step is for."""
        diagnosis, op = self.diagnosis, self.op
        if diagnosis.suits_rule:
            scales = None if self._gain == 1 else np.full(op.shape[1], self._gain)
            benign = self._surely_random or not self.coherence.has_sidelobes
            gain = diagnosis.column_norm**-2 if scales is None else 1
            products = self.plain.products if scales is None else Products(rescaled(op, scales))
            return Plan(products, scales, gain, benign, diagnosis.independent)
        return (least_norm_plan if self.coarse else preconditioned_plan)(self.dense or op)

    def patience(self, k: int) -> float:
        """Return how many iterations without progress show that a run has stalled."""
        if self.plan.benign:
            return 4 + 100 * k / self.op.shape[0]
        return 400 if self.coherence.has_sidelobes else 200

    @lazy
    def centred(self) -> Operator | None:
        """The operator without the mean of its rows, if that is much of it, as it is in masks.

        An unknown offset explains the same as that mean, so a solver that learns one is better off
        without it. The mean holds a share of about 1 / m of the energy by chance.
        """
        op, (m, n) = self.op, self.op.shape
        constant = np.full((1, m), 1 / math.sqrt(m), op.dtype)
        share = (norms(adjoint(op, constant))[0, 0] / measure_columns(op).typical) ** 2 / n
        if not max(0.1, 4 / m) < share < 0.998:
            return None
        if isinstance(op, Dense):
            return Dense((matrix := op.to_dense()) - matrix.mean(axis=0), borrow=True)
        return deflated(op, constant, np.ones(1))

    def instrument(self, samples: bool) -> Instrument:
        """Return the operator as ``recover`` takes it, for samples or for a sparse signal."""
        if samples not in self._instruments:
            self._instruments.setdefault(samples, Instrument(self.op, self.plain.products, samples))
        return self._instruments[samples]

    @property
    def _surely_random(self) -> bool:
        """Whether it looks like independent entries, at a size where that is no accident."""
        return self.diagnosis.independent and min(self.op.shape) >= 128

    @lazy
    def _unevenness(self) -> float:
        """The norm of a strong column over that of a weak one."""
        low, high = np.quantile(self.column_norms / self.column_norms.max(), [0.1, 0.9])
        return max(high, 1e-8) / max(low, 1e-9)

    @property
    def _gain(self) -> float:
        """What to divide the operator by, to keep steps and gradients in the range of floats."""
        return safe_gain(self.diagnosis.column_norm, self.op.dtype)


def analysis_of(op: Operator) -> Analysis:
    """Return the analysis that is kept with `op`."""
    return attached(op, Analysis)
