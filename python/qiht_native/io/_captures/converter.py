"""Infers a converter's step and rails from a histogram of its samples."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ..._quantizer import Quantizer
from ..._quantizer.design import midpoints
from ..._support.checks import Array
from .lattice import FEW, MOST_LEVELS, Lattice, fit_lattice

#: The lowest and the highest sample that a format can hold.
Range = tuple[float, float]

#: At most one sample in this many may be a stray. A recording that has at least a tenth of this
#: many samples may have one stray.
_SAMPLES_PER_STRAY = 1000
#: At most this many samples beyond the rails count as glitches. More are a signal, such as a burst.
_MOST_OUTLIERS = 4
#: A level with less than this share of the samples is too rare to be a coarse converter's rail.
_RARE_LEVEL = 0.05


class Histogram(NamedTuple):
    """The distinct values of some samples in ascending order, and how often each occurs."""

    values: Array
    counts: Array
    #: Whether each value is known to be a level, however low its count.
    certain: Array

    def joined(self, other: "Histogram") -> "Histogram":
        """Return the sum of this histogram and another."""
        if not len(self.values):
            return other
        values, place = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(place, np.append(self.counts, other.counts))
        certain = np.bincount(place, np.append(self.certain, other.certain)) > 0
        return Histogram(values, counts, certain)

    def part(self, chosen: Array | slice) -> "Histogram":
        """Return the histogram of the chosen values only."""
        return Histogram(self.values[chosen], self.counts[chosen], self.certain[chosen])

    @property
    def stray_cost(self) -> Array:
        """For each value, the samples that would be strays if it were not a level.

        The cost is infinite for a value that is known to be a level.
        """
        return np.where(self.certain, np.inf, self.counts)


@dataclasses.dataclass(frozen=True, eq=False)
class Converter:
    """What is known of a converter, in the units of the samples."""

    #: The grid of its levels. None if the samples lie on no grid, or on one too fine for a
    #: quantizer.
    lattice: Lattice | None = None
    #: The lowest level and the highest.
    low: float = -math.inf
    high: float = math.inf
    #: Whether samples pile up at the lowest level, and at the highest.
    clipped: tuple[bool, bool] = (False, False)
    #: The levels that were seen, which may be rounded and so differ from the lattice's points.
    seen: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    #: Whether only a few levels were seen, which are then taken to be all that the converter has.
    coarse: bool = False

    @functools.cached_property
    def quantizer(self) -> Quantizer | None:
        """The quantizer whose levels are the lattice's points from rail to rail, or None."""
        if self.lattice is None:
            return None
        first, last = self.lattice.nearest(np.array([self.low, self.high]))
        index = self.lattice.nearest(self.seen)
        if (self.lattice.at(index) == self.seen).all():
            return _evenly_spaced(
                float(self.lattice.at(first)), self.lattice.step, last - first + 1
            )
        levels = self.lattice.at(np.arange(first, last + 1))
        levels[(index - first).astype(int)] = self.seen
        return with_levels(levels)

    @functools.cached_property
    def requantizer(self) -> Quantizer:
        """A 16-bit quantizer between the rails, for clipped samples that have no `quantizer`."""
        return with_levels(np.linspace(self.low, self.high, MOST_LEVELS))

    def quantizer_of(self, values: Array) -> Quantizer | None:
        """Return a quantizer with a level at each of `values`, or None if they are too many.

        It is for clipped samples that lie on no lattice. Each value gets a bin about as narrow as
        those of `requantizer`, and an unused bin fills each gap between two such bins.
        """
        if len(seen := np.unique(values).astype(float)) > MOST_LEVELS // 2 - 1:
            return None
        half = (self.high - self.low) / MOST_LEVELS / 2
        seen = np.union1d(seen, [self.low, self.high])
        apart, middles = np.diff(seen) > 4 * half, midpoints(seen)
        thresholds = [middles[~apart], seen[:-1][apart] + half, seen[1:][apart] - half]
        return Quantizer(np.sort(np.concatenate(thresholds)), np.union1d(seen, middles[apart]))

    def strays(self, values: Array) -> Array:
        """Mark the finite values that are not levels of this converter."""
        with np.errstate(all="ignore"):
            margin = 0 if self.lattice is None else self.lattice.step / 2
            fits = (values >= np.float64(self.low - margin)) & (
                values <= np.float64(self.high + margin)
            )
            if self.lattice is not None:
                fits &= self.lattice.holds(values)
        return np.asarray(~fits & np.isfinite(values))


def with_levels(levels: Array) -> Quantizer:
    """Return the quantizer with these levels, and with thresholds midway between them."""
    return Quantizer(midpoints(levels), levels)


@functools.lru_cache(8)
def _evenly_spaced(low: float, step: float, count: float) -> Quantizer:
    return with_levels(low + step * np.arange(count))


