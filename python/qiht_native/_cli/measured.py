"""Opens the measurements of a run, and settles what their values mean."""

import argparse
import contextlib
from typing import NamedTuple

from .._quantizer import Quantizer
from .._quantizer.readings import Reading
from .._support.parts import split_parts
from ..io._levels import with_levels
from ..io._open import PACKED, TEXT, locate, open_array
from ..io._packed import Packed
from ..io._recording import Frames, Recording
from ..io._signals import SignalFile
from ..operators._base import Operator
from .capture_flags import is_capture, open_recording
from .messages import notice
from .reconstruct_flags import refuse


class Measured(NamedTuple):
    """Signals in a file, and what is known of their values."""

    y: SignalFile
    #: None for values that are taken as they are.
    quantizer: Quantizer | None
    #: Gives their codes, where the file's format settles that.
    bins: Reading | None = None
    signed: bool = False
    coding: str | None = None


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
    args: argparse.Namespace,
    table: Quantizer | None,
    op: Operator | None,
    stack: contextlib.ExitStack,
) -> Measured:
    """Open the measurements for an operator; a seeded one is not drawn yet."""
    m = args.m if op is None else op.shape[0]
    path = locate(args.measurements)[0]
    if args.signed:
        refuse(args, ["coding"], "contradicts --signed")
    if is_capture(args.measurements, args):
        refuse(args, ["layout"], "does not apply to a capture")
        if (size := args.frame or m) is None:
            raise ValueError(f"say with --frame how many samples of {path} are a signal")
        if m not in (None, size):
            raise ValueError(f"--frame is {size}, but the operator takes {m} measurements")
        return in_frames(open_recording(args.measurements, args, table, stack), size, table)
    if table is None and (args.signed or args.coding or path.suffix.lower() in PACKED):
        raise ValueError(
            "--bits is needed for codes, unless --quantizer names a table; for a file of "
            "samples, pass --format"
        )
    if table is None or path.suffix.lower() not in PACKED:
        refuse(args, ["bitorder", "iq"], "applies to packed codes only")
        y = open_signals(args.measurements, m, args.layout)
        return Measured(y, table, signed=args.signed, coding=args.coding)
    if m is None or args.layout == "columns":
        raise ValueError(f"{path} holds packed codes, which need --m, and signals in rows")
    is_complex = args.iq or args.basis == "fourier" or (op is not None and op.dtype.kind == "c")
    source = Packed(path, table.bits, m, args.bitorder or "big", 1 + is_complex)
    y = SignalFile(source, m, "rows", assume_rows=True)
    return Measured(y, table, coding="twos-complement" if args.signed else args.coding)


def in_frames(recording: Recording, size: int, table: Quantizer | None) -> Measured:
    """Cut a recording into signals. A `table` from the flags gives its bins other edges."""
    own, bins = recording.levels.quantizer, None
    # An array may hold the table's own levels or codes, as it may without --frame.
    as_stored = table is not None and not recording.coded and (recording.is_array or own is None)
    if own is not None and not as_stored:
        own = own if table else _saturating(recording, own)
        bins = own.encode
        if table is not None and len(table.levels) != len(own.levels):
            raise ValueError(
                f"{recording.name} has {len(own.levels)} levels, but the quantizer of the flags "
                f"has {len(table.levels)}; leave out --bits, or say with --coding that it has codes"
            )
        if table not in (None, own) and (not recording.coded or own.bits > 4):
            notice(
                f"the bins and the units are those of the flags, {table}, and not the counts of "
                f"{recording.name}; for counts, pass --quantizer uniform --bin-width 1"
            )
    frames = Frames(recording, size, as_stored=as_stored)
    return Measured(SignalFile(frames, size, "rows", assume_rows=True), table or own, bins)


def _saturating(recording: Recording, full: Quantizer) -> Quantizer:
    """Return a quantizer that ends where the samples are clipped, if none lies beyond."""
    size = max(2**20 // recording.channels, 1)
    starts = range(0, recording.length, size)
    if (ends := recording.saturation(recording.read(0, min(size, recording.length)))) is None:
        return full
    for start in starts:
        values = split_parts(recording.read(start, min(start + size, recording.length)))
        if values.min() < ends[0] or values.max() > ends[1]:
            return full
    notice(f"taking {recording.name} to be clipped at {ends[0]:g} and {ends[1]:g}")
    return with_levels(full.levels[(full.levels >= ends[0]) & (full.levels <= ends[1])])
