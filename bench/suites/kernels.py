"""The quantizer and the hard threshold on large arrays."""

import numpy as np

import qiht_native as qn

from ..harness import Bench


def by_argpartition(x: np.ndarray, k: int) -> np.ndarray:
    support = np.abs(x).argpartition(-k, axis=-1)[..., -k:]
    kept = np.zeros(x.shape, x.dtype)
    np.put_along_axis(kept, support, np.take_along_axis(x, support, axis=-1), axis=-1)
    return kept


def quantizing(bench: Bench, z: np.ndarray, bits: int) -> float:
    q = qn.Quantizer.lloyd_max(bits)
    contenders = {
        "searchsorted": lambda: q.levels[np.searchsorted(q.thresholds, z, side="right")],
        "ours": lambda: q(z),
    }
    numpy, ours = bench.race(f"{z.size} values at {bits} bits", contenders, rounds=3).values()
    return numpy / ours


def thresholding(bench: Bench, x: np.ndarray, k: int) -> float:
    contenders = {
        "argpartition": lambda: by_argpartition(x, k),
        "ours": lambda: qn.hard_threshold(x, k),
    }
    numpy, ours = bench.race(f"The {k} largest, shape {x.shape}", contenders, rounds=3).values()
    return numpy / ours


def run(bench: Bench) -> None:
    z = np.random.default_rng(0).standard_normal(2**22)
    ratios = [quantizing(bench, z, bits) for bits in (1, 2, 4, 8, 12)]
    bench.figure("quantizer(z) over searchsorted, least of 1 to 12 bits", min(ratios), 5)
    cases = [(z, 100), (z, z.size // 100), (z.reshape(-1, 1024), 16)]
    ratios = [thresholding(bench, x, k) for x, k in cases]
    bench.figure("hard_threshold over argpartition, least with k up to n/64", min(ratios), 2)
    bench.figure(
        "hard_threshold over argpartition, k = n/10", thresholding(bench, z, z.size // 10), 2
    )
