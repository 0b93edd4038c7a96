"""The flags of ``qiht reconstruct``, and which of them go together."""

import argparse
import contextlib
import math
from typing import Any

from .capture_flags import add_capture_flags
from .job import add_output_flags

#: The flags that each method takes, under the names of its arguments.
METHOD_FLAGS = {
    "qiht": ("k", "dither", "step", "tol", "max_iter", "real", "threads"),
    "recover": (
        "prior",
        "offset",
        "mask",
        "dither",
        "noise",
        "flips",
        "tol",
        "max_iter",
        "real",
        "threads",
    ),
    "iht": ("k", "step", "tol", "max_iter", "real", "threads"),
    "biht": ("k", "step", "tol", "max_iter", "real", "threads"),
    "bpdn": ("epsilon", "tol", "max_iter", "real"),
}


class DefaultKind(str):
    """The value of ``--quantizer`` when the flag is absent, which ``--range`` may override."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.usage = (
        "%(prog)s MEASUREMENTS --matrix FILE --bits B [--k K] -o OUT [options]\n"
        "       %(prog)s CAPTURE [--frame N] (--basis NAME | --prior KIND) -o OUT [options]"
    )
    add = parser.add_argument_group("measurements").add_argument
    add(
        "measurements",
        metavar="MEASUREMENTS",
        help="levels or codes: .npy, .npz, .mat, .csv, .tsv, .txt, or packed .bin, .raw, "
        ".bits; or a capture. Any FILE may be FILE:name",
    )
    add(
        "--layout",
        choices=("rows", "columns"),
        help="where the signals lie (default: told from the shape)",
    )
    add(
        "--signed",
        action="store_true",
        help="codes run from -2^(B-1); if packed, in two's complement",
    )
    add("--bitorder", choices=("big", "little"), help="of packed codes (default: big)")
    add(
        "--iq",
        action="store_true",
        default=None,
        help="packed codes alternate I and Q (default: if the operator is complex)",
    )
    add("--dither", metavar="FILE", help="added before quantizing: one vector, or one per signal")
    add("--mask", metavar="FILE", help="recover: not zero where a measurement is missing; likewise")

    add_capture_flags(parser, frame="samples per signal (default: the operator's m, or else all)")

    group = parser.add_argument_group("operator")
    one_of, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    one_of("--matrix", metavar="FILE", help="of shape (m, n), dense or sparse")
    one_of(
        "--operator",
        choices=("gaussian", "rademacher", "hadamard", "dct", "sparse-binary", "identity"),
        help="a seeded one, which needs --n and --seed; or identity, if the signal itself was "
        "quantized (the default for a capture)",
    )
    add("--n", type=int, help="entries per signal")
    add("--m", type=int, help="measurements per signal (default: a row; text needs it)")
    add("--seed", type=int, help="of the seeded operator")
    add("--ones", type=int, help="in each column of --operator sparse-binary")
    add(
        "--kernel",
        metavar="FILE",
        help="the signal was convolved with this before it was measured; a picture needs --shape",
    )
    add(
        "--kernel-mode",
        choices=("same", "full", "valid", "circular"),
        help="of that convolution, as for operators.convolution (default: same)",
    )
    add(
        "--basis",
        metavar="NAME",
        help="in which signals are sparse: cosine, fourier, or a wavelet such as db4",
    )
    add(
        "--shape",
        type=int,
        nargs="+",
        metavar="SIZE",
        help="of a signal, for a basis or a kernel in several dimensions, or for --prior image",
    )
    add("--level", type=int, help="of the wavelet (default: the deepest)")
    add("--precision", choices=("single", "double"), help="default: that of the matrix")

    add_quantizer_flags(parser)

    add = parser.add_argument_group("solver").add_argument
    add("--k", type=int, help="non-zero entries per signal")
    add("--method", choices=tuple(METHOD_FLAGS), help="default: qiht with --k, and recover without")
    add(
        "--prior",
        metavar="KIND",
        help="recover: sparse (default), nonnegative, joint, waveform, image, or a FILE from "
        "qiht learn",
    )
    add(
        "--prior-range",
        type=_number_or_none,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="--prior waveform or image: the signal lies within this; either end may be none",
    )
    add(
        "--offset",
        action="store_true",
        default=None,
        help="recover: learn a constant that was added before quantizing",
    )
    add(
        "--epsilon",
        type=float,
        help="bpdn: the largest norm of a residual (default: that of the quantization, or 0)",
    )
    add("--step", type=float, help="default: one that suits the operator")
    add("--tol", type=float, help="of the stop rule")
    add("--max-iter", type=int, help="the most updates per signal")
    add(
        "--noise",
        type=float,
        help="recover: standard deviation before the quantizer (default: learned)",
    )
    add("--flips", type=float, help="recover: share of corrupted codes (default: learned)")
    add(
        "--real",
        action="store_true",
        default=None,
        help="the signals are real, although the measurements are complex",
    )
    add("--threads", type=int, help="default: every core; on a cluster, one per task")
    add("--scheduler", metavar="ADDRESS", help="solve on this running Dask cluster")

    add_output_flags(
        parser,
        out=".npy or .csv for the estimates; .npz or .mat for every field",
        plot="the first estimates",
    )


def add_quantizer_flags(parser: argparse.ArgumentParser) -> None:
    """Declare those that describe the quantizer."""
    add = parser.add_argument_group("quantizer").add_argument
    add("--bits", type=int, metavar="B", help="per measurement; a table or a capture implies it")
    add(
        "--quantizer",
        default=DefaultKind("lloyd-max"),
        metavar="KIND",
        help="lloyd-max (default), uniform, or a FILE with a table",
    )
    add("--scale", type=float, help="standard deviation that it is designed for (default: 1)")
    add("--bin-width", type=float, help="of a uniform quantizer, in place of --scale")
    add(
        "--range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="the converter's input range, cut into 2^B equal bins; implies --quantizer uniform",
    )


def _number_or_none(text: str) -> float | None:
    if text.lower() == "none":
        return None
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise argparse.ArgumentTypeError(
        f"expected a finite number, or none for an open end; got {text!r}"
    )


def method_of(args: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """Return the method, and the flags that were given for it."""
    method = args.method or ("recover" if args.k is None or args.prior else "qiht")
    if "k" in METHOD_FLAGS[method] and args.k is None:
        raise ValueError(f"--method {method} needs --k")
    others = {name for flags in METHOD_FLAGS.values() for name in flags} - set(METHOD_FLAGS[method])
    refuse(args, sorted(others - {"k"}), f"does not apply to the method {method}")
    given = {name: getattr(args, name) for name in METHOD_FLAGS[method]}
    return method, {name: value for name, value in given.items() if value is not None}


def is_direct(args: argparse.Namespace) -> bool:
    """Tell whether the measurements are the signal's own samples, blurred or not."""
    return args.matrix is None and args.operator in (None, "identity")


def refuse(args: argparse.Namespace, names: list[str], why: str) -> None:
    """Refuse flags that would have no effect."""
    for name in names:
        if getattr(args, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {why}")
