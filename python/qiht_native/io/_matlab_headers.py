"""Parses the headers of the arrays in a MATLAB file of version 5 to 7.

SciPy's own listing, ``whosmat``, is not enough. It fails on any object, and does not look inside
structs and cells. It also cannot tell complex from real, or sparse logical from dense.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from ._matlab_source import NUMBERS

_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _OPAQUE = 2, 5, 17
_CLASSES = {
    **dict(enumerate(("cell", "struct", "object", "char", "double", *NUMBERS), start=1)),
    16: "function_handle",
}
_LOGICAL, _COMPLEX = 0x200, 0x800
_PIECE = 2**20


class Header(NamedTuple):
    """What precedes the contents of an array."""

    name: str
    kind: str
    shape: tuple[int, ...]
    complex: bool = False
    sparse: bool = False
    fields: tuple[str, ...] = ()


def variable_places(file: IO[bytes], order: str, size: int) -> Iterator[int]:
    """Yield where each variable starts, in a file of this size and byte order."""
    place = 128
    while place + 8 <= size:
        file.seek(place)
        end = place + 8 + struct.unpack(f"{order}II", file.read(8))[1]
        if end > size:
            raise ValueError(f"it has {size:,} bytes, but claims {end:,}")
        yield place
        place = end


def header_at(file: IO[bytes], order: str, place: int, route: tuple[int, ...] = ()) -> Header:
    """Read the header of the variable at the offset `place`, or of an array inside it.

    `route` leads into nested structs and cells. It has the member's index, from 0, at each depth.
    """
    stream = _Stream(file, order, place)
    header = stream.header()
    for member in route:
        for _ in range(member):
            stream.skip(stream.words(2)[1])
        header = stream.header()
    return header


class _Stream:
    """The bytes of a variable, decompressed as far as they are read."""

    def __init__(self, file: IO[bytes], order: str, place: int) -> None:
        self._file, self._order = file, order
        self._inflater: zlib._Decompress | None = None
        file.seek(place)
        if self.words(2)[0] == _COMPRESSED:
            self._inflater = zlib.decompressobj()
        else:
            file.seek(place)

    def header(self) -> Header:
        tag, size = self.words(2)
        if tag != _MATRIX:
            raise ValueError(f"an array has the type code {tag}")
        if size == 0:
            return Header("", "double", (0, 0))
        flags = self._integers()[0]
        code = flags & 0xFF
        if code == _OPAQUE:
            name, _, kind = (self._text(self._element()) for _ in range(3))
            return Header(name, "opaque" if kind in _CLASSES.values() else kind, (1, 1))
        shape, name = self._integers(), self._text(self._element())
        if code not in _CLASSES or min(shape, default=-1) < 0:
            raise ValueError(f"an array has the class code {code} and the shape {shape[:8]}")
        fields: tuple[str, ...] = ()
        if code == _STRUCT:
            width, names = max(self._integers()[0], 1), self._element()
            fields = tuple(self._text(names[i : i + width]) for i in range(0, len(names), width))
        kind = "logical" if flags & _LOGICAL else _CLASSES[code]
        return Header(name, kind, shape, bool(flags & _COMPLEX), code == _SPARSE, fields)

    def words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{count}I", self._read(4 * count))

    def skip(self, size: int) -> None:
        if self._inflater is None:
            self._file.seek(size, 1)
            return
        for start in range(0, size, _PIECE):
            self._read(min(_PIECE, size - start))

    def _element(self) -> bytes:
        if small := self.words(1)[0] >> 16:  # Up to four bytes share the tag's eight.
            return self._read(4)[:small]
        if (size := self.words(1)[0]) > 16 * _PIECE:
            raise ValueError(f"a header claims {size:,} bytes")
        return self._read(size + -size % 8)[:size]

    def _integers(self) -> tuple[int, ...]:
        data = self._element()
        return struct.unpack(f"{self._order}{len(data) // 4}i", data)

    def _read(self, size: int) -> bytes:
        data = self._file.read(size) if self._inflater is None else b""
        while self._inflater is not None and len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(2**14)
            data += (more := self._inflater.decompress(packed, size - len(data)))
            if not (packed or more):
                break
        if len(data) < size:
            raise ValueError("it ends within a variable")
        return data

    @staticmethod
    def _text(data: bytes) -> str:
        return data.partition(b"\0")[0].decode("latin-1")
