"""How a capture stores its values: SigMF's datatypes, their aliases, and packed codes."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._packing import BitOrder
from .._support import checks
from .._support.checks import Array

_NAME = re.compile(r"([rc]?)([isuf])([1-9]\d?)(?:_?([lb])e)?")
#: How UHD, GNU Radio and NumPy begin the same names.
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
_WIDTHS = {"f": (32, 64), "i": (1, 2, 4, 8, 16, 32), "u": (1, 2, 4, 8, 16, 32)}


class SampleFormat(NamedTuple):
    """A type of sample."""

    #: "i", "u" or "f".
    kind: str
    bits: int
    #: Two for I and Q.
    parts: int = 1
    #: Of the bytes of a value or, for packed codes, of the bits of a byte.
    order: BitOrder = "little"
    packed: bool = False

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a value as it is stored, unless it is packed."""
        return np.dtype(f"{'<' if self.order == 'little' else '>'}{self.kind}{self.bits // 8}")

    def __str__(self) -> str:
        name = f"{'rc'[self.parts - 1]}{self.kind}{self.bits}"
        usual = self.order == "big" if self.packed else self.bits == 8
        return name if usual else f"{name}_{self.order[0]}e"


class Stored(NamedTuple):
    """The values in a file, before their meaning is settled."""

    format: SampleFormat
    channels: int
    length: int
    rate: float | None
    #: Gives the values of a range of samples, by time, channel and part. Packed codes are unsigned.
    read: Callable[[int, int], Array]


def known_format(name: str) -> SampleFormat | None:
    """Read a datatype or an alias. Without a byte order, it is little-endian."""
    name = re.sub("|".join(f"^{key}" for key in _PREFIXES), lambda m: _PREFIXES[m[0]], name.lower())
    if not (match := _NAME.fullmatch(name)):
        return None
    kind, bits = match[2].replace("s", "i"), int(match[3])
    if bits not in _WIDTHS[kind]:
        return None
    big = match[4] != "l" if bits < 8 else match[4] == "b" and bits > 8
    return SampleFormat(kind, bits, 1 + (match[1] == "c"), "big" if big else "little", bits < 8)


def checked_format(name: object) -> SampleFormat:
    """Return the ``format`` argument of a function."""
    if not isinstance(name, str):
        raise TypeError(f"format must be a name such as 'ci16_le', got {checks.describe(name)}")
    if (found := known_format(name)) is None:
        raise ValueError(
            f"the format {name[:40]!r} is unknown; expected a SigMF datatype such as ri8, cu8, "
            "ci16_le or rf32_le, an alias such as cs8, or packed codes such as ru2 or ci4"
        )
    return found
