"""Raw packed codes, as ``pack_codes`` writes them: each signal starts on a new byte."""

from pathlib import Path

import numpy as np

from .._packing import BitOrder, unpack_codes
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts
from ._captures.misreading import notice_samples
from ._source import FormatError, Source

#: This much of the file is checked for signs that it does not hold packed codes.
_HEAD_BYTES = 2**14


class Packed(Source):
    """A file of signals of `m` measurements, each of `parts` codes: two for I and Q."""

    def __init__(self, path: Path, bits: int, m: int, bitorder: BitOrder, parts: int) -> None:
        m = checks.integer("m", m, 1, checks.MAX_LENGTH)
        dtype = join_parts(unpack_codes(b"\0" * 4, bits, parts, bitorder)[None]).dtype
        self._path, self._bits, self._bitorder, self._parts = path, bits, bitorder, parts
        self._row_bytes = -(-m * parts * bits // 8)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head[:6] in (b"\x93NUMPY", b"MATLAB"):
            raise FormatError(f"{path} is a .npy or .mat file, not packed codes; rename it")
        size = min(len(head), self._row_bytes)
        rows = np.frombuffer(head, np.uint8, len(head) // size * size).reshape(-1, size)
        if m * parts * bits % 8:
            notice_samples(str(path), rows[:, :-1], bits, parts)
        else:
            notice_samples(str(path), rows.reshape(1, -1), bits, parts)
        count, spare = divmod(path.stat().st_size, self._row_bytes)
        if spare:
            raise FormatError(
                f"{path} ends {spare} bytes into signal {count + 1}, but {m * parts} codes of "
                f"{bits} bits take {self._row_bytes}; it is cut short, or the sizes are wrong. "
                "For a recording, pass --frame; for samples that are not packed, --format"
            )
        super().__init__(str(path), (count, m), dtype)

    def signals(self, rows: slice, in_columns: bool) -> Array:
        count, codes = rows.stop - rows.start, self.shape[1] * self._parts
        data = np.fromfile(
            self._path, np.uint8, count * self._row_bytes, offset=rows.start * self._row_bytes
        )
        if len(data) < count * self._row_bytes:
            raise FormatError(f"{self.name} was cut short while it was being read")
        data = data.reshape(count, self._row_bytes)
        spare = -codes * self._bits % 8
        if spare and np.unpackbits(data[:, -1:], axis=1, bitorder=self._bitorder)[:, -spare:].any():
            raise FormatError(
                f"{self.name}: the {spare} spare bits that end a signal are not zero; each signal "
                "must start on a new byte, and the bit order must be right"
            )
        unpacked = unpack_codes(data, self._bits, codes, self._bitorder)
        return join_parts(unpacked.reshape(count, self.shape[1], self._parts))

    def _load(self) -> Array:
        out = np.empty(self.shape, self.dtype)
        size = max(1, 2**20 // self.shape[1])
        for start in range(0, len(out), size):
            rows = slice(start, min(start + size, len(out)))
            out[rows] = self.signals(rows, False)
        return out
