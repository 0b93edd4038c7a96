"""What ``tones`` returns."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._result import Fields, Status
from .._support.checks import Array
from .._support.machine import require_memory

#: The arrays that the tones are made of. The first three have an entry for each tone.
TONE_FIELDS = (
    "frequencies",
    "frequency_std",
    "amplitudes",
    "count",
    "noise",
    "status",
    "doubtful",
    "offset",
)


class Sampling(NamedTuple):
    """How the samples of one signal were taken."""

    shape: tuple[int, ...]
    rates: tuple[float, ...]
    real: bool
    #: The times of the samples, if they are one-dimensional and not evenly spaced.
    positions: Array | None = None


class Tones:
    """The sinusoids that ``tones`` found.

    Every field has the leading shape of the samples. For a single signal, the fields with one value
    per signal are scalars. With ``snapshots=True``, only `amplitudes`, `offset` and `signal` keep
    the axis of the snapshots. Below, ``most`` is the largest `count` in the batch.

    Attributes
    ----------
    count : ndarray of int
        The number of tones in each signal.
    frequencies : ndarray, shape (..., most)
        Strongest tone first, and padded with NaN. They are in cycles per unit of `rate`. They lie
        in ``[-rate/2, rate/2)`` for complex samples and in ``[0, rate/2]`` for real ones, or in
        `band` if that was given. With ``ndim`` above one, there is a further last axis with a
        frequency for each axis of the signal. For real samples, only the last of those is made
        non-negative.
    frequency_std : ndarray
        The standard error of each frequency, at most the width of one DFT bin. It comes from the
        curvature of the likelihood or, where the likelihood is flat, from the width of that
        plateau.
    amplitudes : ndarray of complex, shape (..., most)
        In the units of the quantizer's thresholds, and padded with NaN. The phase refers to the
        first sample or, with `positions`, to position zero. A real tone is
        ``abs(a) * cos(2 pi f t + angle(a))``.
    noise : ndarray of float
        The standard deviation of the noise before the quantizer, as given or as learned. For
        complex samples, it is that of each part.
    offset : ndarray of float or complex
        With ``offset=True``, the constant that was added before the quantizer; otherwise None.
    status : ndarray of int, or Status
        ``CONSISTENT`` if `signal` reproduces every sample's bin, ``TOLERANCE`` if the fit has
        otherwise converged, and ``MAX_ITER`` if not.
    doubtful : ndarray of bool
        Whether the tones, or their amplitudes, should not be trusted.
    """

    def __init__(self, fields: Fields, sampling: Sampling, width: int | None) -> None:
        """Keep `width` tones, or as many as any signal has. Only solvers call this."""
        width = int(fields["count"].max(initial=0)) if width is None else width
        kept: Any = (..., slice(width), *[slice(None)] * (len(sampling.shape) > 1))
        self._sampling, self._most = sampling, fields["amplitudes"].shape[-1]
        self._signal = np.zeros(0)
        self.count: Any = fields["count"][()]
        self.frequencies: Array = fields["frequencies"][kept].copy()
        self.frequency_std: Array = fields["frequency_std"][kept].copy()
        self.amplitudes: Array = fields["amplitudes"][..., :width].copy()
        self.noise: Any = fields["noise"][()]
        self.offset: Any = fields["offset"][()] if "offset" in fields else None
        self.status: Any = fields["status"] if self.count.ndim else Status(int(fields["status"]))
        self.doubtful: Any = fields["doubtful"][()]

    @property
    def converged(self) -> Any:
        """Whether each status is ``CONSISTENT`` or ``TOLERANCE``."""
        return np.less_equal(self.status, int(Status.TOLERANCE))

    @property
    def signal(self) -> Array:
        """The sum of the tones and any offset, shaped like the samples. Built on first use."""
        if self._signal.size == 0:
            self._signal = synthesise(
                self.frequencies, self.amplitudes, self.offset, self._sampling
            )
        return self._signal

    def __repr__(self) -> str:
        if isinstance(self.status, Status):
            listed = np.array2string(self.frequencies[:4], separator=", ", precision=5)
            more = "..." * int(self.count > 4) + ", doubtful" * bool(self.doubtful)
            return f"<Tones: {self.count}, at {' '.join(listed.split())}{more}>"
        words = [f"{self.count.size} signals"]
        if self.count.size:
            words.append(f"{self.count.min()} to {self.count.max()} tones")
        if doubted := np.count_nonzero(self.doubtful):
            words.append(f"{doubted} doubtful")
        return f"<Tones: {', '.join(words)}>"


def sampling_of(tones: Tones) -> Sampling:
    """Return how the samples were taken."""
    return tones._sampling


def widened(tones: Tones, name: str) -> Array:
    """Return the per-tone field `name`, padded with NaN to the most tones that were sought."""
    array = getattr(tones, name)
    widths = [(0, 0)] * array.ndim
    axis = -1 if name == "amplitudes" else -min(len(tones._sampling.shape), 2)
    widths[axis] = (0, tones._most - array.shape[axis])
    none = complex(np.nan, np.nan) if name == "amplitudes" else np.nan
    return np.pad(array, widths, constant_values=none)


def synthesise(frequencies: Array, amplitudes: Array, offset: Any, sampling: Sampling) -> Array:
    """Add up the tones and the offset, which may be None."""
    axes, shape = len(sampling.shape), (*amplitudes.shape[:-1], *sampling.shape)
    require_memory(32 * math.prod(shape), f"signal, of shape {shape},")
    cycles = np.nan_to_num(frequencies if axes > 1 else frequencies[..., None]) / sampling.rates
    if cycles.ndim == amplitudes.ndim:  # The snapshots share their frequencies.
        cycles = cycles[..., None, :, :]
    signal = np.zeros(shape, complex)
    for k in range(amplitudes.shape[-1]):
        tone = np.nan_to_num(amplitudes[..., k])
        for axis, size in enumerate(sampling.shape):
            times = np.arange(size) if sampling.positions is None else sampling.positions
            turns = cycles[..., k, axis].reshape(*cycles.shape[:-2], *[1] * (axis + 1)) * times
            tone = tone[..., None] * np.exp(2j * np.pi * (turns - np.rint(turns)))
        signal += tone
    if offset is not None:
        signal += np.reshape(offset, (*np.shape(offset), *[1] * axes))
    return signal.real.copy() if sampling.real else signal
