"""The one check that every solver's estimates pass through, and its warning."""

import enum
import warnings

import numpy as np

from .._quantizer import Quantizer, native_quantizer
from .._quantizer.codings import CODINGS
from .._result import AccuracyWarning, ConvergenceWarning, Fields, Result, Status
from .._support import native
from .._support.checks import Array
from .problem import Problem
from .recoding import best_codings


class Doubt(enum.IntEnum):
    """Why an estimate is not to be trusted. The core has the same numbers."""

    GAIN_TOO_LOW = 1
    GAIN_TOO_HIGH = 2
    TOO_MANY_ENTRIES = 3
    UNEXPLAINED = 4
    SIMILAR_COLUMNS = 5
    OFF_GRID = 6
    OUTSIDE_CONSTRAINT = 7
    RECODED = 8
    TOO_MANY_TONES = 9
    TOO_FEW_TONES = 10
    ALIAS = 11
    CANCELLING = 12
    UNDETERMINED = 13


#: The core adds this to a cause, or to none, where another coding would explain the histogram.
MAY_BE_RECODED = 0x80
#: The test of the codings keeps a dozen vectors for each signal, so it takes a few at a time.
_SUSPECTS_AT_ONCE = 64
#: A coding is a file's, so it is named if this share of the tested signals show it. Chance gives a
#: few among many.
_TELLING_SHARE = 0.25
_CODING_NAMES = {
    "twos-complement": "two's complement",
    "sign-magnitude": "sign and magnitude",
    "gray": "Gray code",
}
_DIVERGED = int(Status.DIVERGED)
_DOUBLE = np.dtype(float)
_ADVICE = {
    Doubt.GAIN_TOO_LOW: "The gain is too low: the measurements cross no threshold but zero, or all "
    "have the same sign, so the amplitude is unknown. Raise the gain, check the scale of the "
    "quantizer's thresholds, or add dither.",
    Doubt.GAIN_TOO_HIGH: "The gain is too high: nearly all measurements saturate the converter or "
    "have the same sign, so the amplitude is unknown. Lower the gain, check the scale of the "
    "quantizer's thresholds, or add dither.",
    Doubt.TOO_MANY_ENTRIES: "k is more than so few measurements can determine. Lower k, take more "
    "measurements, or use recover, which needs no k.",
    Doubt.UNEXPLAINED: "They explain the measurements little better than chance. Check that the "
    "operator, its seed and the order of its rows belong to y. If they do, the signal is not "
    "sparse in this basis or unlike its prior, the noise is too strong, or k is too large.",
    Doubt.SIMILAR_COLUMNS: "The operator has columns that are nearly alike, as in a blur, and the "
    "measurements do not tell them apart. Use a coarser grid, more bits or another basis.",
    Doubt.OFF_GRID: "The model does not fit, so std is too small: entries spill into their "
    "neighbours, as tones between the bins of a DFT do. Use tones, or a finer grid.",
    Doubt.OUTSIDE_CONSTRAINT: "They lie outside the constraint: norm(y - A x) is above epsilon. "
    "Use a larger epsilon or max_iter.",
    Doubt.TOO_MANY_TONES: "There are more tones than max_count, and the rest were taken for noise. "
    "Raise max_count, or take shorter frames if the frequencies drift.",
    Doubt.TOO_FEW_TONES: "The samples show fewer tones than count, so the weakest may be noise. "
    "Leave count out, or take more samples.",
    Doubt.ALIAS: "A weak tone and its product with a strong one fit the bits about equally well. "
    "Use dither, more bits or more samples.",
    Doubt.CANCELLING: "Close tones cancel each other, so they may stand for one that drifts or "
    "fades. Take shorter frames, or give count.",
    Doubt.UNDETERMINED: "They fit the measurements, but so do very different signals; see "
    "Result.std. Either the operator has columns that are nearly alike, as in a blur, or there are "
    "too few measurements for this signal and noise. Use more rows, more bits, or a prior that "
    "says more. Check too that the operator, its seed and the order of its rows belong to y.",
}


def advice_on(doubts: Array) -> str:
    """Name the commonest cause, and the way out."""
    return _ADVICE[Doubt(1 + int(np.bincount(doubts)[1:].argmax()))]


def warn_of(doubtful: Array, owner: str, advice: str, stacklevel: int) -> None:
    """Give the one warning of a call, whose result is an `owner`."""
    count = f"{doubtful.sum()} of {doubtful.size} estimates are doubtful"
    warnings.warn(f"{count}; see {owner}.doubtful. {advice}", AccuracyWarning, stacklevel + 1)


