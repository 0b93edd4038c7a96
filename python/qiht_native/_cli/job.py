"""What the commands that work through a long file share: its identity, and its progress."""

import argparse
import contextlib
import hashlib
import json
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from .._support.atomic import check_output
from .._support.extras import need
from .._support.plotting import check_picture_path
from ..io._captures.sigmf import files_of, is_sigmf
from ..io._open import locate
from ..io._output import Output
from .messages import can_draw_bar

_Found = TypeVar("_Found")
#: The file and the variable of each flag that names one.
Inputs = dict[str, tuple[Path, str | None]]

#: The flags that have no bearing on the estimates.
_INCIDENTAL = ("command", "out", "force", "resume", "json", "plot", "threads", "scheduler")


def add_output_flags(parser: argparse.ArgumentParser, *, out: str, plot: str) -> Callable[..., Any]:
    """Declare the flags, given the help of two of them, and return a way to add to their group."""
    add = parser.add_argument_group("output").add_argument
    add("-o", "--out", type=Path, required=True, help=out)
    add("--force", action="store_true", help="replace OUT if it exists")
    add("--resume", action="store_true", help="carry on with an interrupted run")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help=f"draw {plot} (default: OUT, as .png)",
    )
    return add


def inputs_of(args: argparse.Namespace, flags: list[str]) -> Inputs:
    """Find the files of these flags, and of any table. The first has the measurements."""
    flags = flags + ["quantizer"] * bool(Path(args.quantizer).suffix)
    inputs = {flag: locate(getattr(args, flag)) for flag in flags if getattr(args, flag)}
    if is_sigmf(path := inputs[flags[0]][0]):
        inputs |= {f"sigmf {i}": (file, None) for i, file in enumerate(files_of(path))}
    return inputs


def checked_outputs(args: argparse.Namespace, inputs: Inputs) -> Path | None:
    """Check the names of the outputs before any work, and return the picture's."""
    if args.out.exists() and any(args.out.samefile(path) for path, _ in inputs.values()):
        raise ValueError(f"{args.out} is an input of this run; choose another output")
    check_output(args.out, args.force, "pass --force")
    picture: Path | None = args.out.with_suffix(".png") if args.plot is True else args.plot
    if picture is not None:
        check_picture_path(picture)
        check_output(picture, args.force, "pass --force")
    return picture


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that bear on the estimates."""
    return {name: value for name, value in vars(args).items() if name not in _INCIDENTAL}


def fingerprint(settings: dict[str, Any], inputs: Inputs) -> str:
    """Identify a job by its settings, and by the name, the size and the time of its files."""
    given = {
        name: value
        for name, value in settings.items()
        if value not in (None, False) or type(value) in (int, float)
    }
    for flag, (path, variable) in inputs.items():
        given[flag] = (path.name, variable, path.stat().st_size, path.stat().st_mtime_ns)
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()


def write_all(
    results: Iterable[_Found], append: Callable[[_Found], None], output: Output, count: int
) -> None:
    """Append each result on another thread, so that the disk does not stall the solver."""
    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr.isatty() and can_draw_bar():
            tqdm = need("tqdm", "a progress bar").tqdm
            bar = stack.enter_context(
                tqdm(initial=output.totals["signals"], total=count, unit=" signals")
            )

        def write(result: _Found) -> None:
            append(result)
            if bar is not None:
                bar.update(output.totals["signals"] - bar.n)

        writer = stack.enter_context(ThreadPoolExecutor(1))
        writing: Future[None] | None = None
        for result in results:
            if writing is not None:
                writing.result()
            writing = writer.submit(write, result)
        if writing is not None:
            writing.result()
