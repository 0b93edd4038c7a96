"""The frames that ``qiht tones`` searches, as they come from a file or a pipe."""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._problem.measurements import known_codes
from .._quantizer import Quantizer
from .._support.checks import Array
from .._support.parts import split_parts
from ..io._captures.converter import Converter
from ..io._captures.frames import as_rows, count_frames, notice_partial_frame
from ..io._captures.live_recording import LiveRecording
from ..io._captures.recording import Recording
from .chunks import Chunker
from .measured import in_frames, takes_stored_values


class Batch(NamedTuple):
    """The arguments of one call of ``tones``, with a row for each frame of each channel."""

    y: Array
    quantizer: Quantizer | None
    positions: Array | None = None


class ToneFrames:
    """Cuts a recording into frames of `size` samples, and gives up to `most` frames at a time.

    `table` is the quantizer from the flags. Without it, each frame's quantizer is inferred from the
    samples up to the end of that frame. That is all that is known on a pipe, and a file is treated
    alike so that both give the same result.
    """

    def __init__(
        self,
        recording: Recording,
        size: int,
        most: int,
        table: Quantizer | None,
        args: argparse.Namespace,
    ) -> None:
        self._recording, self._size, self._most = recording, size, most
        self._table, self._args = table, args
        self._live = isinstance(recording, LiveRecording)
        self._chunker: Chunker | None = None
        count_frames(recording, size)
        if not self._live:
            notice_partial_frame(recording, size)
            _refuse_only_nan(recording)
            if table is not None or recording.coded:
                recording.survey_all()
                self._choose_reading()

    def batches(self) -> Iterator[Batch]:
        """Yield the batches in order. On a pipe, yield as soon as a whole frame has arrived."""
        recording, size, frame = self._recording, self._size, 0
        while (count := recording.wait(frame * size, (frame + 1) * size) // size) > frame:
            stop, row = min(count, frame + self._most), frame * recording.channels
            for batch in self._read(frame, stop):
                yield from self._with_positions(batch, row)
                row += len(batch.y)
            frame = stop
        recording.give_notices()
        if self._live:
            notice_partial_frame(recording, size)

    def _read(self, first: int, end: int) -> Iterator[Batch]:
        recording, size = self._recording, self._size
        if self._live or self._chunker is None:
            before = recording.converter
            samples, converters = recording.read_frames(first * size, end * size, size)
        if self._table is None and not recording.coded:
            yield from self._by_converter(samples, converters, first * size)
            return
        if self._live:
            recording.missing(samples, tally_at=first * size)
            recording.give_notices()
            if self._chunker is None or (recording.converter is not before and not self._as_stored):
                self._choose_reading()
        assert self._chunker is not None
        rows = slice(first * recording.channels, end * recording.channels)
        yield Batch(self._chunker.chunk(rows, as_levels=False)["y"], self._quantizer)

    def _choose_reading(self) -> None:
        """Decide how the values become the codes of the flags' table, or of the file's coding."""
        if first := self._chunker is None:
            self._as_stored = takes_stored_values(self._recording, self._table)
        measured = in_frames(
            self._recording, self._size, self._table, self._args, self._as_stored, quiet=not first
        )
        self._chunker = Chunker(self._args, measured, self._most * self._recording.channels)
        self._quantizer = measured.quantizer

    def _by_converter(
        self, samples: Array, converters: list[Converter], start: int
    ) -> Iterator[Batch]:
        """Yield a batch for each run of frames that have the same inferred converter."""
        recording, at = self._recording, 0
        for converter, run in itertools.groupby(converters):
            part = samples[:, at : at + len(list(run)) * self._size]
            missing = recording.missing(part, converter, tally_at=start + at)
            if missing is not None:
                part = np.where(missing, converter.low if converter.lattice else np.nan, part)
            recording.refuse_infinity(part, start + at)
            if self._live:
                recording.give_notices()
            mask = None if missing is None else as_rows(missing, self._size)
            yield from _quantized(as_rows(part, self._size), mask, converter)
            at += part.shape[1]

    def _with_positions(self, batch: Batch, row: int) -> Iterator[Batch]:
        """Split a batch into single frames with their sample times, if the times are uneven."""
        if (times := self._recording.times) is None:
            yield batch
            return
        frames = (row + np.arange(len(batch.y))) // self._recording.channels
        for frame in np.unique(frames):
            own = times[frame * self._size :][: self._size]
            yield Batch(batch.y[frames == frame], batch.quantizer, own - own[0])


def skip_rows(done: int, batches: Iterable[Batch]) -> Iterator[Batch]:
    """Skip the first `done` rows, which an interrupted run has already searched.

    They are still read, because the converter is inferred from them.
    """
    for batch in batches:
        if done < len(batch.y):
            yield batch._replace(y=batch.y[done:])
        done = max(done - len(batch.y), 0)


def _quantized(rows: Array, mask: Array | None, converter: Converter) -> Iterator[Batch]:
    """Yield rows as codes of the converter's quantizer.

    If the samples are too fine for a quantizer, a clipped row is rounded to 16 bits so that its
    clipping can be modelled, and any other row is passed on unquantized.
    """
    runs = [(converter.quantizer, len(rows))]
    if converter.quantizer is None and any(converter.clipped):
        parts = split_parts(rows)
        clipped = np.ravel(((parts <= converter.low) | (parts >= converter.high)).any(axis=(1, 2)))
        runs = [
            (converter.requantizer if is_clipped else None, len(list(run)))
            for is_clipped, run in itertools.groupby(clipped)
        ]
    at = 0
    for quantizer, count in runs:
        y = rows[at : at + count]
        if quantizer is not None:
            codes = quantizer.encode(split_parts(y if mask is None else np.nan_to_num(y)))
            y = known_codes(codes.astype(np.uint16, copy=False))
        yield Batch(y if mask is None else np.ma.array(y, mask=mask[at : at + count]), quantizer)
        at += count


def _refuse_only_nan(recording: Recording) -> None:
    size = max(2**16 // recording.width, 1)
    starts = range(0, recording.length, size)
    if all(np.isnan(recording.values(at, min(at + size, recording.length))).all() for at in starts):
        raise ValueError(f"{recording.name} has no samples but NaN")
