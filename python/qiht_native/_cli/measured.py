"""Opens the measurements of a run, and settles what their values mean."""

import argparse
import contextlib
from typing import NamedTuple

import numpy as np

from .._quantizer import Quantizer
from .._quantizer.readings import Reading
from .._support.checks import Array
from ..io._captures.frames import Frames, notice_partial_frame
from ..io._captures.recording import Recording
from ..io._open import PACKED, TEXT, locate, open_array
from ..io._packed import Packed
from ..io._signals import SignalFile
from ..operators._base import Operator
from .capture_flags import is_capture, open_recording
from .messages import notice
from .reconstruct_flags import is_direct, refuse

#: Without ``--frame``, a recording of up to this many samples is solved as one signal.
_LONGEST_UNCUT = 2**20


class Measured(NamedTuple):
    """Signals in a file, and what is known of their values."""

    y: SignalFile
    #: None if the measurements are not quantized.
    quantizer: Quantizer | None
    #: Maps the values to codes, if the file's format already determines how.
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


def is_continuous(args: argparse.Namespace) -> bool:
    """Tell whether the file is one continuous run of samples, and not separate signals."""
    if is_capture(args.measurements, args):
        return True
    if not is_direct(args) or args.m is not None or args.n is not None:
        return False
    suffix = locate(args.measurements)[0].suffix.lower()
    # A table with a prior, but with nothing that says how long a signal is, is a logger's record.
    return suffix in PACKED or (suffix in TEXT and bool(args.prior) and args.layout is None)


def open_measurements(
    args: argparse.Namespace,
    table: Quantizer | None,
    op: Operator | None,
    stack: contextlib.ExitStack,
) -> Measured:
    """Open the measurements.

    `table` is the quantizer from the flags, if any. `op` is the matrix, or None for a named
    operator, which is built later from the length of the measurements.
    """
    m = args.m if op is None else op.shape[0]
    if m is None and args.operator == "identity":
        m = args.n
    path = locate(args.measurements)[0]
    if args.signed:
        refuse(args, ["coding"], "contradicts --signed")
    if is_continuous(args):
        refuse(args, ["layout"], "does not apply to a capture")
        if (size := args.frame or m) is None and not is_direct(args):
            raise ValueError(f"say with --frame how many samples of {path} are a signal")
        if m not in (None, size):
            raise ValueError(f"--frame is {size}, but the operator takes {m} measurements")
        recording = open_recording(args.measurements, args, table, stack)
        timed = recording.rate is not None or recording.times is not None
        if recording.channels > 1 and not (timed or is_capture(args.measurements, args)):
            raise ValueError(
                f"{recording.name} has no time column, so its signals could be its rows or its "
                "columns; for a recording, give --rate; for separate signals, give --operator "
                "identity and --m"
            )
        if size is None and (size := recording.length) > _LONGEST_UNCUT:
            raise ValueError(f"{recording.name} has {size:,} samples; cut it up with --frame")
        recording.survey_all()
        measured = in_frames(recording, size, table, args, takes_stored_values(recording, table))
        notice_partial_frame(recording, size)
        return measured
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


def takes_stored_values(recording: Recording, table: Quantizer | None) -> bool:
    """Tell whether a surveyed recording's stored values should be the levels or codes of `table`.

    If not, the recording has levels of its own, which `in_frames` maps to the table's bins.

    The answer is yes for an array, so that it is read as it would be without ``--frame``. It is
    also yes for floats and for integers of over 16 bits, unless they have only a few levels or
    their levels span the format's range.
    """
    if table is None or recording.coded:
        return False
    converter, full = recording.converter, recording.levels.range
    fills = full and converter.lattice and converter.low < full[0] + converter.lattice.step
    narrow = recording.format.kind != "f" and recording.format.bits <= 16
    return recording.is_array or not (narrow or converter.coarse or fills)


def in_frames(
    recording: Recording,
    size: int,
    table: Quantizer | None,
    args: argparse.Namespace,
    as_stored: bool,
    *,
    quiet: bool = False,
) -> Measured:
    """Cut a surveyed recording into signals of `size` samples.

    `table`, the quantizer from the flags, replaces the recording's own quantizer bin for bin. With
    `as_stored`, the stored values are passed on unconverted. `quiet` leaves out the notice that the
    units have changed.
    """
    own, bins = recording.quantizer, None
    if own is None and any(recording.converter.clipped) and table is None:
        own = recording.converter.requantizer
    if not as_stored and (own or table):
        if table is not None and (own is None or len(table.levels) != len(own.levels)):
            own = _stored_bins(recording, own, table)
        assert own is not None
        bins = own.encode
        # With --range, the user has chosen the units.
        other_units = table not in (None, own) and (not recording.coded or own.bits > 4)
        if other_units and not (args.range or quiet):
            notice(
                f"the bins and the units are those of the flags, {table}, and not the counts of "
                f"{recording.name}; for counts, give the converter's --range in counts"
            )
    frames = Frames(recording, size, as_stored=as_stored)
    return Measured(SignalFile(frames, size, "rows", assume_rows=True), table or own, bins)


def _stored_bins(recording: Recording, own: Quantizer | None, table: Quantizer) -> Quantizer:
    """Return `table` in the file's units, for a file that shows another number of levels.

    That happens when a signal leaves some levels unused, or when they were rounded to integers. The
    file may be in the table's own units, or have the codes in the top bits of its integers.
    """
    count, candidates = len(table.levels), [table]
    if recording.levels.range is not None and count == 2**table.bits:
        low, high = recording.levels.range
        candidates.append(Quantizer.uniform(table.bits, range=(low - 0.5, high + 0.5)))
    if recording.coded or (values := recording.distinct_values(count)) is None:
        raise ValueError(
            f"{recording.name} has {len(own.levels) if own else 'many'} levels, but the quantizer "
            f"of the flags has {count}; leave out the flags that describe it, or say with "
            "--coding that the file has codes"
        )
    for candidate in candidates:
        if _stand_for_bins(values, candidate):
            return candidate
    raise ValueError(
        f"{recording.name} has {len(values)} levels, from {values[0]:g} to {values[-1]:g}, which "
        f"are not among those of the flags, {table}; check --bits, give --range in the file's "
        "units, or say with --coding that the file has codes"
    )


def _stand_for_bins(values: Array, quantizer: Quantizer) -> bool:
    """Tell whether each value has a bin to itself, and all have about the same offset in theirs."""
    levels, width = quantizer(values), np.diff(quantizer.levels).min()
    offsets = (values - levels) / width
    # In bin widths, the offset is 0 at a bin's middle and -1/2 at its lower edge. The limits allow
    # a quarter of a bin for rounding.
    return bool(np.diff(levels).all() and np.ptp(offsets) <= 0.25 and np.abs(offsets).max() < 0.75)
