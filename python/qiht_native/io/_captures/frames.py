"""A recording, cut into signals of one length."""

import math
import warnings

import numpy as np

from ..._support.checks import Array
from ..._support.parts import complex_dtype
from .._source import Source
from .recording import Recording


class Frames(Source):
    """Signals of shape (frames, size), or (frames, channels, size). A missing sample is NaN."""

    def __init__(self, recording: Recording, size: int, *, as_stored: bool = False) -> None:
        self.recording, self._as_stored = recording, as_stored
        dtype = recording.levels.dtype
        super().__init__(
            recording.name,
            (count_frames(recording, size), *[recording.channels] * (recording.channels > 1), size),
            complex_dtype(dtype) if recording.format.parts == 2 else dtype,
        )

    def signals(self, rows: slice, in_columns: bool) -> Array:
        recording, size = self.recording, self.shape[-1]
        first, skipped = divmod(rows.start, recording.channels)
        start, stop = first * size, -(-rows.stop // recording.channels) * size
        if self._as_stored:
            samples = recording.read_stored(start, stop)
        elif (missing := recording.missing(samples := recording.read(start, stop))) is not None:
            samples = np.where(missing, np.nan, samples)
        return as_rows(samples, size)[skipped : skipped + rows.stop - rows.start]

    def place(self, row: int, marked: Array) -> str:
        """Describe, for a message, where the first marked sample is. `marked` starts at `row`."""
        offset, sample = divmod(int(marked.argmax()), self.shape[-1])
        frame, channel = divmod(row + offset, self.recording.channels)
        return self.recording.place(frame * self.shape[-1] + sample, channel)

    def _load(self) -> Array:
        return self.signals(slice(0, math.prod(self.shape[:-1])), False).reshape(self.shape)


def as_rows(samples: Array, size: int) -> Array:
    """Reshape (channels, time) to (frames * channels, size), with a frame's channels together."""
    return samples.reshape(len(samples), -1, size).swapaxes(0, 1).reshape(-1, size)


def count_frames(recording: Recording, size: int) -> int:
    """Return the number of whole frames, which must be at least one."""
    if recording.length < size:
        raise ValueError(
            f"{recording.name} has {recording.length:,} samples, fewer than a frame of {size:,}"
        )
    return recording.length // size


def notice_partial_frame(recording: Recording, size: int) -> None:
    """Warn if samples are left after the last whole frame."""
    if spare := recording.length % size:
        warnings.warn(
            f"{recording.name}: the last {spare:,} samples are a partial frame, and left out",
            stacklevel=2,
        )
