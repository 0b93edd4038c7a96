"""A capture that is open, and read a part at a time."""

import contextlib
import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import complex_dtype, join_parts, split_parts
from ._array_capture import stored_array
from ._levels import Levels, checked_coding
from ._misreading import notice_format, notice_samples, piles_up
from ._open import ARRAYS, Location, locate, open_array
from ._raw import Extents, stored_in
from ._sample_format import SampleFormat, Stored, checked_format, known_format
from ._sigmf import is_sigmf, open_sigmf
from ._source import FormatError, Source
from ._wav import is_wav, open_wav

#: This many stored bytes are converted while they are still in the cache.
_BLOCK = 2**19
#: So many values from the file's start count too, so that a short part gets the file's quantizer.
_PROBE = 2**14
_CONTAINERS = (b"\x93NUMPY", b"MATLAB", b"fLaC", b"OggS")


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of ``load_capture``."""

    format: str | SampleFormat | None = None
    rate: float | None = None
    coding: Any = None
    channels: int | None = None
    header: int = 0
    start: int = 0
    count: int | None = None
    #: The width of a code, where the caller knows it.
    bits: int | None = None


def describes_itself(path: Path) -> bool:
    """Tell whether a file is a capture by its name or by its header."""
    return is_sigmf(path) or is_wav(path) or known_format(path.suffix[1:]) is not None


class Recording:
    """The samples that were asked for. The file stays open until `stack` closes."""

    def __init__(self, location: Location, request: Request, stack: contextlib.ExitStack) -> None:
        coding = checked_coding(request.coding)
        rate = None if request.rate is None else checks.number("rate", request.rate)
        self._start = checks.integer("start", request.start, 0)
        count = None if request.count is None else checks.integer("count", request.count, 1)
        self.name, stored = _open(location, dataclasses.replace(request, coding=coding), stack)
        self._stored, self.format, self.channels = stored, stored.format, stored.channels
        self.rate, self.coded = rate or stored.rate, coding is not None or self.format.packed
        self.is_array = locate(location)[0].suffix.lower() in ARRAYS and not request.header
        if stored.length == 0:
            raise FormatError(f"{self.name} is empty, or cut short: it has no whole sample")
        if self._start + (count or 1) > stored.length:
            asked = f"start is {self._start:,}" + (f" and count is {count:,}" if count else "")
            raise ValueError(f"{self.name} has {stored.length:,} samples, but {asked}")
        self.length = count or stored.length - self._start
        self._width = stored.channels * stored.format.parts
        probe = stored.read(0, min(stored.length, -(-_PROBE // self._width)))
        blocks = itertools.chain([probe], (values for _, values in self._blocks(0, self.length)))
        self.levels = Levels(self.name, stored.format, coding, request.bits, blocks)

    def read(self, start: int, stop: int) -> Array:
        """Return samples, by channel and time."""
        shape = (self.channels, stop - start, self.format.parts)
        require_memory(math.prod(shape) * self.levels.dtype.itemsize, f"{self.name}, read at once,")
        if self.format.kind == "f" and self.channels == 1 and not self.coded:
            return self.read_stored(start, stop)  # Floats need no second copy.
        out = np.empty(shape, self.levels.dtype)
        for at, values in self._blocks(start, stop):
            part = out[:, at - start : at - start + values.size // self._width]
            flat = part.reshape(-1) if self.channels == 1 else np.empty(values.size, out.dtype)
            self.levels.convert(values.reshape(-1), flat)
            if self.channels > 1:
                part[...] = flat.reshape(-1, self.channels, self.format.parts).swapaxes(0, 1)
        return join_parts(out)

    def saturation(self, samples: Array) -> tuple[float, float] | None:
        """Return the range of some samples, if they pile up at an end short of the format's."""
        if self.coded or self.levels.range is None:
            return None
        values, (lowest, highest) = split_parts(samples[..., :_PROBE]), self.levels.range
        low, high = piles_up(values)
        if (low and values.min() > lowest) or (high and values.max() < highest):
            return float(values.min()) if low else lowest, float(values.max()) if high else highest
        return None

    def read_stored(self, start: int, stop: int) -> Array:
        """Return the values as the file has them, likewise."""
        values = self._stored.read(self._start + start, self._start + stop)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
        return join_parts(values.reshape(-1, self.channels, self.format.parts)).T

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, Array]]:
        size = max(1, _BLOCK // (self._width * max(self.format.bits // 8, 1)))
        for at in range(start, stop, size):
            yield at, self._stored.read(self._start + at, self._start + min(at + size, stop))


class Frames(Source):
    """A recording cut into signals: (frames, size), or (frames, channels, size)."""

    def __init__(self, recording: Recording, size: int, *, as_stored: bool = False) -> None:
        count, spare = divmod(recording.length, size)
        if count == 0:
            raise ValueError(
                f"{recording.name} has {recording.length:,} samples, fewer than a frame of {size:,}"
            )
        if spare:
            warnings.warn(
                f"{recording.name}: the last {spare:,} samples are a partial frame, and left out",
                stacklevel=2,
            )
        self.recording = recording
        self._read = recording.read_stored if as_stored else recording.read
        dtype = recording.levels.dtype
        super().__init__(
            recording.name,
            (count, *[recording.channels] * (recording.channels > 1), size),
            complex_dtype(dtype) if recording.format.parts == 2 else dtype,
        )

    def signals(self, rows: slice, in_columns: bool) -> Array:
        channels, size = self.recording.channels, self.shape[-1]
        first, skipped = divmod(rows.start, channels)
        samples = self._read(first * size, -(-rows.stop // channels) * size)
        frames = samples.reshape(channels, -1, size).swapaxes(0, 1).reshape(-1, size)
        return frames[skipped : skipped + rows.stop - rows.start]

    def _load(self) -> Array:
        return self.signals(slice(0, math.prod(self.shape[:-1])), False).reshape(self.shape)


def _open(location: Location, request: Request, stack: contextlib.ExitStack) -> tuple[str, Stored]:
    path, variable = locate(location)
    form, channels = request.format, request.channels
    form = form if form is None or isinstance(form, SampleFormat) else checked_format(form)
    channels = None if channels is None else checks.integer("channels", channels, 1, 2**20)
    header = checks.integer("header", request.header, 0)
    if variable is not None or (path.suffix.lower() in ARRAYS and not header):
        source = open_array(location)
        return source.name, _as_told(source.name, stored_array(source, channels), form, channels)
    if is_sigmf(path):
        if header:
            raise ValueError(f"header does not apply to {path}, whose metadata gives it")
        whole = not request.start and request.count is None
        return str(path), _as_told(str(path), open_sigmf(path, stack, whole=whole), form, channels)
    if is_wav(path) and not header:
        return str(path), _as_told(str(path), open_wav(path, stack), form, channels)

    form = form or known_format(path.suffix[1:]) or _packed_format(path, request.coding)
    if header >= (size := path.stat().st_size):
        raise FormatError(f"{path} is cut short: it has {size:,} bytes, but header is {header:,}")
    data = Extents(str(path), stack.enter_context(path.open("rb")), [(header, size)])
    head = data.read(0, min(data.size, 2**14))
    if not header and head[:6].tobytes().startswith(_CONTAINERS):
        raise FormatError(f"{path} is a NumPy, MATLAB, FLAC or Ogg file, and not raw samples")
    if form.packed and not isinstance(request.format, str):
        notice_samples(str(path), head[None], form.bits, form.parts)
    stored = stored_in(data, form, channels or 1, None)
    if request.coding is None and request.start < stored.length:
        width = stored.channels * form.parts
        values = stored.read(request.start, min(stored.length, request.start + 1024 // width + 32))
        notice_format(str(path), values.reshape(-1, width), form)
    return str(path), stored


def _packed_format(path: Path, coding: str | Array | None) -> SampleFormat:
    if not isinstance(coding, np.ndarray):
        raise FormatError(
            f"{path} does not say what its samples are; give their format (--format), such as "
            "ri8, cu8, ci16_le or cf32_le, or ru2 for packed two-bit codes"
        )
    return SampleFormat("u", (len(coding) - 1).bit_length(), 1, "big", packed=True)


def _as_told(name: str, stored: Stored, form: SampleFormat | None, channels: int | None) -> Stored:
    """Check what the user says of a file that describes itself. Two channels may be I and Q."""
    own = stored.format
    if form is not None and form.parts > own.parts and stored.channels % 2 == 0:
        stored = stored._replace(format=own._replace(parts=2), channels=stored.channels // 2)
    if form is not None and own.bits == 24 and form.bits == 32:  # No datatype has 24.
        form = form._replace(bits=24)
    if form not in (None, stored.format):
        raise ValueError(f"{name} says that its format is {own}, but {form} was given")
    if channels not in (None, stored.channels):
        raise ValueError(f"{name} has {stored.channels} channels, but {channels} were given")
    return stored
