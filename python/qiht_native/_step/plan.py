"""Chooses the operator pair and the step that a thresholding solver runs with."""

import copy
import math
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..operators._base import Operator
from ..operators._probing import probes
from .diagnosis import diagnosis_of
from .preconditioner import precondition, rescaled


class Plan(NamedTuple):
    """Iterate on ``u = scales * x``: predict with `op`, and update with `adjoint_of`'s adjoint.

    None stands for `op` itself, and for scales of one.
    """

    op: Operator
    adjoint_of: Operator | None
    scales: Array | None
    step: float


def paper_bracket(m: int, k: int) -> float:
    """Return the paper's ``1 - sqrt(2k/m)``, floored where it would reach zero."""
    return max(1 - math.sqrt(2 * k / m), 0.1)


def make_plan(op: Operator, k: int, step: float | None) -> Plan:
    """Return the plain recursion for an explicit `step`, and otherwise one that suits `op`."""
    if step is not None:
        step = _checks.number("step", step)
        if op.dtype.char in "fF" and not 1e-37 < step < 1e38:
            raise ValueError(f"step must be between 1e-37 and 1e38 in single precision, got {step}")
        return Plan(op, None, None, step)
    unit, adjoint_of, scales, gain, checked = op._cached("step", lambda: _prepare(op))
    plan = Plan(
        op if unit is None else unit, adjoint_of, scales, paper_bracket(op.shape[0], k) * gain
    )
    if checked:
        return plan
    return plan._replace(step=op._cached(("step", k), lambda: _stable_step(plan, k)))


def _prepare(op: Operator) -> tuple[Operator | None, Operator | None, Array | None, float, bool]:
    """Return the parts of a plan that do not depend on k, and whether it is surely stable."""
    diagnosis = diagnosis_of(op)
    # What is cached on `op` must not refer to it, or only the cycle collector could free them.
    twin = copy.copy(op)
    if not diagnosis.suits_rule:
        return (*precondition(twin), 1.0, False)
    limit = 1e12 if op.dtype.char in "fF" else 1e100
    if 1 / limit < diagnosis.column_norm < limit:
        return None, None, None, diagnosis.column_norm**-2, diagnosis.independent
    # The step or the gradient would leave the range of floats.
    scales = np.full(op.shape[1], diagnosis.column_norm)
    return rescaled(twin, scales), None, scales, 1.0, diagnosis.independent


def _stable_step(plan: Plan, k: int) -> float:
    """Lower a step that would amplify errors on the columns that the iteration tends to choose.

    Averages over all columns miss small groups of similar ones, such as neighbouring frequencies.
    Those are what a sparse signal's first update picks, so measure the gain on them.
    """
    op, other = plan.op, plan.adjoint_of or plan.op
    n = op.shape[1]

    def update(x: Array) -> Array:
        return other._adjoint(op._forward(x)) * plan.step

    x = next(probes(op, 1, n))
    x[:, np.random.default_rng(0).permutation(n)[k:]] = 0
    x = update(x)
    chosen = np.zeros(n, bool)
    chosen[np.argsort(-np.abs(x[0]), kind="stable")[: 2 * k]] = True
    gain = 0.0
    for _ in range(6):
        x = x * chosen
        if not (size := np.linalg.norm(x)) > 0:
            break
        x = update(x / size)
        gain = float(np.linalg.norm(x * chosen))
    return plan.step if gain < 1.8 else plan.step * 1.3 / gain
