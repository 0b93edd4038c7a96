"""What ``tones`` and its NumPy twin do before and after the search.

A *scene* is a set of samples that share their frequencies: one signal, or all its snapshots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields
from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import join_parts
from .doubt import Doubt, advice_on, warn_of
from .found import Tones
from .levels import at_zero, in_their_bins, sign_scale, table_size
from .measurements import Measurements, Observed
from .sampling import Axes, Band

#: Beyond this many tones, Newton's method would take hours.
_MOST_TONES = 1024


@dataclass(slots=True)
class Options:
    """The settings of the search, which the core reads by name."""

    axes: int
    #: The shape of a snapshot, padded with ones to three axes.
    sizes: tuple[int, ...]
    #: `positions` and `band` are in the search's units; see `Axes`.
    positions: Array | None
    band: list[Band | None]
    snapshots: int
    count: int | None
    #: The most tones to find, which is the width of the result arrays.
    most: int
    false_alarm: float
    #: The number of independent frequencies that are searched along each axis.
    independent_frequencies: tuple[float, ...]
    #: The remaining fields are as in the options of ``recover``.
    unit: float
    noise: float | None
    offset: bool
    signs_only: bool
    sign_scale: float


class ToneSearch:
    """A checked call of ``tones``."""

    def __init__(
        self,
        y: ArrayLike,
        quantizer: Quantizer | None,
        count: int | None,
        max_count: int,
        rate: Any,
        dither: ArrayLike | None,
        noise: float | None,
        offset: bool,
        snapshots: bool,
        ndim: int,
        false_alarm: float,
        positions: ArrayLike | None,
        band: Any,
    ) -> None:
        axes, self._snapshots = (
            checks.integer("ndim", ndim, 1, 3),
            checks.flag("snapshots", snapshots),
        )
        y = checks.with_masks(y)
        whole = checks.numeric("y", checks.unmasked(y)[0], records=True)
        scene = _scene_of(whole.shape, axes, self._snapshots)
        self._leading, rows = whole.shape[: -len(scene)], math.prod(scene)
        # Each axis, and positions, make the periodogram larger.
        per_sample = 256 * (axes + (positions is not None))
        require_memory(per_sample * rows, f"the search in samples of shape {scene}")
        flat = (y if isinstance(y, np.ndarray) else whole).reshape(*self._leading, rows)
        samples = self.samples = Measurements(flat, rows, rows, np.dtype(float), masked=True)
        self._axes = Axes(scene[-axes:], samples.parts == 1, rate, positions, band)
        shifts = None if dither is None else _flat_dither(dither, whole.shape, scene)
        self._dither = samples.dither(shifts)
        offset, self._origin, signs_only, unit = checks.flag("offset", offset), 0.0, False, 1.0
        if quantizer is None:
            self._read = samples.measurements()
        else:
            self._read = samples.codes(checked_quantizer(quantizer))
            quantizer, self._origin, signs_only = at_zero(quantizer, offset, shifts is not None)
            reach = 0.0 if shifts is None else float(np.abs(shifts.astype(complex)).max(initial=0))
            quantizer = _in_natural_units(quantizer, reach)
            unit = max(table_size(quantizer), reach)
        self.quantizer = quantizer
        self._noise = None if noise is None else checks.number("noise", noise, zero=True)

        lines = rows // math.prod(scene[-axes:])
        room = (rows - lines * offset) * samples.parts // (2 * lines + axes)
        most = min(checks.integer("max_count", max_count, 1), room, _MOST_TONES)
        if count is not None:
            most = count = checks.integer("count", count, 0, _MOST_TONES)
            if count > room:
                raise ValueError(
                    f"count is {count}, but samples of shape {scene} determine at most {room} tones"
                )
        if (chance := checks.number("false_alarm", false_alarm)) >= 1:
            raise ValueError(f"false_alarm must be a chance below 1, got {chance}")
        self.options = Options(
            axes=axes,
            sizes=(*scene[-axes:], 1, 1)[:3],
            positions=self._axes.times,
            band=[*self._axes.bands, None, None][:3],
            snapshots=lines,
            count=count,
            most=most,
            false_alarm=chance,
            independent_frequencies=self._axes.independent_frequencies(),
            unit=unit,
            noise=None if self._noise is None or quantizer is None else self._noise / unit,
            offset=offset,
            signs_only=signs_only,
            sign_scale=1.0 if quantizer is None else sign_scale(quantizer, unit),
        )

    def solve(self, rows: slice, search: Callable[[Observed, Array | None], Fields]) -> Fields:
        """Call ``search(observed, known_noise)`` on the scenes in `rows`.

        Without a quantizer, the search gets values in place of codes, scaled to a peak of one. Its
        results are scaled back.
        """
        y, dither = self._read(rows), self._dither and self._dither(rows)
        missing = self.samples.missing(rows)
        if self.quantizer is not None:
            noise = self._known_noise(np.full(len(y), self.options.unit))
            return search(Observed(y, dither, missing), noise)
        values = y / 2 if dither is None else y / 2 - dither / 2  # Halves cannot overflow.
        if missing is not None:
            values[missing] = 0
        sizes = np.abs(values).max(axis=(1, 2), keepdims=True)
        units = np.where(sizes > 0, sizes, 1)
        fields = search(
            Observed(values / units, None, missing), self._known_noise(units[:, 0, 0], 2)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            for name in ("amplitudes", "offset", "noise"):
                fields[name] = 2 * (fields[name].T * sizes[:, 0, 0]).T
        return fields

    def _known_noise(self, units: Array, shrinking: float = 1) -> Array | None:
        """Return the given noise level in each scene's unit, or None if it is to be learned.

        It is capped at a million, since no tone could be detected in that much noise anyway.
        """
        if self._noise is None:
            return None
        with np.errstate(over="ignore"):
            return np.minimum(self._noise / shrinking / units, 1e6)

    def result(self, fields: Fields) -> Tones:
        """Shape the fields, and warn of scenes that are doubtful."""
        doubts, offset = fields.pop("doubt"), join_parts(fields.pop("offset") + self._origin)
        fields |= {"doubtful": doubts != 0, **({"offset": offset} if self.options.offset else {})}
        if self._noise is not None:
            fields["noise"][:] = self._noise
        width = fields["count"].max(initial=0)
        self._axes.to_user(
            fields["frequencies"][:, :width],
            fields["frequency_std"][:, :width],
            fields["amplitudes"][..., :width],
        )
        for name in ("frequencies", "frequency_std"):
            fields[name] = fields[name] if self.options.axes > 1 else fields[name][..., 0]
        for name in {"amplitudes", "offset"} & set(fields):
            fields[name] = fields[name] if self._snapshots else fields[name][:, 0]
        if doubts.any():
            advice = advice_on(doubts)
            if set(doubts.tolist()) <= {0, Doubt.GAIN_TOO_LOW, Doubt.GAIN_TOO_HIGH}:
                advice += " The frequencies may still be right."
            warn_of(fields["doubtful"], "Tones", advice, stacklevel=3)
        shaped = {name: a.reshape(self._leading + a.shape[1:]) for name, a in fields.items()}
        return Tones(shaped, self._axes.sampling, self.options.count)


def _in_natural_units(quantizer: Quantizer, dither: float) -> Quantizer:
    """Replace nominal levels by ones in the units of the thresholds.

    At one bit, only the threshold and the peak of the dither indicate a scale.
    """
    if len(quantizer.levels) > 2:
        return in_their_bins(quantizer)
    threshold = float(quantizer.thresholds[0])
    if not 0 < (reach := max(abs(threshold), dither) / 2) < 1e307:
        return quantizer
    return Quantizer([threshold], [threshold - reach, threshold + reach])


def _scene_of(shape: tuple[int, ...], axes: int, snapshots: bool) -> tuple[int, ...]:
    names = ["snapshots"] * snapshots + ["planes", "rows", "samples"][-axes:]
    scene = shape[-len(names) :]
    if len(scene) < len(names) or not 0 < math.prod(scene) <= checks.MAX_LENGTH:
        raise ValueError(
            f"y has shape {shape}, but must be (..., {', '.join(names)}), with 1 to 2**30 in those"
        )
    return scene


def _flat_dither(dither: ArrayLike, shape: tuple[int, ...], scene: tuple[int, ...]) -> Array:
    array = checks.numeric("dither", dither)
    try:
        array = np.broadcast_to(array, scene if array.ndim <= len(scene) else shape)
    except ValueError:
        raise ValueError(f"dither has shape {array.shape}, but y has shape {shape}") from None
    return array.reshape(*array.shape[: -len(scene)], math.prod(scene))
