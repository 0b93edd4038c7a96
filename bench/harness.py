"""Times contenders side by side, and keeps what was measured."""

import os
import platform
import statistics
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

import qiht_native as qn

from .other_version import Remote


def one_blas_thread() -> Any:
    return threadpoolctl.threadpool_limits(1)


def describe_machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    libraries = [lib for lib in threadpoolctl.threadpool_info() if lib["user_api"] == "blas"]
    blas = [
        f"{lib['internal_api']} {lib['version']} {lib.get('architecture')}" for lib in libraries
    ]
    return {
        "cpu": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "numpy": np.__version__,
        "blas_kernel": blas[0] if blas else "unknown",
        "screening_kernel": qn._support.native.core.narrow_kernels()[-1].name,
        **qn.build_info(),
    }


class Bench:
    def __init__(self, rounds: int, quick: bool, other: str | None = None) -> None:
        self.rounds = 1 if quick else rounds
        self.quick, self.other = quick, other
        warnings.simplefilter("ignore", qn.AccuracyWarning)  # A race counts them.
        self.report: dict[str, Any] = {"machine": describe_machine(), "races": {}, "figures": []}
        print(", ".join(f"{name}: {value}" for name, value in self.report["machine"].items()))

    def signals(self, count: int) -> int:
        return max(1, count // 16) if self.quick else count

    def versions(self, make: Callable[..., Any], *arguments: Any) -> dict[str, Callable[[], Any]]:
        """Return the contender ``make(*arguments)``, after the same in any other version."""
        other = {"the other version": Remote(self.other, make, *arguments)} if self.other else {}
        return {**other, "ours": make(*arguments)}

    def race(
        self,
        title: str,
        contenders: Mapping[str, Callable[[], Any]],
        truth: np.ndarray | None = None,
        *,
        rounds: int = 1,
    ) -> dict[str, float]:
        """Alternate the contenders, print a table, and return each one's median seconds per signal.

        With `truth`, the signals, a contender returns something with ``x`` and ``iterations``.
        Ratios are against the first contender. Short races ask for `rounds` times more timings.
        """
        times: dict[str, list[float]] = {name: [] for name in contenders}
        results = {}
        for _ in range(self.rounds * rounds):
            for name, contender in contenders.items():
                start = time.perf_counter()
                results[name] = contender()
                times[name].append(time.perf_counter() - start)
        count = 1 if truth is None else len(truth)
        medians = {name: statistics.median(values) / count for name, values in times.items()}

        print(f"\n{title}" + ("" if truth is None else f", {count} signals"))
        print(f"  {'':30}{'ms each':>11}{'ratio':>9}{'SNR, dB':>10}{'iterations':>12}  doubtful")
        rows = self.report["races"][title] = {}
        for name, seconds in medians.items():
            row = rows[name] = {"seconds": seconds, "ratio": next(iter(medians.values())) / seconds}
            line = f"  {name:30}{seconds * 1e3:11.3f}{row['ratio']:8.2f}x"
            if truth is not None:
                row["snr_db"] = float(np.mean(qn.snr(truth, results[name].x)))
                row["iterations"] = float(np.mean(results[name].iterations))
                line += f"{row['snr_db']:10.2f}{row['iterations']:12.1f}"
                if (doubtful := getattr(results[name], "doubtful", None)) is not None:
                    row["doubtful"] = float(np.mean(doubtful))
                    line += f"{row['doubtful']:10.1%}"
            print(line, flush=True)
        return medians

    def figure(
        self, name: str, value: float, target: float | None = None, *, most: bool = False
    ) -> None:
        """Keep a headline figure. Its target is a minimum or, with `most`, a maximum."""
        value, target = float(value), None if target is None else float(target)
        met = None if target is None else (value <= target if most else value >= target)
        self.report["figures"].append({"name": name, "value": value, "target": target, "met": met})

    def print_figures(self) -> None:
        print(f"\n{'':76}{'measured':>10}{'target':>8}")
        for figure in self.report["figures"]:
            target = "" if figure["target"] is None else f"{figure['target']:8g}"
            verdict = "  MISSED" if figure["met"] is False else ""
            print(f"{figure['name']:76}{figure['value']:10.2f}{target}{verdict}")
