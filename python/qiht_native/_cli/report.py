"""What a command shows of a finished run."""

import argparse
import contextlib
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._result import AccuracyWarning
from .._support.checks import Array
from .._support.plotting import new_figure, save_figure
from .messages import notice


def plot_estimates(estimates: Array, shape: list[int] | None, path: Path) -> None:
    """Draw each estimate as a trace or, with a `shape` of two axes, as an image."""
    images = shape is not None and len(shape) == 2
    count = len(estimates)
    figure = new_figure(3.2 * count, 3.2) if images else new_figure(9, 0.6 + 1.7 * count)
    panels = figure.subplots(
        *((1, count) if images else (count, 1)), sharex=True, squeeze=False
    ).flat
    is_complex = estimates.dtype.kind == "c"
    for i, (axes, x) in enumerate(
        zip(panels, np.abs(estimates) if is_complex else estimates, strict=True)
    ):
        axes.set_title(f"signal {i + 1}", loc="left")
        if images:
            axes.imshow(x.reshape(shape), cmap="gray")
        else:
            axes.plot(x, linewidth=0.9)
            axes.set(
                ylabel="modulus" if is_complex else "estimate",
                xlabel="entry" if i == count - 1 else None,
            )
    save_figure(figure, path)


class Doubts:
    """Collects the accuracy warnings of a run, so that one notice can sum them up.

    `what` names the results, such as "frames", and `suspects` says what the user should check. With
    `at_once`, the first warning also gets a notice immediately, since a run on a pipe may never
    end.
    """

    def __init__(self, what: str, suspects: str, *, at_once: bool = False) -> None:
        self._what, self._suspects, self._at_once = what, suspects, at_once
        self._causes: Counter[str] = Counter()
        self._told: set[str] = set()

    @contextlib.contextmanager
    def gathered(self) -> Iterator["Doubts"]:
        """Collect each `AccuracyWarning`, and print any other warning once, as a notice."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", AccuracyWarning)
            warnings.showwarning = self._show
            yield self

    def give_notice(self, totals: Counter[str]) -> None:
        """Say how many results are doubtful, and give the commonest cause."""
        if totals["doubtful"] > totals["diverged"]:
            cause = self._causes.most_common(1)[0][0] if self._causes else ""
            notice(
                f"{totals['doubtful']} of {totals['signals']} {self._what} are doubtful, so check "
                f"{self._suspects}. {cause}"
            )

    def _show(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is AccuracyWarning:
            cause = str(message).partition(".doubtful. ")[2]
            if self._at_once and not self._causes:
                notice(f"some {self._what} are doubtful. {cause}")
            self._causes[cause] += 1
        elif str(message) not in self._told:
            self._told.add(str(message))
            notice(str(message))


def summarise(
    args: argparse.Namespace,
    method: str,
    shape: tuple[int, int],
    totals: Counter[str],
    resumed: int,
    seconds: float,
) -> None:
    """Print the summary of a run with an operator of this `shape`."""
    count = totals["signals"]
    mismatches = totals["mismatches"] / count if "mismatches" in totals else None
    rate = (count - resumed) / seconds
    if totals["diverged"]:
        notice(f"{totals['diverged']} of {count} signals diverged; do not trust their estimates")
    if args.json:
        summary = {
            "output": str(args.out),
            "method": method,
            "signals": count,
            "m": shape[0],
            "n": shape[1],
            "resumed": resumed,
            "converged": totals["converged"] / count,
            "diverged": totals["diverged"],
            "doubtful": totals["doubtful"],
            "mismatches": mismatches,
            "seconds": seconds,
            "signals_per_second": rate,
        }
        print(json.dumps(summary))
        return
    words = [
        f"{count:,} signal{'s' * (count != 1)} by {method}",
        f"m = {shape[0]}, n = {shape[1]}",
        f"{totals['converged'] / count:.1%} converged",
    ]
    words += [f"{totals['doubtful']:,} doubtful"] if totals["doubtful"] else []
    words += [] if mismatches is None else [f"{mismatches:.2f} mismatches per signal"]
    print(f"{', '.join(words)}, {rate:,.{0 if rate >= 10 else 2}f} signals per second")
    print(f"Saved {args.out}" + (f", resuming after {resumed:,} signals" if resumed else ""))
