"""Keeps the noise on a weak column from becoming a huge entry.

With normalised columns, a weak one is chosen as often as any other to explain noise. Its entry is
small in the normalised units, but huge in the user's units.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.norms import norms
from .._support.parts import split_parts

# Explained in cpp/qiht/analysis/preconditioner.hpp.
_WEAK = 10

# Explained in cpp/qiht/thresholding/weak_columns.hpp.
_MARGIN = 4


def unseen_entries(x: Array, scales: Array, z: Array, y: Array) -> Array:
    """Find the entries within the noise, on columns too weak to show an entry of typical size.

    `x` has been multiplied by the `scales` of the columns. It predicts `z` for the values `y`.
    """
    if not _WEAK * scales.min() < np.quantile(scales, 0.75):
        return np.zeros(len(x), bool)
    z, y = (split_parts(v).astype(float).ravel() for v in (z, y))
    # This takes out any difference of amplitude, which signs leave open.
    noise = norms(z - y * (norms(z) / norms(y))) / math.sqrt(len(z))
    limit = noise * math.sqrt(2 * math.log(len(x)) + _MARGIN)
    seen, scales = np.abs(x) > limit, scales / scales.max()
    typical = norms(seen * x / scales) / np.sqrt(seen.sum())
    return np.asarray((x != 0) & ~seen & (limit / scales > typical))
