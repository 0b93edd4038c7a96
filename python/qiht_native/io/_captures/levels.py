"""Turns the stored values of a capture into samples: looks up codes, or centres integers."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._quantizer import Quantizer
from ..._quantizer.codings import CODINGS, bins_of
from ..._support import checks, native
from ..._support.checks import Array
from .._source import FormatError
from .converter import Range, with_levels
from .lattice import FEW
from .sample_format import Stored


def checked_coding(coding: Any) -> str | Array | None:
    """Validate the argument ``coding``, and return it as a name, an array of levels or None."""
    if coding is None or (isinstance(coding, str) and coding in CODINGS):
        return coding
    expected = f"coding must be one of {', '.join(CODINGS)}, or the level of each code"
    if isinstance(coding, str):
        raise ValueError(f"{expected}; got {coding[:40]!r}")
    table = checks.numeric("coding", coding)
    if table.ndim != 1 or table.dtype.kind == "c" or not 2 <= len(np.unique(table)) <= 2**16:
        raise ValueError(f"{expected}: 2 to 65,536 real ones; got {checks.describe(table)}")
    return checks.converted("coding", table, np.dtype(float))


def closed_edges(quantizer: Quantizer) -> Array:
    """Return the edges of all bins, with each outer bin closed so that its level is its middle."""
    levels, inner = quantizer.levels, quantizer.thresholds
    return np.concatenate([[2 * levels[0] - inner[0]], inner, [2 * levels[-1] - inner[-1]]])


def full_scale_of(quantizer: Quantizer) -> float:
    """Return how far a quantizer's range reaches from zero."""
    return float(np.abs(closed_edges(quantizer)).max())


class Levels:
    """The mapping from stored values to samples.

    `bits` is the width of a code, if known. Otherwise the width is found from the highest code in
    `blocks`, which yields the number of each block's first sample and the block's values. Blocks
    are read only until the width is certain.
    """

    def __init__(
        self,
        stored: Stored,
        coding: str | Array | None,
        bits: int | None,
        blocks: Iterable[tuple[int, Array]],
    ) -> None:
        form, self._stored = stored.format, stored
        self._table: Array | None = None
        #: Codes narrower than their container may have their sign extended.
        self._signed = isinstance(coding, str) and coding == "twos-complement"
        #: The stored value that stands for a sample of zero.
        self.zero = stored.zero or ((2**form.bits - 1) / 2 if form.kind == "u" else 0)
        #: The real type of the samples: single precision if that is exact.
        self.dtype = np.dtype("f" if form.bits <= (32 if form.kind == "f" else 24) else "d")
        #: The lowest and the highest sample that the format has, or None for floats.
        self.range: Range | None = None
        #: The quantizer of the codes, or None if the stored values are not codes.
        self.quantizer: Quantizer | None = None
        if form.packed and coding is None:
            coding = "offset" if form.kind == "u" else "twos-complement"
        if coding is not None:
            self._use_codes(coding, form.bits if form.packed else bits, blocks)
        elif form.kind != "f":
            low = -self.zero or -(2.0 ** (form.bits - 1))
            self.range = (low, low + 2**form.bits - 1)

    @property
    def full_scale(self) -> float:
        """The sample that a sound file of floats would store as 1."""
        if self.quantizer is not None:
            return full_scale_of(self.quantizer)
        form = self._stored.format
        return 1.0 if form.kind == "f" else 2.0 ** (form.bits - 1)

    def convert(self, values: Array, start: int, out: Array) -> None:
        """Write the samples of the stored values from sample `start` on. Both arrays are flat."""
        stored = values
        if self._table is not None:
            values = self._codes(values, start, len(self._table))
        if values.dtype == np.uint8:  # NumPy would take several passes.
            native.kernels(self.dtype).levels_of_bytes(values, self._byte_levels, out)
        elif self._table is not None:
            out[...] = self._table.take(values)
        else:
            with np.errstate(invalid="ignore"):  # A signalling NaN stays a NaN.
                out[...] = values
            if self.zero:
                out -= self.zero
        if self._table is not None and stored.dtype.kind == "f":
            out[np.isnan(stored)] = np.nan

    @functools.cached_property
    def _byte_levels(self) -> Array:
        table = np.arange(256) - self.zero if self._table is None else self._table
        return np.resize(table, 256).astype(self.dtype)

    def _use_codes(
        self, coding: str | Array, bits: int | None, blocks: Iterable[tuple[int, Array]]
    ) -> None:
        form = self._stored.format
        if isinstance(coding, str):
            bits = bits or self._code_width(blocks)
            table = bins_of(coding, bits) - (2**bits - 1) / 2
            if coding == "twos-complement" and bits == form.bits and not form.packed:
                table -= 0.5  # Such codes are ordinary signed integers, so keep their values.
        else:
            table = coding
            if form.packed and len(table) > 2**form.bits:
                raise ValueError(f"coding has {len(table)} levels, but {form} has {2**form.bits}")
        with np.errstate(over="ignore"):
            self.dtype = np.dtype("f" if (table.astype("f") == table).all() else "d")
        self._table, self.quantizer = table.astype(self.dtype), with_levels(np.unique(table))
        self.range = (table.min(), table.max())

    def _code_width(self, blocks: Iterable[tuple[int, Array]]) -> int:
        """Return the bits that the highest code needs.

        That is the true width, since in every coding either the positive or the negative samples
        set the leading bit.
        """
        bits, most = 1, min(self._stored.format.bits, 16)
        for start, block in blocks:
            bits = max(bits, int(self._codes(block, start, 2**most).max()).bit_length())
            if bits == most:
                break
        if 2**bits > FEW and bits < self._stored.format.bits:
            warnings.warn(
                f"{self._stored.name}: taking its codes to have {bits} bits", stacklevel=2
            )
        return bits

    def _codes(self, stored: Array, start: int, count: int) -> Array:
        values = np.where(np.isnan(stored), 0, stored) if stored.dtype.kind == "f" else stored
        if values.dtype.kind != "u" and -count // 2 <= values.min() < 0 and self._signed:
            values = np.where(values < 0, values.astype(float) + count, values)
        elif values.dtype.kind == "i" and 256**values.itemsize <= count:
            values = values.view(values.dtype.str.replace("i", "u"))
        whole = values.dtype.kind != "f" or (values == np.round(values)).all()
        if not (whole and values.min() >= 0 and values.max() < count):
            lowest = -count // 2 if self._signed else 0
            bad = int(
                ((values < lowest) | (values >= count) | (values != np.round(values))).argmax()
            )
            time, channel = divmod(bad // self._stored.format.parts, self._stored.channels)
            raise FormatError(
                f"{self._stored.place(start + time, channel)} is {stored[bad]:g}, but its coding "
                f"needs whole codes from 0 to {count - 1}"
            )
        return values if values.dtype.kind == "u" else values.astype(np.min_scalar_type(count - 1))
