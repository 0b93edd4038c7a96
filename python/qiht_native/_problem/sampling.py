"""Where the samples of ``tones`` were taken, and which frequencies are sought in them.

The search uses its own units. Time is zero at the middle of the samples, and its unit is the mean
gap between them. Frequencies are in radians per that unit.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory
from .found import Sampling

Band = tuple[float, float]


class Axes:
    """The checked ``rate``, ``positions`` and ``band`` of samples with some shape."""

    def __init__(
        self, shape: tuple[int, ...], real: bool, rate: Any, positions: ArrayLike | None, band: Any
    ) -> None:
        rates, bands = _rates(rate, len(shape)), _bands(band, len(shape), real)
        #: The positions in the search's units.
        self.times: Array | None = None
        #: In the user's units: the search's unit of time, and the middle of the samples.
        self._units = 1 / np.array(rates)
        self._middles = (np.array(shape) - 1) / 2 * self._units
        #: Along each axis, the number of independent frequencies in a band of 2 pi radians.
        self.bins = np.array(shape, float)
        if positions is None:
            for axis, limits in enumerate(bands):
                _require_no_alias(limits, rates[axis], real and axis == len(shape) - 1)
        else:
            if len(shape) > 1 or rates != (1,):
                other = f"ndim is {len(shape)}" if len(shape) > 1 else "rate is given too"
                raise ValueError(
                    f"positions are those of one line of samples, and set the unit of the "
                    f"frequencies, but {other}"
                )
            positions = _positions(positions, shape[0])
            bands = [self._place(positions, bands[0], real)]
        self.sampling = Sampling(shape, rates, real, positions)
        self._bands = bands
        #: In the search's units.
        self.bands = [
            limits and (2 * math.pi * unit * limits[0], 2 * math.pi * unit * limits[1])
            for limits, unit in zip(bands, self._units.tolist(), strict=True)
        ]

    def _place(self, positions: Array, band: Band | None, real: bool) -> Band:
        """Set the search's units from uneven positions, and return the band to search."""
        distinct, n = np.unique(positions), len(positions)
        first, last = float(distinct[0]), float(distinct[-1])
        if not 1e-290 < last - first < 1e290:
            raise ValueError(f"positions must spread over a range, but run from {first} to {last}")
        self._units[0], self._middles[0] = (last - first) / (n - 1), first + (last - first) / 2
        self.times = (positions - self._middles[0]) / self._units[0]
        self.bins[0] = math.sqrt(12 * np.var(self.times) + 1)
        if band is None:
            highest = 0.5 / float(np.median(np.diff(distinct)))
            band = (0 if real else -highest, highest)
        bins = (band[1] - band[0]) * (last - first)
        if not bins < 2**26 or not max(map(abs, band)) * (last - first) < 2**40:
            raise ValueError(
                f"band is ({band[0]:g}, {band[1]:g}), which over positions that span "
                f"{last - first:g} is too many frequencies to search; give a narrower or lower band"
            )
        require_memory(int(400 * bins), f"the search of {bins:.0f} frequencies in band")
        return band

    def independent_frequencies(self) -> tuple[float, ...]:
        """Return the number of independent frequencies that are searched along each axis."""
        turns = [1 if band is None else (band[1] - band[0]) / (2 * math.pi) for band in self.bands]
        if self.sampling.real and self.bands[-1] is None:
            turns[-1] = 0.5
        return tuple((self.bins * turns).tolist())

    def to_user(self, frequencies: Array, deviations: Array, amplitudes: Array) -> None:
        """Convert the search's results to the user's units and band, in place.

        `frequencies` and `deviations` are (scenes, tones, axes), and `amplitudes` is (scenes,
        snapshots, tones).
        """
        for array in frequencies, deviations:
            array /= 2 * np.pi * self._units
        turns = np.sum(frequencies * self._middles, axis=-1)
        turn = np.exp(-2j * np.pi * (turns - np.rint(turns)))[:, None]
        # NumPy fuses multiply-adds in a complex product for some shapes only. Writing the product
        # out keeps its bits independent of the batch.
        real, imag = amplitudes.real.copy(), amplitudes.imag.copy()
        amplitudes.real = real * turn.real - imag * turn.imag
        amplitudes.imag = real * turn.imag + imag * turn.real
        folded, outside = self._folded(frequencies)
        if self.sampling.real:  # A real tone at f is also one at -f.
            negative, nearer = self._folded(-frequencies)
            mirrored = nearer < outside
            folded[mirrored] = negative[mirrored]
            np.conjugate(amplitudes, out=amplitudes, where=mirrored[:, None])
        frequencies[:] = folded

    def _folded(self, frequencies: Array) -> tuple[Array, Array]:
        """Alias each frequency into the band, and clip it to the band.

        Also return how far each was clipped, in bins.
        """
        folded, moved = np.empty_like(frequencies), np.zeros(frequencies.shape[:-1])
        for axis, (band, rate) in enumerate(zip(self._bands, self.sampling.rates, strict=True)):
            halved = self.sampling.real and axis == len(self._bands) - 1
            low, high = band or (0 if halved else -rate / 2, rate / 2)
            own = frequencies[..., axis]
            if self.times is None:
                own = own - rate * np.floor((own - (low / 2 + high / 2)) / rate + 0.5)
            folded[..., axis] = np.clip(own, low, high)
            moved += np.abs(folded[..., axis] - own) * self._units[axis] * self.bins[axis]
        return folded, moved


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list) or getattr(value, "ndim", 0) >= 1


