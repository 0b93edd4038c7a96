"""The operator of a converter that samples the signal itself."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._support import checks, native
from ._base import Kernel, Operator
from ._tree import Structured


def identity(n: int, *, dtype: DTypeLike = np.float64) -> Operator:
    """Return the identity operator, which measures each sample directly. No matrix is stored.

    With a prior such as `Waveform` or `Image`, ``recover`` then restores a coarsely quantized
    recording or picture.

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


class Identity(Structured):
    """Measures the samples themselves."""

    _row_energy = 1.0

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        return native.kernels(precision).diagonal(np.ones((1, 1), precision), self.shape[0])
