"""The workload whose matrix is far larger than the caches."""

from ..harness import Bench
from ..workloads import LARGE, Workload
from .dense import against_numpy


def run(bench: Bench) -> None:
    # With so few signals, batched products are no faster than the plain loop's.
    ratios = against_numpy(bench, Workload(LARGE, bench.signals(6)), batched=False)
    bench.figure(f"{LARGE}: float64 over a NumPy loop", ratios["float64"], 200)
    bench.figure(f"{LARGE}: float64 over the fastest NumPy", ratios["fastest"], 5)
