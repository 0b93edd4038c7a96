"""The measurements and the dither of a run, checked once and then read in chunks."""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from .._problem.measurements import known_codes
from .._quantizer import Quantizer
from .._quantizer.readings import Refusal, choose_reading
from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ..io._open import PACKED, TEXT, locate, open_array
from ..io._packed import Packed
from ..io._signals import SignalFile
from ..operators._base import Operator
from .reconstruct_flags import refuse

#: What to do about a refusal, in terms of flags.
_REMEDIES = {
    "signed": "pass --signed",
    "scale": "check --scale",
    "other": "check --bits, --quantizer and --scale",
    "unquantized": "check --bits, --quantizer and --scale",
    "from one": "subtract 1 from them",
    "integer levels": "save them as floats",
    "ambiguous": "save the levels as floats, or one-bit data as booleans",
}


def open_signals(location: str, m: int | None, layout: str | None) -> SignalFile:
    """Open a file of signals of length `m`; by default, that of the array's rows."""
    source = open_array(location, m)
    if not source.shape or 0 in source.shape:
        raise ValueError(f"{source.name} has shape {source.shape}, and so no signals")
    from_numpy = locate(location)[0].suffix.lower() in (".npy", ".npz")
    if m is None:
        # In text, a header such as pandas' "0" would pass for one more measurement.
        is_text = locate(location)[0].suffix.lower() in TEXT
        if is_text or not (from_numpy or layout or 1 in source.shape):
            raise ValueError(
                f"{source.name} has shape {source.shape}; say with --m how long a signal is"
            )
        layout = layout or ("columns" if source.shape[1:] == (1,) else "rows")
        m = source.shape[0 if layout == "columns" else -1]
    return SignalFile(source, m, layout, assume_rows=from_numpy)


def open_measurements(
    args: argparse.Namespace, quantizer: Quantizer, op: Operator | None
) -> SignalFile:
    """Open the measurements for an operator; a seeded one is not drawn yet."""
    m = args.m if op is None else op.shape[0]
    path = locate(args.measurements)[0]
    if path.suffix.lower() not in PACKED:
        refuse(args, ["bitorder", "iq"], "applies to packed codes only")
        return open_signals(args.measurements, m, args.layout)
    if m is None or args.layout == "columns":
        raise ValueError(f"{path} holds packed codes, which need --m, and signals in rows")
    is_complex = args.iq or args.basis == "fourier" or (op is not None and op.dtype.kind == "c")
    source = Packed(path, quantizer.bits, m, args.bitorder or "big", 1 + is_complex)
    return SignalFile(source, m, "rows", assume_rows=True)


class Capture:
    """Gives each chunk as the per-signal arguments of a solver."""

    def __init__(
        self, args: argparse.Namespace, y: SignalFile, quantizer: Quantizer, size: int
    ) -> None:
        self._y, self._quantizer, self._signed = y, quantizer, args.signed
        self._checked = slice(0, 0)
        # The signals along the last axis but one stay together.
        self._shape = (-1, math.prod(y.leading[-1:])) if args.prior == "joint" else (-1,)
        self._size = max(size // abs(self._shape[-1]), 1) * abs(self._shape[-1])
        self._mask, self._dither = (self._open_beside(args, flag) for flag in ("mask", "dither"))
        self._stand_in = None if self._mask is None else self._first_present()
        first = split_parts(y.read(slice(0, 1)))
        kind, self.is_complex = first.dtype.kind, first.shape[-1] == 2
        try:
            self._reading, _ = choose_reading(
                map(self._values, y.ranges(size)),
                "i" if self._signed else kind,
                quantizer,
                float_codes=True,
            )
        except Refusal as refusal:
            place = f"signals {self._checked.start + 1} to {self._checked.stop}"
            raise ValueError(f"{y.name}, {place}: {refusal.advising(_REMEDIES)}") from None

    def chunks(self, start: int, *, as_levels: bool) -> Iterator[dict[str, Array]]:
        """Yield the chunks from a signal on; as codes, or as their levels."""
        levels = self._quantizer.levels
        for rows in self._y.ranges(self._size, start):
            if (codes := self._reading(self._values(rows))) is None:
                raise ValueError(f"{self._y.name} changed during the run")
            chunk = {"y": join_parts(levels[codes]) if as_levels else known_codes(codes)}
            if self._mask is not None:
                chunk["y"] = np.ma.array(chunk["y"], mask=self._missing(rows))
            if self._dither is not None:
                chunk["dither"] = _beside(self._dither, rows)
            yield {name: a.reshape(*self._shape, a.shape[-1]) for name, a in chunk.items()}

    def _missing(self, rows: slice) -> Array:
        assert self._mask is not None
        return np.asarray(_beside(self._mask, rows) != 0)

    def _first_present(self) -> Array:
        for rows in self._y.ranges(self._size):
            if len(present := self._y.read(rows)[~self._missing(rows)]):
                return np.asarray(present[0])
        raise ValueError(f"--mask marks every measurement of {self._y.name} as missing")

    def _values(self, rows: slice) -> Array:
        self._checked = rows
        values = self._y.read(rows)
        if self._stand_in is not None:
            values = np.where(self._missing(rows), self._stand_in, values)
        values = split_parts(values)
        if not self._signed:
            return values
        half = 2 ** (self._quantizer.bits - 1)
        if isinstance(self._y.source, Packed):
            return np.asarray(values ^ half)
        if not ((values >= -half) & (values < half) & (values == np.round(values))).all():
            raise ValueError(
                f"{self._y.name} has values from {values.min():g} to {values.max():g}, but "
                f"--signed needs whole numbers from {-half} to {half - 1}"
            )
        return np.asarray(values.astype(np.int32) + half)

    def _open_beside(self, args: argparse.Namespace, flag: str) -> SignalFile | None:
        """Open the file of a flag that has one vector for all signals, or one for each."""
        if (location := getattr(args, flag)) is None:
            return None
        y = self._y
        square = y.count == y.length and open_array(location, y.length).shape == y.source.shape
        file = open_signals(location, y.length, args.layout if square else None)
        if file.count not in (1, y.count):
            raise ValueError(
                f"{file.name} has {file.count} vectors, but needs 1, or {y.count} for {y.name}"
            )
        for rows in file.ranges(self._size):
            checks.finite(f"{file.name}, from signal {rows.start + 1},", file.read(rows))
        return file


def _beside(file: SignalFile, rows: slice) -> Array:
    """Read the vectors of some signals, from a file that may have one for all."""
    if file.count > 1:
        return file.read(rows)
    return np.broadcast_to(file.read(slice(0, 1)), (rows.stop - rows.start, file.length))
