"""From the stored values of a capture to its samples, and to the quantizer that they imply."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._quantizer import Quantizer
from .._quantizer.codings import CODINGS, bins_of
from .._quantizer.design import midpoints
from .._support import checks, native
from .._support.checks import Array
from ._sample_format import SampleFormat
from ._source import FormatError

#: Up to this many evenly spaced values are a converter's levels.
_FEW = 16


def checked_coding(coding: Any) -> str | Array | None:
    """Return the ``coding`` argument of a function."""
    if coding is None or (isinstance(coding, str) and coding in CODINGS):
        return coding
    expected = f"coding must be one of {', '.join(CODINGS)}, or the level of each code"
    if isinstance(coding, str):
        raise ValueError(f"{expected}; got {coding[:40]!r}")
    table = checks.numeric("coding", coding)
    if table.ndim != 1 or table.dtype.kind == "c" or not 2 <= len(np.unique(table)) <= 2**16:
        raise ValueError(f"{expected}: 2 to 65,536 real ones; got {checks.describe(table)}")
    return checks.converted("coding", table, np.dtype(float))


class Levels:
    """The meaning of stored values.

    `blocks` has every value that will be converted, and is read only as far as it can matter.
    `bits` is the width of a code, where that is known.
    """

    def __init__(
        self,
        name: str,
        form: SampleFormat,
        coding: str | Array | None,
        bits: int | None,
        blocks: Iterable[Array],
    ) -> None:
        self._name, self._form = name, form
        self._table: Array | None = None
        #: Codes narrower than their container may have their sign extended.
        self._signed = isinstance(coding, str) and coding == "twos-complement"
        self._centre = (2**form.bits - 1) / 2 if form.kind == "u" else 0
        #: Of a part of a sample: single precision where that is exact.
        self.dtype = np.dtype("f" if form.bits <= (32 if form.kind == "f" else 24) else "d")
        #: The lowest and the highest value that the format has, or None for floats.
        self.range: tuple[float, float] | None = None
        self.quantizer: Quantizer | None = None
        if form.packed and coding is None:
            coding = "offset" if form.kind == "u" else "twos-complement"
        if coding is not None:
            self._use_codes(coding, form.bits if form.packed else bits, blocks)
            return
        if form.kind != "f":
            low = -self._centre or -(2.0 ** (form.bits - 1))
            self.range = (low, low + 2**form.bits - 1)
        if (found := _few_values(blocks)) is not None:
            self.quantizer = with_levels(found - self._centre)
            if form.kind == "u" and found[-1] < _FEW and bits is None:
                warnings.warn(
                    f"{name} holds only values from {found[0]:g} to {found[-1]:g}, far from the "
                    f"centre of {form}; if they are codes, say how they count with --coding",
                    stacklevel=2,
                )
        elif self.range and form.bits <= 16:
            self.quantizer = _full_range(*self.range)

    def convert(self, values: Array, out: Array) -> None:
        """Write the samples of some stored values. Both arrays are flat."""
        if self._table is not None:
            values = self._codes(values, len(self._table))
        if values.dtype == np.uint8:  # NumPy would take several passes.
            native.kernels(self.dtype).levels_of_bytes(values, self._byte_levels, out)
        elif self._table is not None:
            out[...] = self._table.take(values)
        else:
            with np.errstate(invalid="ignore"):  # A signalling NaN stays a NaN.
                out[...] = values
            if self._centre:
                out -= self._centre

    @functools.cached_property
    def _byte_levels(self) -> Array:
        table = np.arange(256) - self._centre if self._table is None else self._table
        return np.resize(table, 256).astype(self.dtype)

    def _use_codes(self, coding: str | Array, bits: int | None, blocks: Iterable[Array]) -> None:
        form = self._form
        if isinstance(coding, str):
            bits = bits or self._code_width(blocks)
            table = bins_of(coding, bits) - (2**bits - 1) / 2
            if coding == "twos-complement" and bits == form.bits and not form.packed:
                table -= 0.5  # That is the signed datatype, and has its counts.
        else:
            table = coding
            if form.packed and len(table) > 2**form.bits:
                raise ValueError(f"coding has {len(table)} levels, but {form} has {2**form.bits}")
        with np.errstate(over="ignore"):
            self.dtype = np.dtype("f" if (table.astype("f") == table).all() else "d")
        self._table, self.quantizer = table.astype(self.dtype), with_levels(np.unique(table))
        self.range = (table.min(), table.max())

    def _code_width(self, blocks: Iterable[Array]) -> int:
        """Take it from the highest code: in each coding, one of the signs sets the leading bit."""
        bits, most = 1, min(self._form.bits, 16)
        for block in blocks:
            if (bits := max(bits, int(self._codes(block, 2**most).max()).bit_length())) == most:
                break
        if 2**bits > _FEW and bits < self._form.bits:
            warnings.warn(f"{self._name}: taking its codes to have {bits} bits", stacklevel=2)
        return bits

    def _codes(self, values: Array, count: int) -> Array:
        if values.dtype.kind != "u" and -count // 2 <= values.min() < 0 and self._signed:
            values = np.where(values < 0, values.astype(float) + count, values)
        elif values.dtype.kind == "i" and 256**values.itemsize <= count:
            values = values.view(values.dtype.str.replace("i", "u"))
        whole = values.dtype.kind != "f" or (values == np.round(values)).all()
        if not (whole and values.min() >= 0 and values.max() < count):
            raise FormatError(
                f"{self._name} has values from {values.min():g} to {values.max():g}, but its "
                f"coding needs whole codes from 0 to {count - 1}"
            )
        return values if values.dtype.kind == "u" else values.astype(np.min_scalar_type(count - 1))


def _few_values(blocks: Iterable[Array]) -> Array | None:
    """Return the distinct values, if they are few and evenly spaced."""
    found: Any = None
    for block in blocks:
        if found is None:  # Most files show many values at once.
            found = np.unique(block[:256])
        if len(found) <= _FEW and not _all_among(block, found):
            found = np.union1d(found, block)
        if len(found) > _FEW or not np.isfinite(found).all():
            return None
    steps = np.diff((values := np.asarray(found, float)) / 2)
    return values if len(steps) and np.ptp(steps) <= 1e-3 * steps[0] > 1e-30 else None


def _all_among(block: Array, found: Array) -> bool:
    steps = set(np.diff(found.astype(float)).tolist())
    if found.dtype.kind == "f" or steps not in ({1}, {2}):
        return bool(sum(np.count_nonzero(block == value) for value in found) == block.size)
    # The usual converters give every integer, or every other one. That takes far less to check.
    if 2 in steps and (np.bitwise_or.reduce(block, None) ^ np.bitwise_and.reduce(block, None)) & 1:
        return False
    return block.min() in found and block.max() in found


def with_levels(levels: Array) -> Quantizer:
    """Return the quantizer whose thresholds lie midway."""
    return Quantizer(midpoints(levels), levels)


@functools.cache
def _full_range(low: float, high: float) -> Quantizer:
    return with_levels(np.arange(low, high + 1))
