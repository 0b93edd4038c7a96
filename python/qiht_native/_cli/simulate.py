"""``qiht simulate``."""

import argparse
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import operators
from .._quantizer import Quantizer
from .._signals import sparse_signals
from .._support import checks
from .._support.atomic import check_output, replacing
from .._support.checks import Array
from .._support.machine import require_memory
from ..io._output import npy_header
from ..io._results import ARCHIVES, write_archive

SUMMARY = "write test data: a matrix, sparse signals and their quantized measurements"
EXAMPLE = (
    "  qiht simulate --bits 2 --count 1000 -o trial\n"
    "  qiht reconstruct trial/measurements.npy --matrix trial/matrix.npy --bits 2 --k 16 -o x.npy"
)

_Chunks = Iterator[tuple[Array, Array]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    add = parser.add_argument
    add(
        "-o",
        "--out",
        type=Path,
        required=True,
        help="a folder for three .npy files, or one .npz or .mat file",
    )
    for flag, default, meaning in (
        ("--bits", 2, "bits per measurement, with a Lloyd-Max quantizer"),
        ("--m", 512, "measurements per signal"),
        ("--n", 1024, "entries per signal"),
        ("--k", 16, "non-zero entries per signal"),
        ("--count", 100, "number of signals"),
        ("--seed", 0, "seed of the Gaussian matrix and the signals"),
    ):
        add(flag, type=int, default=default, help=f"{meaning} (default: %(default)s)")
    add(
        "--noise",
        type=float,
        default=0.0,
        help="standard deviation of noise before the quantizer (default: 0)",
    )
    add("--force", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> None:
    """Write the files, and print the command that reconstructs them."""
    quantizer = Quantizer.lloyd_max(args.bits)
    op = operators.gaussian(args.m, args.n, args.seed)
    checks.integer("k", args.k, 1, args.n)
    checks.integer("count", args.count, 1)
    noise = checks.number("noise", args.noise, zero=True)

    def chunks() -> _Chunks:
        rng, size = np.random.default_rng(args.seed), max(1, 2**20 // max(op.shape))
        for start in range(0, args.count, size):
            x = sparse_signals(args.n, args.k, min(size, args.count - start), rng)
            z = op.forward(x)
            yield x, quantizer.encode(z + noise * rng.standard_normal(z.shape) if noise else z)

    write = _write_archive if args.out.suffix.lower() in ARCHIVES else _write_folder
    matrix, signals, measurements = write(args, op.to_dense(), chunks())
    command = [measurements, "--matrix", matrix, "--bits", args.bits, "--k", args.k, "-o", "x.npy"]
    if args.count == args.m:
        command += ["--layout", "rows"]
    print(f"Saved {matrix}, {signals} and {measurements}. To reconstruct:")
    print(f"  qiht reconstruct {shlex.join(map(str, command))}")


def _write_archive(args: argparse.Namespace, matrix: Array, chunks: _Chunks) -> list[str]:
    check_output(args.out, args.force, "pass --force")
    require_memory(16 * args.count * args.n, f"--count {args.count} in one file")
    signals, codes = map(np.concatenate, zip(*chunks, strict=True))
    arrays = {"matrix": matrix, "signals": signals, "measurements": codes}
    with replacing(args.out, force=args.force) as file:
        write_archive(file, args.out.suffix.lower(), arrays)
    return [f"{args.out}:{name}" for name in arrays]


def _write_folder(args: argparse.Namespace, matrix: Array, chunks: _Chunks) -> list[str]:
    if args.out.suffix.lower() in (".npy", ".csv"):
        raise ValueError(f"{args.out} cannot hold three arrays; name a folder, a .npz or a .mat")
    args.out.mkdir(parents=True, exist_ok=True)
    paths = [args.out / f"{name}.npy" for name in ("matrix", "signals", "measurements")]
    for path in paths:
        check_output(path, args.force, "pass --force")
    with replacing(paths[0]) as first, replacing(paths[1]) as second, replacing(paths[2]) as third:
        np.save(first, matrix)
        for chunk in chunks:
            for file, array in zip((second, third), chunk, strict=True):
                if file.tell() == 0:
                    file.write(npy_header((args.count, array.shape[1]), array.dtype))
                file.write(array.tobytes())
    return list(map(str, paths))
