"""Writes restored samples as a WAV file."""

from pathlib import Path
from typing import NamedTuple

from .._support.atomic import replacing
from .._support.checks import Array
from .._support.extras import need
from .._support.parts import split_parts

#: A plain WAV file has 32-bit lengths. Beyond this many bytes, the file is RF64.
_LONGEST_WAV = 2**32 - 2**16
#: About this many samples of each channel are converted at once.
_BLOCK = 2**16


class Sound(NamedTuple):
    """What a WAV file needs to know beside its samples."""

    rate: int
    #: The sample that the file stores as 1.
    full_scale: float


def write_sound(path: Path, frames: Array, sound: Sound, *, force: bool) -> None:
    """Write `frames`, of shape (frames, channels, n), one after the other.

    The file has floats, so that peaks beyond full scale, which a converter had clipped, are kept.
    I and Q become two channels.
    """
    soundfile = need("soundfile", "a WAV file")
    count, channels, n = frames.shape
    channels *= 2 if frames.dtype.kind == "c" else 1
    kind = "RF64" if 4 * count * channels * n > _LONGEST_WAV else "WAV"
    step = max(_BLOCK // n, 1)
    with replacing(path, force=force) as temporary:
        try:
            with soundfile.SoundFile(
                temporary.name, "w", sound.rate, channels, "FLOAT", format=kind
            ) as file:
                for first in range(0, count, step):
                    by_time = frames[first : first + step].swapaxes(1, 2) / sound.full_scale
                    file.write(split_parts(by_time).reshape(-1, channels))
        except soundfile.LibsndfileError as error:
            raise OSError(f"{path} could not be written: {error.error_string}") from None
