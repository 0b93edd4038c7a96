"""``qiht learn``."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from .._support.atomic import check_output
from ..io._open import locate, open_array
from ..priors import Learned

SUMMARY = "fit a prior to clean examples, for qiht reconstruct --prior FILE"
EXAMPLE = "  qiht learn beats.npy -o ecg-prior.npz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "examples",
        metavar="EXAMPLES",
        help="one long signal, or a few dozen short ones: .npy, .npz, .mat, .csv, .tsv or .txt",
    )
    parser.add_argument(
        "--layout",
        choices=("rows", "columns"),
        help="where the examples lie (default: rows in NumPy's files, or else the longer way)",
    )
    parser.add_argument("-o", "--out", type=Path, required=True, help="the prior, as .npz")
    parser.add_argument("--force", action="store_true", help="replace OUT if it exists")


def run(args: argparse.Namespace) -> None:
    """Read the examples, fit a prior, and save it."""
    path = locate(args.examples)[0]
    if args.out.suffix.lower() != ".npz":
        raise ValueError(f"{args.out}: the output must end in .npz")
    if args.out.exists() and args.out.samefile(path):
        raise ValueError(f"{args.out} is an input of this run; choose another output")
    check_output(args.out, args.force, "pass --force")
    source = open_array(args.examples)
    examples = source.load()
    examples = np.asarray(examples.toarray() if source.sparse else examples)
    if examples.ndim == 2 and _in_columns(examples.shape, path, args.layout):
        examples = examples.T
    try:
        prior = Learned.fit(examples)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{source.name}: {error}") from None
    prior.save(args.out, force=args.force)
    count, length = examples.size // examples.shape[-1], examples.shape[-1]
    print(f"{prior}, from {count:,} example{'s' * (count != 1)} of {length:,} samples")
    print(f"Saved {args.out}")


def _in_columns(shape: tuple[int, ...], path: Path, layout: str | None) -> bool:
    if layout is not None:
        return layout == "columns"
    tall = shape[0] > shape[1] and (path.suffix.lower() not in (".npy", ".npz") or shape[1] < 8)
    if tall and shape[1] > 1:
        warnings.warn(
            f"{path} has shape {shape}; taking its columns for the examples", stacklevel=1
        )
    return tall
