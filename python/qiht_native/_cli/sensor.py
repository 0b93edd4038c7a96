"""The operator, the basis and the quantizer that the flags describe."""

import argparse
import math
from pathlib import Path

import numpy as np

from .. import operators, priors
from .._quantizer import Quantizer
from .._support import checks
from .._support.parts import real_dtype
from ..io._open import open_array
from ..io._quantizer_table import load_quantizer
from ..operators._base import Operator
from ..operators._convert import prepare
from ..operators._dense import require_dense_memory
from ..priors._base import Prior
from .messages import notice
from .reconstruct_flags import DefaultKind, is_direct, refuse

_SPARSE_PRIORS = {
    "sparse": priors.Sparse(),
    "nonnegative": priors.Sparse(nonnegative=True),
    "joint": priors.Joint(),
}
#: The values of ``--prior`` that are not files.
PRIORS = (*_SPARSE_PRIORS, "waveform", "image")


def quantizer_of(args: argparse.Namespace) -> Quantizer | None:
    """Design the quantizer or read its table, if the flags describe one."""
    if args.range is not None:
        return _quantizer_across_range(args)
    if args.quantizer not in ("lloyd-max", "uniform"):
        if not Path(args.quantizer).suffix:
            raise ValueError(
                f"--quantizer must be lloyd-max, uniform or a file, got {args.quantizer}"
            )
        refuse(args, ["scale", "bin_width"], "does not apply to a quantizer's table")
        quantizer = load_quantizer(args.quantizer)
        if args.bits not in (None, quantizer.bits):
            raise ValueError(
                f"--bits is {args.bits}, but {args.quantizer} has {len(quantizer.levels)} levels"
            )
        return quantizer
    if args.bits is None:
        if (args.quantizer, args.scale, args.bin_width) == ("lloyd-max", None, None):
            return None
        raise ValueError("--bits is needed, unless --quantizer names a table")
    scale = 1.0 if args.scale is None else args.scale
    if args.quantizer == "lloyd-max":
        refuse(args, ["bin_width"], "needs --quantizer uniform")
        return Quantizer.lloyd_max(args.bits, scale)
    if args.bin_width is not None:
        refuse(args, ["scale"], "has no effect beside --bin-width")
        checks.number("--bin-width", args.bin_width)
    return Quantizer.uniform(args.bits, args.bin_width, scale)


def _quantizer_across_range(args: argparse.Namespace) -> Quantizer:
    other_use = "; to bound the signal itself, pass --prior-range" * ("prior_range" in args)
    if isinstance(args.quantizer, DefaultKind):
        args.quantizer = "uniform"  # The saved settings must show the quantizer used.
    if args.quantizer != "uniform":
        raise ValueError(
            f"--range describes a uniform quantizer, but --quantizer is {args.quantizer}{other_use}"
        )
    if args.bits is None:
        raise ValueError(f"--range is the converter's input range, and needs --bits{other_use}")
    refuse(args, ["scale", "bin_width"], f"and --range both set the width of a bin{other_use}")
    return Quantizer.uniform(args.bits, range=checks.interval("--range", args.range))


def matrix_of(args: argparse.Namespace) -> Operator:
    """Read and prepare ``--matrix``."""
    refuse(args, ["seed", "ones"], "needs --operator")
    source = open_array(args.matrix)
    if len(source.shape) != 2:
        raise ValueError(f"{source.name} has shape {source.shape}, but a matrix has two axes")
    if args.m not in (None, source.shape[0]) or args.n not in (None, source.shape[1]):
        raise ValueError(f"{source.name} has shape {source.shape}, which --m or --n contradicts")
    try:
        if not source.sparse:
            require_dense_memory(source.shape, _in_precision(source.dtype, args.precision))
        matrix = source.load()
        with np.errstate(over="ignore"):
            return prepare(
                matrix.astype(_in_precision(matrix.dtype, args.precision), copy=False), borrow=True
            )
    except (ValueError, TypeError, MemoryError) as error:
        named = str(error) if source.name.split(":")[0] in str(error) else f"{source.name}: {error}"
        raise ValueError(named) from None


