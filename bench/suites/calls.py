"""Other ways of calling: one signal at a time, a raw array, two threads, the AVX2 build."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from typing import Any

import qiht_native as qn
from qiht_native._support import native

from .. import baselines
from ..harness import Bench
from ..workloads import SMALL, Size, Workload, geometric_mean, one_by_one


def per_signal(solver: Callable[..., qn.Result], op: Any, work: Workload) -> Callable[[], Any]:
    return lambda: one_by_one(lambda y: solver(op, y, work.k, work.quantizer, threads=1), work.y)


@contextlib.contextmanager
def instruction_set(name: str) -> Iterator[None]:
    """Switch builds within the process, so that they can be timed side by side."""
    chosen, native.core = native.core, importlib.import_module(f"qiht_native._core_{name}")
    try:
        yield
    finally:
        native.core = chosen


def on_build(name: str, size: Size, count: int) -> Callable[[], qn.Result]:
    with instruction_set(name):
        solve = Workload(size, count).ours()
    return instruction_set(name)(solve)


def run(bench: Bench) -> None:
    shares, raw, threads, narrower = [], [], [], []
    for size in SMALL:
        work = Workload(size, bench.signals(1024))
        contenders = {
            "a batch": work.ours(),
            "a batch, step=None": work.ours(step=None),
            "one signal per call": per_signal(qn.qiht, work.op, work),
            "a batch, two threads": work.ours(threads=2),
            **{
                f"a batch, {isa}": on_build(isa, size, len(work.y))
                for isa in native.available_isas()
            },
        }
        times = bench.race(f"Calls at {size}", contenders, work.x, rounds=2)
        shares.append(times["a batch, step=None"] / times["one signal per call"])
        threads.append(times["a batch"] / times["a batch, two threads"])
        if "a batch, avx512" in times:
            narrower.append(times["a batch, avx512"] / times["a batch, avx2"])

        work = Workload(size, bench.signals(32))
        matrix = work.op.to_dense()
        contenders = {
            "NumPy loop": baselines.plain_numpy(work),
            "ours, preparation included": per_signal(qn.qiht, matrix, work),
        }
        plain, ours = bench.race(
            f"One signal on a raw array at {size}", contenders, work.x
        ).values()
        raw.append(plain / ours)

    bench.figure("one signal per call: share of the batch rate, least", min(shares), 0.7)
    bench.figure("one signal on a raw array: over a NumPy loop, least", min(raw), 3)
    bench.figure("two threads over one", geometric_mean(threads), 1.7)
    if narrower:
        bench.figure("the AVX2 build: share of the AVX-512 rate, least", min(narrower), 0.5)