def converter_of(histogram: Histogram, total: int, full: Range | None, fine: bool) -> Converter:
    """Infer the converter from a histogram.

    `total` is the number of samples seen, of which the histogram may hold only some. `full` is the
    range of an integer format, or None for floats. `fine` says that the samples are already known
    to lie on no lattice.
    """
    allowance = max(total // _SAMPLES_PER_STRAY, int(10 * total >= _SAMPLES_PER_STRAY))
    lattice = None
    with np.errstate(all="ignore"):
        values, cost = histogram.values, histogram.stray_cost
        if not fine and (fit := fit_lattice(values, cost, allowance, whole=full is not None)):
            lattice, on = fit
            histogram, allowance = histogram.part(on), allowance - int(cost[~on].sum())
        outliers = min(allowance, _MOST_OUTLIERS)
        if lattice and (levels := _few_levels(histogram, lattice, outliers)) is not None:
            return Converter(lattice, levels[0], levels[-1], seen=levels, coarse=True)
        if len(histogram.values) <= FEW and lattice and not _has_neighbours(histogram, lattice):
            lattice = None
        if lattice is None and full and full[1] - full[0] < MOST_LEVELS:
            lattice = Lattice(full[0], 1.0)
        below = _rail(histogram, outliers)
        above = _rail(histogram.part(slice(None, None, -1)), outliers)
        seen = histogram.values[below or 0 : len(histogram.values) - (above or 0)]
        clipped = (below is not None, above is not None)
        if lattice and (ends := _range_of(lattice, seen, clipped, full)):
            return Converter(lattice, *ends, clipped, seen)
        return _without_lattice(seen, clipped, full)


def _few_levels(histogram: Histogram, lattice: Lattice, outliers: int) -> Array | None:
    """Return the levels of a coarse converter, or None if the histogram does not show one.

    A coarse converter shows as 2 to `FEW` adjacent lattice points, with at most `outliers` samples
    elsewhere.
    """
    if len(histogram.values) > FEW + outliers:
        return None
    runs = np.append(0, np.cumsum(np.diff(lattice.nearest(histogram.values)) > 1))
    main = runs == np.bincount(runs, histogram.counts).argmax()
    levels, counts, _ = histogram.part(main)
    if not 2 <= len(levels) <= FEW or histogram.stray_cost[~main].sum() > outliers:
        return None
    # If the last level on a side is rare, values beyond it are the signal's tail, not glitches.
    for end in 0, -1:
        if not main[end] and counts[end] < _RARE_LEVEL * counts.sum():
            return None
    return levels


def _has_neighbours(histogram: Histogram, lattice: Lattice) -> bool:
    """Tell whether a few values include enough adjacent pairs to establish the lattice's step."""
    return bool(np.count_nonzero(np.diff(lattice.nearest(histogram.values)) == 1) >= 3)


def _rail(histogram: Histogram, outliers: int) -> int | None:
    """Return the index of the rail at the start of the histogram, or None if there is none.

    A rail is a value at which samples pile up. At most `outliers` samples may lie beyond it.
    """
    values, counts, _ = histogram
    cost = histogram.part(slice(outliers)).stray_cost
    for place in range(min(outliers + 1, len(counts) - FEW)):
        if cost[:place].sum() > outliers:
            break
        # A rail must be five times as common as the mean of the next three values, plus a margin
        # for small counts. The peak of an unclipped sinusoid is up to three times as common.
        if counts[place] >= 5 * counts[place + 1 : place + 4].sum() / 3 + 3:
            # In a computed periodic wave, the next values may differ only by rounding. They are
            # then really one common value, and the pile is no rail.
            gap, spread = np.abs(np.diff(values[place + np.array([0, 1, 4])]))
            return place if spread > 1e-7 * gap else None
    return None


def _range_of(
    lattice: Lattice, seen: Array, clipped: tuple[bool, bool], full: Range | None
) -> Range | None:
    """Return the converter's lowest and highest level, or None if too many lie between them.

    A clipped side ends at its rail. An unclipped side ends at the first of these that leaves few
    enough levels for a quantizer: the format's range, the next power of two of levels, or one step
    beyond the values seen.
    """
    first, last = lattice.nearest(seen[[0, -1]]).tolist() if len(seen) else (0, 0)
    # A scaled converter has a power of two of levels, half of them from zero up.
    zero = math.ceil(-lattice.origin / lattice.step - 0.25)
    half = 2 ** int(max(zero - first - 1, last - zero, 0)).bit_length()
    likely = [(zero - half, zero + half - 1), (first - 1, last + 1)]
    if full is not None:
        lowest, highest = ((end - lattice.origin) / lattice.step for end in full)
        slack = 0.5 / max(lattice.step, 2)  # Levels may be rounded to whole numbers.
        likely.insert(
            0, (min(math.ceil(lowest - slack), first), max(math.floor(highest + slack), last))
        )
    for low, high in likely:
        low, high = first if clipped[0] else low, last if clipped[1] else high
        if 0 < high - low < MOST_LEVELS:
            return float(lattice.at(low)), float(lattice.at(high))
    return None


def _without_lattice(seen: Array, clipped: tuple[bool, bool], full: Range | None) -> Converter:
    """Return the converter of samples that lie on no lattice. It has only rails, if any.

    Samples at an end of the format's range count as clipped, even if they do not pile up.
    """
    if len(seen) <= FEW or not seen[-1] / 2 - seen[0] / 2 < 1e300:
        return Converter()
    low, high = float(seen[0]), float(seen[-1])
    if full is not None:
        near = (full[1] - full[0]) / MOST_LEVELS
        clipped = (clipped[0] or low < full[0] + near, clipped[1] or high > full[1] - near)
    if not any(clipped):
        return Converter()
    room = 2.0 ** math.ceil(math.log2(high - low) + 1)
    return Converter(
        None, low if clipped[0] else high - room, high if clipped[1] else low + room, clipped
    )