def named_operator_of(args: argparse.Namespace, m: int) -> Operator:
    """Build ``--operator`` with `m` rows. Without that flag, the operator is the identity."""
    dtype = _in_precision(np.dtype(float), args.precision)
    if args.operator != "sparse-binary":
        refuse(args, ["ones"], "needs --operator sparse-binary")
    if args.operator is None:
        refuse(args, ["n", "seed"], "needs --operator")
        if (args.basis, args.prior, args.kernel) == (None, None, None):
            raise ValueError("say what the samples are like, with --basis or --prior waveform")
    if is_direct(args):
        refuse(args, ["seed"], "does not apply to --operator identity")
        if args.n not in (None, m):
            raise ValueError(f"--operator identity is square, but --n is {args.n} and m is {m}")
        if (args.basis, args.prior, args.k) == (None, None, None):
            notice("taking most samples to be zero; if they are not, pass --prior or --basis")
        return operators.identity(m, dtype=dtype)
    if args.n is None or args.seed is None:
        raise ValueError("--operator needs --n and --seed")
    if args.operator == "sparse-binary":
        if args.ones is None:
            raise ValueError("--operator sparse-binary needs --ones, the number in each column")
        return operators.sparse_binary(m, args.n, args.ones, args.seed, dtype=dtype)
    op: Operator = getattr(operators, args.operator)(m, args.n, args.seed, dtype=dtype)
    return op


def convolution_of(args: argparse.Namespace, sensing: Operator) -> Operator | None:
    """Read ``--kernel``, and build the convolution whose output `sensing` measures."""
    if args.kernel is None:
        refuse(args, ["kernel_mode"], "needs --kernel")
        return None
    source, mode = open_array(args.kernel), args.kernel_mode or "same"
    kernel, length = source.load(), sensing.shape[1]
    kernel = kernel.toarray() if source.sparse else kernel
    if len(args.shape or [length]) == 1:
        if max(kernel.shape, default=1) < kernel.size:
            raise ValueError(
                f"{source.name} has shape {kernel.shape}, so pass --shape HEIGHT WIDTH"
            )
        kernel = kernel.ravel()
    growth = {"full": kernel.size - 1, "valid": 1 - kernel.size}.get(mode, 0)
    shape, dtype = args.shape or [max(length - growth, 1)], real_dtype(sensing.dtype)
    try:
        blur = operators.convolution(kernel, shape[:2], mode, dtype=dtype)
    except (ValueError, TypeError) as error:
        raise ValueError(f"--kernel {source.name}: {error}") from None
    if len(shape) > 2:  # Each colour is blurred alike.
        blur = operators.kron(blur, operators.identity(math.prod(shape[2:]), dtype=dtype))
    if blur.shape[0] != length:
        raise ValueError(
            f"--kernel {source.name} makes {blur.shape[0]} samples of a signal of shape "
            f"{tuple(shape)} with --kernel-mode {mode}, but {length} were measured"
        )
    return blur


def basis_of(args: argparse.Namespace, sensing: Operator) -> Operator | None:
    """Build ``--basis`` for the signals of an operator."""
    if args.basis is None:
        shaped = args.prior == "image" or args.kernel is not None
        refuse(args, ["level"] if shaped else ["shape", "level"], "needs --basis")
        return None
    shape, dtype = args.shape or [sensing.shape[1]], sensing.dtype.char.lower()
    if math.prod(shape) != sensing.shape[1]:
        raise ValueError(
            f"--shape has {math.prod(shape)} entries, but a signal has {sensing.shape[1]}"
        )
    if args.basis in ("cosine", "fourier"):
        refuse(args, ["level"], "needs a wavelet as --basis")
        basis: Operator = getattr(operators, args.basis)(shape, dtype=dtype)
        return basis
    try:
        return operators.wavelet(shape, args.basis, args.level, dtype=dtype)
    except ValueError as error:
        raise ValueError(
            f"--basis {args.basis} is not cosine, fourier or a wavelet that fits: {error}"
        ) from None


def prior_of(args: argparse.Namespace) -> Prior | None:
    """Build or read ``--prior``."""
    limits = None
    if args.prior not in ("waveform", "image"):
        refuse(args, ["prior_range"], "needs --prior waveform or --prior image")
    elif args.prior_range is not None:
        limits = checks.interval("--prior-range", args.prior_range, open_ends=True)
    if args.prior is None:
        return None
    if args.prior in _SPARSE_PRIORS:
        return _SPARSE_PRIORS[args.prior]
    if args.prior not in PRIORS and not Path(args.prior).exists():
        raise ValueError(
            f"--prior must be one of {', '.join(PRIORS)}, or a file from qiht learn; "
            f"got {args.prior}, and there is no such file"
        )
    refuse(args, ["basis"], f"does not go with --prior {args.prior}, which is for the samples")
    if args.prior == "image":
        if args.shape is None:
            raise ValueError("--prior image needs --shape HEIGHT WIDTH")
        return priors.Image(args.shape, limits)
    return priors.Waveform(limits) if args.prior == "waveform" else priors.Learned.load(args.prior)


def _in_precision(dtype: np.dtype[np.generic], precision: str | None) -> np.dtype[np.generic]:
    if precision is None:
        return checks.precision(dtype)
    return np.dtype({"single": "fF", "double": "dD"}[precision][dtype.kind == "c"])
