"""The periodogram of a scene on a grid of cells, its peaks, and its spectral window."""

import itertools
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._tone_fit import Samples

# Explained in cpp/qiht/tones/periodogram.hpp.
_MARGIN = 40
_WORST_CELL = 0.8


class Peak(NamedTuple):
    power: float
    frequency: Array


class Periodogram:
    """``sum over snapshots of |sum_t x(t) exp(-i w . t)|^2``."""

    def __init__(self, samples: Samples, masked: bool) -> None:
        self._samples, options = samples, samples.options
        self.placed = options.positions is not None
        # Gaps make fringes, which are half as wide as a full grid's peaks.
        finer = 4 if (masked or self.placed) and options.axes < 3 else 2
        fewest = 4 if options.axes > 1 else 32
        self.sizes = np.array([_smooth(max(finer * size, fewest)) for size in samples.sizes])
        self.steps, self.origin = 2 * np.pi / self.sizes, 0.0
        if self.placed:  # The noise's floor needs a margin on both sides of the band.
            low, high = options.band[0] or (-np.pi, np.pi)
            self.steps = samples.bins / finer
            self.sizes[0] = 2 * _smooth(
                int(((high - low) / 2 + _MARGIN * samples.bins[0]) / self.steps[0]) + 1
            )
            self.origin = (low + high - self.steps[0] * self.sizes[0]) / 2
        self.per_bin = np.full(1, finer * 1.0) if self.placed else self.sizes / samples.sizes
        self.spectra = self.powers = self._overlaps = np.zeros(0)
        self.sidelobe, self.width = self._window()
        if samples.parts == 1 and options.axes == 1 and not self.even:
            counts = samples.presence.sum(axis=0).T
            self._overlaps = 0.999 * self._transform(counts, 2)[0] / max(counts.sum(), 1)

    @property
    def even(self) -> bool:
        """Whether the spectral window is about that of a full grid."""
        return self.sidelobe < 0.1 and self.width < 1.25

    def take(self, values: Array) -> None:
        """Transform complex values of shape (snapshots, samples)."""
        self.spectra = self._transform(values, 1)
        powers, r = np.abs(self.spectra) ** 2, self._overlaps
        if r.size:  # The least-squares fit of a cosine and a sine, after Lomb and Scargle.
            powers = np.maximum(powers - (self.spectra**2 * r.conj()).real, 0)
            powers /= np.maximum(1 - np.abs(r) ** 2, 1e-3)
        self.powers = powers.sum(axis=0)

    def nearest(self, frequency: Array) -> Array:
        """Return the index of the cell that is nearest to a frequency."""
        return np.asarray(
            np.floor((frequency - self.origin) / self.steps + 0.5).astype(int) % self.sizes
        )

    def peaks(self, least: float) -> list[Peak]:
        """Return the local maxima above `least`, placed by a parabola through the magnitudes."""
        roots = np.sqrt(self.powers)
        found = self.powers > least * _WORST_CELL**roots.ndim
        if self._samples.parts == 1 and not self.placed:  # Real samples show each twice.
            found[..., self.sizes[-1] // 2 + 1 :] = False
        heights, shifts = self.powers.copy(), np.zeros((roots.ndim, *roots.shape))
        for axis, size in enumerate(self._samples.sizes):
            if size == 1:  # One sample shows no frequency.
                found &= np.indices(roots.shape)[axis] == 0
                continue
            left, right = (1 - np.roll(roots, by, axis) / roots for by in (1, -1))
            found &= (left > 0) & (right >= 0)
            shifts[axis] = (left - right) / (2 * (left + right))
            heights *= (1 + shifts[axis] * (left - right) / 4) ** 2
        found &= heights > least
        frequencies = self.origin + (np.argwhere(found) + shifts[:, found].T) * self.steps
        peaks = itertools.starmap(Peak, zip(heights[found], frequencies, strict=True))
        return sorted(peaks, key=lambda peak: -peak.power)

    def _transform(self, values: Array, multiple: int) -> Array:
        """Return the transform at a multiple of each cell's frequency."""
        samples = self._samples
        if self.placed:
            frequencies = multiple * (self.origin + self.steps[0] * np.arange(self.sizes[0]))
            pieces = np.array_split(frequencies, 1 + frequencies.size * samples.times.size // 2**20)
            return np.hstack(
                [values @ np.exp(-1j * np.outer(samples.times, some)) for some in pieces]
            )
        blocks = values.reshape(-1, *samples.sizes)
        spectra = np.fft.fftn(blocks, self.sizes.tolist(), range(1, blocks.ndim))
        return spectra[..., multiple * np.arange(self.sizes[-1]) % self.sizes[-1]]

    def _window(self) -> tuple[float, float]:
        """Return a tone's highest sidelobe, and the power around its peak over a full grid's."""
        samples, sidelobe, width = self._samples, 0.05, 1.0
        if not self.placed and samples.presence.all():
            return sidelobe, width
        probe = self.origin + self.steps * self.placed
        self.take(samples.presence[..., 0] * np.exp(1j * probe @ samples.times))
        top, cell = self.powers.max(), self.nearest(probe)
        if not (peaks := self.peaks(sidelobe * top)):
            return sidelobe, width
        for axis, (size, per_bin) in enumerate(zip(self.sizes, self.per_bin, strict=True)):
            line = np.moveaxis(self.powers, axis, -1).reshape(-1, size)[0]
            line, i = np.roll(line, -cell[axis]) / (per_bin * top), 1
            total = line[0]
            while 2 * i < size and i < 8 * per_bin * max(total, 1):
                total, i = total + 2 * line[i], i + 1
            width *= max(total, 1)
        return peaks[1].power / top if len(peaks) > 1 else sidelobe, width


def _smooth(least: int) -> int:
    """Return the least length from this one on that has no prime factor but 2, 3 and 5."""
    return next(length for length in itertools.count(int(least)) if 30**32 % length == 0)
