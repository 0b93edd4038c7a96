"""Codes as a stream of bits."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._quantizer import MAX_BITS, checked_codes
from ._support import checks
from ._support.checks import Array

BitOrder = Literal["big", "little"]


def pack_codes(codes: ArrayLike, bits: int, bitorder: BitOrder = "big") -> Array:
    """Pack the codes of each signal into bytes, with no gaps.

    Parameters
    ----------
    codes : array_like of int, shape (..., count)
        From 0 to ``2**bits - 1``. A complex code counts as two: real, then imaginary.
    bits : int
        Per code, from 1 to 16.
    bitorder : {"big", "little"}
        With "big", a code's highest bit comes first and bytes fill from their highest bit. With
        "little", both go from the lowest.

    Returns
    -------
    ndarray of uint8, shape (..., ceil(count * bits / 8))
        Each signal starts on a new byte, and its last byte is padded with zeros.

    Examples
    --------
    >>> pack_codes([1, 2, 3, 0, 3], bits=2)
    array([108, 192], dtype=uint8)
    """
    shifts = _shifts(bits, bitorder)
    parts = checked_codes(codes, 2 ** len(shifts))
    if parts.ndim == 1:
        raise ValueError("codes must have at least one axis, got a scalar")
    *leading, count, width = parts.shape
    stream = np.empty((*leading, count, width, len(shifts)), np.uint8)
    for place, shift in enumerate(shifts):
        stream[..., place] = parts >> shift & 1
    rows = stream.reshape(*leading, count * width * len(shifts))
    return np.packbits(rows, axis=-1, bitorder=bitorder)


def unpack_codes(
    data: ArrayLike | bytes, bits: int, count: int, bitorder: BitOrder = "big"
) -> Array:
    """Read codes that `pack_codes`, or a converter, packed.

    Parameters
    ----------
    data : bytes or array_like of uint8, shape (..., size)
        The packed signals.
    bits : int
        Per code, from 1 to 16.
    count : int
        How many codes to read from the start of each signal.
    bitorder : {"big", "little"}
        As for `pack_codes`.

    Returns
    -------
    ndarray, shape (..., count)
        uint8 up to 8 bits, and uint16 above.
    """
    shifts = _shifts(bits, bitorder)
    count = checks.integer("count", count, 0)
    if isinstance(data, bytes | bytearray | memoryview):
        data = np.frombuffer(bytes(data), np.uint8)
    array = checks.signals("data", data)
    if array.dtype.kind not in ("iu" if array.size else "iuf"):
        raise TypeError(f"data must be bytes or an array of uint8, got dtype {array.dtype}")
    if array.size and not 0 <= int(array.min()) <= int(array.max()) <= 255:
        raise ValueError(f"data must be bytes, got values from {array.min()} to {array.max()}")
    needed = -(-count * len(shifts) // 8)
    if array.shape[-1] < needed:
        raise ValueError(
            f"data has {array.shape[-1]} bytes per signal, "
            f"but count={count} codes of {bits} bits need {needed}"
        )
    stream = np.unpackbits(
        array.astype(np.uint8, copy=False), axis=-1, count=count * len(shifts), bitorder=bitorder
    ).reshape(*array.shape[:-1], count, len(shifts))
    codes = np.zeros(stream.shape[:-1], np.uint8 if len(shifts) <= 8 else np.uint16)
    for place, shift in enumerate(shifts):
        codes |= stream[..., place].astype(codes.dtype) << shift
    return codes


def _shifts(bits: int, bitorder: str) -> range:
    """Return the place value, as a shift, of each bit of a code in the order of the stream."""
    bits = checks.integer("bits", bits, 1, MAX_BITS)
    if not isinstance(bitorder, str) or bitorder not in ("big", "little"):
        raise ValueError(f"bitorder must be 'big' or 'little', got {bitorder!r}")
    return range(bits) if bitorder == "little" else range(bits)[::-1]
