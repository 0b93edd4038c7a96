"""Tests of whether a fit's residual, along one axis, is Gaussian noise of a smooth spectrum."""

import math
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from ._tone_fit import SKIRT_BINS, Fit
from ._tone_floor import REACH
from ._tone_search import Search
from ._tone_spectrum import Peak

# Explained in cpp/qiht/tones/residual.hpp.
_LEAST_KEPT = 0.2
_SMOOTH = 0.7
_SMOOTH_BY_CHANCE = 8
_TILES_NEAR_ZERO = 2.5
_NARROW_HUMP = 3
_CONTINUUM = 4
_PULSED = 4
_TEN_ERRORS = 50
_MOSTLY_NOISE = 0.5
_ROUGH = 0.2
_ROUGH_BY_CHANCE = 1.2
_HUMP_DEPTH = 10
_MIDDLE = 8
_FLAT_IN_SIGNS = 1.1
_FLAT = 1.4
_ERRORS_BELOW = 1.25
_BURSTS = 4
_ERRORS_ABOVE = 2.5


class LineResidual:
    """Tests of the fit that the detector has last surveyed. With several axes, all return False.

    The tests of the spectrum ignore the skirts around the frequencies that are `excused`.
    """

    def __init__(self, search: Search, excused: Sequence[Array] = ()) -> None:
        self._excused = excused
        self._search, self._samples, self._detector = search, search.samples, search.detector
        self._grid, self._floor = search.detector.periodogram, search.detector.floor
        self._line = search.options.axes == 1

    def holds_signal(self, fit: Fit) -> bool:
        """Tell whether the residual holds a sweep, a modulated station or the like."""
        if not self._line or self._samples.kept_share(fit) < _LEAST_KEPT:
            return False
        if self._search.snapshots == 1 and self._grid.width <= 2:
            log_ratio, bins = self._roughness()  # A sweep has nearly the same power in each bin.
            if -log_ratio > max(_SMOOTH, _SMOOTH_BY_CHANCE / math.sqrt(bins)):
                return True
        if not self._floor.coloured:
            return False
        # A hump that is narrower than the floor's resolution is not smooth, unless it is a drift.
        near_zero = _TILES_NEAR_ZERO * self._floor.first_cell(1) / self._grid.per_bin[0]
        for tile in np.flatnonzero(self._floor.hump > _NARROW_HUMP).tolist():
            if self._in_band(tile) and self._samples.distance(self._start_of(tile), 0) > near_zero:
                return True
        first, cells = self._hump()
        return cells > 0 and (
            self._has_carrier(fit, first, cells) or self._is_modulated(first, cells)
        )

    def is_pulsed(self, fit: Fit) -> bool:
        """Tell whether the residual is mostly a continuum, and comes in pulses."""
        samples, squares = self._samples, fit.expansion.slopes**2
        continuum = (
            self._floor.overall[0] > self._search.snapshots * self._detector.mean / _CONTINUUM
        )
        kurtosis = samples.seen * np.sum(squares**2) / squares.sum() ** 2
        peaky = kurtosis > _PULSED + _TEN_ERRORS / math.sqrt(samples.seen)
        long = self._line and not self._search.is_small_array
        return bool(long and samples.kept_share(fit) > _MOSTLY_NOISE and continuum and peaky)

    def is_rough(self) -> bool:
        """Tell whether the residual may be a comb of tones."""
        if not self._line or not self._grid.even:
            return False
        log_ratio, bins = self._roughness()
        return log_ratio > max(_ROUGH, _ROUGH_BY_CHANCE / math.sqrt(bins))

    def power_around(self, peaks: list[Peak], fit: Fit) -> float:
        """Return the periodogram within two bins of some peaks, in the units of the samples."""
        grid, reach = self._grid, int(2 * self._grid.per_bin[0])
        cells = np.array([grid.nearest(peak.frequency) for peak in peaks]) + np.arange(
            -reach, reach + 1
        )
        return (
            float(grid.powers[cells % grid.sizes].sum()) * (fit.noise / self._detector.white) ** 2
        )

    def _roughness(self) -> tuple[float, float]:
        """Compare powers p and q that are a bin apart, which are independent in Gaussian noise.

        Return the log of ``E (p - q)^2 / E (p + q)^2`` over what noise gives, and its bins.
        """
        grid, band = self._grid, self._search.options.band[0]
        count, lag = int(grid.sizes[0]), math.ceil(grid.width * grid.per_bin[0] - 0.25)
        first, last = 0, count // len(self._samples.signs)
        if band:  # If it goes around the end of the grid, its longer part is taken.
            first = int(grid.nearest(np.array(band[:1]))[0])
            last = first + min(int((band[1] - band[0]) / grid.steps[0]), count)
            first, last = (0, last - count) if last - count > count - first else (first, last)
        powers = grid.powers[first:last] / (self._search.snapshots * self._detector.mean)
        if len(powers) <= lag:
            return 0, 1
        apart, both = (
            np.maximum(abs(powers[:-lag] + s * powers[lag:]), 1e-9) ** 2 for s in (-1, 1)
        )
        if self._excused:
            kept = [not self._is_excused(at, at + lag) for at in range(first, first + len(both))]
            apart, both = apart[kept], both[kept]
        if not len(both):
            return 0, 1
        ratio = apart.sum() / both.sum() * (2 * self._search.snapshots + 1)
        return math.log(ratio), both.sum() ** 2 / np.sum(both**2) / lag

    def _start_of(self, tile: int) -> Array:
        return np.asarray(self._grid.origin + self._grid.steps * self._floor.first_cell(tile))

    def _in_band(self, tile: int) -> bool:
        excused = self._is_excused(*(int(self._floor.first_cell(t)) for t in (tile, tile + 1)))
        return self._samples.beyond_band(self._start_of(tile)) == 0 and not excused

    def _is_excused(self, first: int, end: int) -> bool:
        """Tell whether any of the cells from `first` to `end` is in an excused skirt."""
        middle = self._grid.origin + self._grid.steps * (first + end) / 2
        reach = SKIRT_BINS + (end - first) / 2 / self._grid.per_bin[0]
        return any(self._samples.distance(middle, centre) < reach for centre in self._excused)

    def _hump(self) -> tuple[int, int]:
        """Return the first of the cells within 10 dB of the highest floor, and their number."""
        floor, tiles = self._floor, len(self._floor.power)
        top = max(filter(self._in_band, range(tiles)), key=floor.power.__getitem__, default=0)
        edge, own = floor.power[top] / _HUMP_DEPTH, floor.own_power
        if 2 * np.sum(floor.power < edge) < tiles:
            return 0, 0
        # That floor is an average to one side, so the hump's own top may be a few tiles away.
        around = (top + np.arange(-REACH, REACH + 1)) % tiles
        first = last = top = int(
            around[(np.roll(own, 1) * own * np.roll(own, -1))[around].argmax()]
        )
        if not self._in_band(top):
            return 0, 0
        while (
            top - first < tiles // 2 and own.take([first - 1, first - 2], mode="wrap").max() > edge
        ):
            first -= 1
        while last - top < tiles // 2 and own.take([last + 1, last + 2], mode="wrap").max() > edge:
            last += 1
        start, end = (int(floor.first_cell(tile % tiles)) for tile in (first, last + 1))
        return start, (end - start) % int(self._grid.sizes[0])

    def _has_carrier(self, fit: Fit, first: int, cells: int) -> bool:
        """Tell whether a tone that is no offset is in the middle of the hump."""
        grid, distance = self._grid, self._samples.distance
        middle, bins = grid.origin + grid.steps * (first + cells / 2), cells / grid.per_bin[0]
        central = any(distance(tone.frequency, middle) < bins / _MIDDLE for tone in fit.tones)
        return central and distance(middle, 0) > bins / 4

    def _is_modulated(self, first: int, cells: int) -> bool:
        """Test the kurtosis of the hump's envelope, which is 2 for noise, and 1 for a sweep."""
        grid, (_, n, parts) = self._grid, self._samples.shape
        count = int(grid.sizes[0])
        straddles = first == 0 or 2 * first // count != 2 * (first + cells) // count
        if grid.placed or grid.width > 1.25 or (parts == 1 and straddles):
            return False
        inside = (np.arange(count) - first) % count < cells
        squares = np.abs(np.fft.ifft(grid.spectra[-1] * inside)[:n]) ** 2
        kurtosis = np.mean(squares**2) / np.mean(squares) ** 2
        error = 2 / math.sqrt(cells / grid.per_bin[0])
        flat = _FLAT_IN_SIGNS if self._samples.channel.others == 1 else _FLAT
        return (
            not min(flat, 2 * math.exp(-_ERRORS_BELOW * error))
            <= kurtosis
            <= max(_BURSTS, 2 * math.exp(_ERRORS_ABOVE * error))
        )
