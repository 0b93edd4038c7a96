"""The public reader of what instruments save."""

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
        Unsigned counts are centred: a byte loses 127.5, or 128 in a WAV file. If any sample is
        missing, it is a masked array, which `tones` and `recover` take as it is.
    rate : float or None
        Samples per second, if known.
    quantizer : Quantizer or None
        The one whose levels the samples are.
    center : float or None
        The frequency in Hz that a radio was tuned to at the first sample, if the file says.
    times : ndarray, shape (time,), or None
        The time of each sample in seconds, if a table's times are uneven. They are the `positions`
        of `tones`. Even times give the `rate` instead.
    """

    samples: Array
    rate: float | None
    quantizer: Quantizer | None
    center: float | None = None
    times: Array | None = None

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

    The quantizer is that of the converter, whose step and rails are told from the samples and from
    the start of the file, even if they were scaled to floats or shifted in a wider word. It is
    None for samples that are finer than 16 bits and not clipped. SigMF needs the extra ``sigmf``,
    and WAV the extra ``soundfile``.

    Parameters
    ----------
    path : path
    format : str, optional
        A SigMF datatype such as ``ri8``, ``cu8``, ``ci16_le`` or ``rf32_le``; an alias such as
        ``cs16`` or ``fc32``; ``dca1000``; or packed codes of 1, 2 or 4 bits, such as ``ru2`` or
        ``ci4``. By default it comes from the metadata, or from an extension such as ``.cu8``. A
        complex format makes I and Q of two channels of a WAV file.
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
        If samples are missing or unevenly timed, or the file ends in a partial sample, looks as if
        it had another format or byte order, or is clipped short of its format's range.
    """
    with contextlib.ExitStack() as stack:
        request = Request(format, rate, coding, channels, header, start, count)
        recording = Recording.open(path, request, stack)
        recording.survey_head()
        samples = recording.read(0, recording.length, survey=True)
    missing = recording.missing(samples, tally_at=0)
    recording.tell()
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
    )


def _clipping_quantizer(recording: Recording, samples: Array) -> Quantizer | None:
    """Return one for clipped samples that are finer than 16 bits, or say how to get one."""
    converter, values = recording.converter, split_parts(samples)
    if (quantizer := converter.quantizer_of(values[np.isfinite(values)])) is None:
        warnings.warn(
            f"{recording.name} has too many values for a quantizer. To allow for its clipping, "
            "read fewer samples, or round them with Quantizer.uniform(16, "
            f"range=({converter.low:.8g}, {converter.high:.8g})) and give the solver that",
            stacklevel=3,
        )
    return quantizer