def _rates(rate: Any, axes: int) -> tuple[float, ...]:
    if not _is_sequence(rate):
        return (checks.number("rate", rate),) * axes
    if len(rate) != axes:
        raise ValueError(f"rate has {len(rate)} values, but ndim is {axes}")
    return tuple(checks.number("rate", one) for one in rate)


def _bands(band: Any, axes: int, real: bool) -> list[Band | None]:
    """Return a band, or None, for each axis. A single pair applies to the last axis."""
    each = axes > 1 and _is_sequence(band) and any(one is None or _is_sequence(one) for one in band)
    if each and len(band) != axes:
        raise ValueError(f"band has {len(band)} ranges, but ndim is {axes}")
    given = band if each else [*[None] * (axes - 1), band]
    bands = [None if one is None else checks.interval("band", one) for one in given]
    if real and bands[-1] is not None and bands[-1][0] < 0:
        low, high = bands[-1]
        if high <= 0:
            raise ValueError(
                f"band is ({low:g}, {high:g}), but real tones have no negative frequency"
            )
        bands[-1] = (0, high)
    return bands


def _require_no_alias(band: Band | None, rate: float, real: bool) -> None:
    if band is None:
        return
    low, high = band[0] / rate, band[1] / rate
    if not max(-low, high) < 2**30:
        raise ValueError(f"band is ({band[0]:g}, {band[1]:g}), far beyond the rate {rate:g}")
    if real and math.floor(2 * low + 1e-9) + 1 < 2 * high - 1e-9:
        cause = f"crosses a multiple of half the rate {rate:g}, so real samples"
    elif high - low > 1 + 1e-9:
        cause = f"is wider than the rate {rate:g}, so the samples"
    else:
        return
    raise ValueError(f"band ({band[0]:g}, {band[1]:g}) {cause} cannot tell its frequencies apart")


def _positions(positions: ArrayLike, n: int) -> Array:
    array = checks.numeric("positions", positions)
    if array.dtype.kind == "c":
        raise TypeError(f"positions must be real, got dtype {array.dtype}")
    if array.shape != (n,):
        raise ValueError(
            f"positions has shape {array.shape}, but y has {n} samples; expected ({n},)"
        )
    return checks.converted("positions", array, np.dtype(float)).copy()
