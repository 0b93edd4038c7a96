"""WAV files. soundfile interprets the format, and the samples are then read like raw ones."""

import io
import re
from pathlib import Path
from typing import IO

from ..._support.extras import need
from .._source import FormatError, reading
from .raw import Extents, notice_partial_sample, stored_in
from .riff import MAGIC, Chunks, Riff
from .sample_format import SampleFormat, Stored

WAV = (".wav", ".wave", ".rf64")
_ENCODINGS = {
    "PCM_U8": SampleFormat("u", 8),
    "PCM_16": SampleFormat("i", 16),
    "PCM_24": SampleFormat("i", 24),
    "PCM_32": SampleFormat("i", 32),
    "FLOAT": SampleFormat("f", 32),
    "DOUBLE": SampleFormat("f", 64),
}
#: This many bytes of a chunk are enough to interpret it.
_MOST_READ = 2**14


def is_wav(path: Path, file: IO[bytes]) -> bool:
    """Tell whether a file is WAV, by its extension or its first bytes. `file` must be at 0."""
    head = file.read(12)
    return path.suffix.lower() in WAV or (head[:4] in MAGIC and head[8:] == b"WAVE")


def open_wav(path: Path, file: IO[bytes], *, as_channels: bool) -> Stored:
    """Open a WAV file. The two channels of a radio recording are I and Q, unless `as_channels`."""
    need("soundfile", "a WAV file")
    with reading(str(path), "a WAV file"):
        riff = Riff(str(path), file, path.stat().st_size)
        chunks = riff.chunks()
        form, channels, rate = _format_of(path, riff, chunks)
    centers = []
    if radio := chunks.others.get(b"auxi"):
        centers.append((0, _center(_start_of(riff, radio))))
        if channels == 2 and not as_channels:
            form, channels = form._replace(parts=2), 1
    data = Extents(str(path), file, chunks.samples)
    if data.size % (channels * form.parts * form.bits // 8) > 1:  # One byte is padding.
        notice_partial_sample(data.name, data.size, form, channels)
    zero = 128 if form.kind == "u" else None
    return stored_in(data, form, channels)._replace(rate=rate, zero=zero, centers=tuple(centers))


def _start_of(riff: Riff, chunk: tuple[int, int]) -> bytes:
    return riff.read(chunk[0], min(chunk[1], chunk[0] + _MOST_READ))


def _format_of(path: Path, riff: Riff, chunks: Chunks) -> tuple[SampleFormat, int, float]:
    """Return the sample format, the number of channels and the rate.

    The file itself may have wrong lengths. So soundfile is given a small, well-formed copy, which
    has the file's format chunk and its first samples.
    """
    soundfile = need("soundfile", "a WAV file")

    def chunk(kind: bytes, body: bytes) -> bytes:
        return kind + len(body).to_bytes(4, chunks.order) + body + bytes(len(body) % 2)

    body = b"WAVE" + chunk(b"fmt ", _start_of(riff, chunks.others[b"fmt "]))
    body += chunk(b"data", _start_of(riff, chunks.samples[0]))
    try:
        magic = b"RIFX" if chunks.order == "big" else b"RIFF"
        with soundfile.SoundFile(io.BytesIO(chunk(magic, body))) as file:
            encoding, channels, rate = file.subtype, file.channels, float(file.samplerate)
    except soundfile.LibsndfileError as error:
        raise ValueError(error.error_string) from None
    if (form := _ENCODINGS.get(encoding)) is None:
        raise FormatError(f"{path} is encoded as {encoding}; expected PCM or floats")
    return form._replace(order=chunks.order) if form.bits > 8 else form, channels, rate


def _center(auxi: bytes) -> float | None:
    """Return the centre frequency in an ``auxi`` chunk, if it has one.

    The chunk is either SDR Console's XML, or binary with the frequency after two 16-byte dates.
    """
    if (text := auxi.replace(b"\0", b"").lstrip(b"\xff\xfe\xef\xbb\xbf")).startswith(b"<"):
        match = re.search(rb'RadioCenterFreq="(\d{1,15}(?:\.\d+)?)"', text)
        return float(match[1]) or None if match else None
    return float(int.from_bytes(auxi[32:36], "little")) or None if len(auxi) >= 36 else None
