"""Dates and times of day in the cells of a table."""

import contextlib
import datetime
import functools
import re

import numpy as np

from ..._support.checks import Array

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FIELD = rf"(\d{{1,4}}|(?:{'|'.join(_MONTHS)})[a-z]*)"
_DATE = re.compile(
    rf"(?<![\d.]){_FIELD}([-/. ]){_FIELD}(?:\2|, )(\d{{1,4}})(?![\d.:])", re.IGNORECASE | re.ASCII
)
_TIME = re.compile(
    r"(?<![\d:+])(\d{1,9}):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AP]M)?(?:Z|([-+])(\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_DAY = 86400


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    rest, times = _TIME.subn("", cell)
    rest, dates = _DATE.subn("", rest)
    return times + dates > 0 and not rest.removesuffix("UTC").strip("T'[] ,")


def seconds_of(cells: list[str]) -> Array:
    """Return the seconds since the first timestamp, and NaN for an empty or impossible one.

    Dates may have the day or the month first. The order with the fewest impossible dates is chosen
    and, in a tie, the one that gives the shortest recording. Without dates, a time that falls by
    over half a day is taken to have passed midnight.
    """
    seconds, fractions = np.array([_time_of_day(cell) for cell in cells]).T
    dates = [_DATE.search(_TIME.sub("", cell)) for cell in cells]
    if any(dates):
        readings = [
            np.array([_day(date.group(1, 3, 4), day_first) if date else np.nan for date in dates])
            for day_first in (True, False)
        ]
        days = min(readings, key=lambda d: (np.isnan(d).sum(), np.nansum(np.abs(np.diff(d)))))
        seconds = np.nan_to_num(seconds) + _DAY * days
    if not len(known := np.flatnonzero(np.isfinite(seconds))):
        return np.asarray(seconds)
    if not any(dates):
        seconds[known[1:]] += _DAY * np.cumsum(np.diff(seconds[known]) < -_DAY / 2)
    return np.asarray((seconds - seconds[known[0]]) + (fractions - fractions[known[0]]))


@functools.lru_cache(64)
def _day(fields: tuple[str, str, str], day_first: bool) -> float:
    """Return a date as a count of days, or NaN if there is no such date."""
    numbers = [int(f) if f.isdecimal() else _MONTHS.index(f[:3].casefold()) + 1 for f in fields]
    if fields[0].isdecimal() and len(fields[0]) == 4:
        year, month, day = numbers
    else:
        day_first = fields[0].isdecimal() and (day_first or not fields[1].isdecimal())
        day, month = numbers[:2] if day_first else numbers[1::-1]
        year = numbers[2] + 2000 * (numbers[2] < 100)
    with contextlib.suppress(ValueError):
        return datetime.date(year, month, day).toordinal()
    return np.nan


def _time_of_day(cell: str) -> tuple[float, float]:
    """Return the whole seconds since midnight, and the fraction of a second.

    They are kept apart because the fraction would lose digits when a date is added.
    """
    if (time := _TIME.search(cell)) is None:
        return np.nan, 0
    first, second, third, decimals, half, sign, zone_hours, zone_minutes = time.groups()
    # With decimals, two fields are minutes and seconds.
    fields = ("0", first, second) if decimals and not third else (first, second, third or "0")
    hours, minutes, seconds = map(float, fields)
    hours = hours % 12 + 12 * (half.upper() == "PM") if half else hours
    if sign:
        minutes -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes))
    return 3600 * hours + 60 * minutes + seconds, float(f"0.{decimals or 0}")
