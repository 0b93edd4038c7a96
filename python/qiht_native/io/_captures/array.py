"""Reads an array or a text table as a recording: finds its time axis and any time column."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import checks
from ..._support.checks import Array
from ..._support.parts import join_parts, split_parts
from .._open import TEXT, Location, locate, open_array
from .._source import FormatError, InMemory, Source
from .._text import INDEX_NAME
from .clock import Clock, clock_of, names_time, unit_of
from .sample_format import SampleFormat, Stored
from .table import Table, read_capture_table

#: An untitled first column is taken for the time if it rises throughout, over at least this many
#: steps. A shorter rise could be part of a signal.
_FEWEST_STEPS = 32
#: Gaps in a column of row numbers are filled with missing samples, unless that would make the
#: recording over this many times as long. Such a column must be counting something else.
_MOST_FILLED = 10
#: A column that falls at over one step in this many is a signal. With fewer falls, it is a time
#: column whose rows are out of order.
_MOST_FALLING = 10


class Hints(NamedTuple):
    """The user's arguments that help to interpret an array."""

    channels: int | None
    rate: float | None
    #: Whether each channel is one of the "rows" or one of the "columns".
    layout: str | None


def stored_array(location: Location, hints: Hints) -> Stored:
    """Open an array as a recording.

    In a matrix, time runs along the longer axis, unless `hints` say otherwise.
    """
    path, variable = locate(location)
    table, channels = None, hints.channels
    if path.suffix.lower() in TEXT and variable is None:
        table = read_capture_table(path)
        source: Source = InMemory(str(path), table.values)
    elif 0 in (source := open_array(location)).shape:
        raise FormatError(f"{source.name} is empty")
    if len(source.shape) > 2:
        array = source.load()
        array = join_parts(array) if array.shape[-1] == 2 and array.dtype.kind in "iuf" else array
        if (array := array.squeeze()).ndim > 2:
            array = array.reshape(-1, array.shape[-1])
            channels = len(array)
        source = InMemory(source.name, array.reshape((*array.shape, 1, 1)[:2]))
    is_matrix = len(source.shape) == 2
    rows, columns = source.shape = (*source.shape, 1, 1)[:2]
    in_rows = rows == channels or (columns != channels and rows <= columns)
    in_rows = hints.layout == "rows" if hints.layout and is_matrix else in_rows
    count, length = (rows, columns) if in_rows else (columns, rows)

    def samples(start: int, stop: int) -> Array:
        return source.signals(slice(start, stop), in_rows)

    table = None if in_rows else table
    by_role = _Columns(source.name, samples, (length, count), table, channels, hints.rate)
    first = split_parts(samples(0, 1))
    kind, parts = first.dtype.kind, first.shape[-1]
    dtype = {"b": np.dtype("u1"), "f": checks.precision(first.dtype)}.get(kind, first.dtype)
    if by_role.rows is not None and dtype.kind != "f":
        dtype, kind = np.dtype(float), "f"

    def read(start: int, stop: int) -> Array:
        values = np.ascontiguousarray(by_role.channels_of(start, stop))
        return split_parts(values).astype(dtype.char, copy=False).ravel()

    own = SampleFormat(dtype.kind, 8 * dtype.itemsize, parts)
    own = SampleFormat("u", 1, packed=True) if kind == "b" else own
    lines = None if table is None else table.lines
    if by_role.rows is not None:
        length, lines = len(by_role.rows), None if lines is None else lines[by_role.rows]
    stored = Stored(
        source.name, own, len(by_role.signals), length, read, is_array=True, lines=lines
    )
    return stored._replace(**by_role.clock._asdict())


