"""Dates and times of day in the cells of a table."""

import datetime
import re

import numpy as np

from .._support.checks import Array

_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|\d\d?[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{2,4}")
_TIME = re.compile(
    r"(?<![\d:+])(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([AP]M)?(?:Z|([-+])(\d\d):?(\d\d))?",
    re.IGNORECASE,
)
_DAY = 86400


def is_stamp(cell: str) -> bool:
    """Tell whether a cell is a date, a time of day, or both."""
    rest, found = _TIME.subn("", cell)
    rest, dates = _DATE.subn("", rest)
    return found + dates > 0 and not rest.removesuffix("UTC").strip("T'[] ,")


def has_time(cell: str) -> bool:
    """Tell whether a stamp has a time of day."""
    return _TIME.search(cell) is not None


def seconds_of(cells: list[str]) -> Array:
    """Return the seconds since the first stamp, and NaN for a cell that gives no time.

    Only a date with the year first is read, since others may begin with the day or the month.
    Without one, a time that falls by over half a day has passed midnight.
    """
    whole, fraction = np.array([_parts(cell) for cell in cells]).T
    if not len(known := np.flatnonzero(np.isfinite(whole))):
        return np.asarray(whole)
    if whole[known[0]] < _DAY:
        whole[known[1:]] += _DAY * np.cumsum(np.diff(whole[known]) < -_DAY / 2)
    return np.asarray((whole - whole[known[0]]) + (fraction - fraction[known[0]]))


def _parts(cell: str) -> tuple[float, float]:
    """Return whole seconds and their fraction, which together would lose digits."""
    date, time, seconds = _DATE.search(cell), _TIME.search(cell), 0.0
    if date and date[1]:
        try:
            seconds = _DAY * datetime.date(*map(int, date.groups())).toordinal()
        except ValueError:
            return np.nan, 0
    if time is None:
        return seconds or np.nan, 0
    first, second, third, decimals, half, sign, zone_hours, zone_minutes = time.groups()
    # With decimals, two fields are minutes and seconds.
    fields = ("0", first, second) if decimals and not third else (first, second, third or "0")
    hours, minutes, rest = map(float, fields)
    hours = hours % 12 + 12 * (half.upper() == "PM") if half else hours
    if sign:
        minutes -= int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes))
    return seconds + 3600 * hours + 60 * minutes + rest, float(f"0.{decimals or 0}")
