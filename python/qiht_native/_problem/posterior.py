"""The checked arguments of ``recover``, and the shaping of its result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ..priors import Sparse
from ..priors._base import Prior, Traits
from ..priors._internal import traits
from .doubt import checked_result
from .levels import at_zero, in_their_bins, sign_scale, table_size
from .measurements import Observed
from .problem import Problem

_DEFAULT = Sparse()
_DEFAULT_TRAITS = Traits()


@dataclass(slots=True)
class Options:
    """The model and the settings, which the core reads by name. A value of None is learned."""

    signal_parts: int
    #: The largest magnitude among the quantizer's levels and thresholds. `noise` is in this unit.
    unit: float
    noise: float | None
    flips: float | None
    offset: bool
    #: The measurements carry no amplitude.
    signs_only: bool
    #: With `signs_only`, the standard deviation that A x is given, in units of `unit`.
    sign_scale: float
    tol: float
    max_iter: int
    #: The number of consecutive signals that share a support.
    group: int
    nonnegative: bool
    odds: Array | None
    sparse: bool
    points: Array | None


class RecoverJob:
    """A checked call of ``recover``."""

    def __init__(
        self,
        problem: Problem,
        quantizer: Quantizer | None,
        prior: Prior | None,
        offset: bool,
        dither: ArrayLike | None,
        noise: float | None,
        flips: float | None,
        tol: float,
        max_iter: int,
    ) -> None:
        self.problem = problem
        quantizer = None if quantizer is None else checked_quantizer(quantizer)
        self.prior = _DEFAULT if prior is None else prior
        self.traits = _DEFAULT_TRAITS if prior is None else _fitting_traits(problem, prior)
        self._read = problem.measurements() if quantizer is None else problem.codes(quantizer)
        self._dither, offset = problem.dither(dither), checks.flag("offset", offset)
        if offset:
            problem.centre()
        self._origin, signs_only, unit = 0.0, False, 1.0
        if quantizer is not None:
            quantizer, self._origin, signs_only = at_zero(quantizer, offset, dither is not None)
            unit = table_size(quantizer := in_their_bins(quantizer))
        #: It has the bins of the user's quantizer, but its levels may have been replaced.
        self.quantizer = quantizer
        self._noise = None if noise is None else checks.number("noise", noise, zero=True)
        self.options = Options(
            signal_parts=problem.signal_parts,
            unit=unit,
            noise=None if self._noise is None else self._noise / unit,
            flips=_checked_flips(flips, quantizer),
            offset=offset,
            signs_only=signs_only and self.traits.points is None,
            sign_scale=1.0 if quantizer is None else sign_scale(quantizer, unit),
            tol=checks.number("tol", tol, zero=True),
            max_iter=min(checks.integer("max_iter", max_iter, 1), 2**62),
            group=max(problem.leading[-1], 1) if self.traits.joint else 1,
            nonnegative=self.traits.nonnegative,
            odds=self.traits.odds,
            sparse=self.traits.sparse,
            points=self.traits.points,
        )

    def observed(self, rows: slice) -> Observed:
        """Return the observations of the signals in `rows`."""
        dither = self._dither and self._dither(rows)
        return Observed(self._read(rows), dither, self.problem.missing(rows))

    def shaped(self, fields: Fields, rows: slice) -> Fields:
        """Convert the noise and the offset of the signals in `rows` to the user's terms."""
        if self._noise is not None:
            fields["noise"][:] = self._noise
        if self.options.offset:
            fields["offset"] = join_parts(self._offsets(fields, rows))
        return fields

    def _offsets(self, fields: Fields, rows: slice) -> Array:
        """Return each offset's parts, undoing the centring of A and the shift of the threshold."""
        with np.errstate(all="ignore"):
            common = self.problem.common_part(fields["x"], rows)
            offsets = fields["offset"] + self._origin - split_parts(common)
        return np.asarray(np.nan_to_num(offsets))

    def result(self, fields: Fields) -> Result:
        """Make the result of all the signals, and warn of those that diverged or are doubtful."""
        advice = "Check that the operator, the quantizer and the dither belong to y."
        return checked_result(self.problem, fields, advice, stacklevel=3)


def _checked_flips(flips: float | None, quantizer: Quantizer | None) -> float | None:
    if flips is None:
        return 0.0 if quantizer is None else None
    if (flips := checks.number("flips", flips, zero=True)) >= 0.5:
        raise ValueError(f"flips must be a share below 0.5, got {flips}")
    if flips > 0 and quantizer is None:
        raise ValueError(
            f"flips is a share of corrupted codes, so it needs a quantizer; got flips={flips} "
            "with quantizer=None"
        )
    return flips


def _fitting_traits(problem: Problem, prior: Prior) -> Traits:
    """Check that a prior suits the problem, and return its traits.

    A prior for real signals also sets ``problem.signal_parts`` to one.
    """
    own = traits(prior, problem.n)
    if own.joint and not problem.leading:
        raise ValueError(
            f"prior {prior} needs channels along axis -2 of y, but y has shape {problem.y.shape}"
        )
    if own.joint and problem.stack and problem.stack.each % max(problem.leading[-1], 1):
        raise ValueError(
            f"prior {prior} needs one matrix for all the channels of a group, but A has shape "
            f"{problem.stack.shape} and y has shape {problem.y.shape}; axis -3 of A must have "
            "length 1"
        )
    if own.points is not None and not own.real and problem.signal_parts == 1:
        why = "the signals are declared real" if problem.parts == 2 else "A and y are real"
        if problem.count:
            raise TypeError(f"prior {prior} has complex points, but {why}")
    if own.real and problem.signal_parts == 2:
        if problem.dtype.kind != "c":
            raise TypeError(
                f"prior {prior} is for real signals, but y is complex and A is real, so the "
                "signals are complex"
            )
        problem.signal_parts = 1
    return own
