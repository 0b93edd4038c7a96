"""The quantizers of least mean squared error, for a standard Gaussian or for data."""

import functools
import math
from statistics import NormalDist

import numpy as np

from .._support.checks import Array


def midpoints(levels: Array) -> Array:
    """Return the thresholds midway between `levels`; symmetric levels give exactly 0."""
    return np.asarray(levels[:-1] / 2 + levels[1:] / 2)


@functools.cache
def lloyd_max_levels(bits: int) -> Array:
    """Solve Lloyd and Max's conditions for N(0, 1) on the positive half, and mirror it.

    Each edge must be midway between the means of its two bins. That couples only neighbours, so
    Newton's method needs one tridiagonal solve per step.
    """
    half = 2 ** (bits - 1)
    # At high resolution the best edges are the quantiles of N(0, 3).
    quantile = NormalDist(0, math.sqrt(3)).inv_cdf
    edges = np.array([quantile(0.5 + i / (2 * half)) for i in range(half)])
    for _ in range(20 if half > 1 else 0):
        mass, means = _bin_moments(edges)
        inner = edges[1:]
        # How far the means below and above an edge move when it does.
        below = _density(inner) * (inner - means[:-1]) / mass[:-1]
        above = _density(inner) * (means[1:] - inner) / mass[1:]
        change = _solve_tridiagonal(
            -above[:-1] / 2, 1 - (below + above) / 2, -below[1:] / 2, midpoints(means) - inner
        )
        edges[1:] += change
        if np.abs(change).max() < 1e-8:
            break
    means = _bin_moments(edges)[1]
    return np.concatenate([-means[::-1], means])


@functools.cache
def uniform_step(bits: int) -> float:
    """Return the step of the uniform quantizer of least error for N(0, 1)."""
    index = np.arange(2 ** (bits - 1))
    low, high = 2 / 2**bits, 14 / 2**bits
    for _ in range(44):
        step = (low + high) / 2
        mass, means = _bin_moments(index * step)
        error_slope = np.sum((index + 0.5) * mass * ((index + 0.5) * step - means))
        low, high = (low, step) if error_slope > 0 else (step, high)
    return float(low + high) / 2


def fitted_levels(values: Array, counts: Array, size: int) -> Array:
    """Run Lloyd's iteration on increasing `values`, each seen `counts` times, for `size` levels."""
    scale = np.abs(values).max()
    centre = np.median(values / scale)
    points = values / scale - centre
    weights = np.concatenate([[0], np.cumsum(counts)])
    sums = np.concatenate([[0], np.cumsum(counts * points)])

    def without_empty_bins(cuts: Array) -> Array:
        order = np.arange(1, size)
        slack = np.clip(np.maximum.accumulate(cuts - order), 0, len(points) - size)
        return np.concatenate([[0], slack + order, [len(points)]])

    # The start spaces the bins by the cube root of the density, which is best at high resolution.
    spacing = np.cumsum(np.cbrt((counts[:-1] + counts[1:]) * np.diff(points) ** 2))
    cuts = without_empty_bins(np.searchsorted(spacing, spacing[-1] * np.arange(1, size) / size) + 1)
    for _ in range(max(100, 2**20 // max(size, 64))):
        means = np.diff(sums[cuts]) / np.diff(weights[cuts])
        previous, cuts = cuts, without_empty_bins(np.searchsorted(points, midpoints(means)))
        if np.array_equal(previous, cuts):
            break
    means = (np.add.reduceat(counts * points, cuts[:-1]) / np.diff(weights[cuts]) + centre) * scale
    return np.asarray(np.clip(means, values[cuts[:-1]], values[cuts[1:] - 1]))


def _density(t: Array) -> Array:
    return np.asarray(np.exp(-t * t / 2) / math.sqrt(2 * math.pi))


def _bin_moments(edges: Array) -> tuple[Array, Array]:
    """Return the Gaussian mass and mean of the bin above each edge; the last has no upper edge.

    Differences of erfc would cancel on narrow bins, where quadrature is exact to rounding.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12 if len(edges) < 1024 else 6)
    centres, radii = midpoints(edges), np.diff(edges) / 2
    density = _density(centres[:, None] + radii[:, None] * nodes) * weights
    total = density.sum(axis=1)
    tail = math.erfc(edges[-1] / math.sqrt(2)) / 2
    means = centres + radii * (density * nodes).sum(axis=1) / total
    return np.append(total * radii, tail), np.append(means, _density(edges[-1]) / tail)


def _solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Eliminate without pivoting, which a diagonally dominant matrix does not need."""
    below, pivots, above, x = (band.tolist() for band in (lower, diagonal, upper, right))
    for i in range(1, len(x)):
        factor = below[i - 1] / pivots[i - 1]
        pivots[i] -= factor * above[i - 1]
        x[i] -= factor * x[i - 1]
    x[-1] /= pivots[-1]
    for i in reversed(range(len(x) - 1)):
        x[i] = (x[i] - above[i] * x[i + 1]) / pivots[i]
    return np.array(x)
