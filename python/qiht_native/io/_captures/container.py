"""Chooses the reader for a capture's file, and checks the file against the user's arguments."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ..._support import checks
from ..._support.checks import Array
from .._open import ARRAYS, Location, locate
from .._source import FormatError
from .array import Hints, stored_array
from .levels import checked_coding
from .misreading import notice_format, notice_samples
from .pipe import Pipe
from .raw import Bytes, Extents, notice_partial_sample, stored_in
from .riff import MAGIC
from .sample_format import SampleFormat, Stored, checked_format, known_format
from .sigmf import is_sigmf, open_sigmf
from .wav import is_wav, open_wav

_NOT_RAW = (b"\x93NUMPY", b"MATLAB", b"fLaC", b"OggS")


@dataclasses.dataclass
class Request:
    """The arguments of ``load_capture``, checked."""

    format: Any = None
    rate: float | None = None
    coding: Any = None
    channels: int | None = None
    header: int = 0
    start: int = 0
    count: int | None = None
    #: The width of a code, where the caller knows it.
    bits: int | None = None
    #: Whether each channel of a matrix is one of its "rows" or one of its "columns".
    layout: str | None = None

    def __post_init__(self) -> None:
        self.coding = checked_coding(self.coding)
        #: Whether the user named the format. If so, there is no warning that packed codes look like
        #: whole samples.
        self.named = isinstance(self.format, str)
        if self.format is not None and not isinstance(self.format, SampleFormat):
            self.format = checked_format(self.format)
        if self.rate is not None:
            self.rate = checks.number("rate", self.rate)
        if self.channels is not None:
            self.channels = checks.integer("channels", self.channels, 1, 2**20)
        if self.count is not None:
            self.count = checks.integer("count", self.count, 1)
        self.header = checks.integer("header", self.header, 0)
        self.start = checks.integer("start", self.start, 0)


def describes_itself(path: Path) -> bool:
    """Tell whether a file is a capture by its name or by its header."""
    with path.open("rb") as file:
        return is_sigmf(path) or is_wav(path, file) or known_format(path.suffix[1:]) is not None


def open_container(location: Location, request: Request, stack: contextlib.ExitStack) -> Stored:
    """Open a capture of any kind. Its files stay open until `stack` closes."""
    (path, variable), form, header = locate(location), request.format, request.header
    if variable is not None or (path.suffix.lower() in ARRAYS and not header):
        hints = Hints(request.channels, request.rate, request.layout)
        return _reconciled(stored_array(location, hints), request)
    if is_sigmf(path):
        if header:
            raise ValueError(f"header does not apply to {path}, whose metadata gives it")
        whole = not request.start and request.count is None
        return _reconciled(open_sigmf(path, stack, whole=whole), request)
    file = stack.enter_context(path.open("rb"))
    if not header and is_wav(path, file):
        as_channels = request.channels == 2 or (form is not None and form.parts == 1)
        stored = open_wav(path, file, as_channels=as_channels)
        if form is not None:  # The header settles the byte order.
            request.format = form._replace(order=stored.format.order)
        return _reconciled(stored, request)

    form = form or known_format(path.suffix[1:]) or packed_format(str(path), request.coding)
    if header >= (size := path.stat().st_size):
        raise FormatError(f"{path} is cut short: it has {size:,} bytes, but header is {header:,}")
    data = Extents(str(path), file, [(header, size)])
    check_head(data, form, request)
    stored = stored_raw(data, form, request)
    notice_partial_sample(data.name, data.size, form, stored.channels)
    return stored


def check_head(data: Extents | Pipe, form: SampleFormat, request: Request) -> None:
    """Check by its first bytes that an input can be raw samples.

    A known file format is an error. Supposed packed codes that look like whole samples get a
    notice.
    """
    guessed = form.packed and not request.named
    head = data.read(0, min(data.size, 2**14 if guessed else 12))
    if not request.header and head[:6].tobytes().startswith(_NOT_RAW):
        raise FormatError(f"{data.name} is a NumPy, MATLAB, FLAC or Ogg file, and not raw samples")
    if not request.header and head[:4].tobytes() in MAGIC and head[8:12].tobytes() == b"WAVE":
        raise FormatError(
            f"{data.name} has a WAV file; send raw samples, or skip its header with --header"
        )
    if guessed:
        notice_samples(data.name, head[None], form.bits, form.parts)


def stored_raw(data: Bytes, form: SampleFormat, request: Request) -> Stored:
    """Read bytes as raw samples, with a notice if they look like another format."""
    stored = stored_in(data, form, request.channels or 1)
    if request.coding is None and request.start < stored.length:
        width = stored.channels * form.parts
        values = stored.read(request.start, min(stored.length, request.start + 1024 // width + 32))
        return stored._replace(misread=notice_format(data.name, values.reshape(-1, width), form))
    return stored


def packed_format(name: str, coding: str | Array | None) -> SampleFormat:
    """Return the format of a raw file for which none was given.

    If `coding` lists the levels, the file holds packed codes. Otherwise raise an error.
    """
    if not isinstance(coding, np.ndarray):
        raise FormatError(
            f"{name} does not say what its samples are; give their format (--format), such as "
            "ri8, cu8, ci16_le or cf32_le, or ru2 for packed two-bit codes"
        )
    return SampleFormat("u", (len(coding) - 1).bit_length(), 1, "big", packed=True)


def _reconciled(stored: Stored, request: Request) -> Stored:
    """Check the requested format and channels against those that the file declares.

    If a complex format is requested for a real file, pairs of channels become I and Q.
    """
    own, form, channels = stored.format, request.format, request.channels
    if form is not None and form.parts > own.parts and stored.channels % 2 == 0:
        stored = stored._replace(format=own._replace(parts=2), channels=stored.channels // 2)
    # No format name has 24 bits, so 32 stands for them.
    if form is not None and own.bits == 24 and form.bits == 32:
        form = form._replace(bits=24)
    if form not in (None, stored.format):
        raise ValueError(f"{stored.name} says that its format is {own}, but {form} was given")
    if channels not in (None, stored.channels):
        raise ValueError(f"{stored.name} has {stored.channels} channels, but {channels} were given")
    return stored
