"""Runs the trials with each constant halved and doubled. It needs the variable package."""

import ctypes
import json
import multiprocessing
import signal
import sys
import time
import warnings
import zlib
from pathlib import Path

import numpy as np

import qiht_native as qn

from ..harness import one_blas_thread
from . import trials
from .tunable import trials_of

#: A variation that takes longer than this, in seconds, is reported as a failure.
TIME_LIMIT = 90
TRIALS: dict[str, dict] = {}


def run(groups: tuple[str, ...], constant: str = "", factor: float = 1) -> dict[str, list[float]]:
    """Return the outcome and the seconds of each trial, in a process that nothing else has used."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(TIME_LIMIT)
    ctypes.CDLL(qn._support.native.core.__file__).vary(constant.encode(), ctypes.c_double(factor))
    found = {}
    for group in groups:
        for name, trial in TRIALS[group].items():
            start = time.process_time()
            found[f"{group}: {name}"] = [*trial(), time.process_time() - start]
    return found


def compared(found: dict[str, list[float]], usual: dict[str, list[float]]) -> dict:
    """Sum up the changes of a variation. SNRs are in dB, and shares in percent."""
    ours, theirs = np.array(list(found.values())), np.array([usual[name] for name in found])
    snr, excess, silent, alarmed, _ = (ours - theirs).T
    return {
        "mean": snr.mean(),
        "worst": snr.min(),
        "best": snr.max(),
        "std": np.abs(excess).max(),
        "silent": 100 * silent.mean(),
        "alarms": 100 * alarmed.mean(),
        "time": ours[:, -1].sum() / theirs[:, -1].sum(),
        "changed": int(np.any(ours[:, :-1] != theirs[:, :-1], axis=1).sum()),
        "worst trial": list(found)[snr.argmin()],
    }


def main(folder: Path, seed: int, factors: list[float], words: list[str]) -> None:
    values = json.loads((folder / "constants.json").read_text())
    chosen = [key for key in values if any(word in key for word in words or [key])]
    groups = tuple(sorted({group for key in chosen for group in trials_of(key)}))
    warnings.simplefilter("ignore")
    for group in groups:
        rng = np.random.default_rng([seed, zlib.crc32(group.encode())])
        TRIALS[group] = dict(trials.GROUPS[group](rng))
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        each = [pool.apply_async(run, [(group,)]) for group in groups]
        usual = {name: found for job in each for name, found in job.get().items()}
        jobs = {
            (key, factor): pool.apply_async(run, [trials_of(key), key, factor])
            for key in chosen
            for factor in factors
        }
        for (key, factor), job in jobs.items():
            try:
                change = compared(job.get(2 * TIME_LIMIT), usual)
            except (TimeoutError, multiprocessing.TimeoutError):
                change = {"failed": "it ran out of time, or crashed"}
            line = {"constant": key, "value": values[key], "factor": factor} | change
            print(
                json.dumps(
                    {name: round(v, 2) if isinstance(v, float) else v for name, v in line.items()}
                ),
                flush=True,
            )


if __name__ == "__main__":
    with one_blas_thread():
        main(Path(sys.argv[1]), *json.loads(sys.argv[2]))
