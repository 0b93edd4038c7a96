"""The core's likelihood of a bin, and its two derivatives, against quadrature."""

import numpy as np
import pytest

from qiht_native import Quantizer
from qiht_native._quantizer import native_quantizer
from qiht_native._support import native

NODES, WEIGHTS = np.polynomial.legendre.leggauss(100)


def by_quadrature(low, high, flips, codes):
    """Return log L, its slope and minus its curvature at mu = 0, if u ~ N(mu, 1) fell in a bin.

    The derivatives of the density by mu are u and u^2 - 1 times the density.
    """
    nearest = np.clip(0, low, high)
    reach = 40 / max(abs(nearest), 4)  # Beyond this, the density has fallen by e^-40.
    start, end = max(low - nearest, -reach), min(high - nearest, reach)
    t = (start + end) / 2 + (end - start) / 2 * NODES  # u - nearest.
    masses = (end - start) / 2 * WEIGHTS * np.exp(-t * nearest - t**2 / 2)
    log_chance = np.log(masses.sum()) - (nearest**2 + np.log(2 * np.pi)) / 2
    shift = np.average(t, weights=masses)
    mean, variance = nearest + shift, np.average((t - shift) ** 2, weights=masses)
    if flips == 0:
        return log_chance, mean, 1 - variance
    # A code that is corrupted becomes any of the others.
    chance, stray = np.exp(log_chance), flips / (codes - 1)
    likelihood = (1 - flips) * chance + stray * (1 - chance)
    first, second = (1 - flips - stray) * chance * np.array([mean, mean**2 + variance - 1])
    return np.log(likelihood), first / likelihood, (first / likelihood) ** 2 - second / likelihood


def both(thresholds, codes, means, flips, dtype):
    """Return the three numbers for each measurement: from the core, and by quadrature."""
    edges = np.array([-np.inf, *thresholds, np.inf])
    quantizer = Quantizer(thresholds, [thresholds[0] - 1, *np.nextafter(thresholds, np.inf)])
    table, likelihood = (
        native_quantizer(quantizer, np.dtype(float)),
        native.kernels(dtype).likelihood,
    )
    codes, means = (np.ravel(own) for own in np.broadcast_arrays(codes, means))
    codes, means = codes.astype(np.uint16), means.astype(dtype)
    total, slopes, curvatures = likelihood(table, codes, means, flips)
    logs = [likelihood(table, codes[[i]], means[[i]], flips)[0] for i in range(len(codes))]
    assert total == pytest.approx(sum(logs), rel=1e-5)
    expected = [
        by_quadrature(edges[code] - mean, edges[code + 1] - mean, flips, len(edges) - 1)
        for code, mean in zip(codes, means.astype(float), strict=True)
    ]
    return np.array([logs, slopes, curvatures]), np.transpose(expected)


SINGLE, DOUBLE = np.dtype("f4"), np.dtype("f8")
#: The thresholds are exact in single precision.
TABLES = {
    "signs": [0.0],
    "comparator": [0.75],
    "narrow": [-0.125, 0, 0.0625, 0.25],
    "ordinary": [-1.5, -0.5, 0.25, 2],
    "wide": [-40, -3, 3, 40],
}


@pytest.mark.parametrize(("dtype", "tolerance"), [(SINGLE, 2e-3), (DOUBLE, 1e-9)], ids=str)
@pytest.mark.parametrize("flips", [0, 1e-4, 0.03, 0.4])
@pytest.mark.parametrize("name", TABLES)
def test_open_and_closed_bins_within_eight_deviations(name, flips, dtype, tolerance):
    thresholds = TABLES[name]
    for code in range(len(thresholds) + 1):
        edges = thresholds[max(code - 1, 0) : code + 1]
        means = np.add.outer(edges, np.linspace(-8, 8, 37))
        np.testing.assert_allclose(*both(thresholds, code, means, flips, dtype), 0, tolerance)


@pytest.mark.parametrize(("dtype", "tolerance"), [(SINGLE, 1e-2), (DOUBLE, 1e-5)], ids=str)
@pytest.mark.parametrize("flips", [0, 0.03])
@pytest.mark.parametrize("name", ["signs", "narrow", "ordinary"])
def test_far_tails(name, flips, dtype, tolerance):
    """The core moves a far bin in, to 12 or 1000 deviations, which costs 1 / that squared."""
    means = np.outer([-1, 1], [11, 13, 20, 40, 100, 900, 2e3, 1e5]).reshape(-1, 1)
    codes = np.arange(len(TABLES[name]) + 1)
    np.testing.assert_allclose(*both(TABLES[name], codes, means, flips, dtype), *[tolerance] * 2)


@pytest.mark.parametrize(("dtype", "thinnest"), [(SINGLE, 0.02), (DOUBLE, 1e-5)], ids=str)
@pytest.mark.parametrize("flips", [0, 1e-4])
@pytest.mark.parametrize("width", 2.0 ** np.array([-6, -10, -14, -18]))
def test_thin_bins(width, flips, dtype, thinnest):
    """The core widens a thinner bin, which moves its centre by under half of the new width."""
    means = np.linspace(-4, 4, 33)
    ours, _ = both([0, width], 1, means, flips, dtype)
    moved = [both([0, width], 1, means + s * thinnest, flips, DOUBLE)[1] for s in (-0.5, 0, 0.5)]
    rounding = 30 * np.finfo(dtype).eps / thinnest * (1 + means**2)
    assert (np.min(moved, axis=0) - rounding <= ours).all()
    assert (ours <= np.max(moved, axis=0) + rounding).all()
