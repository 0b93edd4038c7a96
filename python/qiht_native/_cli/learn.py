"""``qiht learn``."""

import argparse
import contextlib
import warnings
from pathlib import Path

import numpy as np

from .._support.atomic import check_output
from .._support.checks import Array
from ..io._open import locate, open_array
from ..priors import Learned
from .capture_flags import add_capture_flags, open_recording

SUMMARY = "fit a prior to clean examples, for qiht reconstruct --prior FILE"
EXAMPLE = "  qiht learn beats.npy -o ecg-prior.npz\n  qiht learn speech.wav -o speech-prior.npz"

#: The shortest example that ``Learned.fit`` accepts.
_SHORTEST = 8
#: A recording with missing samples is cut into examples of at most this length, which still holds
#: many of the prior's patches.
_PIECE = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "examples",
        metavar="EXAMPLES",
        help="an array, a table or a capture, with one long signal or a few dozen short ones",
    )
    parser.add_argument(
        "--layout",
        choices=("rows", "columns"),
        help="whether each example is a row or a column (default: a row in a NumPy file; "
        "otherwise examples run along the longer axis)",
    )
    add_capture_flags(parser)
    parser.add_argument("-o", "--out", type=Path, required=True, help="the .npz file for the prior")
    parser.add_argument("--force", action="store_true", help="replace OUT if it exists")


def run(args: argparse.Namespace) -> None:
    """Read the examples, fit a prior, and save it."""
    path = locate(args.examples)[0]
    if args.out.suffix.lower() != ".npz":
        raise ValueError(f"{args.out}: the output must end in .npz")
    if args.out.exists() and args.out.samefile(path):
        raise ValueError(f"{args.out} is an input of this run; choose another output")
    check_output(args.out, args.force, "pass --force")
    if args.layout is None and args.channels is None and path.suffix.lower() in (".npy", ".npz"):
        shape = open_array(args.examples).shape
        args.layout = "rows" if len(shape) == 2 and shape[1] >= _SHORTEST else None
    with contextlib.ExitStack() as stack:
        recording = open_recording(args.examples, args, None, stack)
        examples, missing = recording.read_all()
    recording.refuse_infinity(examples, 0)
    recording.give_notices()
    if recording.is_array and args.layout is None and recording.channels > 1:
        warnings.warn(
            f"{recording.name}: taking its {recording.channels} channels for the examples",
            stacklevel=1,
        )
    try:
        examples = examples if missing is None else _between_gaps(examples, missing)
        prior = Learned.fit(examples)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{recording.name}: {error}") from None
    prior.save(args.out, force=args.force)
    count, length = examples.shape
    print(f"{prior}, from {count:,} example{'s' * (count != 1)} of {length:,} samples")
    print(f"Saved {args.out}")


def _between_gaps(examples: Array, missing: Array) -> Array:
    """Cut what lies between the missing samples into examples of one length."""
    gaps = np.flatnonzero(np.pad(missing, ((0, 0), (0, 1)), constant_values=True))
    starts = np.append(0, gaps[:-1] + 1)
    lengths = gaps - starts
    if lengths.max() < _SHORTEST:
        raise ValueError(f"it has no {_SHORTEST} samples in a row that are not missing")
    # Half of the samples lie between gaps that are at least this far apart.
    usual = np.sort(lengths)[np.searchsorted(np.cumsum(np.sort(lengths)), lengths.sum() / 2)]
    size = int(np.clip(usual, _SHORTEST, _PIECE))
    firsts = np.concatenate(
        [np.arange(at, end - size + 1, size) for at, end in zip(starts, gaps, strict=True)]
    )
    return np.asarray(np.pad(examples, ((0, 0), (0, 1))).ravel()[firsts[:, None] + np.arange(size)])
