"""Samples that lie one after another in the bytes of a file."""

import bisect
import functools
import itertools
import warnings
from typing import IO, Protocol

import numpy as np

from ..._packing import BitOrder, unpack_codes
from ..._support.checks import Array
from .._source import FormatError, reading
from .sample_format import SampleFormat, Stored


class Bytes(Protocol):
    """A source of bytes, such as a file or a pipe."""

    name: str
    size: int

    def read(self, start: int, stop: int) -> Array:
        """Return the bytes from `start` to `stop`."""


class Extents:
    """Ranges of a file's bytes, read as if they were joined.

    The file is not memory-mapped, for the reasons given in `_numpy`.
    """

    def __init__(self, name: str, file: IO[bytes], ranges: list[tuple[int, int]]) -> None:
        self.name, self._file = name, file
        self._places = [place for place, _ in ranges]
        self._starts = [0, *itertools.accumulate(end - place for place, end in ranges)]
        self.size = self._starts[-1]

    def read(self, start: int, stop: int, out: Array | None = None) -> Array:
        """Return the bytes from `start` to `stop`, in `out` if that is given."""
        out, at = np.empty(stop - start, np.uint8) if out is None else out, start
        with reading(self.name, "a capture"):
            while at < stop:
                i = bisect.bisect_right(self._starts, at) - 1
                self._file.seek(self._places[i] + at - self._starts[i])
                piece = out[at - start : min(stop, self._starts[i + 1]) - start]
                if self._file.readinto(piece.data) != len(piece):  # type: ignore[attr-defined]
                    raise FormatError(f"{self.name} was cut short while it was being read")
                at += len(piece)
        return out


def whole_samples(size: int, form: SampleFormat, channels: int) -> int:
    """Return the number of whole samples per channel in `size` bytes."""
    length = 8 * size // (channels * form.parts * form.bits)
    return length - length % 2 * form.paired


def notice_partial_sample(name: str, size: int, form: SampleFormat, channels: int) -> None:
    """Warn if bytes are left after the last whole sample."""
    length = whole_samples(size, form, channels)
    if (spare := (8 * size - length * channels * form.parts * form.bits) // 8) and length:
        warnings.warn(
            f"{name} ends in a partial sample, whose {spare} bytes are left out; it is "
            "cut short, or its format, channels or header are not as given",
            stacklevel=2,
        )


def stored_in(data: Bytes, form: SampleFormat, channels: int) -> Stored:
    """Read bytes as the samples of interleaved channels."""
    if form.paired and channels > 1:
        raise ValueError(
            f"{form} has the receivers one after another in each chirp, so channels does not "
            "apply; reshape the samples to (chirps, receivers, samples)"
        )
    width = channels * form.parts

    def read(start: int, stop: int) -> Array:
        if form.packed:
            groups, skipped = divmod(start * width, 8)  # Eight codes fill whole bytes.
            packed = data.read(groups * form.bits, -(-stop * width * form.bits // 8))
            count = skipped + (stop - start) * width
            if 8 % form.bits:
                return unpack_codes(packed, form.bits, count, form.order)[skipped:]
            return _codes_by_byte(form.bits, form.order).take(packed, axis=0).ravel()[skipped:count]
        size = width * form.bits // 8
        if form.paired:
            values = data.read(start // 2 * 2 * size, (stop + stop % 2) * size).view(form.dtype)
            values[1::4], values[2::4] = values[2::4].copy(), values[1::4].copy()
            return values[2 * (start % 2) :][: 2 * (stop - start)]
        packed = data.read(start * size, stop * size)
        return _widened(packed, form.order) if form.bits == 24 else packed.view(form.dtype)

    stored = Stored(data.name, form, channels, whole_samples(data.size, form, channels), read)
    if form.kind == "f" and form.dtype.isnative and isinstance(data, Extents):
        size = width * form.dtype.itemsize
        return stored._replace(
            read_into=lambda at, out: data.read(at * size, at * size + out.nbytes, out.view("u1"))
        )
    return stored


def _widened(packed: Array, order: BitOrder) -> Array:
    """Turn values of three bytes into int32: read a word at each, and shift the fourth byte out."""
    padded = np.pad(packed, (1, 0) if order == "little" else (0, 1))
    word = "<i4" if order == "little" else ">i4"
    values: Array = np.ndarray(len(packed) // 3, word, padded, strides=(3,)).astype(np.int32)
    values >>= 8
    return values


@functools.cache
def _codes_by_byte(bits: int, order: BitOrder) -> Array:
    return unpack_codes(np.arange(256)[:, None], bits, 8 // bits, order)
