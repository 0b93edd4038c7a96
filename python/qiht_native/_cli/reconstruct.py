"""``qiht reconstruct``."""

import argparse
import contextlib
import hashlib
import json
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from .._info import __version__
from .._result import AccuracyWarning, ConvergenceWarning, Result, Status, fields_of, result_from
from .._solvers.recover import recover
from .._solvers.thresholding import biht, iht, qiht
from .._stream import solve_stream
from .._support.atomic import check_output
from .._support.checks import Array
from .._support.extras import need
from .._support.plotting import check_picture_path
from ..io._open import locate
from ..io._output import Output
from ..io._results import ARCHIVES, output_format
from ..operators._base import Operator
from ..operators._derived import StandIn
from . import sensor
from .capture import Capture, open_measurements
from .cluster import solve_on_cluster
from .messages import can_draw_bar, notice
from .reconstruct_flags import add_arguments, method_of, refuse
from .report import pass_on, plot_estimates, summarise

__all__ = ["EXAMPLE", "SUMMARY", "add_arguments", "run"]

SUMMARY = "reconstruct the signals behind a file of quantized measurements"
EXAMPLE = (
    "  qiht reconstruct capture.mat:y --matrix capture.mat:A --bits 2 --k 16 -o x.npy\n"
    "  qiht reconstruct ecg.bin --operator gaussian --m 512 --n 1024 --seed 7 \\\n"
    "      --prior waveform --bits 4 -o ecg.mat"
)

_SOLVERS: dict[str, Callable[..., Result]] = {
    "qiht": qiht,
    "recover": recover,
    "iht": iht,
    "biht": biht,
}
#: The flags that have no bearing on the estimates.
_INCIDENTAL = ("command", "out", "force", "resume", "json", "plot", "threads", "scheduler")


def run(args: argparse.Namespace) -> None:
    """Solve the file chunk by chunk, and print a summary."""
    started = time.perf_counter()
    method, options = method_of(args)
    if method == "recover" and args.k is not None:
        notice("recover needs no --k, so that is ignored")
    picture = _checked_outputs(args)
    quantizer = sensor.quantizer_of(args)
    if method == "biht" and len(quantizer.levels) != 2:
        raise ValueError("--method biht needs --bits 1")
    if args.prior is not None:
        options["prior"] = sensor.prior_of(args)
    sensing = sensor.matrix_of(args) if args.matrix else None
    y = open_measurements(args, quantizer, sensing)
    sensing = sensing or sensor.seeded_operator_of(args, y.length)
    basis = sensor.basis_of(args, sensing)
    op = sensing if basis is None else sensing @ basis
    # The size depends on the operator alone, so a resumed run cuts the batch in the same places.
    capture = Capture(args, y, quantizer, size=max(16, 2**20 // max(op.shape)))

    if not capture.is_complex:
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
    first = next(capture.chunks(0, as_levels=method == "iht"))
    # A bad option must be refused before --force discards an interrupted run.
    solver(StandIn(op), first["y"][:0], **options)

    def solve(chunks: Iterable[dict[str, Array]]) -> Generator[Result, None, None]:
        if args.scheduler:
            yield from solve_on_cluster(args.scheduler, solver, op, chunks, options)
        else:
            yield from solve_stream(solver, op, chunks, **options)

    settings = {name: value for name, value in vars(args).items() if name not in _INCIDENTAL}
    settings["method"] = method
    job = _fingerprint(settings, args)
    output = Output(args.out, y.leading, job, force=args.force, resume=args.resume)
    resumed = output.totals["signals"]
    with contextlib.closing(output), warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("ignore", ConvergenceWarning)  # The summary counts them.
        warnings.simplefilter("always", AccuracyWarning)
        with contextlib.closing(
            solve(capture.chunks(resumed, as_levels=method == "iht"))
        ) as results:
            _write(map(_in_rows, results), basis, output, y.count)
        table = {"thresholds": quantizer.thresholds, "levels": quantizer.levels}
        output.finish({**settings, **table, "version": __version__})
        seconds = time.perf_counter() - started
        if picture is not None:
            few = _in_rows(solver(op, **{name: a[:4] for name, a in first.items()}, **options))
            plot_estimates(_estimates(few, basis)[:4], args.shape, picture)
    pass_on(said, output.totals)
    summarise(args, method, op.shape, output.totals, resumed, seconds)


def _inputs(args: argparse.Namespace) -> dict[str, tuple[Path, str | None]]:
    """Return the file and the variable of each flag that names one."""
    flags = ["measurements", "matrix", "dither", "mask"]
    flags += ["quantizer"] * bool(Path(args.quantizer).suffix)
    flags += ["prior"] * (args.prior not in sensor.PRIORS and Path(args.prior or "").is_file())
    return {flag: locate(getattr(args, flag)) for flag in flags if getattr(args, flag)}


def _checked_outputs(args: argparse.Namespace) -> Path | None:
    """Check the names of the outputs before any work, and return the picture's."""
    output_format(args.out)
    if args.out.exists() and any(args.out.samefile(path) for path, _ in _inputs(args).values()):
        raise ValueError(f"{args.out} is an input of this run; choose another output")
    check_output(args.out, args.force, "pass --force")
    picture: Path | None = args.out.with_suffix(".png") if args.plot is True else args.plot
    if picture is not None:
        check_picture_path(picture)
        check_output(picture, args.force, "pass --force")
    return picture


def _fingerprint(settings: dict[str, Any], args: argparse.Namespace) -> str:
    """Identify a job by its settings, and by the name, the size and the time of its files."""
    given = {
        name: value
        for name, value in settings.items()
        if value not in (None, False) or type(value) in (int, float)
    }
    for flag, (path, variable) in _inputs(args).items():
        given[flag] = (path.name, variable, path.stat().st_size, path.stat().st_mtime_ns)
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()


def _in_rows(result: Result) -> Result:
    """Return a result whose signals lie along one axis, as those of channels do not."""
    if result.status.ndim == 1:
        return result
    rows = {name: a.reshape(-1, *a.shape[2:]) for name, a in fields_of(result).items()}
    return result_from(result.x.shape[-1], rows)


def _estimates(result: Result, basis: Operator | None) -> Array:
    return result.x if basis is None else basis.forward(result.x)


def _write(results: Iterable[Result], basis: Operator | None, output: Output, count: int) -> None:
    """Write each result on another thread, so that the disk does not stall the solver."""

    def append(result: Result) -> None:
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

    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr.isatty() and can_draw_bar():
            tqdm = need("tqdm", "a progress bar").tqdm
            bar = stack.enter_context(
                tqdm(initial=output.totals["signals"], total=count, unit=" signals")
            )
        writer = stack.enter_context(ThreadPoolExecutor(1))
        writing: Future[None] | None = None
        for result in results:
            if writing is not None:
                writing.result()
            writing = writer.submit(append, result)
            if bar is not None:
                bar.update(result.status.size)
        if writing is not None:
            writing.result()
