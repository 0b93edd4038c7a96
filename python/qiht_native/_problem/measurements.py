"""A batch of measurements, read a chunk of signals at a time.

Nothing the size of the whole batch is ever copied, so memory does not grow with it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._quantizer import Quantizer
from .._quantizer.readings import choose_reading, read_whole
from .._support import checks
from .._support.checks import Array
from .._support.lazy import lazy
from .._support.machine import require_memory
from .._support.parts import complex_dtype, join_parts, split_parts

#: Reads a range of signals, as an array of shape (signals or 1, length, parts).
RowReader = Callable[[slice], Array]

#: A chunk has about this many entries.
_CHUNK_ENTRIES = 2**19
_ONE_SIGNAL = [slice(0, 1)]


class _KnownCodes(np.ndarray[Any, Any]):
    """Marks measurements that have been read as codes already."""


def known_codes(parts: Array) -> Array:
    """Mark codes so that a solver does not infer their meaning again.

    Part of a batch could be ambiguous even though the whole batch was not.
    """
    return join_parts(parts).view(_KnownCodes)


class Observed(NamedTuple):
    """The codes, dither and missing flags of some signals, in the form that the core takes."""

    codes: Array
    dither: Array | None
    #: Of shape (signals, m).
    missing: Array | None

    def some(self, chosen: Any) -> "Observed":
        """Return the observations of the `chosen` signals."""
        codes, dither, missing = self
        return Observed(
            codes[chosen],
            dither if dither is None or len(dither) == 1 else dither[chosen],
            missing if missing is None else missing[chosen],
        )


class Measurements:
    """Signals of `m` measurements each, along the last axis of `y`."""

    def __init__(
        self,
        y: Any,
        m: int,
        n: int,
        real_dtype: np.dtype[Any],
        masked: bool,
        stacked: tuple[int, ...] = (),
    ) -> None:
        """Check `y`, which may be a masked array if `masked` is true.

        `n` is the length of an estimate. `stacked` is the leading shape of a stack of matrices,
        which `y` is broadcast against.
        """
        y, self._missing = checks.unmasked(y) if masked else (y, None)
        self.y = checks.numeric("y", y, records=True)
        if stacked:
            self._broadcast((*stacked, m, n))
        checks.last_axis("y", self.y, m, "rows")
        self.m, self.real_dtype, self._width = m, real_dtype, max(m, n)
        self._known = isinstance(y, _KnownCodes)
        self.leading, self.count = self.y.shape[:-1], self.y.size // m
        self.parts = 2 if self.y.dtype.kind in "cV" else 1
        # Even a broadcast view, which takes no memory itself, has a result for each signal.
        require_memory(32 * self.count, "the result for y")

    def _broadcast(self, stack: tuple[int, ...]) -> None:
        found = f"A has shape {stack} and y has shape {self.y.shape}"
        if self.y.shape[-1:] != stack[-2:-1]:
            raise ValueError(f"{found}, but y needs a last axis of {stack[-2]}, for the rows of A")
        try:
            shape = np.broadcast_shapes(stack[:-1], self.y.shape)
        except ValueError:
            raise ValueError(
                f"{found}, whose leading axes {stack[:-2]} and {self.y.shape[:-1]} do not "
                "broadcast; to give V signals one matrix, pass (B, 1, m, n) and (B, V, m)"
            ) from None
        self.y = np.broadcast_to(self.y, shape)
        self._missing = None if self._missing is None else np.broadcast_to(self._missing, shape)

    @property
    def measurement_dtype(self) -> np.dtype[Any]:
        """The type of a measurement before the quantizer."""
        return self._dtype(self.parts)

    def chunks(self, block: int = 1, threads: int = 1) -> list[slice]:
        """Cut the batch at multiples of `block`, with enough in a chunk to keep `threads` busy."""
        if self.count == 1:
            return _ONE_SIGNAL
        size = self._chunk_size(block, threads)
        return [slice(at, min(at + size, self.count)) for at in range(0, self.count, size)]

    def _chunk_size(self, block: int, threads: int) -> int:
        return block * max(8 * threads, _CHUNK_ENTRIES // (block * self._width))

    def missing(self, rows: slice) -> Array | None:
        """Return the mask of missing measurements for `rows`, or None if the batch has none."""
        if self._missing is None:
            return None
        return checks.contiguous(self._rows(self._missing, rows), bool)

    def codes(self, quantizer: Quantizer) -> RowReader:
        """Check that all the measurements are the quantizer's, and return a reader of codes."""
        if self.count == 0 or (self._missing is not None and self._missing.all()):
            shape = self.m, self.parts
            return lambda rows: np.zeros((rows.stop - rows.start, *shape), np.uint16)
        if self._known:
            return lambda rows: checks.contiguous(self._values(rows), np.uint16)
        if len(chunks := self.chunks()) == 1:
            whole = checks.contiguous(read_whole(self._values(chunks[0]), quantizer), np.uint16)
            return whole.__getitem__
        kind = self._values(_ONE_SIGNAL[0]).dtype.kind
        reading, _ = choose_reading(map(self._values, chunks), kind, quantizer)

        def read(rows: slice) -> Array:
            if (codes := reading(self._values(rows))) is None:
                raise ValueError("y changed during the solve")
            return checks.contiguous(codes, np.uint16)

        return read

    def measurements(self) -> RowReader:
        """Check the measurements as plain numbers, and return a reader of them."""
        return self._reader("y", checks.numeric("y", self.y), self.parts)

    def dither(self, dither: ArrayLike | None) -> RowReader | None:
        """Check the ``dither`` argument, and return a reader of it."""
        if dither is None:
            return None
        array = self._per_signal("dither", dither, self.m, "rows")
        if array.dtype.kind == "c" and self.parts == 1:
            raise TypeError(f"dither is {array.dtype}, but y is real")
        return self._reader("dither", array, self.parts)

    def _dtype(self, parts: int) -> np.dtype[Any]:
        return self.real_dtype if parts == 1 else complex_dtype(self.real_dtype)

    def _per_signal(self, name: str, value: ArrayLike, length: int, what: str) -> Array:
        """Return one vector for all signals, or an array with the batch's leading shape."""
        array = checks.numeric(name, value)
        checks.last_axis(name, array, length, what)
        if array.size == length:
            return array.reshape(length)
        try:
            return np.broadcast_to(array, (*self.leading, length))
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, but y has shape {self.y.shape}; "
                f"expected ({length},) for all signals or {(*self.leading, length)} for each"
            ) from None

    def _reader(self, name: str, array: Array, parts: int) -> RowReader:
        dtype = self._dtype(parts)

        def read(rows: slice) -> Array:
            result = checks.contiguous(self._filled(array, rows), dtype)
            if not checks.all_finite(result):
                checks.not_finite(name, array, dtype)
            return split_parts(result)

        for rows in self.chunks() if array.ndim > 1 else _ONE_SIGNAL:
            read(rows)
        return read

    def _values(self, rows: slice) -> Array:
        return split_parts(self._filled(self.y, rows))

    def _filled(self, array: Array, rows: slice) -> Array:
        """Return some rows of `array`. Missing entries of `y` are replaced by a valid one."""
        values = self._rows(array, rows)
        if self._missing is None or array is not self.y:
            return values
        return np.where(self._rows(self._missing, rows), self._stand_in, values)

    @lazy
    def _stand_in(self) -> Array:
        assert self._missing is not None
        place = np.unravel_index(self._missing.argmin(), self.y.shape)
        return np.zeros((), self.y.dtype) if self._missing[place] else np.asarray(self.y[place])

    def _rows(self, array: Array, rows: slice) -> Array:
        if array.ndim == 1:
            return array[None]
        if array.ndim == 2 or array.flags.c_contiguous:
            return array.reshape(-1, array.shape[-1])[rows]
        return np.asarray(array[np.unravel_index(np.arange(rows.start, rows.stop), self.leading)])
