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
        help="a file of levels or codes (.npy, .npz, .mat, .csv, .tsv, .txt), of packed codes "
        "(.bin, .raw, .bits), or a capture such as WAV or SigMF. Here and in any FILE, "
        "FILE:name picks a variable",
    )
    add(
        "--layout",
        choices=("rows", "columns"),
        help="whether each signal is a row or a column (default: inferred from the shape)",
    )
    add(
        "--signed",
        action="store_true",
        help="the codes start at -2^(B-1), not at 0; packed codes are in two's complement",
    )
    add("--bitorder", choices=("big", "little"), help="bit order of packed codes (default: big)")
    add(
        "--iq",
        action="store_true",
        default=None,
        help="packed codes alternate I and Q (default: if the operator is complex)",
    )
    add(
        "--dither",
        metavar="FILE",
        help="values added before quantizing: one vector for all signals, or one for each",
    )
    add(
        "--mask",
        metavar="FILE",
        help="for recover: non-zero where a measurement is missing; one vector for all signals, "
        "or one for each",
    )

    add_capture_flags(
        parser,
        frame="cut a capture into frames of N samples (default: the operator's m, or one frame)",
    )

    group = parser.add_argument_group("operator")
    one_of, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    one_of(
        "--matrix", metavar="FILE", help="the measurement matrix, of shape (m, n), dense or sparse"
    )
    one_of(
        "--operator",
        choices=("gaussian", "rademacher", "hadamard", "dct", "sparse-binary", "identity"),
        help="a random operator, which needs --n and --seed; or identity, if the signal itself "
        "was quantized (the default for a capture)",
    )
    add("--n", type=int, help="entries per signal")
    add(
        "--m",
        type=int,
        help="measurements per signal (default: from the matrix, or the length of a row; a text "
        "file needs it with --operator)",
    )
    add("--seed", type=int, help="seed of a random --operator")
    add("--ones", type=int, help="number of ones in each column of --operator sparse-binary")
    add(
        "--kernel",
        metavar="FILE",
        help="a kernel that blurred the signal before it was measured; a picture needs --shape",
    )
    add(
        "--kernel-mode",
        choices=("same", "full", "valid", "circular"),
        help="mode of the convolution with --kernel, as for operators.convolution (default: same)",
    )
    add(
        "--basis",
        metavar="NAME",
        help="basis in which the signals are sparse: cosine, fourier, or a wavelet such as db4",
    )
    add(
        "--shape",
        type=int,
        nargs="+",
        metavar="SIZE",
        help="shape of a signal, for --prior image, or a basis or kernel in several dimensions",
    )
    add("--level", type=int, help="number of wavelet levels (default: the most possible)")
    add(
        "--precision",
        choices=("single", "double"),
        help="floating-point precision (default: that of the matrix)",
    )

    add_quantizer_flags(parser)

    add = parser.add_argument_group("solver").add_argument
    add("--k", type=int, help="non-zero entries per signal")
    add(
        "--method",
        choices=tuple(METHOD_FLAGS),
        help="the solver (default: qiht with --k and no --prior, and otherwise recover)",
    )
    add(
        "--prior",
        metavar="KIND",
        help="for recover: what the signals are like. One of sparse (default), nonnegative, "
        "joint, waveform, image, or a FILE from qiht learn",
    )
    add(
        "--prior-range",
        type=_number_or_none,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="for --prior waveform or image: bounds on the signal; either may be 'none'",
    )
    add(
        "--offset",
        action="store_true",
        default=None,
        help="for recover: estimate a constant that was added before quantizing",
    )
    add(
        "--epsilon",
        type=float,
        help="for bpdn: the largest allowed norm of the residual (default: that of the "
        "quantization error, or 0 without a quantizer)",
    )
    add(
        "--step",
        type=float,
        help="for qiht, iht and biht: step size (default: chosen to suit the operator)",
    )
    add("--tol", type=float, help="tolerance at which the solver stops")
    add("--max-iter", type=int, help="maximum number of iterations per signal")
    add(
        "--noise",
        type=float,
        help="for recover: standard deviation of noise before the quantizer (default: estimated)",
    )
    add(
        "--flips",
        type=float,
        help="for recover: fraction of the codes that are corrupted (default: estimated)",
    )
    add(
        "--real",
        action="store_true",
        default=None,
        help="the signals are real, although the measurements are complex",
    )
    add(
        "--threads",
        type=int,
        help="number of threads (default: every core; on a cluster, one per task)",
    )
    add("--scheduler", metavar="ADDRESS", help="solve on this running Dask cluster")

    add_output_flags(
        parser,
        out="output file: .npy or .csv for the estimates, .npz or .mat for the whole result, or "
        ".wav for a restored capture",
        plot="the first estimates",
    )


def add_quantizer_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that describe the quantizer."""
    add = parser.add_argument_group("quantizer").add_argument
    add(
        "--bits",
        type=int,
        metavar="B",
        help="bits per measurement; not needed with --quantizer FILE or for a capture",
    )
    add(
        "--quantizer",
        default=DefaultKind("lloyd-max"),
        metavar="KIND",
        help="lloyd-max (default), uniform, or a FILE of thresholds and levels",
    )
    add(
        "--scale",
        type=float,
        help="standard deviation that the quantizer is designed for (default: 1)",
    )
    add("--bin-width", type=float, help="bin width of a uniform quantizer, in place of --scale")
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
    """Raise an error if any of these flags was given. `why` follows its name in the message."""
    for name in names:
        if getattr(args, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} {why}")
