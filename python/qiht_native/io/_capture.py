"""The public reader of captures, which are the recordings that instruments save."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer
from .._support.checks import Array
from .._support.parts import split_parts
from ._captures.container import Request
from ._captures.recording import Recording
from ._open import Location


@dataclass(frozen=True, eq=False, repr=False)
class Capture:
    """The samples of a recording, as `load_capture` returns them.

    Attributes
    ----------
    samples : ndarray, shape (time,) or (channels, time)
        The stored values as floats, in single precision where that is exact; complex for I and Q.
        Unsigned values are centred: 127.5 is subtracted from a byte, or 128 in a WAV file. If any
        sample is missing, this is a masked array, which `tones` and `recover` accept.
    rate : float or None
        Samples per second, if known.
    quantizer : Quantizer or None
        The quantizer that produced the samples, for passing to a solver with them. None if the
        samples are too fine for one.
    center : float or None
        The frequency in Hz that a radio was tuned to at the first sample, if the file says.
    times : ndarray, shape (time,), or None
        The time of each sample in seconds, if a table's times are uneven. Pass them to `tones` as
        `positions`. Evenly spaced times set `rate` instead.
    full_scale : float
        Divide samples by this for the scale of a sound file, from -1 to 1. It is 32768 for 16-bit
        integers, 128 for bytes, 1 for floats, and the end of the quantizer's range for codes.
        A capture that was pickled without this field has 1.
    """

    samples: Array
    rate: float | None
    quantizer: Quantizer | None
    center: float | None = None
    times: Array | None = None
    full_scale: float = 1.0

    def __repr__(self) -> str:
        words = [f"{self.samples.shape} {self.samples.dtype}"]
        words += [f"{self.rate:g} Hz"] if self.rate else []
        words += [f"around {self.center:.10g} Hz"] if self.center else []
        words += ["uneven times"] * (self.times is not None)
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

    The converter's quantizer is inferred from the samples that are read and from the start of the
    file. This works even if the samples were scaled to floats or shifted into a wider integer. The
    quantizer is None for samples that are finer than 16 bits and not clipped.

    SigMF needs the extra ``sigmf``, and WAV the extra ``soundfile``.

    Parameters
    ----------
    path : path
    format : str, optional
        A SigMF datatype such as ``ri8``, ``cu8``, ``ci16_le`` or ``rf32_le``; an alias such as
        ``cs16`` or ``fc32``; ``dca1000``; or packed codes of 1, 2 or 4 bits, such as ``ru2`` or
        ``ci4``. By default it comes from the metadata, or from an extension such as ``.cu8``. With
        a complex format, the two channels of a WAV file are read as I and Q.
    rate : float, optional
        In Hz. It overrides the file's.
    coding : {"offset", "twos-complement", "sign-magnitude", "gray"} or array_like, optional
        For a file of codes: the convention that maps codes to levels, or the level of each code.
        A named convention gives levels that are one apart and centred on zero. Codes that are not
        packed are taken to have as many bits as the highest code needs.
    channels : int, optional
        The number of interleaved channels in a raw file.
    header : int
        The number of bytes to skip at the start of a raw file.
    start, count : int
        The first sample to read, and how many to read of each channel; by default, all the rest.
        Memory and time depend on `count`, and not on the size of the file.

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
        If samples are missing or unevenly timed, or the file ends in a partial sample, looks as if
        it had another format or byte order, or is clipped short of its format's range.
    """
    with contextlib.ExitStack() as stack:
        request = Request(format, rate, coding, channels, header, start, count)
        recording = Recording.open(path, request, stack)
        samples, missing = recording.read_all()
    recording.give_notices()
    quantizer = recording.quantizer
    if quantizer is None and any(recording.converter.clipped):
        quantizer = _clipping_quantizer(
            recording, samples if missing is None else samples[~missing]
        )
    if missing is not None:
        samples = np.ma.array(samples, mask=missing)
    return Capture(
        samples if recording.channels > 1 else samples[0],
        recording.rate,
        quantizer,
        recording.center,
        recording.times,
        recording.levels.full_scale,
    )


def _clipping_quantizer(recording: Recording, samples: Array) -> Quantizer | None:
    """Return a quantizer for clipped samples that are finer than 16 bits.

    If they have too many distinct values, return None and warn with a remedy.
    """
    converter, values = recording.converter, split_parts(samples)
    if (quantizer := converter.quantizer_of(values[np.isfinite(values)])) is None:
        warnings.warn(
            f"{recording.name} has too many values for a quantizer. To allow for its clipping, "
            "read fewer samples, or round them with Quantizer.uniform(16, "
            f"range=({converter.low:.8g}, {converter.high:.8g})) and give the solver that",
            stacklevel=3,
        )
    return quantizer
