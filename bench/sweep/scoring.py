"""Scores `recover` and the best baseline in each cell: one instrument behind one converter."""

import getpass
import hashlib
import inspect
import math
import tempfile
import time
import warnings
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import qiht_native as qn

from . import baselines
from .converters import CONVERTERS
from .instruments import INSTRUMENTS, Setup, Size

#: The largest share of the cells, in percent, that may have each fault.
TARGETS = {"behind": 8, "silent": 1, "false alarm": 4}
#: An SNR counts within these limits, in dB, so that no one signal decides a mean.
SNR_LIMITS = -20, 80


@dataclass(frozen=True)
class Cell:
    instrument: str
    converter: str
    baseline: float  #: The best mean SNR of any baseline, in dB.
    ours: float
    doubtful: bool  #: Whether most of our estimates are.
    seconds: float

    @property
    def gain(self) -> float:
        return self.ours - self.baseline

    @property
    def faults(self) -> set[str]:
        behind = not self.gain >= -1
        found = {
            "behind": behind,
            "silent": not self.gain >= -3 and not self.doubtful,
            "false alarm": self.doubtful and self.ours > 15 and not behind,
        }
        return {fault for fault, present in found.items() if present}

    def __str__(self) -> str:
        mark = "!" if "silent" in self.faults else "<" if "behind" in self.faults else ""
        return f"{self.baseline:5.1f} /{self.ours:5.1f}{'?' * self.doubtful + mark:2}"


def measure(
    instrument: str, converter: str, size: Size, seed: int
) -> tuple[Setup, np.ndarray, qn.Quantizer]:
    """Return a cell's problem. It does not depend on which other cells are run."""
    rng = np.random.default_rng([seed, zlib.crc32(instrument.encode())])
    setup = INSTRUMENTS[instrument](rng, size)
    return setup, *CONVERTERS[converter].convert(np.array([setup.A @ x for x in setup.x]), rng)


def solve(setup: Setup, y: np.ndarray, quantizer: qn.Quantizer) -> qn.Result:
    prior = None
    if setup.kind == "waveform":
        prior = qn.priors.Waveform()
    elif setup.kind == "picture":
        prior = qn.priors.Image(2 * [math.isqrt(setup.x.size)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.AccuracyWarning)  # `doubtful` says the same.
        return qn.recover(setup.A, y, quantizer, prior=prior, real=np.isrealobj(setup.x), threads=1)


def snr(setup: Setup, estimate: np.ndarray) -> float:
    """Return the mean SNR in dB. A wrong amplitude is an error, and a mean level earns nothing."""
    wanted, error = setup.x, estimate - setup.x
    if not setup.resolved:
        wanted, error = wanted @ setup.A.T, error @ setup.A.T
    if setup.kind != "sparse":
        wanted = wanted - wanted.mean(axis=1, keepdims=True)
    ratios = np.linalg.norm(wanted, axis=1) / (np.linalg.norm(error, axis=1) + 1e-100)
    return float(np.mean(np.clip(20 * np.log10(ratios), *SNR_LIMITS)))


def best_baseline(setup: Setup, y: np.ndarray) -> float:
    estimates = baselines.estimates(setup.kind, setup.A, y, setup.row_gains)
    return max(snr(setup, estimate) for estimate in estimates)


def cached_baseline(setup: Setup, y: np.ndarray) -> float:
    """Return `best_baseline` from the temporary folder, unless the data or the code are new."""
    code = inspect.getsource(baselines), inspect.getsource(snr)
    key = hashlib.sha256(repr((code, SNR_LIMITS, setup.kind, setup.resolved)).encode())
    for array in setup.x, y, setup.A @ np.cos(np.arange(setup.A.shape[1]) ** 2):
        key.update(array.tobytes())
    path = Path(tempfile.gettempdir(), f"qiht-sweep-{getpass.getuser()}", key.hexdigest())
    try:
        return float(path.read_text())
    except (FileNotFoundError, ValueError):  # An interrupted run may leave an empty file.
        best = best_baseline(setup, y)
    path.parent.mkdir(exist_ok=True)
    path.write_text(repr(best))
    return best


def score(instrument: str, converter: str, size: Size, seed: int, *, cache: bool = True) -> Cell:
    setup, y, quantizer = measure(instrument, converter, size, seed)
    start = time.process_time()
    result = solve(setup, y, quantizer)
    seconds = time.process_time() - start
    baseline = (cached_baseline if cache else best_baseline)(setup, y)
    doubtful = bool(np.mean(result.doubtful) > 0.5)
    return Cell(instrument, converter, baseline, snr(setup, result.x), doubtful, seconds)


def mean_gain(cells: Sequence[Cell]) -> float:
    return float(np.mean([cell.gain for cell in cells]))


def percent(cells: Sequence[Cell], fault: str) -> float:
    return 100 * sum(fault in cell.faults for cell in cells) / len(cells)


def print_table(instruments: Iterable[str], size: Size, seed: int) -> list[Cell]:
    """Score these instruments behind every converter, and print each row when it is done."""
    print("SNR in dB, as baseline / recover. Marks: ? doubtful, < behind, ! behind and silent.")
    print(f"{'bits and converter':24}", *(f"{name:>12}  " for name in CONVERTERS), "seconds")
    cells = []
    for instrument in instruments:
        row = [score(instrument, converter, size, seed) for converter in CONVERTERS]
        print(f"{instrument:24}", *row, f"{sum(cell.seconds for cell in row):7.2f}", flush=True)
        cells += row
    return cells
