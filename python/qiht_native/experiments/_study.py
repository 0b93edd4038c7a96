"""The grid of bits and budgets, its checkpoint, and its table."""

import contextlib
import json
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support import checks
from .._support.atomic import check_output, replacing
from .._support.extras import need
from .._support.machine import default_threads, require_memory
from ._trial import N
from ._workers import run_jobs

#: The paper's numbers of bits per measurement.
BITS = (1, 2, 3, 4, 5)
#: The paper's budgets: bits times measurements.
BUDGETS = tuple(range(64, 1281, 64))
#: The methods that the study compares. Single thresholding is run at one bit only.
METHODS = ("qiht", "iht", "bpdn", "single_threshold")

_CHECKPOINT_VERSION = 1


class Cell(NamedTuple):
    """One point of the study: the result of one method, at one number of bits and one budget.

    Attributes
    ----------
    bits, budget, m : int
        Bits per measurement, bits per signal, and measurements per signal: ``budget // bits``.
    method : str
    trials : int
    mean_snr_db, standard_error_db : float
    """

    bits: int
    budget: int
    m: int
    method: str
    trials: int
    mean_snr_db: float
    standard_error_db: float


def run_study(
    bits: Iterable[int] = BITS,
    budgets: Iterable[int] = BUDGETS,
    methods: Iterable[str] = METHODS,
    *,
    trials: int = 100,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> list[Cell]:
    """Measure each method on signals of length 1024 with 16 non-zero entries.

    Each trial draws a new Gaussian matrix and a new signal, which all methods share. QIHT and IHT
    have the paper's step and stop rule, and BPDN has the true quantization error as its epsilon.

    Parameters
    ----------
    bits, budgets, methods : iterable
        Every combination of these is one cell of the study. The defaults are the paper's.
    trials : int
        Trials per cell; at least 2.
    seed : int
        The same seed gives a cell the same result, whatever the workers and the other cells.
    workers : int, optional
        Processes to use. By default, one per core.
    checkpoint : path, optional
        A file in which finished cells are saved. A later call reuses them, and runs only the rest.
    progress : bool
        Show a bar; this needs the extra ``tqdm``.

    Returns
    -------
    list of Cell
    """
    grid = _grid(bits, budgets, methods)
    trials, seed = checks.integer("trials", trials, 2, 10**9), checks.integer("seed", seed, 0)
    workers = default_threads() if workers is None else checks.integer("workers", workers, 1)
    path = None if checkpoint is None else checks.path("checkpoint", checkpoint)
    done = _read_checkpoint(path)

    def key(b: int, budget: int, method: str) -> str:
        return f"seed={seed} trials={trials} bits={b} budget={budget} {method}"

    jobs = [
        (b, budget, missing, trials, seed)
        for (b, budget), wanted in grid.items()
        if (missing := [method for method in wanted if key(b, budget, method) not in done])
    ]
    with contextlib.ExitStack() as stack:
        results = stack.enter_context(contextlib.closing(run_jobs(jobs, workers)))
        if checks.flag("progress", progress):
            tqdm = need("tqdm", "progress=True").tqdm
            start = len(grid) - len(jobs)
            results = stack.enter_context(
                tqdm(results, initial=start, total=len(grid), unit=" cells")
            )
        for (b, budget, missing, *_), table in results:
            for method, snrs in zip(missing, table, strict=True):
                error = float(np.std(snrs, ddof=1)) / math.sqrt(trials)
                done[key(b, budget, method)] = [float(np.mean(snrs)), error]
            if path is not None:
                with replacing(path) as file:
                    file.write(
                        json.dumps({"format_version": _CHECKPOINT_VERSION, "cells": done}).encode()
                    )
    return [
        Cell(b, budget, budget // b, method, trials, *done[key(b, budget, method)])
        for (b, budget), wanted in grid.items()
        for method in wanted
    ]


def write_csv(cells: Iterable[Cell], path: str | os.PathLike[str]) -> None:
    """Write the cells of a study as a table, with the fields of `Cell` as its columns.

    Parameters
    ----------
    cells : iterable of Cell
    path : path
        Replaced if it exists.
    """
    target, cells = checks.path("path", path), checked_cells(cells)
    check_output(target, force=True)
    rows = [",".join([*map(str, cell[:5]), f"{cell[5]:.2f}", f"{cell[6]:.2f}"]) for cell in cells]
    with replacing(target) as file:
        file.write("\n".join([",".join(Cell._fields), *rows, ""]).encode())


def checked_cells(cells: Iterable[Cell]) -> list[Cell]:
    """Validate the argument ``cells``, and return it as a list."""
    found = list(checks.items("cells", cells))
    for cell in found:
        if not isinstance(cell, Cell):
            raise TypeError(f"cells must come from run_study, got {checks.describe(cell)}")
    return found


def _grid(
    bits: Iterable[int], budgets: Iterable[int], methods: Iterable[str]
) -> dict[tuple[int, int], list[str]]:
    for name, values in (("bits", bits), ("budgets", budgets), ("methods", methods)):
        checks.items(name, values)
    resolutions = sorted({checks.integer("bits", b, 1, 16) for b in bits})
    least = max(resolutions, default=1)
    totals = sorted({checks.integer("budgets", budget, least) for budget in budgets})
    require_memory(max(totals, default=0) * N * 24, "the largest of the budgets")
    chosen = list(methods)
    for method in chosen:
        if not (isinstance(method, str) and method in METHODS):
            raise ValueError(f"methods must be among {', '.join(METHODS)}, got {method!r}")
    if "bpdn" in chosen:
        need("spgl1", "the method bpdn")
    grid = {
        (b, budget): wanted
        for b in resolutions
        for budget in totals
        if (wanted := [m for m in METHODS if m in chosen and (b == 1 or m != "single_threshold")])
    }
    if not grid:
        raise ValueError(
            "bits, budgets and methods leave nothing to run; single_threshold needs 1 bit"
        )
    return grid


def _read_checkpoint(path: Path | None) -> dict[str, list[float]]:
    if path is None or not path.exists():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        version = stored["format_version"]
        cells = {key: [float(mean), float(error)] for key, (mean, error) in stored["cells"].items()}
    except (ValueError, TypeError, KeyError, AttributeError):
        raise ValueError(
            f"{path} is not a checkpoint of the study; move it away to start anew"
        ) from None
    if version != _CHECKPOINT_VERSION:
        raise ValueError(f"{path} has format version {version}, which needs a newer qiht_native")
    return cells
