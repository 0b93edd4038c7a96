"""The chunks of a WAV file, whose lengths are often not as the format asks.

libsndfile reads the first data chunk alone, and no more of it than 32 bits can count. So the
samples are found here.
"""

import re
import warnings
from typing import IO, NamedTuple

from ..._packing import BitOrder
from .._source import FormatError

MAGIC = (b"RIFF", b"RIFX", b"RF64", b"BW64")
_REMEDY = "to read all that is there, give its format and the length of its header"
#: Tags that a writer appends to samples of unknown length are looked for in so many last bytes.
_TAIL = 2**16
_TAGS = re.compile(rb"LIST|[iI][dD]3 |cue |guan|auxi|iXML|bext|_PMX")


class Chunks(NamedTuple):
    """Where the parts of the file start and end."""

    order: BitOrder
    samples: list[tuple[int, int]]
    #: The first chunk of each other kind.
    others: dict[bytes, tuple[int, int]]


class Riff:
    """A file of `size` bytes."""

    def __init__(self, name: str, file: IO[bytes], size: int) -> None:
        self._name, self._file, self._size = name, file, size
        head = self.read(0, 12)
        if head[:4] not in MAGIC or head[8:] != b"WAVE":
            raise ValueError("it does not begin with RIFF and WAVE")
        self._order: BitOrder = "big" if head[:4] == b"RIFX" else "little"
        self._has_its_length = int.from_bytes(head[4:8], self._order) + 8 == size

    def read(self, start: int, stop: int) -> bytes:
        """Return some of the bytes, or fewer at the end."""
        self._file.seek(start)
        return self._file.read(stop - start)

    def chunks(self) -> Chunks:
        """Walk through the file."""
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
        """Return where the next chunk starts. An odd one is padded, but not by every writer."""
        odd = (end - start) % 2 and (self._starts_chunk(end + 1) or not self._starts_chunk(end))
        return end + bool(odd)

    def _is_boundary(self, start: int, end: int) -> bool:
        """Tell whether a chunk from `start` to `end` is followed by another, or by nothing."""
        at = self._next(start, end)
        return end <= self._size and (at >= self._size or self._starts_chunk(at))

    def _end_of_samples(self, start: int, end: int, found: Chunks) -> int:
        claimed, held = end - start, self._size - start
        if claimed == 2**32 - 1 and (sizes := found.others.get(b"ds64")):
            claimed = int.from_bytes(self.read(sizes[0] + 8, sizes[0] + 16), "little")
        # The length of over 4 GiB may have wrapped around.
        for length in range(claimed, held + 1, 2**32):
            if self._is_boundary(start, start + length):
                return start + length
        # A writer that cannot seek leaves a length of zero, or one about as high as it dares.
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
        """Return where known tags begin whose chain ends with the file, or else the file's end."""
        first = max(start, self._size - _TAIL)
        for match in _TAGS.finditer(self.read(first, self._size)):
            at = first + match.start()
            while (header := self._header(at)) and header[1] <= self._size:
                at = self._next(at, header[1])
            if at >= self._size:
                return first + match.start()
        return self._size
