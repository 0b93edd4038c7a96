"""The converter behind a capture: its step and its rails, told from a histogram of the samples."""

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

#: Up to one sample in so many may be off the lattice, and a single one among a tenth as many.
_SAMPLES_PER_STRAY = 1000
#: More samples than this beyond the rails are a signal, such as a burst, and not glitches.
_MOST_OUTLIERS = 4


class Histogram(NamedTuple):
    """The distinct values of the samples that were counted, rising."""

    values: Array
    counts: Array
    #: The value is known to be a level, whatever its count.
    certain: Array

    def joined(self, other: "Histogram") -> "Histogram":
        """Return the histogram of both."""
        if not len(self.values):
            return other
        values, place = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(place, np.append(self.counts, other.counts))
        certain = np.bincount(place, np.append(self.certain, other.certain)) > 0
        return Histogram(values, counts, certain)

    def part(self, chosen: Array | slice) -> "Histogram":
        """Return that of some of the values."""
        return Histogram(self.values[chosen], self.counts[chosen], self.certain[chosen])

    @property
    def strays(self) -> Array:
        """How many samples would be strays, if a value were no level."""
        return np.where(self.certain, np.inf, self.counts)


@dataclasses.dataclass(frozen=True, eq=False)
class Converter:
    """What is known of a converter, in the units of the samples."""

    #: None if there is none, or if it has more levels than a quantizer can.
    lattice: Lattice | None = None
    #: The lowest level and the highest.
    low: float = -math.inf
    high: float = math.inf
    #: Whether samples pile up at the lowest level, and at the highest.
    clipped: tuple[bool, bool] = (False, False)
    #: The levels that were seen, which may be rounded and so differ from the lattice's points.
    seen: Array = dataclasses.field(default_factory=lambda: np.zeros(0))
    #: The levels that were seen are few, and are taken to be all.
    coarse: bool = False

    @functools.cached_property
    def quantizer(self) -> Quantizer | None:
        """The one whose levels the samples are."""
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
        """One of 16 bits between the rails, for clipped samples that have no `quantizer`."""
        return with_levels(np.linspace(self.low, self.high, MOST_LEVELS))

    def quantizer_of(self, values: Array) -> Quantizer | None:
        """Return one whose levels are these clipped samples, unless they have too many values.

        Each has a bin as narrow as those of `requantizer`, and one unused bin fills each gap.
        """
        if len(seen := np.unique(values).astype(float)) > MOST_LEVELS // 2 - 1:
            return None
        half = (self.high - self.low) / MOST_LEVELS / 2
        seen = np.union1d(seen, [self.low, self.high])
        apart, middles = np.diff(seen) > 4 * half, midpoints(seen)
        thresholds = [middles[~apart], seen[:-1][apart] + half, seen[1:][apart] - half]
        return Quantizer(np.sort(np.concatenate(thresholds)), np.union1d(seen, middles[apart]))

    def strays(self, values: Array) -> Array:
        """Tell which finite values are none of its levels."""
        with np.errstate(all="ignore"):
            margin = 0 if self.lattice is None else self.lattice.step / 2
            fits = (values >= np.float64(self.low - margin)) & (
                values <= np.float64(self.high + margin)
            )
            if self.lattice is not None:
                fits &= self.lattice.holds(values)
        return np.asarray(~fits & np.isfinite(values))


def with_levels(levels: Array) -> Quantizer:
    """Return the quantizer whose thresholds lie midway."""
    return Quantizer(midpoints(levels), levels)


@functools.lru_cache(8)
def _evenly_spaced(low: float, step: float, count: float) -> Quantizer:
    return with_levels(low + step * np.arange(count))


def converter_of(histogram: Histogram, total: int, full: Range | None, fine: bool) -> Converter:
    """Infer it from a histogram of some of `total` samples, whose format has the range `full`.

    With `fine`, they are known to have no lattice.
    """
    allowance = max(total // _SAMPLES_PER_STRAY, int(10 * total >= _SAMPLES_PER_STRAY))
    lattice = None
    with np.errstate(all="ignore"):
        values, strays = histogram.values, histogram.strays
        if not fine and (fit := fit_lattice(values, strays, allowance, whole=full is not None)):
            lattice, on = fit
            histogram, allowance = histogram.part(on), allowance - int(strays[~on].sum())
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
    """Return the values, if they are a few neighbours but for some outliers."""
    if len(histogram.values) > FEW + outliers:
        return None
    runs = np.append(0, np.cumsum(np.diff(lattice.nearest(histogram.values)) > 1))
    main = runs == np.bincount(runs, histogram.counts).argmax()
    levels, counts, _ = histogram.part(main)
    if not 2 <= len(levels) <= FEW or histogram.strays[~main].sum() > outliers:
        return None
    # Where the counts fade towards an end, what lies beyond is a tail and no glitch.
    for end in 0, -1:
        if not main[end] and counts[end] < 0.05 * counts.sum():
            return None
    return levels


def _has_neighbours(histogram: Histogram, lattice: Lattice) -> bool:
    """Tell whether enough of a few values are one step apart to show the step of many more."""
    return bool(np.count_nonzero(np.diff(lattice.nearest(histogram.values)) == 1) >= 3)


def _rail(histogram: Histogram, outliers: int) -> int | None:
    """Return the place of a first value at which samples pile up, after any outliers."""
    values, counts, _ = histogram
    strays = histogram.part(slice(outliers)).strays
    for place in range(min(outliers + 1, len(counts) - FEW)):
        if strays[:place].sum() > outliers:
            break
        # The peak of a sinusoid is up to three times as common as the next values.
        if counts[place] >= 5 * counts[place + 1 : place + 4].sum() / 3 + 3:
            # In a computed wave that repeats, those are one value but for their rounding.
            gap, spread = np.abs(np.diff(values[place + np.array([0, 1, 4])]))
            return place if spread > 1e-7 * gap else None
    return None


def _range_of(
    lattice: Lattice, seen: Array, clipped: tuple[bool, bool], full: Range | None
) -> Range | None:
    """Return the ends of the levels: the rails, or else the likeliest that a quantizer can span."""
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
    """Return a converter that has rails at most. A sample at a format's end is clipped, too."""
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
