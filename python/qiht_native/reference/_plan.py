"""The step that a thresholding solver runs with, and the products that it is for.

The default step comes from the core's analysis of the operator, so that both iterate alike.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from .._analysis import Analysis, analysis_of
from .._problem.thresholding import Job
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, real_dtype, split_parts
from ..operators._base import Operator
from ._products import Product, products


@dataclasses.dataclass(frozen=True)
class Schedule:
    """The settings of the iteration."""

    k: int
    tol: float
    history: bool
    step: float
    max_iter: int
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


class Plan(NamedTuple):
    """Iterate on ``u = scales * x``, where None stands for ones."""

    schedule: Schedule
    forward: Product
    #: The adjoint product, which may be preconditioned.
    adjoint: Product
    scales: Array | None = None


def plan_for(job: Job, op: Operator) -> Plan:
    """Return the plan of a call for the signals behind `op`."""
    options = job.options
    schedule = functools.partial(Schedule, options.k, options.tol, options.history)
    if options.step is not None:
        return Plan(schedule(options.step, options.max_iter), *products(op))
    analysis, levels = analysis_of(op), 0 if job.quantizer is None else len(job.quantizer.levels)
    found, scales = analysis.core.default_step(
        analysis.analysed, options, job.problem.parts, levels
    )
    if scales is None:
        return Plan(schedule(**found), *products(op))
    forward, adjoint = (functools.partial(_planned, analysis, way) for way in (False, True))
    return Plan(schedule(**found), forward, adjoint, scales)


def _planned(analysis: Analysis, adjoint: bool, vector: Array) -> Array:
    dtype = analysis.op.dtype
    parts = split_parts(vector[None].astype(np.result_type(vector, dtype)))
    parts = checks.contiguous(parts, real_dtype(dtype))
    return join_parts(analysis.core.apply_planned(analysis.analysed, parts, adjoint)).ravel()
