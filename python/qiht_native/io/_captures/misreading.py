"""Detects that a file without a header is probably being read in the wrong format."""

import math
import warnings

import numpy as np

from ..._support.checks import Array
from .sample_format import SampleFormat

#: With fewer values than this, the statistics below mean too little for a warning.
_FEWEST_VALUES = 32
#: Packed codes may be this uneven, beyond the sampling error; see `_unevenness`.
_MOST_UNEVENNESS = 0.12
#: Measured floats lie between these magnitudes, whereas misread bytes have any exponent.
_TINY, _HUGE = 1e-20, 1e20
#: Floats are suspect if a larger share than this lies outside those magnitudes.
_MOST_IMPLAUSIBLE = 0.1


def looks_like_samples(rows: Array, bits: int, parts: int = 1) -> bool:
    """Tell whether rows of bytes look like whole samples, and not like packed codes.

    Packed codes have the same statistics at every position in a byte or a word, even if
    neighbouring codes are correlated. In whole samples, the high bits and the low bits have
    different statistics.
    """
    for word in (8, 32):
        span = math.lcm(bits, word)
        stream = np.unpackbits(rows[:, : rows.shape[1] * 8 // span * span // 8], axis=1)
        if bits % 8 == 0 or (count := stream.size // span) < _FEWEST_VALUES:
            continue
        # The order of the bits in a byte decides which codes are neighbours: either may fit.
        orders = (stream, stream.reshape(len(rows), -1, 8)[..., ::-1].reshape(stream.shape))
        if (
            min(_unevenness(one, bits, parts, span) for one in orders)
            > _MOST_UNEVENNESS + 2 / count**0.5
        ):
            return True
    return False


def _unevenness(stream: Array, bits: int, parts: int, span: int) -> float:
    """Return how much the statistics of a code's bits depend on its position in `span` bits.

    The statistics are how often a bit is set, how often it differs from the bit before, and how
    often it differs from the same bit of the sample before.
    """
    features = [stream, *(stream ^ np.roll(stream, lag, axis=1) for lag in (1, bits * parts))]
    # I and Q may have different statistics, so compare neighbouring bits only within a code.
    if parts == 2:
        features[1] = features[1] * (np.arange(stream.shape[1]) % bits > 0)
    shares = np.reshape(features, (len(features), -1, span // bits, bits)).mean(axis=1)
    return float(np.abs(shares - shares.mean(axis=1, keepdims=True)).max())


def notice_samples(name: str, rows: Array, bits: int, parts: int) -> None:
    """Warn if bytes that are being unpacked look like samples."""
    if looks_like_samples(rows, bits, parts):
        warnings.warn(
            f"the bytes of {name} look like samples, not packed {bits}-bit codes; if they are, "
            "name their type with --format, such as ri8, cu8 or ci16_le",
            stacklevel=2,
        )


def notice_format(name: str, values: Array, form: SampleFormat) -> bool:
    """Warn if values of (time, channels) look more like a signal in another format.

    Return whether a warning was given.
    """
    if form.packed or len(values) < _FEWEST_VALUES:
        return False
    swapped = form._replace(order="big" if form.order == "little" else "little")
    advice = f"more like a signal in the other byte order; try --format {swapped}"
    if form.kind == "f":
        if (excess := _implausible_share(values) - _MOST_IMPLAUSIBLE) <= 0:
            return False
        advice = (
            advice
            if excess > 4 * _implausible_share(values.byteswap())
            else "not like floats at all"
        )
    elif _wraps_around(values):
        other = form._replace(kind="i" if form.kind == "u" else "u")
        advice = f"more like a signal with the other signedness; try --format {other}"
    elif form.bits == 8 or not _is_simpler_swapped(values):
        return False
    warnings.warn(
        f"{name} looks like noise as {form}, and {advice}; check any header's length too",
        stacklevel=2,
    )
    return True


def _wraps_around(values: Array) -> bool:
    """Tell whether integers crowd near both ends of their range, without just being clipped.

    A signal near zero looks like this when it is read with the wrong signedness.
    """
    limits = np.iinfo(values.dtype)
    eighth = (limits.max - limits.min) // 8
    low, high = np.mean(values < limits.min + eighth), np.mean(values > limits.max - eighth)
    return bool(low + high > 0.85 and min(low, high) > 0.1 and np.mean(_clipped(values)) < 0.6)


def _clipped(values: Array) -> Array:
    limits = np.iinfo(values.dtype)
    return np.asarray((values <= limits.min + 1) | (values == limits.max))


def _is_simpler_swapped(values: Array) -> bool:
    """Tell whether integers are clearly more predictable in the other byte order."""
    # Clipped values become small ones when swapped, which would favour the wrong order.
    if (clipped := _clipped(values)).any():
        values = values[~clipped.any(axis=1)]
    if len(values) < _FEWEST_VALUES or 2 * _span(values) < _span(values.byteswap()):
        return False
    return _bits_needed(values) > _bits_needed(values.byteswap()) + 0.6 + 4 / math.sqrt(values.size)


def _span(values: Array) -> int:
    return int(values.max()) - int(values.min())


def _implausible_share(values: Array) -> float:
    """Return the share of the non-zero floats whose magnitude no instrument would record."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        if sizes.min() > _TINY and sizes.max() < _HUGE:
            return 0.0
        # A lost sample is the standard NaN, whose low bits are zero. A NaN from misread bytes has
        # arbitrary low bits.
        unsigned = values.astype(values.dtype.newbyteorder("=")).view(f"u{values.itemsize}")
        lost = np.isnan(values) & (unsigned % 2**16 == 0)
        sizes = sizes[(values != 0) & ~lost]
        return float(np.sum(~((sizes > _TINY) & (sizes < _HUGE))) / max(len(sizes), 1))


def _bits_needed(values: Array) -> float:
    """Return about the bits per sample that the best linear predictor would leave."""
    counts = values.astype(np.int64) - values[0]
    counts = counts / max(np.gcd.reduce(counts, axis=None), 1)
    spectrum = np.fft.rfft((counts - counts.mean(axis=0)).T * np.hanning(len(counts)))
    return float(np.log2(1 + np.abs(spectrum) / len(counts) ** 0.5).mean())
