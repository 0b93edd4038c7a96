"""Signs that a file without a header is not what it is taken for."""

import math
import warnings

import numpy as np

from ..._support.checks import Array
from .sample_format import SampleFormat


def looks_like_samples(rows: Array, bits: int, parts: int = 1) -> bool:
    """Tell whether rows of bytes are unlike packed codes.

    A packed code behaves the same wherever it lies in a byte or a word, however its neighbours
    depend on it. The high and the low bits of a sample do not.
    """
    for word in (8, 32):
        span = math.lcm(bits, word)
        stream = np.unpackbits(rows[:, : rows.shape[1] * 8 // span * span // 8], axis=1)
        if bits % 8 == 0 or (count := stream.size // span) < 32:
            continue
        # The order of the bits in a byte decides which codes are neighbours: either may fit.
        orders = (stream, stream.reshape(len(rows), -1, 8)[..., ::-1].reshape(stream.shape))
        if min(_unevenness(one, bits, parts, span) for one in orders) > 0.12 + 2 / count**0.5:
            return True
    return False


def _unevenness(stream: Array, bits: int, parts: int, span: int) -> float:
    traits = [stream, *(stream ^ np.roll(stream, lag, axis=1) for lag in (1, bits * parts))]
    if parts == 2:  # I and Q are not alike, so the next bit tells of a pair only within a code.
        traits[1] = traits[1] * (np.arange(stream.shape[1]) % bits > 0)
    shares = np.reshape(traits, (len(traits), -1, span // bits, bits)).mean(axis=1)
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
    """Warn, and tell, if values by time and channel are more like a signal in another format."""
    if form.packed or len(values) < 32:
        return False
    swapped = form._replace(order="big" if form.order == "little" else "little")
    advice = f"more like a signal in the other byte order; try --format {swapped}"
    if form.kind == "f":
        if (wild := _wild_share(values) - 0.1) <= 0:
            return False
        advice = advice if wild > 4 * _wild_share(values.byteswap()) else "not like floats at all"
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
    """Tell whether integers crowd near both ends of their range, and not just at them."""
    limits = np.iinfo(values.dtype)
    eighth = (limits.max - limits.min) // 8
    low, high = np.mean(values < limits.min + eighth), np.mean(values > limits.max - eighth)
    return bool(low + high > 0.85 and min(low, high) > 0.1 and np.mean(_clipped(values)) < 0.6)


def _clipped(values: Array) -> Array:
    limits = np.iinfo(values.dtype)
    return np.asarray((values <= limits.min + 1) | (values == limits.max))


def _is_simpler_swapped(values: Array) -> bool:
    if (clipped := _clipped(values)).any():  # Those are small values in reverse.
        values = values[~clipped.any(axis=1)]
    if len(values) < 32 or 2 * _span(values) < _span(values.byteswap()):
        return False
    return _bits_needed(values) > _bits_needed(values.byteswap()) + 0.6 + 4 / math.sqrt(values.size)


def _span(values: Array) -> int:
    return int(values.max()) - int(values.min())


def _wild_share(values: Array) -> float:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values)
        if sizes.min() > 1e-20 and sizes.max() < 1e20:
            return 0.0
        # A lost sample is the plain NaN, whose mantissa has one bit set. Misread bytes have any.
        unsigned = values.astype(values.dtype.newbyteorder("=")).view(f"u{values.itemsize}")
        lost = np.isnan(values) & (unsigned % 2**16 == 0)
        sizes = sizes[(values != 0) & ~lost]
        return float(np.sum(~((sizes > 1e-20) & (sizes < 1e20))) / max(len(sizes), 1))


def _bits_needed(values: Array) -> float:
    """Return about the bits per sample that the best linear predictor would leave."""
    counts = values.astype(np.int64) - values[0]
    counts = counts / max(np.gcd.reduce(counts, axis=None), 1)
    spectrum = np.fft.rfft((counts - counts.mean(axis=0)).T * np.hanning(len(counts)))
    return float(np.log2(1 + np.abs(spectrum) / len(counts) ** 0.5).mean())
