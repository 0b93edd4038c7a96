"""The paper's two figures. Both need the extra ``matplotlib``."""

import os
from collections.abc import Iterable

import numpy as np

from .._metrics import consistency_cost
from .._quantizer import Quantizer
from .._support import checks
from .._support.plotting import check_picture_path, new_figure, save_figure
from ._study import Cell, checked_cells


def plot_snr(cells: Iterable[Cell], path: str | os.PathLike[str]) -> None:
    """Draw the mean SNR against the bit budget.

    There is a panel for each of BPDN, IHT and QIHT, with a curve for each number of bits.

    Parameters
    ----------
    cells : iterable of Cell
        From `run_study`.
    path : path
        The picture; its extension sets the format.
    """
    check_picture_path(target := checks.path("path", path))
    curves: dict[tuple[str, int], list[Cell]] = {}
    for cell in sorted(checked_cells(cells)):
        curves.setdefault((cell.method, cell.bits), []).append(cell)
    figure = new_figure(11, 4)
    panels = dict(
        zip(("bpdn", "iht", "qiht"), figure.subplots(1, 3, sharex=True, sharey=True), strict=True)
    )
    for (method, bits), curve in curves.items():
        single = method == "single_threshold"
        panels["qiht" if single else method].errorbar(
            [cell.budget for cell in curve],
            [cell.mean_snr_db for cell in curve],
            [cell.standard_error_db for cell in curve],
            fmt="--" if single else ".-",
            color=f"C{bits - 1}",
            label="single thr." if single else f"{bits} bit{'s' * (bits > 1)}",
        )
    for method, axes in panels.items():
        axes.set(title=method.upper(), xlabel="budget: bits times measurements")
        axes.grid(alpha=0.3)
        if axes.has_data():
            axes.legend(fontsize=8, loc="upper left")
        else:
            axes.text(0.5, 0.5, "not run", ha="center", transform=axes.transAxes)
    panels["bpdn"].set_ylabel("mean SNR, dB")
    save_figure(figure, target)


def plot_cost(path: str | os.PathLike[str]) -> None:
    """Draw the consistency cost at three bits, and the quadratic that it tends to with more bits.

    Parameters
    ----------
    path : path
        The picture; its extension sets the format.
    """
    check_picture_path(target := checks.path("path", path))
    quantizer = Quantizer.lloyd_max(3)
    level, u = quantizer.levels[4], np.linspace(-2.5, 3, 1101)
    figure = new_figure(6, 3.8)
    axes = figure.subplots()
    for i, threshold in enumerate(quantizer.thresholds):
        axes.axvline(threshold, color="0.85", label=None if i else "thresholds")
    axes.plot(u, consistency_cost(u[:, None], [level], quantizer), label="$J(u, v)$")
    axes.plot(u, (u - level) ** 2 / 2, "--", label="$(u - Q(v))^2 / 2$")
    axes.set(
        xlabel="prediction $u$", ylabel="cost", title="3 bits, with $v$ in the first positive bin"
    )
    axes.legend()
    save_figure(figure, target)
