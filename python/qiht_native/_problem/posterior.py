"""The arguments of ``recover``, and the way back from the units of its iteration.

There, the quantizer's table and the operator's rows and columns have size one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result, Status, warn_if_diverged
from .._support import checks
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import split_parts
from ..operators._internal import (
    forward,
)
from .dither_scale import level_correction
from .problem import Problem

#: Maps codes, dither and a share of flips (None to learn it) to the posterior.
Iterate = Callable[[Array, Array | None, float | None], Fields]


class RecoverSetup:
    """The checked arguments of ``recover``."""

    def __init__(
        self,
        problem: Problem,
        quantizer: Quantizer,
        dither: ArrayLike | None,
        noise: float | None,
        flips: float | None,
        tol: float,
        max_iter: int,
    ) -> None:
        self.problem, self.quantizer = problem, checked_quantizer(quantizer)
        self.codes, self.dither = problem.codes(quantizer), problem.dither(dither)
        if (factor := level_correction(problem, quantizer, self.codes, self.dither)) != 1:
            reach = factor * (quantizer.levels[1] / 2 - quantizer.levels[0] / 2)
            self.quantizer = Quantizer(
                quantizer.thresholds, quantizer.thresholds + np.array([-reach, reach])
            )
        self.signs_only = self.dither is None and np.array_equal(quantizer.thresholds, [0])
        table = np.concatenate([self.quantizer.levels, self.quantizer.thresholds])
        self.unit = float(np.abs(table).max())
        self.given_noise = None if noise is None else checks.number("noise", noise, zero=True)
        self.noise = None if self.given_noise is None else self.given_noise / self.unit
        self.flips = None if flips is None else checks.number("flips", flips, zero=True)
        if self.flips is not None and self.flips >= 0.5:
            raise ValueError(f"flips must be a share below 0.5, got {flips}")
        self.tol = checks.number("tol", tol, zero=True)
        self.max_iter = min(checks.integer("max_iter", max_iter, 1), 2**62)
        analysis, self.signal_parts = problem.analysis, problem.signal_parts
        spectrum = (
            analysis.real_spectrum if self.signal_parts < problem.parts else analysis.spectrum
        )
        self.spectrum = spectrum._replace(weights=spectrum.weights * float(self.signal_parts))
        self.annealed = analysis.has_sidelobes
        _, scales, self.row_scales = self.spectrum.balance
        #: A first guess at the noise's share of the power, which must not drown a typical row.
        self.first_noise = 0.008 * float(np.median(self.row_scales)) ** 2
        squares = (scales / scales.max()) ** 2
        #: The squared norm of each live column, over their mean.
        self.stretch = (squares / squares.mean()).astype(problem.real_dtype)

    def read(self, rows: slice) -> tuple[Array, Array | None]:
        """Return the codes and the dither of some signals."""
        return self.codes(rows), None if self.dither is None else self.dither(rows)

    def in_user_units(
        self, fields: Fields, codes: Array, dither: Array | None, block: int
    ) -> Fields:
        """Turn what an iteration gives for some signals into the fields of a result."""
        problem, (live, scales, _) = self.problem, self.spectrum.balance
        x = np.zeros((len(codes), problem.n), problem.signal_dtype)
        z = np.zeros((len(codes), problem.m), problem.measurement_dtype)
        std, status = np.zeros(x.shape, problem.real_dtype), fields["status"]
        with np.errstate(all="ignore"):
            x[:, live] = fields.pop("mean") * (self.unit / scales)
            deviations = np.sqrt(fields.pop("variance")) * (self.unit / scales)
            if len(scales) < problem.n:  # An entry that is not measured may be like any other.
                std[:] = np.hypot(norms(x), norms(deviations)) / math.sqrt(len(scales))
            std[:, live] = deviations
            for at in range(0, len(x), block):
                z[at : at + block] = forward(problem.op, x[at : at + block])
            gain = self._gain(z)
            fields["x"], fields["std"] = (x * gain).astype(x.dtype), (std * gain).astype(std.dtype)
            fields["noise"] *= gain[:, 0] * self.unit
            if self.given_noise is not None:
                fields["noise"][:] = self.given_noise
            z = split_parts(z) + (0 if dither is None else dither)

        for name in ("x", "std", "noise", "flips"):
            if not (good := np.isfinite(fields[name])).all():
                status[~good.reshape(len(x), -1).all(axis=1)] = Status.DIVERGED
                fields[name] = np.nan_to_num(fields[name])
        edges = np.concatenate([[-np.inf], self.quantizer.thresholds, [np.inf]])
        inside = (z >= edges[:-1][codes]) & (z < edges[1:][codes])
        fields["mismatches"] = np.count_nonzero(~inside, axis=(1, 2))
        status[(status == Status.TOLERANCE) & (fields["mismatches"] == 0)] = Status.CONSISTENT
        return fields

    def result(self, fields: Fields) -> Result:
        """Shape the fields, and warn of signals that diverged."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        warn_if_diverged(fields["status"], advice, stacklevel=3)
        return Result(self.problem.n, self.problem.leading, fields)

    def _gain(self, z: Array) -> Any:
        """Signs alone carry no amplitude: choose that for which the levels are Lloyd-Max's."""
        if not self.signs_only or self.noise:
            return np.ones((len(z), 1))
        low, high = self.quantizer.levels
        deviation = (high - low) / 2 / math.sqrt(2 / math.pi)
        size = norms(z) / math.sqrt(self.problem.m * self.problem.parts)
        return np.where(size > 0, deviation / size, 1)