class Doubts:
    """Turns the causes of doubt in one call, a chunk at a time, into its result and its warning.

    It does not matter who found them: `Check`, or a solver itself.
    """

    def __init__(self, problem: Problem, quantizer: Quantizer | None = None) -> None:
        self.problem, self.quantizer = problem, quantizer
        #: How many of the tested signals have shown each of `CODINGS`.
        self._codings = np.zeros(len(CODINGS), np.int64)

    def test_codings(self, doubts: Array, codes: Array, missing: Array | None = None) -> None:
        """Take `MAY_BE_RECODED` out of `doubts`, and test the signals that had it.

        One whose own codes clearly fit another convention becomes ``RECODED``. No other changes.
        """
        if doubts.tobytes().isascii():  # None has the highest bit.
            return
        suspects = np.flatnonzero(doubts >= MAY_BE_RECODED)
        assert self.quantizer is not None
        doubts &= MAY_BE_RECODED - 1
        op, sizes = self.problem.op, self._column_norms()
        for some in np.array_split(suspects, -(-len(suspects) // _SUSPECTS_AT_ONCE)):
            absent = None if missing is None else missing[some]
            found = best_codings(op, sizes, self.quantizer, codes[some], absent)
            doubts[some[found > 0]] = Doubt.RECODED
            self._codings += np.bincount(found, minlength=len(CODINGS))

    def _column_norms(self) -> Array:
        return self.problem.analysis.column_norms

    def result(self, fields: Fields, advice: str, stacklevel: int) -> Result:
        """Replace the field ``doubt`` by ``doubtful``, and warn. `advice` is for a divergence."""
        status, doubts = fields["status"], fields.pop("doubt")
        fields["doubtful"] = doubts.astype(bool)
        if diverged := status.tobytes().count(_DIVERGED):
            fields["doubtful"] |= status == Status.DIVERGED
            doubts[(status == Status.DIVERGED) & (doubts != Doubt.RECODED)] = 0
            warnings.warn(
                f"{diverged} of {status.size} signals diverged and keep their last finite "
                f"estimate; see Result.status. {advice}",
                ConvergenceWarning,
                stacklevel=stacklevel + 1,
            )
        if doubts.tobytes().count(0) < len(doubts):
            warn_of(fields["doubtful"], "Result", self._advice(doubts), stacklevel + 1)
        return Result(self.problem.n, self.problem.leading, fields)

    def _advice(self, doubts: Array) -> str:
        """Name the commonest cause, and any other coding that signals have shown."""
        recoded = doubts == Doubt.RECODED
        if not recoded.any():
            return advice_on(doubts)
        best = 1 + int(self._codings[1:].argmax())
        if self._codings[best] < _TELLING_SHARE * self._codings.sum():
            return advice_on(np.where(recoded, Doubt.UNEXPLAINED, doubts))
        name = _CODING_NAMES[CODINGS[best]]
        hint = (
            f"codes fit far better as {name}, but were read as the numbers of the bins, from "
            "the lowest up. Convert them to that."
        )
        others = doubts[~recoded & (doubts > 0)]
        if len(others) <= recoded.sum():
            return f"The {hint}"
        return f"{advice_on(others)} For some, the {hint}"


class Check(Doubts):
    """Finds the causes of doubt from the estimates and their misfit."""

    def __init__(
        self,
        problem: Problem,
        quantizer: Quantizer | None = None,
        dithered: bool = False,
        products: int | None = None,
    ) -> None:
        """Take the call's arguments. `products` limits the study of a user's operator."""
        super().__init__(problem, quantizer)
        self._products, self._dithered = products, dithered

    def _column_norms(self) -> Array:
        return self.problem.analysis.sensor_within(self._products).column_norms

    def assess(self, fields: Fields, y: Array, quantizer: Quantizer | None = None) -> Fields:
        """Replace the field ``misfit`` by ``doubt``. `y` has codes, or else values.

        `quantizer` has the levels that these signals were solved with, if not the call's.
        """
        problem, quantizer = self.problem, quantizer or self.quantizer
        table = None if quantizer is None else native_quantizer(quantizer, _DOUBLE)
        sensor = problem.analysis.sensor_within(self._products)
        found = native.kernels(problem.real_dtype).doubts(fields, *sensor, y, table, self._dithered)
        del fields["misfit"]
        fields["doubt"] = np.frombuffer(bytearray(found), np.uint8)
        self.test_codings(fields["doubt"], y)
        return fields
