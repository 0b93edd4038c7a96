"""``qiht info``."""

import argparse
import contextlib
import math

import numpy as np

from .._info import build_info
from .._support.parts import split_parts
from ..io._captures.misreading import looks_like_samples
from ..io._matlab import load_together
from ..io._matlab_source import MatlabSource
from ..io._open import PACKED, TEXT, locate, open_array, open_file
from ..io._source import FormatError
from .capture_flags import add_capture_flags, is_capture, open_recording
from .levels_report import describe_capture
from .messages import notice

SUMMARY = "show how the package was built, and describe a file"
EXAMPLE = "  qiht info capture.mat\n  qiht info radio.bin --format cu8 --rate 2e6"

#: Larger arrays are described from their headers alone.
_MOST_INSPECTED = 2**24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="the file to describe, or FILE:name for one variable",
    )
    add_capture_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Print the build, and the levels of a capture or the shape, type and range of each array."""
    lines = [f"{name}: {value}" for name, value in build_info().items()]
    if args.file is not None and (is_capture(args.file, args) or args.coding):
        lines += ["", *_describe_capture(args)]
    elif args.file is not None:
        try:
            lines += ["", *_describe(args.file)]
        except FormatError as error:
            if locate(args.file)[0].suffix.lower() not in TEXT:
                raise
            # A capture's table may have settings, timestamps or empty cells.
            lines += ["", *_describe_capture(args)]
            notice(f"it is read as a capture, since as a matrix it is refused: {error}")
    elif any(value is not None for name, value in vars(args).items() if name != "command"):
        raise ValueError("the flags of a capture need a FILE")
    print("\n".join(lines))


def _describe_capture(args: argparse.Namespace) -> list[str]:
    with contextlib.ExitStack() as stack:
        return describe_capture(open_recording(args.file, args, None, stack))


def _describe(location: str) -> list[str]:
    path, variable = locate(location)
    if path.suffix.lower() in PACKED:
        head = np.fromfile(path, np.uint8, 2**14)[None]
        if all(looks_like_samples(head, bits) for bits in (1, 2, 3, 4)):
            notice(f"the bytes of {path} look like samples; name their type with --format")
        return [f"{path}: {path.stat().st_size:,} bytes of packed codes, with no header"]
    sources = open_file(path) if variable is None else {variable: open_array(location)}
    small = {
        name: source
        for name, source in sources.items()
        if source.numeric and not source.sparse and 0 < math.prod(source.shape) <= _MOST_INSPECTED
    }
    arrays = load_together(small)
    lines = []
    for name, source in sources.items():
        array = arrays.get(name)
        dtype = source.dtype if array is None else array.dtype
        line = f"{source.name}: shape {source.shape}, {'sparse ' * source.sparse}{dtype}"
        if isinstance(source, MatlabSource) and not source.numeric:
            line = f"{source.name}: shape {source.shape}, {source.holds}"
        if isinstance(array, np.ndarray):
            values = np.unique(split_parts(array)).astype(float)
            line += f", {len(values)} distinct values from {values[0]:.6g} to {values[-1]:.6g}"
        lines.append(line)
    return lines or [f"{path}: no variables"]