class _Columns:
    """Sorts the columns of a matrix into signals, a time column and a column of row numbers.

    `samples` reads a range of the matrix's rows. `signals` lists the columns that are channels.
    """

    def __init__(
        self,
        name: str,
        samples: Callable[[int, int], Array],
        shape: tuple[int, int],
        table: Table | None,
        channels: int | None,
        rate: float | None,
    ) -> None:
        self._name, self._samples, self._length, self._table = name, samples, shape[0], table
        self._has_header = table is not None and table.has_header
        self.signals = list(range(shape[1]))
        self.clock = Clock(1 / table.interval if table and table.interval else None, 0, None)
        #: The row of each sample, or None if samples and rows correspond one to one. A sample
        #: without a row points to the row before it, and is marked in `_absent`.
        self.rows: Array | None = None
        self._absent = np.zeros(0, bool)
        if shape[1] in (1, channels):
            return
        titles = table.titles if table else [""] * shape[1]
        named = next((i for i, title in enumerate(titles) if names_time(title)), None)
        if named is not None and self._take_time(named, titles[named], rate):
            if named > 0 and len(self.signals) > 1 and self._row_numbers(0, titles[0]) is not None:
                self.signals.remove(0)
        elif (counts := self._row_numbers(0, titles[0])) is not None:
            self.signals.remove(0)
            self._fill_gaps(counts, titles[0])
        elif not names_time(titles[0]):
            self._take_time(0, "", rate)

    def channels_of(self, start: int, stop: int) -> Array:
        """Return a range of samples, by time and channel."""
        if self.rows is None:
            values = self._samples(start, stop)
            whole = len(self.signals) == values.shape[1]
            return values if whole else values[:, self.signals]
        rows = self.rows[start:stop]
        values = self._samples(rows[0], rows[-1] + 1)[rows - rows[0]][:, self.signals]
        return np.where(self._absent[start:stop, None], np.nan, values)

    def _column(self, column: int, stop: int) -> Array:
        starts = range(0, stop, 2**16)
        pieces = (self._samples(at, min(at + 2**16, stop))[:, column] for at in starts)
        return np.concatenate([split_parts(piece)[:, 0].copy() for piece in pieces])

    def _rising(self, column: int, fewest: int) -> Array | None:
        """Return a column if it has over `fewest` finite values and they all rise; else None.

        The first rows are tested on their own, which rules out most columns without reading them.
        """
        for stop in min(self._length, 256), self._length:
            values = self._column(column, stop)
            known = values[np.isfinite(values)]
            if len(known) <= fewest or not (known[1:] > known[:-1]).all():
                return None
        return values

    def _row_numbers(self, column: int, title: str) -> Array | None:
        """Return the values of a column if it numbers the rows; else None."""
        title = title.removeprefix("X ").lower().replace("sequence", "index")
        named = self._has_header and INDEX_NAME.fullmatch(title.split(" ")[0]) is not None
        values = self._rising(column, 1 if named or (self._table and not title) else _FEWEST_STEPS)
        if values is None or named:
            return values
        known = values[np.isfinite(values)].astype(float)
        if (known != np.round(known)).any() or np.median(np.diff(known)) != 1:
            return None
        if len(known) <= _FEWEST_STEPS and not (known[0] in (0, 1) and len(known) > 4):
            return None
        warnings.warn(
            f"{self._name}: the first channel only counts, so it is left out", stacklevel=2
        )
        return values

    def _fill_gaps(self, counts: Array, title: str) -> None:
        """Insert a missing sample for each row number that `counts` skips."""
        rows = np.flatnonzero(np.isfinite(counts))
        places = counts[rows].astype(float) - float(counts[rows[0]])
        if len(places) == places[-1] + 1 == self._length or np.median(np.diff(places)) != 1:
            return
        if places[-1] > _MOST_FILLED * len(places) or (places != np.round(places)).any():
            warnings.warn(
                f"{self._name}: its count of the rows jumps, but they are joined", stacklevel=2
            )
            return
        wanted = np.arange(int(places[-1]) + 1)
        before = np.searchsorted(places, wanted, side="right") - 1
        self.rows, self._absent = rows[before], places[before] != wanted

    def _take_time(self, column: int, title: str, rate: float | None) -> bool:
        """Use a column as the time if its values look like times, and tell whether they do."""
        times = self._column(column, self._length) if title else self._rising(0, _FEWEST_STEPS)
        if times is None or len(rows := np.flatnonzero(np.isfinite(times))) < 2:
            return False
        times = times[rows]
        falls = np.flatnonzero(times[1:] < times[:-1])
        if (
            len(falls) > len(times) / _MOST_FALLING
            or times.min() == times.max()
            or not np.abs(times).max() < 1e150
        ):
            return False
        if len(falls):
            assert self._table is not None
            raise FormatError(
                f"{self._name}, line {self._table.lines[rows[falls[0] + 1]]}: the time falls from "
                f"{times[falls[0]]:.10g} to {times[falls[0] + 1]:.10g}; sort the rows, or "
                "split the file"
            )
        self.signals.remove(column)
        if len(rows) < self._length:
            self._warn(f"rows without a time are left out: {self._length - len(rows):,} in all")
            self.rows, self._absent = rows, np.zeros(len(rows), bool)
        unit, step = unit_of(title, times), (float(times[-1]) - float(times[0])) / (len(times) - 1)
        if unit is None and rate is not None:  # Choose the power of ten that best fits the rate.
            usual = float(np.median(np.diff(times.astype(float)))) or step
            unit = 10.0 ** round(-math.log10(rate) - math.log10(usual))
        self.clock = clock_of(times, unit or 1)
        # Without a unit, seconds are only a guess in two cases. Whole numbers are as often
        # milliseconds, and times that start far from zero may be a spreadsheet's count of days.
        unsure = (times == np.round(times)).all() or times[0] > 100 * step * len(times)
        if not (title and self._has_header) or (unit is None and unsure):
            what = f"the column '{title[:30]}'" if title else "the first channel"
            how = "evenly, by" if self.clock.times is None else "by about"
            self._warn(
                f"{what} rises {how} {step:.6g}, so it is taken for the time"
                f"{'' if unit else ' in seconds'} and left out"
            )
        if self.clock.times is not None:
            gaps = np.diff(self.clock.times)
            self._warn(
                f"its times are uneven, with a gap of {gaps.max():.6g} s after sample "
                f"{gaps.argmax():,} where {np.median(gaps):.6g} s is usual. Only tones allows for "
                "that, given them as positions, as qiht tones does"
            )
        return True

    def _warn(self, text: str) -> None:
        warnings.warn(f"{self._name}: {text}", stacklevel=2)
