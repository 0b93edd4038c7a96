"""Turns the core's reasons to doubt estimates into ``doubtful`` and one warning per call."""

import enum
import warnings

import numpy as np

from .._analysis import analysis_of
from .._quantizer import Quantizer, native_quantizer
from .._quantizer.codings import CODINGS
from .._result import AccuracyWarning, ConvergenceWarning, Fields, Result, Status
from .._support.checks import Array
from ..operators._base import Operator
from .problem import Problem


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
    UNSTEADY = 12
    UNDETERMINED = 13
    OFF_POINTS = 14
    TOO_FEW_SAMPLES = 15
    UNEVEN_CHANNELS = 16


#: The warning suggests another coding only if this fraction of the tested signals fit it better. A
#: wrong coding affects a whole file, whereas a few signals among many fit one by chance.
_TELLING_SHARE = 0.25
_CODING_NAMES = {
    "twos-complement": "two's complement",
    "sign-magnitude": "sign and magnitude",
    "gray": "Gray code",
}
_DIVERGED = int(Status.DIVERGED)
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
    Doubt.ALIAS: "Another frequency fits about equally well: an alias that the gaps between the "
    "samples allow or, for a weak tone in few bits, its product with a strong one. Give band, or "
    "use dither, more bits or more samples.",
    Doubt.UNSTEADY: "The samples seem to hold a sweep, a modulated carrier or a tone that drifts "
    "or fades. Close tones that are barely resolved, or cancel each other, may stand for one. Take "
    "shorter frames, or give count.",
    Doubt.UNDETERMINED: "They fit the measurements, but so do very different signals; see "
    "Result.std. Either the operator has columns that are nearly alike, as in a blur, or there are "
    "too few measurements for this signal and noise. Use more rows, more bits, or a prior that "
    "says more. Check too that the operator, its seed and the order of its rows belong to y.",
    Doubt.OFF_POINTS: "The entries lie far from the prior's points. Check the constellation, and "
    "the gain and phase of A. If A is itself an estimate, leave noise out, so that its errors are "
    "learned too.",
    Doubt.TOO_FEW_SAMPLES: "There are too few samples or antennas to tell whether these are all "
    "the tones, and if there are more, these are wrong. Use more, or give count if you know it.",
    Doubt.UNEVEN_CHANNELS: "Weak sources follow a strong one from snapshot to snapshot, as they do "
    "when the channels differ in gain or phase. Calibrate the array, or give count.",
}


def advice_on(doubts: Array) -> str:
    """Return the advice for the most common of these `Doubt` values."""
    return _ADVICE[Doubt(1 + int(np.bincount(doubts)[1:].argmax()))]


def warn_of(doubtful: Array, owner: str, advice: str, stacklevel: int) -> None:
    """Give a call's AccuracyWarning. `owner` is the name of the result's class."""
    count = f"{doubtful.sum()} of {doubtful.size} estimates are doubtful"
    warnings.warn(f"{count}; see {owner}.doubtful. {advice}", AccuracyWarning, stacklevel + 1)


def assess(
    op: Operator,
    fields: Fields,
    y: Array,
    quantizer: Quantizer | None = None,
    dithered: bool = False,
    products: int | None = None,
) -> Array:
    """Return a `Doubt`, or zero, for each estimate of a solver that runs outside the core.

    `fields` must include ``misfit``, the norm of each residual. `y` holds codes if there is a
    quantizer, and otherwise values. `products` limits how many products may be spent on analysing a
    user's operator.
    """
    analysis = analysis_of(op)
    table = None if quantizer is None else native_quantizer(quantizer, np.dtype(float))
    found = analysis.core.doubts(fields, analysis.analysed, products, y, table, dithered)
    return np.frombuffer(bytearray(found), np.uint8)


def checked_result(problem: Problem, fields: Fields, advice: str, stacklevel: int) -> Result:
    """Make the result, with ``doubt`` turned into ``doubtful``, and give the call's warnings.

    `advice` ends the warning about signals that diverged.
    """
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
        warn_of(fields["doubtful"], "Result", _advice(doubts, fields), stacklevel + 1)
    return Result(problem.n, problem.leading, fields)


def _advice(doubts: Array, fields: Fields) -> str:
    """Return the advice for the most common doubt, and name any coding that fits better.

    The field ``coding`` has an index into `CODINGS` for each signal that was tested, and else -1.
    """
    recoded = doubts == Doubt.RECODED
    if not recoded.any():
        return advice_on(doubts)
    shown = np.bincount(fields["coding"][fields["coding"] >= 0])
    best = 1 + int(shown[1:].argmax())
    if shown[best] < _TELLING_SHARE * shown.sum():
        return advice_on(np.where(recoded, Doubt.UNEXPLAINED, doubts))
    hint = (
        f"codes fit far better as {_CODING_NAMES[CODINGS[best]]}, but were read as the numbers of "
        "the bins, from the lowest up. Convert them to that."
    )
    others = doubts[~recoded & (doubts > 0)]
    if len(others) <= recoded.sum():
        return f"The {hint}"
    return f"{advice_on(others)} For some, the {hint}"
