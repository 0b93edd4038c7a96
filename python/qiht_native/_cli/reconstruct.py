"""``qiht reconstruct``."""

import argparse
import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from pathlib import Path

import numpy as np

from .._info import __version__
from .._quantizer import Quantizer
from .._result import ConvergenceWarning, Result, Status, fields_of, result_from
from .._solvers.bpdn import bpdn
from .._solvers.recover import recover
from .._solvers.thresholding import biht, iht, qiht
from .._stream import solve_stream
from .._support.checks import Array
from .._support.extras import need
from .._support.parts import split_parts
from ..io._captures.frames import Frames
from ..io._captures.levels import closed_edges, full_scale_of
from ..io._output import Output
from ..io._results import ARCHIVES, output_format
from ..io._sound import Sound
from ..operators._base import Operator
from ..operators._derived import StandIn
from . import job, sensor
from .chunks import Chunker
from .cluster import solve_on_cluster
from .measured import Measured, is_continuous, open_measurements
from .messages import notice
from .reconstruct_flags import add_arguments, is_direct, method_of, refuse
from .report import Doubts, plot_estimates, summarise

__all__ = ["EXAMPLE", "SUMMARY", "add_arguments", "run"]

SUMMARY = "reconstruct the signals behind a file of quantized measurements"
EXAMPLE = (
    "  qiht reconstruct capture.mat:y --matrix capture.mat:A --bits 2 --k 16 -o x.npy\n"
    "  qiht reconstruct ecg.bin --operator gaussian --m 512 --n 1024 --seed 7 \\\n"
    "      --prior waveform --bits 4 -o ecg.mat\n"
    "  qiht reconstruct radio.cu8 --frame 1024 --basis fourier -o clean.npy\n"
    "  qiht reconstruct coarse.wav --prior waveform -o restored.wav"
)

_SOLVERS: dict[str, Callable[..., Result]] = {
    "qiht": qiht,
    "recover": recover,
    "iht": iht,
    "biht": biht,
    "bpdn": bpdn,
}
#: These methods take no quantizer, so they are given levels in place of codes.
_TAKE_LEVELS = ("iht", "bpdn")
#: The entries in a chunk, for an array and for a capture. They bound the memory, and the work that
#: an interruption loses.
_CHUNK_ENTRIES, _CAPTURE_CHUNK_ENTRIES = 2**20, 2**17
#: A chunk has at least this many signals, however long they are, for the threads to share.
_FEWEST_PER_CHUNK = 16
#: The number of estimates that ``--plot`` draws.
_PLOTTED = 4
#: If a restored recording leaves its bins at a larger share of the samples than this, the prior has
#: dropped more than the quantizer's error.
_MOST_MISMATCHES = 0.1


def run(args: argparse.Namespace) -> None:
    """Solve the file chunk by chunk, and print a summary."""
    if not (args.matrix or args.operator or args.kernel or args.frame or is_continuous(args)):
        raise argparse.ArgumentError(
            None, "one of the arguments --kernel --matrix --operator --frame is required"
        )
    with contextlib.ExitStack() as stack:
        _run(args, stack)


