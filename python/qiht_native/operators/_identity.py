"""The operator of a converter that samples the signal itself."""

import numpy as np
from numpy.typing import DTypeLike

from .._support import checks
from .._support.checks import Array
from ._base import Operator


def identity(n: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Measure each sample of a signal as it is. No matrix is stored.

    With a prior for samples, ``recover`` then restores a coarsely quantized recording or picture.

    Parameters
    ----------
    n : int
        The length of a signal.
    dtype : dtype
        Sets the precision.

    Returns
    -------
    Operator

    Examples
    --------
    >>> identity(3).forward([1, 2, 3])
    array([1., 2., 3.])
    """
    n = checks.integer("n", n, 1, checks.MAX_LENGTH)
    return Identity((n, n), checks.float_dtype(dtype))


class Identity(Operator):
    """Measures the samples themselves."""

    _row_energy = 1.0

    def _forward(self, x: Array) -> Array:
        return x.copy()

    def _adjoint(self, r: Array) -> Array:
        return r.copy()

    def _column_norms(self) -> Array:
        return np.ones(self.shape[1])
