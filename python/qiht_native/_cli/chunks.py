"""Checks the measurements, the dither and the mask of a run, and reads them in chunks."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._problem.measurements import known_codes
from .._quantizer.codings import bins_of
from .._quantizer.readings import Refusal, choose_reading
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ..io._captures.frames import Frames
from ..io._open import open_array
from ..io._signals import SignalFile
from .measured import Measured, open_signals

#: The advice for each cause of a `Refusal`, in terms of flags.
_REMEDIES = {
    "signed": "pass --signed",
    "scale": "check --scale",
    "other": "check --bits, --quantizer and --scale",
    "unquantized": "check --bits, --quantizer and --scale, or use --method iht without them",
    "from one": "subtract 1 from them",
    "integer levels": "save them as floats",
    "ambiguous": "save the levels as floats, or one-bit data as booleans",
}
_RANGE_REMEDIES = {
    "scale": "check --range",
    "other": "check --bits and --range",
    "unquantized": "check --bits and --range, or use --method iht without them",
}


class Chunker:
    """Reads chunks of about `size` signals, each as the solver's arguments `y` and `dither`.

    The constructor decides whether the values are levels or codes, which may read the whole file.
    """

    def __init__(self, args: argparse.Namespace, measured: Measured, size: int) -> None:
        y = self._y = measured.y
        self._measured, self._last_read = measured, slice(0, 0)
        # A joint prior solves a group of channels together, so a chunk must hold whole groups.
        joint = getattr(args, "prior", None) == "joint"
        self._shape = (-1, math.prod(y.leading[-1:])) if joint else (-1,)
        self._size = max(size // abs(self._shape[-1]), 1) * abs(self._shape[-1])
        self._mask, self._dither = (self._open_vectors(args, flag) for flag in ("mask", "dither"))
        self._frames = y.source if isinstance(y.source, Frames) else None
        self._reading = measured.bins
        if self._frames is not None and measured.bins is not None:
            self.is_complex, self._fill_value = self._frames.dtype.kind == "c", np.float32(0)
            return
        self._fill_value = self._first_present()
        first = split_parts(y.read(slice(0, 1)))
        self.is_complex = first.shape[-1] == 2
        if measured.quantizer is None:
            return
        kind = "i" if measured.signed or measured.coding else first.dtype.kind
        try:
            values = map(self._values, y.ranges(size))
            self._reading, _ = choose_reading(values, kind, measured.quantizer, float_codes=True)
        except Refusal as refusal:
            advice = refusal.advising(_REMEDIES | (_RANGE_REMEDIES if args.range else {}))
            raise ValueError(f"{self._place_of_misfit()}: {advice}") from None

    def chunks(self, start: int, *, as_levels: bool) -> Iterator[dict[str, Array]]:
        """Yield the chunks from signal `start` on."""
        return (self.chunk(rows, as_levels=as_levels) for rows in self._y.ranges(self._size, start))

    def chunk(self, rows: slice, *, as_levels: bool) -> dict[str, Array]:
        """Return the chunk of some signals. Its `y` holds codes or, with `as_levels`, levels."""
        chunk = {"y": self._measurements(rows, as_levels)}
        if self._absent is not None:
            chunk["y"] = np.ma.array(chunk["y"], mask=self._absent)
        if self._dither is not None:
            chunk["dither"] = _vectors_for(self._dither, rows)
        return {name: a.reshape(*self._shape, a.shape[-1]) for name, a in chunk.items()}

    def refuse_missing(self, remedy: str) -> None:
        """Raise an error if a capture lacks samples."""
        if self._frames is not None and self._frames.recording.may_lack_samples:
            for rows in self._y.ranges(self._size):
                if (missing := self._missing(rows, self._y.read(rows))) is not None:
                    raise ValueError(
                        f"{self._frames.place(rows.start, missing)} is missing; {remedy}"
                    )

    @property
    def _place(self) -> str:
        return f"{self._y.name}, signals {self._last_read.start + 1} to {self._last_read.stop}"

    def _place_of_misfit(self) -> str:
        """Describe where the last chunk read fails to fit the quantizer.

        For a capture, that is the first sample that is neither a level nor a code.
        """
        if self._frames is None or (quantizer := self._measured.quantizer) is None:
            return self._place
        values = np.nan_to_num(self._values(self._last_read).astype(float))
        off_level = np.abs(quantizer(values) - values) > np.diff(quantizer.levels).min() / 100
        off_code = (values != np.round(values)) | (values < 0) | (values >= len(quantizer.levels))
        misfits = min(off_level, off_code, key=np.count_nonzero).any(axis=-1)
        return self._frames.place(self._last_read.start, misfits) if misfits.any() else self._place

    def _measurements(self, rows: slice, as_levels: bool) -> Array:
        values, quantizer = self._values(rows), self._measured.quantizer
        if quantizer is None or self._reading is None:
            values = join_parts(values.astype(checks.precision(values.dtype), copy=False))
            checks.finite(f"{self._place},", values)
            return values
        if (codes := self._reading(values)) is None:
            if self._frames is not None:
                raise ValueError(
                    f"{self._place_of_misfit()} does not fit the quantizer of the flags"
                )
            raise ValueError(f"{self._y.name} changed during the run")
        if as_levels:
            return join_parts(quantizer.levels[codes])
        return known_codes(codes.astype(np.uint16, copy=False))

    def _missing(self, rows: slice, values: Array) -> Array | None:
        """Return a mask of the measurements that ``--mask`` marks or a capture lacks, or None."""
        marked = None if self._mask is None else np.asarray(_vectors_for(self._mask, rows) != 0)
        may_lack = self._frames is not None and self._frames.recording.may_lack_samples
        if may_lack and values.dtype.kind in "fc" and (lacking := np.isnan(values)).any():
            return np.asarray(lacking if marked is None else lacking | marked)
        return marked

    def _first_present(self) -> Any:
        """Return the first measurement that is present, as a valid filler for missing ones."""
        for rows in self._y.ranges(self._size):
            values = self._y.read(rows)
            missing = self._missing(rows, values)
            if len(present := values.ravel() if missing is None else values[~missing]):
                return np.asarray(present[0])
        cause = "NaN" if self._mask is None else "--mask"
        raise ValueError(f"{cause} marks every measurement of {self._y.name} as missing")

    def _values(self, rows: slice) -> Array:
        """Read some signals, fill in missing values, and undo ``--signed`` or ``--coding``."""
        values = self._y.read(rows)
        self._last_read, self._absent = rows, self._missing(rows, values)
        if self._absent is not None:
            values = np.where(self._absent, self._fill_value, values)
        values = split_parts(values)
        _, quantizer, _, signed, coding = self._measured
        if quantizer is None or not (signed or coding):
            return values
        count = 2**quantizer.bits
        low = -count // 2 if signed else 0
        if not ((values >= low) & (values < low + count) & (values == np.round(values))).all():
            raise ValueError(
                f"{self._y.name} has values from {values.min():g} to {values.max():g}, but "
                f"--{'signed' if signed else 'coding'} needs whole numbers from {low} to "
                f"{low + count - 1}"
            )
        return bins_of(coding or "offset", quantizer.bits).take(values.astype(np.int32) - low)

    def _open_vectors(self, args: argparse.Namespace, flag: str) -> SignalFile | None:
        """Open ``--mask`` or ``--dither``, which has one vector for all signals or one for each."""
        if (location := getattr(args, flag, None)) is None:
            return None
        y = self._y
        square = y.count == y.length and open_array(location, y.length).shape == y.source.shape
        file = open_signals(location, y.length, args.layout if square else None)
        if isinstance(y.source, Frames) and len(file.leading) > 1 and file.leading != y.leading:
            raise ValueError(
                f"{file.name} has shape {file.source.shape}, but the frames {y.source.shape}"
            )
        if file.count not in (1, y.count):
            raise ValueError(
                f"{file.name} has {file.count} vectors, but needs 1, or {y.count} for {y.name}"
            )
        for rows in file.ranges(self._size):
            checks.finite(f"{file.name}, from signal {rows.start + 1},", file.read(rows))
        return file


def _vectors_for(file: SignalFile, rows: slice) -> Array:
    """Read a vector for each of some signals, repeating it if the file has only one."""
    if file.count > 1:
        return file.read(rows)
    return np.broadcast_to(file.read(slice(0, 1)), (rows.stop - rows.start, file.length))
