"""Samples that a capture lacks, and the notices that tell of them."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..._support.checks import Array
from .converter import Range

#: A run of the lowest count that is this long is more than the peak of a wave, as a rule.
_LONG_RUN = 16
_NOTICES = {
    "empty": "{place} is empty or NaN, and is taken to be missing{others}",
    "stray": "{place} is none of the converter's levels, and is taken to be missing{others}",
    "run": "{place} begins a run of the lowest count. It is taken to be clipped, but some "
    "recorders mark lost samples so; then mask them, or leave them out with --start and --count",
}


class Gaps:
    """A tally of them. `place` words where a sample of a channel is in the file."""

    def __init__(self, place: Callable[[int, int], str]) -> None:
        self._place = place
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._told: set[str] = set()

    def add(self, kind: str, marked: Array, start: int) -> None:
        """Count the samples that are `marked`, by channel and time from `start` on."""
        if count := np.count_nonzero(marked):
            if kind not in self._first:
                time, channel = divmod(int(marked.T.argmax()), len(marked))
                self._first[kind] = self._place(start + time, channel)
            self._counts[kind] += int(count)

    def add_runs(self, parts: Array, ends: Range, start: int) -> None:
        """Look for runs of the lower of `ends`, in samples by channel, time and part.

        A short one counts only if no other sample comes near, as those of a clipped wave do.
        """
        if "run" in self._first or not (lowest := (parts == ends[0]).all(axis=-1)).any():
            return
        others = parts[parts > ends[0]]
        apart = not others.size or others.min() - ends[0] > (ends[1] - ends[0]) / 8
        length = 2 if apart else _LONG_RUN
        before = np.cumsum(np.pad(lowest, ((0, 0), (1, 0))), axis=1)
        self.add("run", before[:, length:] - before[:, :-length] == length, start)

    def tell(self) -> None:
        """Give a notice for each kind."""
        for kind, place in self._first.items():
            more = self._counts[kind] - 1
            others = f", as {'is' if more == 1 else 'are'} {more:,} more" if more else ""
            self.once(kind, _NOTICES[kind].format(place=place, others=others))

    def once(self, kind: str, notice: str) -> None:
        """Give a notice, unless one of this kind was given."""
        if kind not in self._told:
            self._told.add(kind)
            warnings.warn(notice, stacklevel=5)