def _run(args: argparse.Namespace, stack: contextlib.ExitStack) -> None:
    started = time.perf_counter()
    method, options = method_of(args)
    if method in ("recover", "bpdn") and args.k is not None:
        notice(f"{method} needs no --k, so that is ignored")
    if not (as_sound := args.out.suffix.lower() == ".wav"):
        output_format(args.out)
    learned = args.prior not in sensor.PRIORS and Path(args.prior or "").is_file()
    files = ["measurements", "matrix", "kernel", "dither", "mask"] + ["prior"] * learned
    inputs = job.inputs_of(args, files)
    picture = job.checked_outputs(args, inputs)
    table = sensor.quantizer_of(args)
    if (prior := sensor.prior_of(args)) is not None:
        options["prior"] = prior
    sensing = sensor.matrix_of(args) if args.matrix else None
    measured = open_measurements(args, table, sensing, stack)
    y, quantizer = measured.y, measured.quantizer
    sound = _sound_of(args, measured, table) if as_sound else None
    if quantizer is None and method not in _TAKE_LEVELS:
        raise ValueError(
            f"--bits is needed, unless --quantizer names a table; if {y.name} is not quantized "
            "or has over 16 bits, "
            "use --method iht or bpdn"
        )
    if method == "biht" and quantizer and len(quantizer.levels) != 2:
        raise ValueError("--method biht needs --bits 1")
    sensing = sensing or sensor.named_operator_of(args, y.length)
    if (blur := sensor.convolution_of(args, sensing)) is not None:
        sensing = blur if is_direct(args) else sensing @ blur
    basis = sensor.basis_of(args, sensing)
    direct = is_direct(args) and blur is None
    op = sensing if basis is None else basis if direct else sensing @ basis
    # The size depends on the job alone, so a resumed run cuts the batch in the same places.
    entries = _CAPTURE_CHUNK_ENTRIES if isinstance(y.source, Frames) else _CHUNK_ENTRIES
    chunker = Chunker(args, measured, size=max(_FEWEST_PER_CHUNK, entries // max(op.shape)))

    if method != "recover":
        chunker.refuse_missing("only --method recover allows for that")
    if not chunker.is_complex:
        refuse(args, ["real"], "applies to complex measurements only")
        if op.dtype.kind == "c":
            raise ValueError(
                f"{y.name} is real, but the matrix or the basis is complex; save I and Q as "
                "complex numbers or, for a real signal of few tones, use --basis cosine"
            )

    options = {name: value for name, value in options.items() if name not in ("dither", "mask")}
    if method in ("qiht", "recover"):
        options["quantizer"] = quantizer
    solver = _SOLVERS[method]
    first = next(chunker.chunks(0, as_levels=method in _TAKE_LEVELS))
    if method == "bpdn" and args.epsilon is None:
        options["epsilon"] = _rounding_error(first["y"], quantizer) if quantizer else 0.0
        notice(f"taking --epsilon {options['epsilon']:.4g}, which allows for no noise")
    # A bad option must be refused before --force discards an interrupted run.
    solver(StandIn(op), first["y"][:0], **options)

    def solve(chunks: Iterable[dict[str, Array]]) -> Generator[Result, None, None]:
        if args.scheduler:
            yield from solve_on_cluster(args.scheduler, solver, op, chunks, options)
        else:
            yield from solve_stream(solver, op, chunks, **options)

    settings = {**job.settings_of(args), "method": method}
    identity = job.fingerprint(settings, inputs)
    output = Output(
        args.out, y.leading, identity, force=args.force, resume=args.resume, sound=sound
    )
    resumed = output.totals["signals"]
    width = "--range" if args.range else "--scale"
    suspects = "--basis or --prior" if direct else f"--bits, {width}, --k and the operator"
    with contextlib.closing(output), Doubts("estimates", suspects).gathered() as doubts:
        warnings.simplefilter("ignore", ConvergenceWarning)  # The summary counts them.
        chunks = chunker.chunks(resumed, as_levels=method in _TAKE_LEVELS)
        with contextlib.closing(solve(chunks)) as results:
            append = functools.partial(_append, basis=basis, output=output)
            job.write_all(map(_in_rows, results), append, output, y.count)
        if quantizer is not None:
            settings |= {"thresholds": quantizer.thresholds, "levels": quantizer.levels}
        output.finish({**settings, "version": __version__})
        seconds = time.perf_counter() - started
        if picture is not None:
            few = _in_rows(
                solver(op, **{name: a[:_PLOTTED] for name, a in first.items()}, **options)
            )
            plot_estimates(_estimates(few, basis)[:_PLOTTED], args.shape, picture)
    unexplained = output.totals["mismatches"] / (y.count * y.length)
    if direct and quantizer and unexplained > _MOST_MISMATCHES:
        notice(
            "the estimates leave out, as noise, more than the quantizer's error; if that is detail "
            "that you want, or a signal below the noise, keep the samples as they are"
        )
    doubts.give_notice(output.totals)
    summarise(args, method, op.shape, output.totals, resumed, seconds)


def _sound_of(args: argparse.Namespace, measured: Measured, table: Quantizer | None) -> Sound:
    """Return how to write the estimates as WAV, or raise an error if they are not a recording."""
    need("soundfile", "a WAV file")
    if not (isinstance(source := measured.y.source, Frames) and is_direct(args)):
        raise ValueError(
            f"{args.out}: a WAV output is for restoring a capture's own samples, with no matrix or "
            "operator; use .npy, .csv, .npz or .mat"
        )
    rate = source.recording.rate
    if rate is None or not 1 <= round(rate) < 2**31:
        raise ValueError(
            f"{args.out}: a WAV file needs a rate of 1 Hz to 2 GHz; give --rate, or use .npy"
        )
    if abs(round(rate) - rate) > 1e-6 * rate:
        notice(f"a WAV file has a whole rate, so {rate:g} Hz is written as {round(rate)} Hz")
    full_scale = source.recording.levels.full_scale if table is None else full_scale_of(table)
    return Sound(round(rate), full_scale)


def _rounding_error(y: Array, quantizer: Quantizer) -> float:
    """Estimate the norm of one signal's quantization error, from the levels `y` of a chunk.

    Each value is taken to be uniform in its bin, so its variance is the squared width over 12.
    """
    widths = np.diff(closed_edges(quantizer))[np.searchsorted(quantizer.levels, split_parts(y))]
    return float(np.sqrt(np.sum(widths**2) / (12 * len(y))))


def _in_rows(result: Result) -> Result:
    """Flatten a result of (groups, channels) to one batch axis."""
    if result.status.ndim == 1:
        return result
    rows = {name: a.reshape(-1, *a.shape[2:]) for name, a in fields_of(result).items()}
    return result_from(result.x.shape[-1], rows)


def _estimates(result: Result, basis: Operator | None) -> Array:
    return result.x if basis is None else basis.forward(result.x)


def _append(result: Result, basis: Operator | None, output: Output) -> None:
    fields = fields_of(result) if output.suffix in ARCHIVES else {}
    if basis is not None and fields:
        fields["coefficients"] = result.x
    totals = {
        "signals": result.status.size,
        "converged": int(result.converged.sum()),
        "doubtful": int(result.doubtful.sum()),
        "diverged": int(np.sum(result.status == Status.DIVERGED)),
        **({} if result.mismatches is None else {"mismatches": int(result.mismatches.sum())}),
    }
    output.append({**fields, "x": _estimates(result, basis)}, totals)
