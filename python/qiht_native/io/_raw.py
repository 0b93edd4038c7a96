"""Samples that lie one after another in the bytes of a file."""

import bisect
import functools
import itertools
import warnings
from typing import IO

import numpy as np

from .._packing import BitOrder, unpack_codes
from .._support.checks import Array
from ._sample_format import SampleFormat, Stored
from ._source import FormatError, reading


class Extents:
    """Ranges of a file's bytes, read as if they were joined. Like ``.npy``, they are not mapped."""

    def __init__(self, name: str, file: IO[bytes], ranges: list[tuple[int, int]]) -> None:
        self.name, self._file = name, file
        self._places = [place for place, _ in ranges]
        self._starts = [0, *itertools.accumulate(end - place for place, end in ranges)]
        self.size = self._starts[-1]

    def read(self, start: int, stop: int) -> Array:
        """Return some of the bytes."""
        out, at = np.empty(stop - start, np.uint8), start
        with reading(self.name, "a capture"):
            while at < stop:
                i = bisect.bisect_right(self._starts, at) - 1
                self._file.seek(self._places[i] + at - self._starts[i])
                piece = out[at - start : min(stop, self._starts[i + 1]) - start]
                if self._file.readinto(piece.data) != len(piece):  # type: ignore[attr-defined]
                    raise FormatError(f"{self.name} was cut short while it was being read")
                at += len(piece)
        return out


def stored_in(data: Extents, form: SampleFormat, channels: int, rate: float | None) -> Stored:
    """Take bytes for samples whose channels alternate."""
    width = channels * form.parts
    length, spare = divmod(8 * data.size, width * form.bits)
    if spare >= 8 and length:
        warnings.warn(
            f"{data.name} ends in a partial sample, whose {spare // 8} bytes are left out; it is "
            "cut short, or its format, channels or header are not as given",
            stacklevel=2,
        )

    def read(start: int, stop: int) -> Array:
        if not form.packed:
            size = width * form.dtype.itemsize
            return data.read(start * size, stop * size).view(form.dtype)
        groups, skipped = divmod(start * width, 8)  # Eight codes fill whole bytes.
        packed = data.read(groups * form.bits, -(-stop * width * form.bits // 8))
        count = skipped + (stop - start) * width
        if 8 % form.bits:
            return unpack_codes(packed, form.bits, count, form.order)[skipped:]
        return _codes_by_byte(form.bits, form.order).take(packed, axis=0).ravel()[skipped:count]

    return Stored(form, channels, length, rate, read)


@functools.cache
def _codes_by_byte(bits: int, order: BitOrder) -> Array:
    return unpack_codes(np.arange(256)[:, None], bits, 8 // bits, order)
