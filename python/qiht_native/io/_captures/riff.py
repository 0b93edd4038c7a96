"""Finds the chunks of a WAV file, even where their declared lengths are wrong.

libsndfile reads only the first data chunk, and at most 4 GiB of it. So the samples are located here
instead.
"""

import re
import warnings
from typing import IO, NamedTuple

from ..._packing import BitOrder
from .._source import FormatError

MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_REMEDY = "to read all that is there, give its format and the length of its header"
#: If the length of the samples is unknown, tags after them are looked for in this many bytes at the
#: end of the file.
_TAIL = 2**16
_TAGS = re.compile(rb"LIST|[iI][dD]3 |cue |guan|auxi|iXML|bext|_PMX")


class Chunks(NamedTuple):
    """Where the parts of the file start and end."""

    order: BitOrder
    samples: list[tuple[int, int]]
    #: The first chunk of each other kind.
    others: dict[bytes, tuple[int, int]]


class Riff:
    """A reader of the chunks in a RIFF file of `size` bytes."""

    def __init__(self, name: str, file: IO[bytes], size: int) -> None:
        self._name, self._file, self._size = name, file, size
        head = self.read(0, 12)
        if head[:4] not in MAGIC or head[8:] != b"WAVE":
            raise ValueError("it does not begin with RIFF and WAVE")
        self._order: BitOrder = "big" if head[:4] == b"RIFX" else "little"
        self._has_its_length = int.from_bytes(head[4:8], self._order) + 8 == size

    def read(self, start: int, stop: int) -> bytes:
        """Return the bytes from `start` to `stop`, or fewer at the end of the file."""
        self._file.seek(start)
        return self._file.read(stop - start)

    def chunks(self) -> Chunks:
        """Locate all chunks, and warn of any unexplained bytes after them."""
        found, at = Chunks(self._order, [], {}), 12
        while header := self._header(at):
            kind, end = header
            if kind == b"data":
                end = self._end_of_samples(at + 8, end, found)
                found.samples.append((at + 8, end))
            elif end > self._size:
                break
            else:
                found.others.setdefault(kind, (at + 8, end))
            at = self._next(at, end)
        if b"fmt " not in found.others or not found.samples:
            raise ValueError(f"it has no {'fmt' if found.samples else 'data'} chunk")
        if (rest := self._size - at) > 1 and self.read(at, at + 3) not in (b"ID3", b"TAG"):
            warnings.warn(
                f"{self._name} has {rest:,} bytes beside the samples that its header claims; if "
                f"the recorder was stopped before it wrote the length, {_REMEDY}",
                stacklevel=2,
            )
        return found

    def _header(self, at: int) -> tuple[bytes, int] | None:
        """Return the kind of a chunk that starts here, and where it claims to end."""
        head = self.read(at, at + 8) if at + 8 <= self._size else b""
        if not re.match(rb"[ -~]{4}", head):
            return None
        return head[:4], at + 8 + int.from_bytes(head[4:], self._order)

    def _starts_chunk(self, at: int) -> bool:
        header = self._header(at)
        return header is not None and (header[1] <= self._size or header[0] == b"data")

    def _next(self, start: int, end: int) -> int:
        """Return where the next chunk starts. Not every writer pads a chunk of odd length."""
        odd = (end - start) % 2 and (self._starts_chunk(end + 1) or not self._starts_chunk(end))
        return end + bool(odd)

    def _is_boundary(self, start: int, end: int) -> bool:
        """Tell whether a chunk from `start` to `end` is followed by another, or by nothing."""
        at = self._next(start, end)
        return end <= self._size and (at >= self._size or self._starts_chunk(at))

    def _end_of_samples(self, start: int, end: int, found: Chunks) -> int:
        """Return where a data chunk really ends, given the `end` that its header claims."""
        claimed, held = end - start, self._size - start
        if claimed == 2**32 - 1 and (sizes := found.others.get(b"ds64")):
            claimed = int.from_bytes(self.read(sizes[0] + 8, sizes[0] + 16), "little")
        # The length of over 4 GiB may have wrapped around.
        for length in range(claimed, held + 1, 2**32):
            if self._is_boundary(start, start + length):
                return start + length
        # A writer that cannot seek leaves a placeholder: zero, or nearly the largest integer.
        limits = (2**31, 2**32, 2**63, 2**64)
        if claimed == 0 or any(limit - 2**17 <= claimed <= limit for limit in limits):
            return self._start_of_last_tags(start)
        if claimed <= held:
            return start + claimed + (held - claimed) // 2**32 * 2**32
        shortfall = f"its header claims {claimed:,} bytes of samples, but {held:,} follow"
        if not (self._has_its_length or found.samples or claimed - held <= held / 100):
            raise FormatError(f"{self._name} is cut short: {shortfall}; {_REMEDY}")
        warnings.warn(f"{self._name} is read to its end: {shortfall}", stacklevel=2)
        return self._start_of_last_tags(start)

    def _start_of_last_tags(self, start: int) -> int:
        """Return where the tag chunks at the file's end begin, or its size if it has none."""
        first = max(start, self._size - _TAIL)
        for match in _TAGS.finditer(self.read(first, self._size)):
            at = first + match.start()
            while (header := self._header(at)) and header[1] <= self._size:
                at = self._next(at, header[1])
            if at >= self._size:
                return first + match.start()
        return self._size
