"""The three small workloads against NumPy, and a tiny one against pure Python."""

from .. import baselines
from ..harness import Bench
from ..workloads import SMALL, Size, Workload, geometric_mean


def against_numpy(bench: Bench, work: Workload, *, batched: bool) -> dict[str, float]:
    """Return our speed-ups: in each precision over a NumPy loop, and over the fastest NumPy."""
    contenders = {
        "NumPy loop": baselines.plain_numpy(work),
        "NumPy, sparse products": baselines.sparse_numpy(work),
        **({"NumPy, batched products": baselines.batched_numpy(work)} if batched else {}),
        "ours, float64": work.ours(),
        "ours, float64, step=None": work.ours(step=None),
        "ours, float32": work.ours(work.in_single_precision()),
    }
    times = bench.race(f"QIHT at {work.size}", contenders, work.x)
    fastest = min(seconds for name, seconds in times.items() if name.startswith("NumPy"))
    return {
        "float64": times["NumPy loop"] / times["ours, float64"],
        "float32": times["NumPy loop"] / times["ours, float32"],
        "fastest": fastest / times["ours, float64"],
        "default": times["ours, float64"] / times["ours, float64, step=None"],
    }


def run(bench: Bench) -> None:
    ratios = [against_numpy(bench, Workload(s, bench.signals(200)), batched=True) for s in SMALL]
    for key, name, target in (
        ("float64", "float64 over a NumPy loop", 100),
        ("float32", "float32 over a NumPy loop", 120),
        ("fastest", "float64 over the fastest NumPy", 20),
        ("default", "rate with step=None over that with the paper's step", None),
    ):
        bench.figure(f"small workloads: {name}", geometric_mean(r[key] for r in ratios), target)

    work = Workload(Size(2, 128, 256, 4), bench.signals(32))
    contenders = {
        "pure Python": baselines.pure_python(work),
        "NumPy loop": baselines.plain_numpy(work),
        "ours, float64": work.ours(),
    }
    times = bench.race(f"QIHT at {work.size}", contenders, work.x)
    bench.figure(f"{work.size}: over pure Python", times["pure Python"] / times["ours, float64"])
