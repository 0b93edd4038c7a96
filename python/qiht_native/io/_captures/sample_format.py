"""How a capture stores its values: SigMF's datatypes, their aliases, and packed codes."""

import functools
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._packing import BitOrder
from ..._support import checks
from ..._support.checks import Array

_NAME = re.compile(r"([rc]?)([isuf])([1-9]\d?)(?:_?([lb])e)?")
#: The prefixes that UHD, GNU Radio and NumPy use, and their equivalents in SigMF.
_PREFIXES = {
    "sc": "ci",
    "fc": "cf",
    "cfile": "cf32",
    "complex64": "cf32",
    "complex128": "cf64",
    "int": "ri",
    "uint": "ru",
    "float": "rf",
}
#: Other programs' names for formats. Universal Radio Hacker counts the bits of I and Q together.
_ALIASES = {
    "complex": "cf32",
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "c8": "ci8",  # PortaPack.
    "c16": "ci16",
    "sc16q11": "ci16",  # bladeRF.
    "sb": "ri8",  # SoX.
    "ub": "ru8",
    "sw": "ri16",
    "uw": "ru16",
}
#: Names that mean another type in NumPy, which counts bytes, and the format of that NumPy type.
_IN_NUMPY = {
    **{f"{kind}{size}": f"r{kind}{8 * size}" for kind in "iu" for size in (1, 2, 4)},
    "c8": "cf32",
    "c16": "cf64",
}
_WIDTHS = {"f": (32, 64), "i": (1, 2, 4, 8, 16, 32), "u": (1, 2, 4, 8, 16, 32)}


class SampleFormat(NamedTuple):
    """A type of sample."""

    #: "i", "u" or "f".
    kind: str
    bits: int
    #: Two for I and Q.
    parts: int = 1
    #: The order of the bytes in a value or, for packed codes, of the bits in a byte.
    order: BitOrder = "little"
    packed: bool = False
    #: Two samples are stored as I I Q Q.
    paired: bool = False

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a value as it is stored, unless it is packed."""
        return np.dtype(f"{'<' if self.order == 'little' else '>'}{self.kind}{self.bits // 8}")

    def __str__(self) -> str:
        if self == DCA1000:
            return "dca1000"
        name = f"{'rc'[self.parts - 1]}{self.kind}{self.bits}"
        usual = self.order == "big" if self.packed else self.bits == 8
        return name if usual else f"{name}_{self.order[0]}e"


#: The format of Texas Instruments' capture card for radars.
DCA1000 = SampleFormat("i", 16, 2, paired=True)


class Stored(NamedTuple):
    """The stored values of an open file, and what the file says about them."""

    name: str
    format: SampleFormat
    channels: int
    length: int
    #: Gives the values of a range of samples, by time, channel and part. Packed codes are unsigned.
    read: Callable[[int, int], Array]
    #: Fills a flat array from a sample on, if the values are floats that need no conversion.
    read_into: Callable[[int, Array], object] | None = None
    rate: float | None = None
    #: The stored value that stands for zero, if that is not the middle of the format's range.
    zero: float | None = None
    #: The first sample of each segment with one centre frequency, and that frequency if known.
    centers: tuple[tuple[int, float | None], ...] = ()
    #: The time of each sample in seconds, if the times are uneven.
    times: Array | None = None
    #: The time of the first sample in seconds.
    first_time: float = 0
    #: The container is an array or a table.
    is_array: bool = False
    #: The line of each sample in a text file.
    lines: Array | None = None
    #: Whether the user was warned that the format looks wrong. Other notices are then left out.
    misread: bool = False

    def place(self, sample: int, channel: int) -> str:
        """Describe, for a message, where a sample is. `sample` and `channel` count from 0."""
        words = [self.name, f"sample {sample:,}"] + [f"channel {channel}"] * (self.channels > 1)
        return ", ".join(words) + ("" if self.lines is None else f" (line {self.lines[sample]:,})")


@functools.lru_cache(16)
def known_format(name: str) -> SampleFormat | None:
    """Parse a datatype or an alias, or return None. The default byte order is little-endian."""
    if name.lower() == "dca1000":
        return DCA1000
    name = _ALIASES.get(name.lower(), name)
    name = re.sub("|".join(f"^{key}" for key in _PREFIXES), lambda m: _PREFIXES[m[0]], name.lower())
    if not (match := _NAME.fullmatch(name)):
        return None
    kind, bits = match[2].replace("s", "i"), int(match[3])
    if bits not in _WIDTHS[kind]:
        return None
    big = match[4] != "l" if bits < 8 else match[4] == "b" and bits > 8
    return SampleFormat(kind, bits, 1 + (match[1] == "c"), "big" if big else "little", bits < 8)


def checked_format(name: object) -> SampleFormat:
    """Validate the argument ``format``, and return the format that it names."""
    if not isinstance(name, str):
        raise TypeError(f"format must be a name such as 'ci16_le', got {checks.describe(name)}")
    if (found := known_format(name)) is None:
        raise ValueError(
            f"the format {name[:40]!r} is unknown; expected a SigMF datatype such as ri8, cu8, "
            "ci16_le or rf32_le, an alias such as cs8, or packed codes such as ru2 or ci4"
        )
    if name in _IN_NUMPY:
        meaning = f"packed {found.bits}-bit codes" if found.packed else f"{found.bits}-bit I and Q"
        warnings.warn(
            f"the format {name} is taken for {found}, {meaning}, and is not NumPy's '{name}'; "
            f"for that, give {_IN_NUMPY[name]}",
            stacklevel=2,
        )
    return found
