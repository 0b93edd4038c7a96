"""A base station with few-bit converters, beside plain message passing in NumPy.

That rival is not part of the project. It is looked for in ``../shared/trials``, with its scenes.
"""

import importlib
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

import qiht_native as qn
from qiht_native import operators

from ..harness import Bench
from ..workloads import Estimates, geometric_mean

TRIALS = Path(__file__).resolve().parents[3] / "shared" / "trials"


def channel(bench: Bench, rival: ModuleType, bits: int, length: int) -> tuple[float, float]:
    """Return our speed over the rival's, and the dB that we lose, on 64 antennas and 16 users."""
    pilots, x, z, noise = rival.pilots_scene(np.random.default_rng(0), length=length)
    x, q = x.reshape(len(x), -1), qn.Quantizer.lloyd_max(bits)
    y, edges = q(z.reshape(len(z), -1)), [rival.bins(one.view(float), q.thresholds) for one in z]

    def theirs() -> Estimates:
        return Estimates(np.array([rival.estimate(pilots, *e, noise).ravel() for e in edges]), 12)

    def ours() -> qn.Result:  # The operator is made anew for these eight channels.
        op = operators.kron(operators.fourier(64, dtype="f4"), pilots.T.astype("c8"))
        return qn.recover(op, y, q, noise=noise, threads=1)

    title = f"a channel from {length} pilots at {bits} bits"
    slow, fast = bench.race(title, {"NumPy": theirs, "ours": ours}, x, rounds=3).values()
    return slow / fast, 20 * np.log10(np.linalg.norm(x - ours().x) / np.linalg.norm(x - theirs().x))


def channels(bench: Bench, rival: ModuleType) -> None:
    rows = [channel(bench, rival, *case) for case in [(1, 64), (2, 32), (2, 64), (4, 32)]]
    ratios, losses = zip(*rows, strict=True)
    bench.figure("a channel behind kron, over NumPy", geometric_mean(ratios), 10)
    bench.figure("  the most dB that it loses", float(max(losses)), 0.3, most=True)


def run(bench: Bench) -> None:
    if not TRIALS.is_dir():
        print(f"\nThe suite mimo is left out, since {TRIALS} is absent.")
        return
    sys.path.append(str(TRIALS))
    channels(bench, importlib.import_module("mimo"))
