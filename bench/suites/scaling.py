"""Time and memory at ten times each size, and the limits of the machine that bound them."""

import numpy as np

from qiht_native._support import native

from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import LARGE, SMALL, Size, Workload

BASE = Size(2, 512, 1024, 16)
CASES = {
    "base": (BASE, 256),
    "10 x m": (BASE._replace(m=5120), 256),
    "10 x n": (BASE._replace(n=10240), 256),
    "10 x k": (BASE._replace(k=160), 256),
    "10 x the batch": (BASE, 2560),
}


def memory_beyond_inputs(size: Size, count: int) -> float:
    bits, m, n, k = size
    setup = f"""
        A, q = np.random.default_rng(0).normal(size=({m}, {n})), qn.Quantizer.lloyd_max({bits})
        y = np.resize(q(qn.sparse_signals({n}, {k}, 64, 0) @ A.T), ({count}, {m}))
    """
    return peak_megabytes(setup, f"qn.qiht(qn.as_operator(A), y, {k}, q, max_iter=20, threads=1)")[
        1
    ]


def read_rate(bench: Bench, kilobytes: int) -> float:
    """Return the GB/s at which one core reads an array of this size, with BLAS."""
    rows, repeats = np.ones((kilobytes // 8, 1024)), max(1, 2**19 // kilobytes)
    vector = np.ones(1024)
    read = {"matrix-vector products": lambda: [rows @ vector for _ in range(repeats)]}
    (seconds,) = bench.race(f"Reading {kilobytes} KB", read).values()
    return rows.nbytes * repeats / seconds / 1e9


def traffic(bench: Bench, size: Size) -> None:
    """Report what an average iteration of the screened path reads, and how fast it does so."""
    work = Workload(size, bench.signals(8 if size == LARGE else 256))
    result = work.ours(history=True)()
    iterations = result.iterations.sum()
    running = np.arange(result.history.mismatches.shape[1]) < result.iterations[:, None]
    rows = result.history.mismatches[running].sum() / iterations
    # Words of k columns and a cache line of each for an exact entry, where that pays (see
    # `paying_predictions` in the core), or else the columns in float64. Then the residual's rows.
    narrow = rows < 6 * size.m / 128 - 10
    read = size.k * (2 * size.m + 64 * rows if narrow else 8 * size.m) + rows * size.n
    (seconds,) = bench.race(f"Iterations at {size}", {"ours": work.ours()}).values()
    bench.figure(f"{size}: mismatches per iteration", rows)
    bench.figure(f"{size}: KB read per iteration", read / 1e3)
    bench.figure(
        f"{size}: thousand multiply-adds per iteration",
        (size.k * size.m + rows * (size.n + 2 * size.k)) / 1e3,
    )
    bench.figure(f"{size}: microseconds per iteration", seconds / iterations * 1e6)


def run(bench: Bench) -> None:
    works = {name: Workload(size, bench.signals(count)) for name, (size, count) in CASES.items()}
    times = bench.race(
        "20 iterations on a batch", {name: w.ours(max_iter=20, tol=0) for name, w in works.items()}
    )
    for name, (size, count) in CASES.items():
        bench.figure(f"{name}: time over the base", times[name] / times["base"])
        bench.figure(f"{name}: MB beyond the inputs", memory_beyond_inputs(size, count))

    if native.ISA != "baseline":
        for size in (*SMALL, LARGE):
            traffic(bench, size)
    for kilobytes in (256, 4096, 262_144):
        bench.figure(f"GB/s read from {kilobytes} KB", read_rate(bench, kilobytes))
    square = np.ones((1024, 1024), np.float32)
    (seconds,) = bench.race(
        "A float32 matrix product", {"BLAS": lambda: square @ square}, rounds=3
    ).values()
    bench.figure("billion float32 multiply-adds per second in BLAS", 1024**3 / seconds / 1e9)
