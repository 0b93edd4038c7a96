"""Decides what the numbers in quantized measurements mean, and turns them into codes.

A *reading* is one interpretation of the numbers: as levels, as codes, or as signs -1/+1. Some
reading must fit the whole array, and all readings that fit must give the same codes. Otherwise the
measurements are refused.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._support import checks, native
from .._support.checks import Array

if TYPE_CHECKING:
    from .scalar import Quantizer

#: Converts a chunk of real values to codes, or returns None if the values do not fit.
Reading = Callable[[Array], Array | None]

#: Rounding to four significant digits moves a level by up to 5e-4 of its size, and rounding to four
#: decimals by up to 5e-5. These allow a little more.
_FOUR_DIGITS, _FOUR_DECIMALS = 6e-4, 6e-5


class Refusal(ValueError):
    """The measurements fit no reading, or fit several that disagree.

    `cause` names the likely mistake, so that the command line can suggest its own remedy.
    """

    def __init__(self, finding: str, cause: str = "", remedy: str = "") -> None:
        super().__init__(f"{finding}; {remedy}" if remedy else finding)
        self._finding, self._cause = finding, cause

    def advising(self, remedies: Mapping[str, str]) -> str:
        """Return the message with the remedy that `remedies` gives for its cause, if any."""
        remedy = remedies.get(self._cause)
        return f"{self._finding}; {remedy}" if remedy else self._finding


def choose_reading(
    chunks: Iterable[Array], kind: str, quantizer: Quantizer, *, float_codes: bool = False
) -> tuple[Reading, Array]:
    """Return the reading that fits all the chunks, and the codes of the last chunk.

    `kind` is the ``dtype.kind`` of the measurements. With `float_codes`, whole numbers stored as
    floats are read as codes if they cannot be levels.
    """
    fitting, rivals, conflicts = _candidates(quantizer, kind, float_codes)
    disagree: set[tuple[Reading, Reading]] = set()
    for chunk in chunks:
        found = {r: result for r in fitting if (result := r(chunk)) is not None}
        fitting = tuple(found)
        if not fitting or fitting[0] in rivals:
            raise _refusal(chunk, quantizer)
        for first, second in itertools.combinations(fitting, 2) if conflicts else ():
            if not np.array_equal(found[first], found[second]):
                disagree.add((first, second))
    if disagree and any(a in fitting and b in fitting for a, b in disagree):
        remedy = (
            "pass booleans, True for the upper bin"
            if len(quantizer.levels) == 2
            else "pass y.astype(float) for levels, or quantizer.decode(y) for codes"
        )
        finding = "y is ambiguous: read as levels and as bin codes, it gives different results"
        raise Refusal(finding, "ambiguous", remedy)
    return fitting[0], found[fitting[0]]


def read_whole(values: Array, quantizer: Quantizer) -> Array:
    """Return the codes of measurements that are one chunk."""
    kind = values.dtype.kind
    readings, _, conflicts = _candidates(quantizer, kind, False)
    codes = None if conflicts else readings[0](values)
    return choose_reading((values,), kind, quantizer)[1] if codes is None else codes


@functools.lru_cache(maxsize=16)
def _candidates(
    quantizer: Quantizer, kind: str, float_codes: bool
) -> tuple[tuple[Reading, ...], tuple[Reading, ...], bool]:
    """Return ``(readings, rivals, conflicts)`` for measurements of this ``dtype.kind``.

    `readings` are tried in order. `rivals` are those among them that are never chosen, and serve
    only to detect ambiguity. `conflicts` tells whether two readings could both fit and disagree.
    """
    count = len(quantizer.levels)
    levels, codes = _level_reading(quantizer), functools.partial(_read_codes, count)
    if kind == "b":
        if count > 2:
            raise TypeError(f"y is boolean, but the quantizer has {count} levels, not 2")
        return (codes,), (), False
    if count == 2:
        return (levels, codes, _read_signs), (), True
    if kind == "f":
        return (levels, codes) if float_codes else (levels,), (), False
    if (quantizer.levels == np.round(quantizer.levels)).any():
        return (codes, levels), (levels,), True
    return (codes,), (), False


def _read_codes(count: int, chunk: Array) -> Array | None:
    if chunk.item(0) % 1 != 0 or not 0 <= chunk.min().item() <= chunk.max().item() < count:
        return None
    codes = chunk.astype(np.uint16)
    return codes if chunk.dtype.kind != "f" or np.array_equal(codes, chunk) else None


def _read_signs(chunk: Array) -> Array | None:
    if abs(chunk.item(0)) != 1:
        return None
    return (chunk > 0).astype(np.uint16) if (np.abs(chunk) == 1).all() else None


def _level_reading(quantizer: Quantizer) -> Reading:
    """Return the reading that matches values to levels.

    A value matches if it lies in a window around a level, which allows for rounding to four
    significant digits or four decimals. A window reaches at most a quarter of the way to the next
    level, so that unquantized values do not all match.
    """
    levels = quantizer.levels
    half_gaps = np.diff(levels / 2)
    room = np.minimum(np.append(half_gaps, np.inf), np.append(np.inf, half_gaps)) / 2
    # If the levels are tiny, four decimals hold almost no digits, so that allowance shrinks.
    decimals = np.minimum(
        _FOUR_DECIMALS, np.maximum(room / 10, _FOUR_DIGITS * np.abs(levels).max())
    )
    radius = np.minimum(np.maximum(_FOUR_DIGITS * np.abs(levels), decimals), room)
    edges = np.stack([levels - radius, np.nextafter(levels + radius, np.inf)], axis=1).ravel()
    # The windows are the odd bins of a finer quantizer.
    windows = {
        char: native.kernels(np.dtype(char)).Quantizer(edges, np.zeros(len(edges) + 1))
        for char in "fd"
    }

    def read(chunk: Array) -> Array | None:
        char = "f" if chunk.dtype.char == "f" else "d"
        return windows[char].match(checks.contiguous(chunk, char))

    return read


def _refusal(chunk: Array, quantizer: Quantizer) -> Refusal:
    """Say why no reading fits, and the likely cause."""
    levels, count = quantizer.levels, len(quantizer.levels)
    values = np.unique(chunk).astype(float)
    if len(bad := values[~np.isfinite(values)]):
        return Refusal(f"y must be finite, with no NaN or infinity, but has {bad[0]}")
    low, high = values[0], values[-1]
    whole = bool((values == np.round(values)).all())
    is_float = chunk.dtype.kind == "f"
    found = f"y has {len(values)} distinct values from {low:.6g} to {high:.6g}"
    expected = (
        f"floats must be the quantizer's {count} levels, from {levels[0]:.6g} to {levels[-1]:.6g}"
        if is_float
        else f"integers must be bin codes from 0 to {count - 1}"
    )
    as_levels = _level_reading(quantizer)

    def because(likely: str, cause: str = "", remedy: str = "") -> Refusal:
        return Refusal(f"{found}, but {expected}: {likely}", cause, remedy)

    def as_codes(offset: str) -> str:
        if chunk.shape[-1] == 1:
            return f"pass y.astype(int){offset}"
        real, imag = (
            f"quantizer.decode(y.{part}.astype(int){offset})" for part in ("real", "imag")
        )
        return f"pass {real} + 1j * {imag}"

    fit_levels = as_levels(values) is not None
    if fit_levels and not is_float and count > 2:
        return because(
            "these look like levels stored as integers", "integer levels", "pass y.astype(float)"
        )
    if fit_levels or (count == 2 and set(values) <= {-1, 0, 1} and high > 0):
        return because(
            "y mixes conventions; use levels, codes or -1/+1 throughout, with no 0 for a sign"
        )
    if whole and low >= 0 and high < count:
        return because("these look like codes saved as floats", "float codes", as_codes(""))
    if whole and -count // 2 <= low < 0 and high < count // 2:
        return because(
            "these look like signed converter codes", "signed", as_codes(f" + {count // 2}")
        )
    if whole and low >= 1 and high == count:
        return because("these look like codes counted from 1", "from one", as_codes(" - 1"))
    if (factor := _scale_factor(values, levels, as_levels)) is not None:
        return because(
            f"these look like its levels at another scale, {factor:.6g} times as large", "scale"
        )
    if whole or (len(values) < chunk.size / 4 and len(values) <= 4 * count):
        return because(
            "they may come from another quantizer, with other bits or another scale", "other"
        )
    with np.errstate(over="ignore"):
        rounded = np.array_equal(values, values.round(4))
    if rounded and np.diff(levels).min() < 2e-4:
        return because("they look rounded too coarsely to tell the levels apart; save the codes")
    return because("they look not quantized", "unquantized", "pass quantizer(y), or use iht")


def _scale_factor(values: Array, levels: Array, as_levels: Reading) -> float | None:
    """Find a factor that maps the levels onto `values`, which may lack the outermost levels."""
    peak = values[np.argmax(np.abs(values))]
    same_side = levels[np.sign(levels) == np.sign(peak)]
    if peak == 0 or len(values) > len(levels):
        return None
    for level in same_side[np.argsort(-np.abs(same_side))][:256]:
        with np.errstate(all="ignore"):
            if as_levels(values / peak * level) is not None:
                return float(peak / level)
    return None
