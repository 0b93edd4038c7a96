"""Learns a capture's converter from its values, as they are read.

Counting values is slow, so only the first are all counted. After that, one fast scan of each row
tells whether it could change what is known, and only such a row is counted. What is known after a
row depends on the rows so far and not on how many came at a time, so a pipe and a file agree.
"""

import copy
import functools
import math

import numpy as np

from ..._support import native
from ..._support.checks import Array
from .converter import Converter, Histogram, Range, converter_of
from .lattice import FEW

#: So many values are always counted.
FIRST_COUNTED = 2**14
#: Fewer samples at one end of a row are no sign of clipping.
_LEAST_PILE = 8
_EMPTY = Histogram(np.zeros(0), np.zeros(0), np.zeros(0, bool))


class Survey:
    """What the values so far show. A sample is a stored value less `zero`.

    No attribute is changed in place, so a shallow copy is independent.
    """

    def __init__(self, zero: float, full: Range | None) -> None:
        self.converter = Converter()
        #: Some value so far was not finite, or was no level at the time.
        self.irregular = False
        #: The lowest sample so far.
        self.lowest = math.inf
        self._zero, self._full = zero, full
        self._histogram, self._total, self._counted = _EMPTY, 0, 0
        #: The samples are known to have no lattice, and only the histogram's ends are kept.
        self._fine = False
        #: The range of the rows that were passed without a count, since the last that had one.
        self._passed = (math.inf, -math.inf)
        #: For each end: how far out the farthest pile was, and its share of its row.
        self._piles = dict.fromkeys((0, 1), (-math.inf, 0.0))
        #: A row whose values are all in this range, and on this lattice, has nothing new.
        self._inside, self._lattice = (math.inf, -math.inf), (0.0, 0.0, 0.0)

    def add(self, values: Array, size: int) -> list[Converter]:
        """Take flat stored values in rows of `size`, and return what is known after each row."""
        if values.dtype.kind != "f" and values.itemsize > 4:
            values = values.astype(float)
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        values = values if values.flags.aligned else values.copy()
        known: list[Converter] = []
        while (start := len(known) * size) < len(values):
            lattice = self._lattice
            for scanned in native.core.scan(values[start:], size, lattice).tolist():
                row = values[len(known) * size : (len(known) + 1) * size]
                self._take(row, *scanned)
                known.append(self.converter)
                if self._lattice != lattice:
                    break
        return known

    def _take(
        self, row: Array, low: float, high: float, at_low: float, at_high: float, irregular: float
    ) -> None:
        low, high, histogram = low - self._zero, high - self._zero, self._histogram
        self._total += len(row)
        self.lowest = min(self.lowest, low)
        if low == high and not irregular and histogram.values[:2].tolist() == [low]:
            return  # Silence at the start tells nothing.
        new_pile = at_low >= _LEAST_PILE and self._is_new_pile(0, -low, at_low / len(row))
        new_pile |= at_high >= _LEAST_PILE and self._is_new_pile(1, high, at_high / len(row))
        inside = self._inside[0] <= low and high <= self._inside[1]
        if inside and not (irregular or new_pile or self._counted < FIRST_COUNTED):
            self._passed = (min(self._passed[0], low), max(self._passed[1], high))
        else:
            self._count(row)

    def _is_new_pile(self, end: int, place: float, share: float) -> bool:
        """Tell whether it is farther out than any before, or twice as high as the last."""
        if (place, share / 2) < self._piles[end]:
            return False
        self._piles = {**self._piles, end: (place, share)}
        return not self.converter.coarse

    def _count(self, row: Array) -> None:
        own = _histogram_of(row, self._zero)
        self._histogram = self._with_passed_rows().joined(own)
        converter = converter_of(self._histogram, self._total, self._full, self._fine)
        self._counted += len(row) if len(own.values) > 1 else 0
        if len(converter.seen) < len(self._histogram.values) and not self.irregular:
            values = self._histogram.values
            self.irregular = bool(
                converter.strays(values if converter.lattice else values[[0, -1]]).any()
            )
        self.irregular |= bool(own.counts.sum() < len(row))
        self._adopt(converter, row.dtype)

    def _with_passed_rows(self) -> Histogram:
        """Return the histogram, in which all that passed rows may have held is now certain."""
        histogram, ends = self._histogram, np.unique(self._passed)
        if self._passed[0] > self._passed[1]:
            return histogram
        self._passed = (math.inf, -math.inf)
        if self.converter.lattice is None:
            self._fine = True
        else:
            histogram = histogram._replace(certain=~self.converter.strays(histogram.values))
        ends = ends[~np.isin(ends, histogram.values[histogram.certain])]
        return histogram.joined(Histogram(ends, np.ones(len(ends)), np.ones(len(ends), bool)))

    def _adopt(self, converter: Converter, dtype: np.dtype[np.generic]) -> None:
        self.converter, values = converter, self._histogram.values
        self._inside = (converter.low, converter.high)
        if (lattice := converter.lattice) is not None:
            self._inside = (converter.low - lattice.step / 2, converter.high + lattice.step / 2)
            # A value that is farther off than the format's precision explains must be counted, so
            # that it becomes a level as it is.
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
    """Return a survey that has taken the first values of a file."""
    return copy.copy(_survey_of_bytes(head.tobytes(), head.dtype.str, zero, full))


@functools.lru_cache(1)  # A long file is read in many calls, and each begins with the file's start.
def _survey_of_bytes(head: bytes, dtype: str, zero: float, full: Range | None) -> Survey:
    survey, values = Survey(zero, full), np.frombuffer(head, dtype)
    survey.add(values, len(values))
    return survey
