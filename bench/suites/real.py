"""qiht and recover with default options, on clean, noisy and corrupted input and on an ECG."""

import time

import numpy as np

import qiht_native as qn

from .. import baselines
from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import INPUTS, LARGE, SMALL, RealWorkload, Size, Workload, geometric_mean


def race(bench: Bench, size: Size, kind: str) -> dict[str, float]:
    work = RealWorkload(size, bench.signals(256), kind)
    op, y, q = work.in_single_precision(), work.y, work.quantizer
    qn.recover(op, y[:8], q)
    contenders = {
        "qiht": work.ours(op, step=None),
        "recover": lambda: qn.recover(op, y, q, threads=1),
        "recover, two threads": lambda: qn.recover(op, y, q, threads=2),
    }
    times = bench.race(f"{kind} at {size}", contenders, work.x, rounds=2)
    # NumPy takes its thousand iterations, so it gets fewer signals.
    few = RealWorkload(size, bench.signals(16), kind)
    contenders = {
        "NumPy loop": baselines.plain_numpy(few),
        "fastest NumPy": baselines.sparse_numpy(few),
    }
    return times | bench.race(f"{kind} at {size}, with the paper's step", contenders, few.x)


def first_call(bench: Bench) -> None:
    work = Workload(LARGE, 32, np.float32)
    matrix, start = work.op.to_dense(), time.perf_counter()
    qn.recover(matrix, work.y, work.quantizer, threads=1)
    bench.figure(f"recover at {LARGE}: first call on 32 signals, s", time.perf_counter() - start)
    setup = f"""
        A = np.random.default_rng(0).standard_normal(({LARGE.m}, {LARGE.n}), dtype="f4")
        q = qn.Quantizer.lloyd_max({LARGE.bits})
        y = q(qn.sparse_signals({LARGE.n}, {LARGE.k}, 32, 1).astype("f4") @ A.T)
    """
    added = peak_megabytes(setup, "qn.recover(A, y, q)")[1] * 2**20 / matrix.nbytes
    bench.figure("its memory with the matrix, over the matrix's", 1 + added, 4, most=True)

    sizes = SMALL[1], LARGE
    works = [Workload(size, bench.signals(32), np.float32) for size in sizes]
    contenders = {
        str(w.size): lambda w=w: qn.recover(w.op, w.y, w.quantizer, threads=1) for w in works
    }
    small, large = bench.race("recover as the matrix grows", contenders).values()
    growth = large / small / (LARGE.m * LARGE.n / (sizes[0].m * sizes[0].n))
    bench.figure("its time per signal grows by, over m n", growth, 1, most=True)


def run(bench: Bench) -> None:
    threads = []
    for kind in INPUTS:
        rows = [race(bench, size, kind) for size in SMALL]
        threads += [row["recover"] / row["recover, two threads"] for row in rows]
        for solver in ("qiht", "recover"):
            mean = geometric_mean(row[solver] for row in rows)
            bench.figure(f"{kind}: {solver}, ms", 1e3 * mean)
            for rival in ("NumPy loop", "fastest NumPy"):
                ratio = geometric_mean(row[rival] for row in rows) / mean
                bench.figure(f"{kind}: {solver} over the {rival}", ratio)
    bench.figure("recover: two threads over one", geometric_mean(threads), 1.7)
    first_call(bench)
