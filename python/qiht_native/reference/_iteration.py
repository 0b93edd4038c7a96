"""The thresholding iteration on one signal, and the residuals that it runs on.

    x <- H_k(x + step * A^H r),  with r = y - Q(A x + dither) for QIHT, and r = y - A x for IHT.

H_k keeps the k largest entries. See docs/algorithms.md for the default step.
"""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from .._quantizer import Quantizer
from .._result import Status
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import join_parts, split_parts
from ._kernels import cost_against, largest, levels_of
from ._plan import Plan, Schedule
from ._settling import Settling

# Explained in cpp/qiht/thresholding/solver.hpp.
_DIVERGENT_GROWTH = 1e6
_MOSTLY_NOISE = 0.6
_NEGLIGIBLE = 1e-3

# Explained in cpp/qiht/thresholding/stop_rule.hpp.
_UNRESOLVED = 1e-8

# Explained in cpp/qiht/thresholding/residuals/quantized.hpp.
_SMOOTH_SHARE = 0.2


class QuantizedResidual:
    """The residual y - Q(A x + dither) of one signal."""

    bounded = True
    #: Whether the levels are taken for plain values, so that the residual is y - A x - dither.
    linear = False

    def __init__(self, codes: Array, quantizer: Quantizer, dither: Array | int, dtype: Any) -> None:
        self.codes, self.quantizer, self.dither = codes, quantizer, dither
        self.y = join_parts(quantizer.levels[codes].astype(dtype))

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - z - self.dither) if self.linear else self._of_levels(z)

    def _of_levels(self, z: Array) -> Array:
        return np.asarray(self.y - levels_of(z + self.dither, self.quantizer))

    def cost(self, z: Array) -> float:
        return float(cost_against(split_parts(z + self.dither), self.codes, self.quantizer).sum())

    def loss(self, r: Array) -> float:
        return _norm(r) if self.linear else float(np.abs(split_parts(r)).sum(dtype=float))

    def smooth_cost(self, z: Array, r: Array) -> float:
        """Return the cost for thresholds midway between the levels, if many mismatch."""
        if self.linear:
            return _norm(r)
        if self.mismatches(z) <= _SMOOTH_SHARE * split_parts(r).size:
            return np.inf
        scale = np.abs(self.quantizer.levels).max()
        return float(np.vdot(r / scale, (self.y - (z + self.dither) - r / 2) / scale).real)

    def mismatches(self, z: Array) -> int:
        return int(np.count_nonzero(split_parts(self._of_levels(z))))


class SignResidual(QuantizedResidual):
    """The measured signs themselves, whatever the estimate."""

    def __call__(self, z: Array) -> Array:
        return self.y


class LinearResidual:
    """The residual y - A x of one signal."""

    bounded = linear = False

    def __init__(self, y: Array) -> None:
        self.y = y

    def __call__(self, z: Array) -> Array:
        return np.asarray(self.y - z)

    def cost(self, z: Array) -> float:
        return float(np.sum(np.abs(self.y - z) ** 2, dtype=float) / 2)

    def loss(self, r: Array) -> float:
        return _norm(r)

    def smooth_cost(self, z: Array, r: Array) -> float:
        return _norm(r)

    def mismatches(self, z: Array) -> int:
        return 0


Residual = QuantizedResidual | LinearResidual


class Outcome(NamedTuple):
    x: Array
    status: Status
    iterations: int
    #: The cost and the mismatches of each iterate, where they are asked for.
    history: list[tuple[float, int]]


def iterate(plan: Plan, residual: Residual, x: Array) -> tuple[Outcome, Array]:
    """Run x <- H_k(x + step * A^H residual(A x)). Return the outcome, and A x of its estimate."""
    (schedule, forward, adjoint, _), history = plan, []
    settling, residual.linear = Settling(schedule), schedule.linear
    settled, limit, zero = False, np.inf, np.zeros_like(residual.y)
    loss_at_zero = residual.loss(residual(zero)) if residual.bounded else np.inf
    for iteration in itertools.count():
        z = forward(x).astype(residual.y.dtype, copy=False)
        r = residual(z)
        if schedule.history:
            history.append((residual.cost(z), residual.mismatches(z)))
        if iteration == 0 and not residual.bounded:
            limit = _DIVERGENT_GROWTH * max(_peak(r), _peak(residual.y))

        status = Status.DIVERGED
        if not np.isfinite(z).all() or not (residual.bounded or _peak(r) <= limit):
            break
        if not r.any() and np.count_nonzero(x) <= schedule.k:
            status = Status.CONSISTENT
            break
        if settled:
            status = Status.TOLERANCE
            break
        if iteration > 0 and schedule.patience:
            settling.observe(x, r, residual.loss(r), residual.smooth_cost(z, r))
        if iteration == schedule.max_iter:
            status = Status.MAX_ITER
            if schedule.search and not residual.linear:
                x, z = settling.best, forward(settling.best).astype(z.dtype, copy=False)
            break

        if settling.plateau > _MOSTLY_NOISE * loss_at_zero and not residual.linear:
            # Most of the measurements are noise, so start again and fit them by least squares.
            residual.linear, x = True, np.zeros_like(x)
            settling = Settling(dataclasses.replace(schedule, boost=1, search=False))
            r = residual(zero)

        step, gradient = schedule.step * settling.factor(), adjoint(r)
        update = settling.steer(x + step * (gradient if x.dtype.kind == "c" else gradient.real))
        if not np.isfinite(update).all():
            break
        support = largest(update, schedule.k)
        old, x = x, np.zeros_like(x)
        x[support] = update[support]
        settled = settling.settled or _moves_little(old, x, r, schedule)
    return Outcome(x, status, iteration, history), z


def _moves_little(old: Array, x: Array, r: Array, options: Schedule) -> bool:
    """Tell whether an update is under `tol` and, for a precise run, small beside the misfit."""
    change, size = _norm(x - old), _norm(x)
    limit = (
        max(_NEGLIGIBLE * np.sqrt(options.step) * _norm(r), _UNRESOLVED * size)
        if options.precise
        else np.inf
    )
    return bool(change < min(options.tol * size, limit))


def _norm(r: Array) -> float:
    return float(norms(r.astype(np.result_type(r, float)))[0])


def _peak(x: Array) -> float:
    return float(np.abs(split_parts(x)).max())
