"""Counts the missing samples of a capture, and gives the notices about them."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from ..._support.checks import Array
from .converter import Range

#: A run of the lowest value gets a notice from this length on. The trough of a wave is usually
#: shorter.
_LONG_RUN = 16
_NOTICES = {
    "empty": "{place} is empty or NaN, and is taken to be missing{others}",
    "stray": "{place} is none of the converter's levels, and is taken to be missing{others}",
    "run": "{place} begins a run of the lowest count. It is taken to be clipped, but some "
    "recorders mark lost samples so; then mask them, or leave them out with --start and --count",
}


class Gaps:
    """A tally of missing and suspect samples, by kind.

    `place` takes a sample's number and its channel, and describes its position for a message.
    """

    def __init__(self, place: Callable[[int, int], str]) -> None:
        self._place = place
        self._counts: Counter[str] = Counter()
        self._first: dict[str, str] = {}
        self._given: set[str] = set()

    def add(self, kind: str, marked: Array, start: int) -> None:
        """Count the samples that are `marked`, a (channels, time) mask that begins at `start`."""
        if count := np.count_nonzero(marked):
            if kind not in self._first:
                time, channel = divmod(int(marked.T.argmax()), len(marked))
                self._first[kind] = self._place(start + time, channel)
            self._counts[kind] += int(count)

    def add_runs(self, parts: Array, ends: Range, start: int) -> None:
        """Look for runs of the lowest value, ``ends[0]``, in samples of (channels, time, parts).

        Some recorders mark lost samples with that value. A short run counts only if all other
        samples are far above it, because a clipped wave also has samples near its rail.
        """
        if "run" in self._first or not (lowest := (parts == ends[0]).all(axis=-1)).any():
            return
        others = parts[parts > ends[0]]
        apart = not others.size or others.min() - ends[0] > (ends[1] - ends[0]) / 8
        length = 2 if apart else _LONG_RUN
        before = np.cumsum(np.pad(lowest, ((0, 0), (1, 0))), axis=1)
        self.add("run", before[:, length:] - before[:, :-length] == length, start)

    def give_notices(self) -> None:
        """Give one notice for each kind of sample that was counted."""
        for kind, place in self._first.items():
            more = self._counts[kind] - 1
            others = f", as {'is' if more == 1 else 'are'} {more:,} more" if more else ""
            self.once(kind, _NOTICES[kind].format(place=place, others=others))

    def once(self, kind: str, notice: str) -> None:
        """Give a notice, unless one of this kind was given."""
        if kind not in self._given:
            self._given.add(kind)
            warnings.warn(notice, stacklevel=5)
