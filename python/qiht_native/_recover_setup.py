"""What native message passing and its NumPy twin do before and after iterating.

Both iterate in units where the quantizer's table and the operator's columns have size one.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _parts
from ._checks import Array
from ._norms import norms
from ._problem import Problem
from ._quantizer import Quantizer, checked_quantizer
from ._result import Result, Status, warn_if_diverged
from ._spectrum import spectrum_of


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
        self.unit = float(max(np.abs(quantizer.levels).max(), np.abs(quantizer.thresholds).max()))
        self.given_noise = None if noise is None else _checks.number("noise", noise, zero=True)
        self.noise = None if self.given_noise is None else self.given_noise / self.unit
        self.flips = None if flips is None else _checks.number("flips", flips, zero=True)
        if self.flips is not None and self.flips >= 0.5:
            raise ValueError(f"flips must be a share below 0.5, got {flips}")
        self.tol = _checks.number("tol", tol, zero=True)
        self.max_iter = min(_checks.integer("max_iter", max_iter, 1), 2**62)
        self.spectrum = spectrum_of(problem.op, problem.signal_parts < problem.parts)
        #: How many real dimensions each eigenvalue stands for.
        self.weights = self.spectrum.counts * float(problem.signal_parts)

    def in_user_units(self, rows: slice, fields: dict[str, Array]) -> dict[str, Array]:
        """Turn the posterior of some signals into the fields of a result."""
        op, quantizer, scales = self.problem.op, self.quantizer, self.spectrum.scales
        mean, status = _parts.join(fields.pop("mean")), fields["status"]
        with np.errstate(all="ignore"):
            x = (mean * (self.unit / scales)).astype(mean.dtype)
            z = op._apply(op._forward, x) if len(x) else np.zeros((0, op.shape[0]))
            gain = self._gain(z)
            std = np.sqrt(fields.pop("variance")) * (gain * self.unit / scales)
            fields["x"], fields["std"] = (x * gain).astype(x.dtype), std.astype(x.real.dtype)
            fields["noise"] *= gain[:, 0] * self.unit
            if self.given_noise is not None:
                fields["noise"][:] = self.given_noise
            z = _parts.split(z.astype(np.result_type(z, self.problem.measurement_dtype)))
            z = z if self.dither is None else z + self.dither(rows)

        for name in ("x", "std", "noise", "flips"):
            if not (good := np.isfinite(fields[name])).all():
                status[~good.reshape(len(x), -1).all(axis=1)] = Status.DIVERGED
                fields[name] = np.nan_to_num(fields[name])
        edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]])
        codes = self.codes(rows)
        inside = (z >= edges[:-1][codes]) & (z < edges[1:][codes])
        fields["mismatches"] = np.count_nonzero(~inside, axis=(1, 2))
        status[(status == Status.TOLERANCE) & (fields["mismatches"] == 0)] = Status.CONSISTENT
        return fields

    def result(self, fields: dict[str, Array]) -> Result:
        """Shape the fields, and warn of signals that diverged."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        warn_if_diverged(fields["status"], advice, stacklevel=3)
        return Result(self.problem.n, self.problem.leading, fields)

    def _gain(self, z: Array) -> Any:
        """Signs alone carry no amplitude: choose that for which the levels are Lloyd-Max's."""
        if self.dither is not None or self.noise or self.quantizer.thresholds.tolist() != [0]:
            return np.ones((len(z), 1))
        low, high = self.quantizer.levels
        deviation = (high - low) / 2 / math.sqrt(2 / math.pi)
        size = norms(z) / math.sqrt(self.problem.m * self.problem.parts)
        return np.where(size > 0, deviation / size, 1)
