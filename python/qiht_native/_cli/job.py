"""What the commands that work through a long file share: output flags, resuming, progress."""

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
    """Declare the output flags, and return their group's ``add_argument``.

    `out` is the help of ``--out``, and `plot` says what ``--plot`` draws.
    """
    add = parser.add_argument_group("output").add_argument
    add("-o", "--out", type=Path, required=True, help=out)
    add("--force", action="store_true", help="replace OUT if it exists")
    add("--resume", action="store_true", help="continue an interrupted run")
    add("--json", action="store_true", help="print the summary as JSON")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=True,
        metavar="FILE",
        help=f"draw {plot} in FILE (default: OUT with the extension .png)",
    )
    return add


def inputs_of(args: argparse.Namespace, flags: list[str]) -> Inputs:
    """Locate the files that `flags` name, and any quantizer's table.

    The first flag must be that of the measurements. If it names a SigMF recording, all the
    recording's files are included.
    """
    flags = flags + ["quantizer"] * bool(Path(args.quantizer).suffix)
    inputs = {flag: locate(getattr(args, flag)) for flag in flags if getattr(args, flag)}
    if is_sigmf(path := inputs[flags[0]][0]):
        inputs |= {f"sigmf {i}": (file, None) for i, file in enumerate(files_of(path))}
    return inputs


def checked_outputs(args: argparse.Namespace, inputs: Inputs) -> Path | None:
    """Check that the outputs may be written, and return the path of the plot, if any."""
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
    """Hash the settings, and each input's name, size and modification time, for ``--resume``."""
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
