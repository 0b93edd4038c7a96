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
from .._result import Fields, Result, Status
from .._support import checks
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import split_parts
from ..operators._internal import forward
from .doubt import Check
from .levels import natural_levels
from .problem import Problem

#: Maps the codes and the dither of some signals to their fields.
WorkingSet = Callable[[Array, Array | None], Fields]
#: The same, on a spectrum and under the stretch of the sparse prior.
MessagePassing = Callable[[Array, Array | None, Spectrum, Array], Fields]

#: The mismatches of a signal that outgrew the set, and of one whose columns have their own units.
OUTGROWN, OUTGROWN_IN_OTHER_UNITS = -1, -2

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
    #: The most entries that a working set is for.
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
        self.quantizer = natural_levels(problem, quantizer, self.codes, self.dither)
        self._check = Check(problem, self.quantizer, self.dither is not None)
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

    def solve(self, rows: slice, working_set: WorkingSet, passing: MessagePassing) -> Fields:
        """Solve some signals on a working set, and those that outgrow it by message passing."""
        codes, dither = self.codes(rows), self.dither and self.dither(rows)
        if self.options.capacity == 0:
            return self._checked(self._pass_messages(passing, codes, dither, False), codes)
        fields = working_set(codes, dither)
        if (gain := self.problem.analysis.dictionary.gain) != 1:
            with np.errstate(all="ignore"):
                fields["x"] /= np.float64(gain)
                fields["std"] /= np.float64(gain)
        for mark in OUTGROWN, OUTGROWN_IN_OTHER_UNITS:
            if (chosen := fields["mismatches"] == mark).any():
                some = codes[chosen], _some(dither, chosen)
                _replace(fields, chosen, self._pass_messages(passing, *some, mark != OUTGROWN))
        return self._checked(fields, codes)

    def result(self, fields: Fields) -> Result:
        """Shape the fields, and warn of signals that diverged or are doubtful."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        return self._check.result(fields, advice, stacklevel=3)

    def _pass_messages(
        self, passing: MessagePassing, codes: Array, dither: Array | None, flat: bool
    ) -> Fields:
        """Pass messages where the operator is white, and anneal where not, or they blow up."""
        white = self.problem.analysis.white
        fields = self._in_user_units(passing, codes, dither, not white, flat)
        if white and (chosen := fields["status"] == Status.DIVERGED).any():
            some = codes[chosen], _some(dither, chosen)
            _replace(fields, chosen, self._in_user_units(passing, *some, True, flat))
        return fields

    def _in_user_units(
        self,
        passing: MessagePassing,
        codes: Array,
        dither: Array | None,
        annealed: bool,
        flat: bool,
    ) -> Fields:
        problem, unit = self.problem, self.options.unit
        spectrum = problem.analysis.spectrum(problem.signal_parts < problem.parts, annealed)
        balance, live = spectrum.balance, spectrum.balance.live
        # Entry j is multiplied by the norm of its column, and so is the prior's spread.
        squares = (balance.scales[live] / balance.scales.max()) ** (0 if flat else 2)
        fields = passing(
            codes, dither, spectrum, np.asarray(squares / squares.mean(), problem.real_dtype)
        )
        x = np.zeros((len(codes), problem.n), problem.signal_dtype)
        std = np.zeros(x.shape, problem.real_dtype)
        edges = np.concatenate([[-np.inf], self.quantizer.thresholds, [np.inf]])
        shift = 0 if dither is None else dither

        lower, upper = edges[:-1][codes] - shift, edges[1:][codes] - shift

        def mismatches(z: Array | int) -> Array:
            return np.asarray(np.count_nonzero(~((z >= lower) & (z < upper)), axis=(1, 2)))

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
            z = split_parts(z)
            fields["mismatches"] = mismatches(z)
            fields["misfit"] = norms(
                (np.clip(z, lower, upper) - z).reshape(len(z), problem.m * problem.parts)
            )[:, 0]
        return fields

    def _gain(self, z: Array) -> Array:
        if not self.options.signs_only or self.options.noise:
            return np.ones((len(z), 1))
        deviation = self.options.sign_scale * self.options.unit
        size = norms(z) / math.sqrt(self.problem.m * self.problem.parts)
        return np.where(size > 0, deviation / size, 1)

    def _checked(self, fields: Fields, codes: Array) -> Fields:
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
        return self._check.assess(fields, codes)


def _some(dither: Array | None, chosen: Array) -> Array | None:
    return dither if dither is None or len(dither) == 1 else dither[chosen]


def _replace(fields: Fields, chosen: Array, rows: Fields) -> None:
    for name, array in rows.items():
        fields[name][chosen] = array
