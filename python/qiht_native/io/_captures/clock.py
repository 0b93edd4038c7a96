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
#: Times within this fraction of a step of an even grid count as even. Such an error shifts the
#: phase of a tone by at most two degrees, even at the Nyquist frequency.
_JITTER = 0.01
#: Seconds since 1970 in the years 1998 and 2128. The range is narrow enough to fit just one unit.
_EARLIEST_UNIX_TIME, _LATEST_UNIX_TIME = 9e8, 5e9


class Clock(NamedTuple):
    """The timing of a recording, in seconds: `rate` if it is even, and otherwise `times`."""

    rate: float | None
    first_time: float
    times: Array | None


def names_time(title: str) -> bool:
    """Tell whether a column's title, with any unit after it, is that of a time."""
    return _TIME.fullmatch(title.strip("'\" ([")) is not None


def unit_of(title: str, times: Array) -> float | None:
    """Return the unit of the times in seconds, if the title names it or they are Unix times."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)time(stamp)?", " ", title).lower())
    for pattern, unit in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    units = (1, 1e-3, 1e-6, 1e-9)
    return next((u for u in units if _EARLIEST_UNIX_TIME < times[0] * u < _LATEST_UNIX_TIME), None)


def clock_of(times: Array, unit: float) -> Clock:
    """Return the timing of two or more times that never decrease.

    They count as evenly spaced if they differ from a straight line by no more than their rounding
    or a slight jitter explains.
    """
    index = np.arange(len(times)) - (len(times) - 1) / 2
    elapsed = times.astype(float) - float(times[0])
    step = float(index @ elapsed / (index @ index))
    error = float(np.ptp(elapsed - step * index))
    rounding = _resolution(times)
    # A dropped row leaves an error of about one step, so the limit is kept to half a step. That is
    # impossible if the times are rounded so coarsely that they repeat.
    limit = 1.25 * rounding if not np.diff(elapsed).all() else min(1.25 * rounding, step / 2)
    if error > max(limit, 2 * _JITTER * step):
        return Clock(None, float(times[0]) * unit, times.astype(float) * unit)
    # Round the rate to the fewest digits that agree with the times, within their error.
    rate, uncertainty = 1 / (step * unit), max(error / elapsed[-1] / math.sqrt(len(times)), 1e-13)
    rounded = (float(f"{rate:.{digits}e}") for digits in range(17))
    return Clock(
        next(r for r in rounded if abs(r / rate - 1) <= 2 * uncertainty),
        float(times[0]) * unit,
        None,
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
