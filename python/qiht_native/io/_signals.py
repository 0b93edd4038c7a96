"""An array in a file, seen as signals of a known length."""

import math
import warnings
from collections.abc import Iterator

from .._support.checks import Array
from ._source import FormatError, Source


class SignalFile:
    """Gives the signals as rows, whether the file has them in rows or in columns.

    `layout` is "rows" or "columns", or None to infer it from the shape. A square array without a
    `layout` is an error or, with `assume_rows`, is read as rows with a warning.
    """

    def __init__(
        self, source: Source, length: int, layout: str | None, *, assume_rows: bool
    ) -> None:
        self.source, self.name, self.length = source, source.name, length
        shape = source.shape
        in_rows = shape[-1:] == (length,) and layout != "columns"
        self._in_columns = len(shape) == 2 and shape[0] == length and layout != "rows"
        if not (in_rows or self._in_columns):
            where = f" in its {layout}" if layout else ""
            hint = ""
            if shape[-2:] == (length, 2):
                hint = "; if the last axis is I and Q, save them as complex numbers"
            elif len(shape) > 2 and shape[0] == length:
                hint = "; with over two axes, signals must lie along the last"
            raise FormatError(
                f"{self.name} has shape {shape}, but the operator takes {length} measurements "
                f"per signal{where}{hint}"
            )
        if in_rows and self._in_columns:
            doubt = f"{self.name} is square, {shape}, so its signals may lie in rows or in columns"
            if length > 1 and not assume_rows:
                raise FormatError(f"{doubt}; say which with --layout")
            if length > 1:
                warnings.warn(f"{doubt}; taking rows, which --layout overrides", stacklevel=2)
            self._in_columns = False
        elif self._in_columns and layout is None and shape[1] > 1:
            warnings.warn(
                f"{self.name} has shape {shape}, with signals in columns; transposing it",
                stacklevel=2,
            )
        self.leading = shape[1:] if self._in_columns else shape[:-1]
        self.count = math.prod(self.leading)

    def read(self, rows: slice) -> Array:
        """Return a range of signals, as (signals, length)."""
        return self.source.signals(rows, self._in_columns)

    def ranges(self, size: int, start: int = 0) -> Iterator[slice]:
        """Cut the signals from `start` on into ranges of `size`."""
        return (slice(at, min(at + size, self.count)) for at in range(start, self.count, size))
