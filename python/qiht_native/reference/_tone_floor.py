"""The spectrum of the noise, from the periodogram of a fit's residual.

The logarithm of the periodogram is averaged over tiles of a few bins. If those agree, at every
scale, the noise is white. Otherwise the floor at a tile is the greatest of the averages to each
side of it (greatest-of log-CFAR).
"""

import math

import numpy as np

from .._support.checks import Array
from ._tone_fit import Fit, Samples
from ._tone_spectrum import Periodogram

# Explained in cpp/qiht/tones/noise_floor.hpp.
REACH = 4
_SHORTEST_LINE = 64
_SHORTEST_AXIS = 32
_NARROWEST_TILE = 4
_TILES_PER_ROOT = 6
_CELL_OVERLAP = 0.35
_DEEPEST = 1e-12
_SIGNIFICANT = 2.3
_MOST_EXCESS = 2.5
_STANDARD_ERRORS = 2


class NoiseFloor:
    """Arrays have an entry for each tile. Sums have the logarithms, the powers and the cells."""

    def __init__(self, samples: Samples, grid: Periodogram) -> None:
        self._samples, self._grid, (snapshots, _, _) = samples, grid, samples.shape
        # Between two runs of samples, half of a peak's width is the gaps between its fringes.
        self._lobe = (2 * grid.width - 1) ** (1 / len(grid.sizes))
        bins, shortest = (
            grid.sizes / grid.per_bin,
            _SHORTEST_LINE if len(grid.sizes) == 1 else _SHORTEST_AXIS,
        )
        smooth = (samples.sizes >= shortest) & (bins > 0.75 * shortest * self._lobe)
        # With more samples or more snapshots, the floor gets both finer and more exact.
        widths = np.maximum(_NARROWEST_TILE, np.sqrt(bins) / _TILES_PER_ROOT) / math.sqrt(snapshots)
        counts = bins / np.maximum(widths, self._lobe * np.clip(widths, 1, 4)) + 1e-6
        self.tiles = np.where(smooth, counts.astype(int), 1)
        self._cells_per_bin = grid.width * float(grid.per_bin.prod())
        # A power has a gamma distribution: these are the bias and the variance of its logarithm.
        more = snapshots + 1
        self._bias = math.log(more / snapshots) - 1 / snapshots - (0.5 + 1 / (12 * more)) / more
        self._cell_variance = (1 + _CELL_OVERLAP / snapshots) / snapshots * self._cells_per_bin
        self.coloured = False
        #: Over all frequencies: the mean power, and the variance of its logarithm.
        self.overall = (0.0, 0.0)
        self.power = self.variance = self.hump = self.own_power = self._excess = np.zeros(0)

    def measure(self, fit: Fit, mean: float, least: float, known: bool) -> None:
        """Estimate the floor from the cells away from the tones. It is nowhere under `least`."""
        grid, counted = self._grid, np.ones(self._grid.powers.shape, bool)
        reach = np.where(self.tiles > 1, self._lobe, 1) * grid.per_bin
        for tone in fit.waves:
            for sign in self._samples.signs:
                place = (sign * tone.frequency - grid.origin) / grid.steps
                first, last = (
                    np.ceil(place - reach).astype(int),
                    np.floor(place + reach).astype(int),
                )
                if not grid.placed or (last[0] >= 0 and first[0] < grid.sizes[0]):
                    ranges = zip(first, last + 1, grid.sizes, strict=True)
                    counted[np.ix_(*(np.arange(a, b) % size for a, b, size in ranges))] = False
        logs = np.log(grid.powers + _DEEPEST * mean + 1e-30) - self._bias
        sums = np.stack([logs * counted, grid.powers * counted, counted])
        for axis, count in enumerate(self.tiles):
            sums = np.add.reduceat(sums, self.first_cell(np.arange(count), axis), axis + 1)
        total, _, cells = sums.reshape(3, -1).sum(axis=1)
        mirrors = len(self._samples.signs)
        self.overall = (
            (math.exp(total / cells), mirrors * self._cell_variance / cells) if cells else (mean, 0)
        )
        self.coloured = not known and cells > 0 and self._differ(sums, total / cells)
        if self.coloured:
            self._average_sides(sums, least)

    def first_cell(self, tile: Array | int, axis: int = 0) -> Array:
        return np.asarray(-(-tile * self._grid.sizes[axis] // self.tiles[axis]))

    def tile_at(self, frequency: Array) -> tuple[int, ...]:
        return tuple(self._grid.nearest(frequency) * self.tiles // self._grid.sizes)

    def ripple(self, tile: tuple[int, ...]) -> float:
        """Return how far the crests of the floor may be above it, as in a filter's stop band."""
        around = [self._excess[tile]]
        for axis, size in enumerate(self.tiles):
            steps = np.arange(1, min(3 * REACH, (size - 1) // 2) + 1)
            line = np.moveaxis(self._excess, axis, -1)[tile[:axis] + tile[axis + 1 :]]
            around += list(line[(tile[axis] + np.concatenate([steps, -steps])) % size])
        own = self._excess[tile] / (1 + math.sqrt(self.variance[tile]) / 2)
        return float(np.clip(max(own, np.mean(around)), 1, 2)) ** 2

    def _differ(self, sums: Array, mean: float) -> bool:
        """Run a chi-square test of the tiles, merged in pairs again and again."""
        while sums[0].size > 3:
            for axis in range(1, sums.ndim):
                sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], 2), axis)
            logs, _, cells = sums[:, sums[2] > 0]
            if (degrees_of_freedom := len(cells) - 1) < 1:
                continue
            squares = np.sum((logs / cells - mean) ** 2 * cells) / self._cell_variance
            # Wilson and Hilferty's cube root is nearly normal. Real samples show each tile twice.
            variance = 2 * len(self._samples.signs) / (9 * degrees_of_freedom)
            if np.cbrt(squares / degrees_of_freedom) > 1 - variance + _SIGNIFICANT * math.sqrt(
                variance
            ):
                return True
        return False

    def _average_sides(self, sums: Array, least: float) -> None:
        def greater(one: Array, kept: Array) -> Array:
            better = (one[2] >= 2 * self._cells_per_bin) & (one[0] * kept[2] >= kept[0] * one[2])
            return np.where(better, one, kept)

        side, pair, near = 0 * sums, 0 * sums, sums
        for axis, size in enumerate(self.tiles):
            for by in (1, -1) if size > 1 else ():
                others = [
                    np.roll(sums, by * i, axis + 1)
                    for i in range(1, min(REACH, (size - 1) // 2) + 1)
                ]
                side, pair = greater(sums + sum(others), side), greater(sums + others[0], pair)
                near = near + others[0]
        (side_log, pair_log, near_log), known = (
            (s[0] / s[2] for s in (side, pair, near)),
            side[2] > 0,
        )
        pair_error, near_error = (np.sqrt(self._cell_variance / s[2]) for s in (pair, near))
        self.variance = np.where(known, self._cell_variance / side[2], self.overall[1])
        excess = side[1] / side[2] / np.maximum(np.exp(side_log), least)
        self._excess = np.where(known, np.minimum(excess, _MOST_EXCESS), 1)
        # On a steep slope the upper side is too high, and on top of a narrow hump both sides are
        # too low. The nearest tiles correct both, where they differ by more than chance.
        power = np.where(
            known,
            np.exp(np.fmin(side_log, pair_log + _STANDARD_ERRORS * pair_error)),
            self.overall[0],
        )
        self.power = np.maximum(power, least)
        hump = np.maximum(np.exp(near_log - near_error / 2) / self.power, 1)
        self.hump = np.where(near_log > side_log, hump, 1)
        self.own_power = np.where(sums[2] > 0, np.exp(sums[0] / sums[2]), self.power)
