"""Draws the time per signal of the dense workloads."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .workloads import LARGE, SMALL

BARS = {
    "NumPy loop": "0.7",
    "NumPy, sparse products": "0.45",
    "ours, float64": "tab:blue",
    "ours, float32": "tab:cyan",
}


def draw(report: dict[str, Any], path: Path) -> None:
    races = {str(size): report["races"].get(f"QIHT at {size}") for size in (*SMALL, LARGE)}
    races = {size: rows for size, rows in races.items() if rows}
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for place, (name, colour) in enumerate(BARS.items()):
        positions = np.arange(len(races)) + 0.21 * (place - 1.5)
        times = [rows[name]["seconds"] * 1e3 for rows in races.values()]
        bars = axes.bar(positions, times, 0.2, label=name, color=colour)
        axes.bar_label(bars, [f"{rows[name]['ratio']:.0f}x" for rows in races.values()], fontsize=8)
    axes.set_xticks(range(len(races)), list(races))
    axes.set(yscale="log", xlabel="workload (bits, m, n, k)", ylabel="time per signal, ms")
    axes.set_title(f"QIHT on one thread: {report['machine']['cpu']}", fontsize=10)
    axes.legend(fontsize=9, ncols=2)
    figure.savefig(path, dpi=110)
