"""The conventions in which converters number their bins."""

import numpy as np

from .._support.checks import Array

CODINGS = ("offset", "twos-complement", "sign-magnitude", "gray")


def bins_of(coding: str, bits: int) -> Array:
    """Return for each stored code the number of its bin, counted from the lowest."""
    codes, half = np.arange(2**bits), 2 ** (bits - 1)
    if coding == "twos-complement":
        return np.asarray(codes ^ half)
    if coding == "sign-magnitude":  # The leading bit marks a negative value.
        return np.asarray(np.where(codes < half, half + codes, 2 * half - 1 - codes))
    if coding == "gray":
        return np.argsort(codes ^ (codes >> 1))
    return codes
