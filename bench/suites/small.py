"""A new small matrix for each signal, as in a Monte Carlo study: call by call, and as one stack."""

from collections.abc import Callable
from typing import Any

import numpy as np

import qiht_native as qn

from ..harness import Bench
from ..workloads import Size, geometric_mean, one_by_one

SIZES = (Size(3, 40, 72, 3), Size(2, 64, 128, 4), Size(1, 100, 180, 3), Size(4, 100, 180, 8))


def scene(size: Size, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the matrices, the signals and the measurements."""
    A = np.random.default_rng(0).standard_normal((count, size.m, size.n))
    x = qn.sparse_signals(size.n, size.k, count, seed=1)
    return A, x, qn.Quantizer.lloyd_max(size.bits)((A @ x[..., None])[..., 0])


def contender(solver: str, size: Size, count: int, stacked: bool) -> Callable[[], Any]:
    A, _, y = scene(size, count)
    arguments = [size.k] * (solver == "qiht") + [qn.Quantizer.lloyd_max(size.bits)]
    solve = getattr(qn, solver)
    if stacked:
        return lambda: solve(A, y, *arguments, threads=1)
    return lambda: one_by_one(lambda i: solve(A[i], y[i], *arguments, threads=1), range(count))


def run(bench: Bench) -> None:
    count = bench.signals(512)
    for solver, targets in ("qiht", (6, 20)), ("recover", (5, 15)):
        times, losses = [], []
        for size in SIZES:
            title = f"{solver} with a new matrix for each signal, at {size}"
            contenders = bench.versions(contender, solver, size, count, False)
            contenders["ours, as one stack"] = contender(solver, size, count, True)
            times.append(bench.race(title, contenders, scene(size, count)[1]))
            first, *_, last = bench.report["races"][title].values()
            losses.append(first["snr_db"] - last["snr_db"])
        gain = geometric_mean(t["ours"] / t["ours, as one stack"] for t in times)
        bench.figure(f"{solver}: a stack over single calls", gain)
        if bench.other:
            for name, target in zip(("ours", "ours, as one stack"), targets, strict=True):
                gain = geometric_mean(t["the other version"] / t[name] for t in times)
                bench.figure(f"  {name}, over the other version", gain, target)
            bench.figure("  the most dB that it loses", max(losses), 0.4, most=True)
