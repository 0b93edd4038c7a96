"""Random sparse signals, and hard thresholding."""

import numpy as np
from numpy.typing import ArrayLike

from ._support import checks, native
from ._support.checks import Array
from ._support.machine import require_memory
from ._support.parts import join_parts, split_parts


def hard_threshold(x: ArrayLike, k: int) -> Array:
    """Keep the `k` entries of largest magnitude in each signal, and zero the rest.

    Parameters
    ----------
    x : array_like, shape (..., n)
        Finite, real or complex.
    k : int
        From 1 to n. Ties go to the lower index.

    Returns
    -------
    ndarray, shape (..., n)
        In single precision if `x` is, and otherwise in double.

    Examples
    --------
    >>> hard_threshold([1.0, -3.0, 2.0, -2.0], k=2)
    array([ 0., -3.,  2.,  0.])
    """
    array = checks.signals("x", x)
    n = checks.integer("the length of x", array.shape[-1], 1, checks.MAX_LENGTH)
    k = checks.integer("k", k, 1, n)
    dtype = checks.precision(array.dtype)
    require_memory(array.size * dtype.itemsize, f"x, of shape {array.shape},")
    rows = split_parts(checks.contiguous(array, dtype).reshape(-1, n))
    kept = np.zeros(rows.shape, rows.dtype)
    if not native.kernels(dtype).hard_threshold(rows, k, kept):
        checks.not_finite("x", array, dtype)
    return join_parts(kept).reshape(array.shape)


def sparse_signals(
    n: int, k: int, count: int | None = None, seed: int | np.random.Generator | None = None
) -> Array:
    """Draw unit-norm signals with `k` non-zero entries, as in the paper's experiments.

    The support is uniform among those of size `k`, and the values are uniform on the sphere.

    Parameters
    ----------
    n : int
        The length of a signal.
    k : int
        From 1 to n.
    count : int, optional
        How many to draw. By default one, with no batch axis.
    seed : int or numpy.random.Generator, optional
        By default, fresh entropy.

    Returns
    -------
    ndarray, shape (n,) or (count, n)
    """
    n = checks.integer("n", n, 1, checks.MAX_LENGTH)
    k = checks.integer("k", k, 1, n)
    rows = 1 if count is None else checks.integer("count", count, 0, 2**60)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        seed = checks.integer("seed", seed, 0)
    require_memory(rows * n * 8, f"count={rows} signals of length n={n}")
    rng = np.random.default_rng(seed)
    x = np.zeros((rows, n))
    for signal in x:
        values = rng.standard_normal(k)
        signal[rng.choice(n, k, replace=False)] = values / np.linalg.norm(values)
    return x[0] if count is None else x
