"""The flags that describe a capture, which several commands share."""

import argparse
import contextlib

from .._quantizer import Quantizer
from .._quantizer.codings import CODINGS
from ..io._captures.container import Request, describes_itself
from ..io._captures.live_recording import LiveRecording
from ..io._captures.pipe import is_pipe
from ..io._captures.recording import Recording
from ..io._captures.sample_format import SampleFormat
from ..io._open import PACKED, locate

#: If any of these flags is given, the input is read as a capture.
_FLAGS = ("format", "rate", "channels", "header", "start", "count", "frame")


def add_capture_flags(parser: argparse.ArgumentParser, *, frame: str | None = None) -> None:
    """Declare the capture flags. `frame` is the help of ``--frame``; None leaves that flag out."""
    add = parser.add_argument_group("captures").add_argument
    if frame is not None:
        add("--frame", type=_positive, metavar="N", help=frame)
    add(
        "--format",
        help="type of the samples, such as ri8, cu8, ci16_le, rf32_le or dca1000, or ru2 for "
        "packed two-bit codes (default: from the metadata or the extension)",
    )
    add("--rate", type=float, metavar="HZ", help="samples per second (default: the file's)")
    add(
        "--coding",
        type=_coding,
        help=f"how stored codes map to levels: {', '.join(CODINGS)}, or the level of each code, "
        "as in --coding=1,3,-1,-3",
    )
    add("--channels", type=int, help="number of interleaved channels in a raw file")
    add("--header", type=int, metavar="BYTES", help="bytes to skip at the start of a raw file")
    add("--start", type=int, help="first sample to read, counted from 0")
    add("--count", type=int, help="number of samples to read (default: all the rest)")


def is_capture(location: str, args: argparse.Namespace) -> bool:
    """Tell whether the input is a capture, and not an array with one signal per row or column."""
    flagged = any(getattr(args, flag, None) is not None for flag in _FLAGS)
    return flagged or isinstance(args.coding, list) or describes_itself(locate(location)[0])


def open_recording(
    location: str,
    args: argparse.Namespace,
    table: Quantizer | None,
    stack: contextlib.ExitStack,
    *,
    pipes: bool = False,
) -> Recording:
    """Open the capture that the flags describe. With `pipes`, it may be a pipe.

    `table` is the quantizer from the flags, if any. A raw file without ``--format`` is then read as
    packed codes of that quantizer.
    """
    path = None if pipes and is_pipe(location) else locate(location)[0]
    form, coding = args.format, args.coding
    headerless = path is None or (path.suffix.lower() in PACKED and not describes_itself(path))
    bitorder, iq = getattr(args, "bitorder", None), getattr(args, "iq", None)
    if getattr(args, "signed", False):
        coding = "twos-complement"
    if table and form is None and headerless:
        form = SampleFormat("u", table.bits, 1 + bool(iq), bitorder or "big", packed=True)
    elif bitorder or iq:
        raise ValueError(
            "--bitorder and --iq are for packed codes without --format, which says both: cu2_le"
        )
    header, start = args.header or 0, args.start or 0
    bits = table.bits if table else None
    request = Request(form, args.rate, coding, args.channels, header, start, args.count, bits)
    if path is None:
        return LiveRecording(location, request, args.frame, stack)
    request.layout = getattr(args, "layout", None)
    return Recording.open(location, request, stack)


def _coding(text: str) -> str | list[float]:
    if text in CODINGS:
        return text
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected {', '.join(CODINGS)}, or levels with commas between them; got {text!r}"
        ) from None


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, got {text!r}")
    return int(text)
