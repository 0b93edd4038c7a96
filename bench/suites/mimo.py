"""A base station with few-bit converters, beside plain message passing in NumPy.

That rival is not part of the project. It is looked for in ``../shared/trials``, with its scenes.
"""

import importlib
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
from scipy.special import expit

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


def detection(bench: Bench, rival: ModuleType, bits: int, order: int, snr_db: int) -> list[float]:
    """Return, beside the rival, our speed and our symbol errors; then bit errors over foretold."""
    rng, count = np.random.default_rng(0), bench.signals(2000)
    H, x, z, noise, amplitudes = rival.symbols_scene(rng, order, snr_db, channels=count)
    q, prior = qn.Quantizer.lloyd_max(bits), qn.priors.Symbols.qam(order)
    y, edges, found = q(z), rival.bins(z.view(float), q.thresholds), {}

    def theirs() -> None:  # In parts that fit the cache, which is its fastest way.
        parts = [slice(at, at + 50) for at in range(0, count, 50)]
        points = [rival.detect(H[p], edges[0][p], edges[1][p], noise, amplitudes) for p in parts]
        found["NumPy"] = np.concatenate(points)

    def ours() -> None:
        found["ours"] = qn.recover(H[:, None], y, q, prior=prior, noise=noise, threads=1)

    title = f"{order}-QAM at {snr_db} dB and {bits} bits, on {count} channels of 4 vectors"
    slow, fast = bench.race(title, {"NumPy": theirs, "ours": ours}).values()
    sent, result = np.abs(x[..., None] - prior.points).argmin(axis=-1), found["ours"]
    rates = np.mean(found["NumPy"] != x), np.mean(result.symbols != sent)
    sent_bits = sent[..., None] >> np.arange(result.llr.shape[-1])[::-1] & 1
    seen, foretold = np.mean((result.llr < 0) != sent_bits), expit(-np.abs(result.llr)).mean()
    print(f"  symbol errors: {rates[0]:.3%} and {rates[1]:.3%}")
    print(f"  our bit errors: {seen:.3%}, and {foretold:.3%} foretold")
    return [slow / fast, rates[1] / rates[0], max(seen / foretold, foretold / seen)]


def detections(bench: Bench, rival: ModuleType) -> None:
    cases = (1, 4, 10), (2, 16, 20), (3, 64, 25)
    speeds, errors, misses = zip(*(detection(bench, rival, *case) for case in cases), strict=True)
    bench.figure("detection, over NumPy", geometric_mean(speeds), 12)
    bench.figure("  symbol errors over NumPy's, most", float(max(errors)), 1.1, most=True)
    bench.figure(
        "  the factor by which llr misses the bit errors, most", float(max(misses)), 1.5, most=True
    )


def run(bench: Bench) -> None:
    if not TRIALS.is_dir():
        print(f"\nThe suite mimo is left out, since {TRIALS} is absent.")
        return
    sys.path.append(str(TRIALS))
    rival = importlib.import_module("mimo")
    channels(bench, rival)
    detections(bench, rival)
