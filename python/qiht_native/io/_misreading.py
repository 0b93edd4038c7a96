"""Signs that a file without a header is not what it is taken for."""

import math
import warnings

import numpy as np

from .._support.checks import Array
from ._sample_format import SampleFormat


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


def notice_byte_order(name: str, values: Array, form: SampleFormat) -> None:
    """Warn if values, by time and channel, are more like a signal with their bytes reversed."""
    if form.packed or form.bits <= 8 or len(values) < 32:
        return
    if form.kind == "f":
        wrong = (wild := _wild_share(values) - 0.1) > 0 and wild > 4 * _wild_share(
            values.byteswap()
        )
    else:
        # Clipped values are small ones in reverse.
        limits = np.iinfo(values.dtype)
        clipped = (values <= limits.min + 1) | (values == limits.max)
        values = values[~clipped.any(axis=1)] if clipped.any() else values
        wrong = len(values) >= 32 and _step_bits(values) > _step_bits(values.byteswap()) + 0.7
    if wrong:
        other = form._replace(order="big" if form.order == "little" else "little")
        warnings.warn(
            f"{name} looks like noise as {form}, and more like a signal in the other byte order; "
            f"try --format {other}, or check the header's length",
            stacklevel=2,
        )


def _wild_share(values: Array) -> float:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        return float(np.sum(~((sizes > 1e-20) & (sizes < 1e20))) / max(len(sizes), 1))


def _step_bits(values: Array) -> float:
    """Return the bits that the change from one sample to the next takes, on average."""
    steps = np.abs(np.diff(values.astype(np.int64), axis=0))
    return float(np.log2(1 + steps / max(np.gcd.reduce(steps, axis=None), 1)).mean())
