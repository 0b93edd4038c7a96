"""What ``recover`` and its NumPy twin do before and after iterating.

In the iterations, the quantizer's table and the operator's rows and columns have size one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.spectrum import Spectrum
from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result, Status
from .._support import checks
from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import join_parts, split_parts
from ..operators._internal import forward
from ..priors import Sparse
from ..priors._base import Prior, Setting, Traits
from ..priors._internal import traits
from .doubt import Check
from .levels import at_zero, natural_levels, sign_scale, table_size
from .measurements import Observed
from .problem import Problem

#: Maps what is known of some signals, and the settings, to their fields.
WorkingSet = Callable[[Observed, "Options"], Fields]
#: The same, on a spectrum and with the prior in a setting.
MessagePassing = Callable[[Observed, Spectrum, Setting], Fields]

_DEFAULT = Sparse()
_DEFAULT_TRAITS = Traits()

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
    offset: bool
    #: The measurements carry no amplitude.
    signs_only: bool
    #: The size that A x then gets, relative to `unit`: that for which the levels are Lloyd-Max's.
    sign_scale: float
    tol: float
    max_iter: int
    #: The most entries that a working set is for.
    capacity: int
    nonnegative: bool
    odds: Array | None


class Posterior:
    """A checked call of ``recover``."""

    def __init__(
        self,
        problem: Problem,
        quantizer: Quantizer,
        prior: Prior | None,
        offset: bool,
        dither: ArrayLike | None,
        noise: float | None,
        flips: float | None,
        tol: float,
        max_iter: int,
    ) -> None:
        self.problem, self.quantizer = problem, checked_quantizer(quantizer)
        self.prior = _DEFAULT if prior is None else prior
        self.traits = _DEFAULT_TRAITS if prior is None else _fitting_traits(problem, prior)
        #: The signals that are solved together.
        self.team = max(problem.leading[-1], 1) if self.traits.joint else 1
        self.codes, self.dither = problem.codes(quantizer), problem.dither(dither)
        #: An offset can stand in for what the rows have in common, so that is taken out.
        self._uncentred = problem.centre() if (offset := checks.flag("offset", offset)) else None
        quantizer, self._origin, signs_only = at_zero(quantizer, offset, dither is not None)
        self.quantizer = natural_levels(problem, quantizer, self.codes, self.dither)
        naming = 0 if self.traits.grid else 1 / self.team
        self._check = Check(problem, self.quantizer, self.dither is not None, offset, naming)
        unit = table_size(self.quantizer)
        self._noise = None if noise is None else checks.number("noise", noise, zero=True)
        flips = None if flips is None else checks.number("flips", flips, zero=True)
        if flips is not None and flips >= 0.5:
            raise ValueError(f"flips must be a share below 0.5, got {flips}")
        self.options = Options(
            signal_parts=problem.signal_parts,
            unit=unit,
            noise=None if self._noise is None else self._noise / unit,
            flips=flips,
            offset=offset,
            signs_only=signs_only,
            sign_scale=sign_scale(self.quantizer, unit),
            tol=checks.number("tol", tol, zero=True),
            max_iter=min(checks.integer("max_iter", max_iter, 1), 2**62),
            capacity=self._capacity(signs_only),
            nonnegative=self.traits.nonnegative,
            odds=self.traits.odds,
        )

    def solve(self, rows: slice, working_set: WorkingSet, passing: MessagePassing) -> Fields:
        """Solve some signals on a working set, and those that outgrow it by message passing."""
        dither = self.dither and self.dither(rows)
        observed = Observed(self.codes(rows), dither, self.problem.missing(rows))
        if self.options.capacity == 0:
            return self._checked(self._pass_messages(passing, observed, False), observed)
        fields = working_set(observed, self.options)
        if self.team > 1:
            self._pool_supports(working_set, observed, fields)
        if (gain := self.problem.analysis.dictionary.gain) != 1:
            with np.errstate(all="ignore"):
                fields["x"] /= np.float64(gain)
                fields["std"] /= np.float64(gain)
        for mark in OUTGROWN, OUTGROWN_IN_OTHER_UNITS:
            if (chosen := fields["mismatches"] == mark).any():
                passed = self._pass_messages(passing, observed.some(chosen), mark != OUTGROWN)
                _replace(fields, chosen, passed)
        return self._checked(fields, observed)

    def result(self, fields: Fields) -> Result:
        """Shape the fields, and warn of signals that diverged or are doubtful."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        return self._check.result(fields, advice, stacklevel=3)

    def _capacity(self, signs_only: bool) -> int:
        problem = self.problem
        if self.traits.grid or (self.team > 1 and problem.analysis.white):
            return 0
        dictionary = problem.analysis.dictionary
        # Where columns have much in common, signs show little else, and no entry stands out.
        if signs_only and dictionary.white and not problem.analysis.diagnosis.suits_rule:
            return 0
        return dictionary.capacity(problem.parts, problem.signal_parts)

    def _pool_supports(self, working_set: WorkingSet, observed: Observed, fields: Fields) -> None:
        """Solve each team again, with the odds that its signals found for the entries.

        That is how they share a support where message passing would confuse similar columns.
        """
        for first in range(0, len(observed.codes), self.team):
            team = slice(first, first + self.team)
            solved = fields["mismatches"][team] >= 0
            sizes, deviations = np.abs(fields["x"][team][solved]), fields["std"][team][solved]
            if (votes := np.sum(sizes > 2 * deviations, axis=0) ** 2.0).any():
                options = replace(self.options, odds=0.97 * votes / votes.mean() + 0.03)
                _replace(fields, team, working_set(observed.some(team), options))

    def _pass_messages(self, passing: MessagePassing, observed: Observed, flat: bool) -> Fields:
        """Pass messages where the operator is white, and anneal where not, or they blow up."""
        analysis, grid = self.problem.analysis, self.traits.grid
        white = analysis.white_for_samples(grid) if grid else analysis.white
        fields = self._in_user_units(passing, observed, not white, flat)
        if white and (chosen := fields["status"] == Status.DIVERGED).any():
            annealed = self._in_user_units(passing, observed.some(chosen), True, flat)
            _replace(fields, chosen, annealed)
        return fields

    def _in_user_units(
        self, passing: MessagePassing, observed: Observed, annealed: bool, flat: bool
    ) -> Fields:
        problem, unit, odds = self.problem, self.options.unit, self.traits.odds
        split_rows = problem.signal_parts < problem.parts
        spectrum = problem.analysis.spectrum(split_rows, annealed, self.traits.grid is not None)
        live = spectrum.balance.live
        scales = spectrum.balance.scales[live]
        # Entry j is multiplied by the norm of its column, and so is the prior's spread.
        squares = (scales / scales.max()) ** (0 if flat else 2)
        stretch = np.asarray(squares / squares.mean(), problem.real_dtype)
        live_odds = np.ones(len(scales)) if odds is None else odds[live]
        setting = Setting(
            stretch, live_odds, 1 if annealed else self.team, annealed, unit / float(scales[0])
        )
        fields = passing(observed, spectrum, setting)

        x = np.zeros((len(observed.codes), problem.n), problem.signal_dtype)
        std = np.zeros(x.shape, problem.real_dtype)
        with np.errstate(all="ignore"):
            x[:, live] = fields["x"] * (unit / scales)
            deviations = fields["std"] * (unit / scales)
            if (count := deviations.shape[1]) < problem.n:
                # An entry that is not measured may be like any other.
                std[:] = np.hypot(norms(x), norms(deviations)) / math.sqrt(count)
            std[:, live] = deviations
            # Annealing ends on the side of the measurements, where the prior's limits do not hold.
            if odds is not None:
                x[:, odds == 0] = std[:, odds == 0] = 0
            fields["x"], fields["std"] = np.maximum(x, 0) if self.traits.nonnegative else x, std
            self._compare(fields, observed)
        return fields

    def _compare(self, fields: Fields, observed: Observed) -> None:
        """Add how the estimates fit the bins, and settle their amplitude."""
        problem, unit, x, std = self.problem, self.options.unit, fields["x"], fields["std"]
        edges = np.concatenate([[-np.inf], self.quantizer.thresholds, [np.inf]])
        shift = 0 if observed.dither is None else observed.dither
        if self.options.offset:
            shift = shift + unit * fields["offset"][:, None]
        lower, upper = edges[:-1][observed.codes] - shift, edges[1:][observed.codes] - shift
        if observed.missing is not None:
            lower[observed.missing], upper[observed.missing] = -np.inf, np.inf

        def mismatches(z: Array | int) -> Array:
            return np.asarray(np.count_nonzero(~((z >= lower) & (z < upper)), axis=(1, 2)))

        if not self.options.signs_only and (silent := mismatches(0) == 0).any():
            # As for QIHT, zero stands where it explains everything.
            std[silent], x[silent] = np.hypot(std[silent], np.abs(x[silent])), 0
        z = forward(problem.op, x).astype(problem.measurement_dtype, copy=False)
        gain = self._gain(z)
        fields["x"], fields["std"] = (x * gain).astype(x.dtype), (std * gain).astype(std.dtype)
        fields["noise"] *= gain[:, 0] * unit
        if self.options.offset:
            fields["offset"] *= gain * unit
        z = split_parts(z)
        fields["mismatches"] = mismatches(z)
        misses = np.clip(z, lower, upper) - z
        fields["misfit"] = norms(misses.reshape(len(z), problem.m * problem.parts))[:, 0]

    def _gain(self, z: Array) -> Array:
        if not self.options.signs_only or self.options.noise:
            return np.ones((len(z), 1))
        deviation = self.options.sign_scale * self.options.unit
        size = norms(z) / math.sqrt(self.problem.m * self.problem.parts)
        return np.where(size > 0, deviation / size, 1)

    def _checked(self, fields: Fields, observed: Observed) -> Fields:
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
        if self.options.offset:
            offset = fields["offset"] + self._origin
            if self._uncentred is not None:
                with np.errstate(all="ignore"):
                    common = forward(self._uncentred, fields["x"]).mean(axis=1)
                    offset -= split_parts(common.astype(self.problem.measurement_dtype))
            fields["offset"] = join_parts(np.nan_to_num(offset))
        return self._check.assess(fields, observed.codes, observed.missing)


def _fitting_traits(problem: Problem, prior: Prior) -> Traits:
    """Check that a prior suits the problem, whose signals it may make real."""
    own = traits(prior, problem.n)
    if own.joint and not problem.leading:
        raise ValueError(
            f"prior {prior} needs channels along axis -2 of y, but y has shape {problem.y.shape}"
        )
    if own.real and problem.signal_parts == 2:
        if problem.op.dtype.kind != "c":
            raise TypeError(
                f"prior {prior} is for real signals, but y is complex and A is real, so the "
                "signals are complex"
            )
        problem.signal_parts = 1
    return own


def _replace(fields: Fields, chosen: Array | slice, rows: Fields) -> None:
    for name, array in rows.items():
        fields[name][chosen] = array
