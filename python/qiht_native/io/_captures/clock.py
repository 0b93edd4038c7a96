"""A column of times: its unit, and whether its samples are evenly spaced."""

import math
import re
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array

_TIME = re.compile(
    r"(?:.*[\W_])?(?:time|timestamp|elapsed|zeit|temps|tiempo|tempo)(?:[\W_].*|[mun]?s|sec)?"
    r"|(?:t|s|[mu\xb5\u03bcn]s|secs?|seconds?|(?:milli|micro|nano)(?:s|seconds?))(?:[\W_].*)?"
    r"|x(?:-axis)?[\W_].*\b(?:[mun]?s|seconds?)\W*",
    re.IGNORECASE,
)
_UNITS = {
    r"ms|msecs?|millis|milliseconds?": 1e-3,
    r"[u\xb5\u03bc]s|usecs?|micros|microseconds?": 1e-6,
    r"ns|nsecs?|nanos|nanoseconds?": 1e-9,
    r"ps|picoseconds?": 1e-12,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"days?": 86400.0,
}
#: Times that are this share of a step from even ones shift no phase by more than two degrees.
_JITTER = 0.01


class Clock(NamedTuple):
    """Either a rate and the first time, or the time of each sample; in seconds."""

    rate: float | None
    first_time: float
    times: Array | None


def names_time(title: str) -> bool:
    """Tell whether a column's title, with any unit after it, is that of a time."""
    return _TIME.fullmatch(title.strip("'\" ([")) is not None


def unit_of(title: str, times: Array) -> float | None:
    """Return the unit in seconds, if the title names one or the times count from 1970."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)time(stamp)?", " ", title).lower())
    for pattern, unit in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 9e8 < times[0] * unit < 5e9), None)


def clock_of(times: Array, unit: float) -> Clock:
    """Read at least two times that never fall. They are even if rounding explains the rest."""
    index = np.arange(len(times)) - (len(times) - 1) / 2
    elapsed = times.astype(float) - float(times[0])
    step = float(index @ elapsed / (index @ index))
    error = float(np.ptp(elapsed - step * index))
    rounding = _resolution(times)
    # A dropped row leaves an error of about a step, so it shows unless times repeat.
    limit = 1.25 * rounding if not np.diff(elapsed).all() else min(1.25 * rounding, step / 2)
    if error > max(limit, 2 * _JITTER * step):
        return Clock(None, float(times[0]) * unit, times.astype(float) * unit)
    # The rate has no more digits than the times can tell.
    rate, doubt = 1 / (step * unit), max(error / elapsed[-1] / math.sqrt(len(times)), 1e-13)
    rounded = (float(f"{rate:.{digits}e}") for digits in range(17))
    return Clock(
        next(r for r in rounded if abs(r / rate - 1) <= 2 * doubt), float(times[0]) * unit, None
    )


def _resolution(times: Array) -> float:
    """Return the unit of the last digit of the largest times, or the precision of their type."""
    size = np.abs(times.astype(float))
    decade = math.floor(math.log10(size.max()))
    largest = size[size >= 10.0**decade]
    largest = largest if len(largest) >= 8 else size[size >= 10.0 ** (decade - 1)]
    spacing = float(np.spacing(np.abs(times).max())) if times.dtype.kind == "f" else 0.0
    for exponent in range(decade, decade - 15, -1):
        digits = largest / 10.0**exponent
        if np.abs(digits - np.rint(digits)).max() <= min(4 * spacing / 10.0**exponent + 1e-9, 0.05):
            return max(10.0**exponent, spacing)
    return spacing
