"""Infers a capture's converter from its values, while they are being read.

Building a histogram is slow, so only the first values are all counted into it. Each later row of
values gets a fast scan, and is counted only if the scan shows that it could change the inferred
converter. Other rows are skipped.

The converter after a row depends only on the rows so far, and not on how many arrived at a time. A
pipe and a file therefore give the same result.
"""

import copy
import functools
import math

import numpy as np

from ..._support import native
from ..._support.checks import Array
from .converter import Converter, Histogram, Range, converter_of
from .lattice import FEW

#: This many values at the start are always counted.
FIRST_COUNTED = 2**14
#: A pile is the samples of a row that equal its minimum, or its maximum. A smaller pile than this
#: is no sign of clipping.
_LEAST_PILE = 8
_EMPTY = Histogram(np.zeros(0), np.zeros(0), np.zeros(0, bool))


class Survey:
    """The running inference of a converter.

    A sample is a stored value minus `zero`. `full` is the range of an integer format, or None for
    floats. No attribute is changed in place, so a shallow copy is independent.
    """

    def __init__(self, zero: float, full: Range | None) -> None:
        self.converter = Converter()
        #: Whether any value so far was not finite, or was a stray when it was read.
        self.irregular = False
        #: The lowest sample so far.
        self.lowest = math.inf
        self._zero, self._full = zero, full
        self._histogram, self._total, self._counted = _EMPTY, 0, 0
        #: Whether the samples are known to lie on no lattice. Only the histogram's ends are then
        #: kept.
        self._fine = False
        #: The lowest and the highest sample in the rows skipped since the last counted row.
        self._skipped = (math.inf, -math.inf)
        #: For the low end (0) and the high end (1): how far out the outermost pile lies, and its
        #: share of its row.
        self._piles = dict.fromkeys((0, 1), (-math.inf, 0.0))
        #: A row can be skipped if its values are all in this range and on this lattice. The lattice
        #: is (origin, step, tolerance), in stored values.
        self._inside, self._lattice = (math.inf, -math.inf), (0.0, 0.0, 0.0)

    def add(self, values: Array, size: int) -> list[Converter]:
        """Survey flat stored values in rows of `size`, and return the converter after each row."""
        if values.dtype.kind != "f" and values.itemsize > 4:
            values = values.astype(float)
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        values = values if values.flags.aligned else values.copy()
        known: list[Converter] = []
        while (start := len(known) * size) < len(values):
            lattice = self._lattice
            for scanned in native.core.scan(values[start:], size, lattice).tolist():
                row = values[len(known) * size : (len(known) + 1) * size]
                self._add_row(row, *scanned)
                known.append(self.converter)
                if self._lattice != lattice:
                    break
        return known

    def _add_row(
        self, row: Array, low: float, high: float, at_low: float, at_high: float, irregular: float
    ) -> None:
        """Count or skip a row, given its scan.

        The scan gives the row's extremes, the number of values at each, and whether any value is
        off the lattice or not finite.
        """
        low, high, histogram = low - self._zero, high - self._zero, self._histogram
        self._total += len(row)
        self.lowest = min(self.lowest, low)
        if low == high and not irregular and histogram.values[:2].tolist() == [low]:
            return  # Silence at the start tells nothing.
        new_pile = at_low >= _LEAST_PILE and self._is_new_pile(0, -low, at_low / len(row))
        new_pile |= at_high >= _LEAST_PILE and self._is_new_pile(1, high, at_high / len(row))
        inside = self._inside[0] <= low and high <= self._inside[1]
        if inside and not (irregular or new_pile or self._counted < FIRST_COUNTED):
            self._skipped = (min(self._skipped[0], low), max(self._skipped[1], high))
        else:
            self._count(row)

    def _is_new_pile(self, end: int, place: float, share: float) -> bool:
        """Record a pile, and tell whether it calls for counting its row.

        It does if it lies farther out than any pile before, or is as far out and twice as large.
        Piles do not matter for a coarse converter, whose levels are all known.
        """
        if (place, share / 2) < self._piles[end]:
            return False
        self._piles = {**self._piles, end: (place, share)}
        return not self.converter.coarse

    def _count(self, row: Array) -> None:
        own = _histogram_of(row, self._zero)
        self._histogram = self._with_skipped_rows().joined(own)
        converter = converter_of(self._histogram, self._total, self._full, self._fine)
        self._counted += len(row) if len(own.values) > 1 else 0
        if len(converter.seen) < len(self._histogram.values) and not self.irregular:
            values = self._histogram.values
            self.irregular = bool(
                converter.strays(values if converter.lattice else values[[0, -1]]).any()
            )
        self.irregular |= bool(own.counts.sum() < len(row))
        self._adopt(converter, row.dtype)

    def _with_skipped_rows(self) -> Histogram:
        """Return the histogram, updated for the rows that were skipped.

        Those rows were not counted, and may have held any level many times. So the present levels,
        and the extremes of those rows, are marked as certain.
        """
        histogram, ends = self._histogram, np.unique(self._skipped)
        if self._skipped[0] > self._skipped[1]:
            return histogram
        self._skipped = (math.inf, -math.inf)
        if self.converter.lattice is None:
            self._fine = True
        else:
            histogram = histogram._replace(certain=~self.converter.strays(histogram.values))
        ends = ends[~np.isin(ends, histogram.values[histogram.certain])]
        return histogram.joined(Histogram(ends, np.ones(len(ends)), np.ones(len(ends), bool)))

    def _adopt(self, converter: Converter, dtype: np.dtype[np.generic]) -> None:
        """Make `converter` the current one, and set the conditions for skipping a row."""
        self.converter, values = converter, self._histogram.values
        self._inside = (converter.low, converter.high)
        if (lattice := converter.lattice) is not None:
            self._inside = (converter.low - lattice.step / 2, converter.high + lattice.step / 2)
            # A value that is farther from the lattice than the format's precision explains must be
            # counted, so that the quantizer gets that exact value as its level.
            precision = float(np.finfo(dtype.char).eps) if dtype.kind == "f" else 0
            largest = max(abs(converter.low), abs(converter.high))
            tolerance = min(4 * precision * largest / lattice.step, 0.1)
            self._lattice = (lattice.origin + self._zero, lattice.step, tolerance)
            return
        self._lattice = (0.0, 0.0, 0.0)
        if self._full is not None:  # Any sample at the end of a wide format is clipped.
            near = (self._full[1] - self._full[0]) / 2**16
            self._inside = (
                converter.low if converter.clipped[0] else self._full[0] + near,
                converter.high if converter.clipped[1] else self._full[1] - near,
            )
            self._inside = (
                max(self._inside[0], converter.low),
                min(self._inside[1], converter.high),
            )
        if len(values) > 4 * FEW and self._counted >= FIRST_COUNTED:
            self._fine = True
            self._histogram = self._histogram.part(np.r_[: 2 * FEW, -2 * FEW : 0])


def _histogram_of(row: Array, zero: float) -> Histogram:
    if row.dtype.kind == "f" or row.itemsize > 2:
        with np.errstate(invalid="ignore"):
            values, counts = np.unique(row[np.isfinite(row)], return_counts=True)
    else:
        lowest = int(row.min())
        counts = np.bincount(np.subtract(row, lowest, dtype=np.intp))
        values = np.flatnonzero(counts > 0)
        values, counts = values + lowest, counts[values]
    return Histogram(values.astype(float) - zero, counts, np.zeros(len(values), bool))


def survey_of(head: Array, zero: float, full: Range | None) -> Survey:
    """Return a new survey that has counted `head`, the first values of a file."""
    return copy.copy(_survey_of_bytes(head.tobytes(), head.dtype.str, zero, full))


@functools.lru_cache(1)  # A long file is read in many calls, and each begins with the file's start.
def _survey_of_bytes(head: bytes, dtype: str, zero: float, full: Range | None) -> Survey:
    survey, values = Survey(zero, full), np.frombuffer(head, dtype)
    survey.add(values, len(values))
    return survey
