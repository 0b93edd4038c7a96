"""The one check that every solver's estimates pass through, and its warning."""

import enum
import math
import warnings

import numpy as np

from .._quantizer import Quantizer, native_quantizer
from .._quantizer.codings import CODINGS, bins_of
from .._result import AccuracyWarning, ConvergenceWarning, Fields, Result, Status
from .._support import native
from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts
from ..operators._internal import adjoint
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
    CANCELLING = 12


_MAY_BE_RECODED = 0x80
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
}


def advice_on(doubts: Array) -> str:
    """Name the commonest cause, and the way out."""
    return _ADVICE[Doubt(1 + int(np.bincount(doubts)[1:].argmax()))]


def warn_of(doubtful: Array, owner: str, advice: str, stacklevel: int) -> None:
    """Give the one warning of a call, whose result is an `owner`."""
    count = f"{doubtful.sum()} of {doubtful.size} estimates are doubtful"
    warnings.warn(f"{count}; see {owner}.doubtful. {advice}", AccuracyWarning, stacklevel + 1)


class Check:
    """Assesses the estimates of one call, a chunk at a time."""

    def __init__(
        self,
        problem: Problem,
        quantizer: Quantizer | None = None,
        dithered: bool = False,
        offset: bool = False,
        naming: float = 1.0,
    ) -> None:
        """Take what the core's struct Estimates has under the same names."""
        self.problem, self.quantizer, self._model = problem, quantizer, (dithered, offset, naming)
        self._coding = ""

    def assess(self, fields: Fields, y: Array, missing: Array | None = None) -> Fields:
        """Replace the field ``misfit`` by ``doubt``. `y` has codes, or else values."""
        problem, quantizer = self.problem, self.quantizer
        table = None if quantizer is None else native_quantizer(quantizer, _DOUBLE)
        found = native.kernels(problem.real_dtype).doubts(
            fields, *problem.analysis.sensor, y, missing, table, *self._model
        )
        del fields["misfit"]
        doubts = fields["doubt"] = np.frombuffer(bytearray(found), np.uint8)
        if not found.isascii():  # Some have the highest bit.
            suspects = np.flatnonzero(doubts >= _MAY_BE_RECODED)[:8]
            doubts &= _MAY_BE_RECODED - 1
            if coding := self._other_coding(y[suspects]):
                self._coding, doubts[:] = coding, Doubt.RECODED
        return fields

    def result(self, fields: Fields, advice: str, stacklevel: int) -> Result:
        """Shape the fields, and give the warnings of a call. `advice` is for a divergence."""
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
        if not self._coding:
            return advice_on(doubts)
        name = {"twos-complement": "two's complement", "gray": "Gray code"}.get(
            self._coding, "sign and magnitude"
        )
        return (
            f"The codes fit far better as {name}, but were read as the numbers of the bins, from "
            "the lowest up. Convert them to that."
        )

    def _other_coding(self, codes: Array) -> str:
        """Name a convention under which the adjoint has clearly stronger peaks, if there is one."""
        assert self.quantizer is not None
        problem, levels = self.problem, self.quantizer.levels
        peaks = max(1, min(8, problem.m // 16, problem.n // 8))
        sizes = problem.analysis.column_norms
        sizes = np.maximum(sizes, 1e-3 * sizes.max() or 1)
        scores = {}
        for coding in CODINGS:
            y = join_parts(levels[bins_of(coding, int(math.log2(len(levels))))][codes])
            y = normalised(y - y.mean(axis=1, keepdims=True))
            energies = np.sort((np.abs(adjoint(problem.op, y)) / sizes) ** 2, axis=1)
            scores[coding] = float(energies[:, -peaks:].mean()) * problem.m
        best = max(scores, key=scores.__getitem__)
        chance = 2 * math.log(problem.n / peaks) / problem.parts
        clear = scores[best] > (1.05 + 0.08 / math.sqrt(len(codes))) * scores["offset"]
        return best if clear and scores[best] > 1.4 * chance else ""
