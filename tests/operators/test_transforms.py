"""The core's transforms are those of SciPy and PyWavelets, at awkward sizes."""

import warnings

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.signal

from helpers import normal
from qiht_native import operators

# Every radix, primes on both sides of the largest, and lengths that fold badly or not at all.
LENGTHS = [*range(1, 41), 49, 64, 65, 67, 74, 81, 121, 125, 128, 202, 243, 256, 961, 1000, 1009]
LENGTHS += [37 * 41, 2 * 2053, 4097, 6006, 2**15, 65537]
GRIDS = [(1, 1), (1, 70), (70, 1), (2, 3), (3, 200), (200, 3), (17, 33), (37, 43), (48, 80)]
GRIDS += [
    (9, 5000),
    (5000, 9),
    (4099, 2),
    (256, 256),
    (5, 6, 7),
    (20, 17, 3),
    (2, 67, 32),
    (2,) * 7,
]
PRECISIONS = {"f": 3e-6, "d": 1e-13}


def assert_near(actual, expected, precision):
    error = np.linalg.norm(actual.ravel() - expected.ravel())
    assert error <= PRECISIONS[precision] * np.linalg.norm(expected)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("shape", LENGTHS + GRIDS, ids=str)
def test_fourier_and_cosine_are_scipys(shape, precision):
    x = normal(np.random.default_rng(0), shape, complex)
    for op, forward, adjoint in [
        (operators.fourier(shape, dtype=precision), scipy.fft.ifftn, scipy.fft.fftn),
        (operators.cosine(shape, dtype=precision), scipy.fft.idctn, scipy.fft.dctn),
    ]:
        assert_near(op.forward(x.ravel()), forward(x, norm="ortho"), precision)
        assert_near(op.adjoint(x.ravel()), adjoint(x, norm="ortho"), precision)


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", ["haar", "db2", "db3", "sym8", "coif17"])
@pytest.mark.parametrize(
    ("shape", "level"),
    [
        ((2,), 1),
        ((7,), 0),
        ((24,), 3),
        ((64,), 6),
        ((1026,), 1),
        ((4120,), 3),
        ((2, 2), 1),
        ((4, 1100), 2),
        ((72, 40), 3),
        ((136, 2), 1),
        ((12, 4, 20), 2),
        ((4, 4, 4, 8), 2),
    ],
    ids=str,
)
def test_wavelets_are_those_of_pywavelets(shape, level, name, precision):
    x = normal(np.random.default_rng(0), shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of levels at which the filter is longer than the signal.
        coefficients, places = pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", level))
    samples = pywt.waverecn(pywt.array_to_coeffs(x, places), name, "periodization")
    op = operators.wavelet(shape, name, level, dtype=precision)
    assert_near(op.adjoint(x.ravel()), coefficients, precision)
    assert_near(op.forward(x.ravel()), samples, precision)


def convolved(x, kernel, mode):
    if mode != "circular":
        return scipy.signal.convolve(x, kernel, mode, method="direct")
    margins = [(k // 2, (k - 1) // 2) for k in kernel.shape]
    return convolved(np.pad(x, margins, "wrap"), kernel, "valid")


def kernel_of(kind, shape, rng):
    if kind == "separable":
        return np.outer(normal(rng, shape[0]), normal(rng, shape[1:])).reshape(shape)
    kernel = normal(rng, shape, complex if kind == "complex" else float)
    return (
        kernel * (rng.random(shape) < 0.1) + np.eye(1, kernel.size).reshape(shape)
        if kind == "gaps"
        else kernel
    )


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("kind", ["real", "complex", "separable", "gaps"])
@pytest.mark.parametrize("mode", ["same", "full", "valid", "circular"])
@pytest.mark.parametrize(
    ("shape", "taps"),
    [
        ((1,), (1,)),
        ((9,), (4,)),
        ((5,), (12,)),
        ((4200,), (7,)),
        ((301,), (150,)),
        ((1000,), (1000,)),
        ((50,), (333,)),
        ((6, 7), (1, 2)),
        ((33, 1), (5, 1)),
        ((20, 70), (4, 5)),
        ((37, 41), (13, 12)),
        ((30, 32), (30, 32)),
        ((3, 4), (14, 15)),
        ((140, 3), (120, 2)),
    ],
    ids=str,
)
def test_convolution_is_scipys(shape, taps, mode, kind, precision):
    rng = np.random.default_rng(0)
    kernel, x = kernel_of(kind, taps, rng), normal(rng, shape, complex)
    op, expected = (
        operators.convolution(kernel, shape, mode, dtype=precision),
        convolved(x, kernel, mode),
    )
    assert op.shape == (expected.size, x.size)
    assert_near(op.forward(x.ravel()), expected, precision)
    r = normal(rng, expected.size, complex)
    gap = np.vdot(op.adjoint(r), x.ravel()) - np.vdot(r, expected.ravel())
    assert abs(gap) <= 10 * PRECISIONS[precision] * np.linalg.norm(expected) * np.sqrt(r.size)


def test_a_kernel_that_is_only_nearly_separable_is_kept_as_it_is():
    kernel = np.outer(np.hanning(9), np.hanning(7)) + 1e-11 * np.eye(9, 7)
    x = normal(np.random.default_rng(0), (20, 20))
    assert_near(
        operators.convolution(kernel, x.shape).forward(x.ravel()), convolved(x, kernel, "same"), "d"
    )
