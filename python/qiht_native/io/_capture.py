"""The public reader of what instruments save."""

import contextlib
import warnings
from dataclasses import dataclass

from numpy.typing import ArrayLike

from .._quantizer import Quantizer
from .._support.checks import Array
from ._open import Location
from ._recording import Recording, Request


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """The samples of a recording, as `load_capture` returns them.

    Attributes
    ----------
    samples : ndarray, shape (time,) or (channels, time)
        The converter's counts as floats, in single precision where that is exact; complex for I
        and Q. Unsigned counts are centred: a byte loses 127.5.
    rate : float or None
        Samples per second, if known.
    quantizer : Quantizer or None
        The one whose levels the samples are.
    """

    samples: Array
    rate: float | None
    quantizer: Quantizer | None

    def __repr__(self) -> str:
        words = [f"{self.samples.shape} {self.samples.dtype}"]
        words += [f"{self.rate:g} Hz"] if self.rate else []
        words += [f"{len(self.quantizer.levels)} levels"] if self.quantizer else []
        return f"<Capture: {', '.join(words)}>"


def load_capture(
    path: Location,
    format: str | None = None,
    *,
    rate: float | None = None,
    coding: str | ArrayLike | None = None,
    channels: int | None = None,
    header: int = 0,
    start: int = 0,
    count: int | None = None,
) -> Capture:
    """Read samples from a raw file, a SigMF recording or archive, a WAV file, or an array.

    The quantizer has the format's full range, unless the samples and the start of the file hold
    only 2 to 16 evenly spaced values, which are then its levels. For other floats, and beyond 16
    bits, it is None. SigMF needs the extra ``sigmf``, and WAV the extra ``soundfile``.

    Parameters
    ----------
    path : path
    format : str, optional
        A SigMF datatype such as ``ri8``, ``cu8``, ``ci16_le`` or ``rf32_le``; an alias such as
        ``cs16`` or ``fc32``; or packed codes of 1, 2 or 4 bits, such as ``ru2`` or ``ci4``. By
        default it comes from the metadata, or from an extension such as ``.cu8``. A complex format
        makes I and Q of two channels of a WAV file.
    rate : float, optional
        In Hz. It overrides the file's.
    coding : {"offset", "twos-complement", "sign-magnitude", "gray"} or array_like, optional
        How the values count, if they are codes; or the level of each code. Named codings give
        levels one apart and centred. Codes that are not packed have as many bits as the highest.
    channels : int, optional
        How many alternate in a raw file.
    header : int
        The bytes before the samples of a raw file.
    start, count : int
        The first sample to read, and how many of each channel; by default, all the rest. Memory
        and time go with `count`, and not with the file.

    Returns
    -------
    Capture

    Raises
    ------
    ValueError
        If the file is empty, damaged or cut short, or its format is unknown.

    Warns
    -----
    UserWarning
        If the file ends in a partial sample, looks as if it had another format or byte order, or
        is clipped short of its format's range.
    """
    with contextlib.ExitStack() as stack:
        request = Request(format, rate, coding, channels, header, start, count)
        recording = Recording(path, request, stack)
        samples = recording.read(0, recording.length)
    if (ends := recording.saturation(samples)) is not None:
        warnings.warn(
            f"{recording.name} seems to be clipped at {ends[0]:g} and {ends[1]:g}, short of its "
            "format's range; a Quantizer whose levels end there lets a solver allow for that",
            stacklevel=2,
        )
    samples = samples if recording.channels > 1 else samples[0]
    return Capture(samples, recording.rate, recording.levels.quantizer)
