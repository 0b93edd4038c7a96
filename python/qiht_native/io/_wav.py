"""WAV files, through soundfile."""

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np

from .._support.checks import Array
from .._support.extras import need
from ._sample_format import SampleFormat, Stored
from ._source import FormatError, reading

WAV = (".wav", ".wave", ".rf64")
#: The format of each encoding, and the type in whose high bits soundfile gives it.
_ENCODINGS = {
    "PCM_U8": (SampleFormat("u", 8), "int16"),
    "PCM_16": (SampleFormat("i", 16), "int16"),
    "PCM_24": (SampleFormat("i", 24), "int32"),
    "PCM_32": (SampleFormat("i", 32), "int32"),
    "FLOAT": (SampleFormat("f", 32), "float32"),
    "DOUBLE": (SampleFormat("f", 64), "float64"),
}
#: A writer that cannot seek leaves a length at about this, or at twice this.
_UNKNOWN_LENGTHS = (2**31 - 1, 2**31 - 4096, 2**31, 2**32 - 1)


def is_wav(path: Path) -> bool:
    """Tell by the extension or by the first bytes."""
    with path.open("rb") as file:
        head = file.read(12)
    return path.suffix.lower() in WAV or (head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE")


def open_wav(path: Path, stack: contextlib.ExitStack) -> Stored:
    """Open the file until `stack` closes."""
    soundfile = need("soundfile", "a WAV file")
    with reading(str(path), "a WAV file"):
        handle = stack.enter_context(path.open("rb"))
        if handle.read(4) not in (b"RIFF", b"RIFX", b"RF64"):
            raise ValueError("it does not begin with RIFF")
        try:
            file = stack.enter_context(soundfile.SoundFile(path.absolute()))
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string) from None
        if file.subtype not in _ENCODINGS:
            raise FormatError(f"{path} is encoded as {file.subtype}; expected PCM or floats")
        form, dtype = _ENCODINGS[file.subtype]
        _check_length(path, file.extra_info, file.frames * file.channels * form.bits // 8)

    def read(start: int, stop: int) -> Array:
        with reading(str(path), "a WAV file"):
            file.seek(start)
            values: Array = file.read(stop - start, dtype)
        if len(values) < stop - start:
            raise FormatError(f"{path} was cut short while it was being read")
        if spare := 8 * values.itemsize - form.bits:
            values >>= spare
        return ((values + 128).astype(np.uint8) if form.kind == "u" else values).ravel()

    return Stored(form, file.channels, file.frames, float(file.samplerate), read)


def _check_length(path: Path, log: str, held: int) -> None:
    """Compare the header's length, which only libsndfile's log has, with the bytes it found."""
    claims = map(int, re.findall(r"^ *(?:data|Data size) +: (\d+)", log, re.MULTILINE))
    claimed = next((claim for claim in claims if claim not in _UNKNOWN_LENGTHS), held)
    remedy = "to read what is there, give its format and the length of its header"
    if claimed > held + 1:
        raise FormatError(
            f"{path} is cut short: its header claims {claimed:,} bytes of samples, but "
            f"{held:,} follow; {remedy}"
        )
    if (rest := path.stat().st_size - held) > 1024 and re.search("unknown.*marker", log, re.I):
        warnings.warn(
            f"{path} has {rest:,} bytes beside the samples that its header claims; if the "
            f"recorder was stopped before it wrote the length, {remedy}",
            stacklevel=2,
        )
