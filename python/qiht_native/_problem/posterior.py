"""What ``recover`` and its NumPy twin do before and after iterating.

In the iterations, the quantizer's table and the operator's rows and columns have size one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.spectrum import Spectrum
from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result, Status, warn_if_diverged
from .._support import checks
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import split_parts
from ..operators._internal import forward
from .dither_scale import level_correction
from .problem import Problem

#: Maps the codes and the dither of some signals to their fields.
Solver = Callable[[Array, Array | None], Fields]

#: A fit that needs this share of corrupted measurements has explained nothing.
_HOPELESS_FLIPS = 0.35


@dataclass(slots=True)
class Options:
    """The settings of the iterations, which the core reads by name. What is None is learned."""

    signal_parts: int
    #: The size of the quantizer's table, which `noise` is relative to.
    unit: float
    noise: float | None
    flips: float | None
    #: The measurements carry no amplitude.
    signs_only: bool
    #: The size that A x then gets, relative to `unit`: that for which the levels are Lloyd-Max's.
    sign_scale: float
    tol: float
    max_iter: int
    #: The most columns in a working set.
    capacity: int


class Posterior:
    """A checked call of ``recover``."""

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
        levels, thresholds = self.quantizer.levels, self.quantizer.thresholds
        unit = float(max(-levels[0], levels[-1], -thresholds[0], thresholds[-1]))
        self._noise = None if noise is None else checks.number("noise", noise, zero=True)
        flips = None if flips is None else checks.number("flips", flips, zero=True)
        if flips is not None and flips >= 0.5:
            raise ValueError(f"flips must be a share below 0.5, got {flips}")
        signs_only = self.dither is None and len(thresholds) == 1 and bool(thresholds[0] == 0)
        dictionary = problem.analysis.dictionary
        # Where columns have much in common, signs show little else, and no entry stands out.
        no_set = signs_only and dictionary.white and not problem.analysis.diagnosis.suits_rule
        self.options = Options(
            signal_parts=problem.signal_parts,
            unit=unit,
            noise=None if self._noise is None else self._noise / unit,
            flips=flips,
            signs_only=signs_only,
            sign_scale=float(levels[1] / unit - levels[0] / unit) / 2 / math.sqrt(2 / math.pi),
            tol=checks.number("tol", tol, zero=True),
            max_iter=min(checks.integer("max_iter", max_iter, 1), 2**62),
            capacity=0 if no_set else dictionary.capacity(problem.parts, problem.signal_parts),
        )

    @property
    def spectrum(self) -> Spectrum:
        """What message passing needs of the operator. The first use may factor it."""
        analysis, split_rows = self.problem.analysis, self.problem.signal_parts < self.problem.parts
        return analysis.real_spectrum if split_rows else analysis.spectrum

    @property
    def stretch(self) -> Array:
        """The squared norm of each live column, over their mean."""
        balance = self.problem.analysis.balance
        squares = (balance.scales[balance.live] / balance.scales.max()) ** 2
        return np.asarray(squares / squares.mean(), self.problem.real_dtype)

    def solve(self, rows: slice, working_set: Solver, message_passing: Solver) -> Fields:
        """Solve some signals on a working set, and those that outgrow it by message passing."""
        codes, dither = self.codes(rows), self.dither and self.dither(rows)
        if self.options.capacity == 0:
            return self._checked(self._in_user_units(message_passing, codes, dither))
        fields = working_set(codes, dither)
        if (gain := self.problem.analysis.dictionary.gain) != 1:
            with np.errstate(all="ignore"):
                fields["x"] /= np.float64(gain)
                fields["std"] /= np.float64(gain)
        if (outgrown := fields["mismatches"] < 0).any():
            dither = dither if dither is None or len(dither) == 1 else dither[outgrown]
            for name, array in self._in_user_units(
                message_passing, codes[outgrown], dither
            ).items():
                fields[name][outgrown] = array
        return self._checked(fields)

    def result(self, fields: Fields) -> Result:
        """Shape the fields, and warn of signals that diverged."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        warn_if_diverged(fields["status"], advice, stacklevel=3)
        return Result(self.problem.n, self.problem.leading, fields)

    def _in_user_units(self, message_passing: Solver, codes: Array, dither: Array | None) -> Fields:
        problem, balance, unit = self.problem, self.problem.analysis.balance, self.options.unit
        fields, live = message_passing(codes, dither), balance.live
        x = np.zeros((len(codes), problem.n), problem.signal_dtype)
        std = np.zeros(x.shape, problem.real_dtype)
        edges = np.concatenate([[-np.inf], self.quantizer.thresholds, [np.inf]])
        shift = 0 if dither is None else dither

        def mismatches(z: Array | int) -> Array:
            inside = (z + shift >= edges[:-1][codes]) & (z + shift < edges[1:][codes])
            return np.asarray(np.count_nonzero(~inside, axis=(1, 2)))

        with np.errstate(all="ignore"):
            x[:, live] = fields["x"] * (unit / balance.scales[live])
            deviations = fields["std"] * (unit / balance.scales[live])
            if (count := deviations.shape[1]) < problem.n:
                # An entry that is not measured may be like any other.
                std[:] = np.hypot(norms(x), norms(deviations)) / math.sqrt(count)
            std[:, live] = deviations
            if not self.options.signs_only and (silent := mismatches(0) == 0).any():
                # As for QIHT, zero stands where it explains everything.
                std[silent], x[silent] = np.hypot(std[silent], np.abs(x[silent])), 0
            z = forward(problem.op, x).astype(problem.measurement_dtype, copy=False)
            gain = self._gain(z)
            fields["x"], fields["std"] = (x * gain).astype(x.dtype), (std * gain).astype(std.dtype)
            fields["noise"] *= gain[:, 0] * unit
            fields["mismatches"] = mismatches(split_parts(z))
        return fields

    def _gain(self, z: Array) -> Array:
        if not self.options.signs_only or self.options.noise:
            return np.ones((len(z), 1))
        deviation = self.options.sign_scale * self.options.unit
        size = norms(z) / math.sqrt(self.problem.m * self.problem.parts)
        return np.where(size > 0, deviation / size, 1)

    def _checked(self, fields: Fields) -> Fields:
        status = fields["status"]
        if self._noise is not None:
            fields["noise"][:] = self._noise
        status[(status == Status.TOLERANCE) & (fields["mismatches"] == 0)] = Status.CONSISTENT
        if self.options.flips is None:
            status[fields["flips"] > _HOPELESS_FLIPS] = Status.DIVERGED
        for name in ("x", "std", "noise", "flips"):
            if not (good := np.isfinite(fields[name])).all():
                status[~good.reshape(len(status), -1).all(axis=1)] = Status.DIVERGED
                fields[name] = np.nan_to_num(fields[name])
        return fields
