"""Problems that have a right answer, though they are not the paper's."""

import numpy as np
import pylops
import pytest
import pywt
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

import qiht_native as qn
from helpers import allows_doubt, gaussian_case, normal
from qiht_native import Quantizer, operators


def decibels(x, estimate):
    return qn.snr(x, estimate, angular=False).mean()


def full_range(z, bits):
    return Quantizer.uniform(bits, step=2.02 * max(abs(z.real).max(), abs(z.imag).max()) / 2**bits)


def coarse_sensor(kind):
    """Return an operator on 16 x 16 pictures."""
    walsh, t, f = scipy.linalg.hadamard(16), np.arange(16), np.fft.fftfreq(16)
    walsh = walsh[np.argsort(np.sum(np.diff(walsh) != 0, axis=1))][:8]
    if kind == "k-space":
        return operators.fourier((16, 16), np.flatnonzero(np.hypot(f, f[:, None]) < 0.3))
    rows = {
        "walsh": walsh,
        "haar": operators.wavelet(16, "haar", 4).H.to_dense()[:8],
        "low-pass": np.exp(-((t[::2, None] - t) ** 2) / 2),
    }[kind]
    return qn.as_operator(np.kron(rows, rows))


@pytest.mark.parametrize("kind", ["walsh", "haar", "low-pass", "k-space"])
@pytest.mark.parametrize("basis", ["cosine", "db2", "haar"])
@pytest.mark.parametrize("bits", [6, 12])
@allows_doubt
def test_no_solver_falls_far_under_the_linear_estimate(kind, basis, bits):
    pictures = pywt.data.aero().reshape(2, 16, 16, 2, 16, 16).mean(axis=(2, 5)).swapaxes(1, 2)
    pictures, sensor = pictures.reshape(4, 256), coarse_sensor(kind)
    pictures -= pictures.mean(axis=1, keepdims=True)
    basis = (
        operators.cosine((16, 16)) if basis == "cosine" else operators.wavelet((16, 16), basis, 2)
    )
    A, x, z = sensor @ basis, basis.adjoint(pictures), sensor.forward(pictures)
    q = full_range(z, bits)
    linear = decibels(pictures, (q(z) @ np.linalg.pinv(sensor.to_dense()).T).real)
    result = qn.recover(A, q(z), q, real=True)
    assert decibels(x, result.x) > linear - 1
    assert np.sum((result.x - x) ** 2) < 2 * np.sum(result.std**2)
    assert decibels(x, qn.qiht(A, q(z), 48, q, real=True).x) > linear - 3
    assert decibels(x, qn.iht(A, q(z), 48, real=True).x) > linear - 3


@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("kind", ["sparse", "many entries", "directions"])
def test_more_bits_are_never_worse(kind, noise):
    rng = np.random.default_rng(0)
    A, x = (
        normal(rng, (100, 160), "f4"),
        qn.sparse_signals(160, 4 if kind == "sparse" else 30, 16, 1),
    )
    if kind == "directions":
        A, x = operators.fourier(60, np.arange(20)).to_dense(), np.zeros((16, 60), complex)
        x[range(16), range(16)], x[range(16), range(30, 46)] = 1j, 0.7
    z = x @ A.T
    z = z + noise * z.std() * normal(rng, z.shape, z.dtype)
    results = [qn.recover(A, (q := full_range(z, bits))(z), q) for bits in (6, 10, 12, 16)]
    assert (np.diff([decibels(x, result.x) for result in results]) > -0.5).all()
    assert not any((result.status == qn.Status.DIVERGED).any() for result in results)


@pytest.mark.parametrize("solver", [qn, qn.reference])
@pytest.mark.parametrize("bits", [1, 2, 4])
def test_a_tone_far_below_the_noise_is_found(bits, solver):
    basis, q, x = operators.cosine(3000), Quantizer.lloyd_max(bits), np.zeros((6, 3000))
    x[:, 1234] = -13
    y = q(basis.forward(x) + normal(np.random.default_rng(0), x.shape))
    for result in solver.qiht(basis, y, 1, q), qn.recover(basis, y, q):
        assert (np.argmin(result.x, axis=1) == 1234).all()
        assert bits == 1 or decibels(x, result.x) > 12


def test_a_few_huge_measurements_are_not_taken_for_corrupted():
    picture = pywt.data.ascent().reshape(32, 16, 32, 16).mean(axis=(1, 3)).ravel()
    haar, basis = operators.wavelet((32, 32), "haar", 3), operators.cosine((32, 32))
    q = Quantizer.fit(haar.adjoint(picture), 5)
    y = q(haar.adjoint(picture))
    result = qn.recover(haar.H @ basis, y, q)
    assert result.flips == 0
    assert decibels(picture, basis.forward(result.x)) > decibels(picture, haar.forward(y)) - 6


@pytest.mark.parametrize("volts", [1e-3, 1e3])
@pytest.mark.parametrize("bits", [2, 4])
def test_the_thresholds_carry_the_scale(bits, volts):
    A, _, k, _, x = gaussian_case(m=200)
    natural = Quantizer.uniform(bits, step=4 * volts / 2**bits)
    nominal = Quantizer(natural.thresholds, np.arange(1 - 2**bits, 2**bits, 2))
    codes = natural.encode(volts * x @ A.T)
    for solve in (lambda q: qn.qiht(A, codes, k, q)), (lambda q: qn.recover(A, codes, q)):
        np.testing.assert_allclose(solve(nominal).x / volts, solve(natural).x / volts, atol=1e-6)
        assert decibels(volts * x, solve(nominal).x) > 25


@pytest.mark.parametrize("volts", [1e-3, 1e3])
def test_so_does_the_one_threshold_of_a_comparator(volts):
    A, _, k, _, x = gaussian_case(m=600)
    q = Quantizer([0.8 * volts], [-1, 1])
    codes = q.encode(volts * x @ A.T)
    for result in qn.qiht(A, codes, k, q), qn.recover(A, codes, q):
        assert decibels(volts * x, result.x) > 25


@pytest.mark.parametrize("name", ["qiht", "iht", "recover", "twin"])
def test_columns_may_have_units_of_their_own(name):
    A, y, k, q, x = gaussian_case(4, 200, 300, 8, count=24)
    units = np.random.default_rng(0).permutation(np.geomspace(1, 1e4, 300))
    solve = {
        "qiht": lambda A: qn.qiht(A, y, k, q),
        "iht": lambda A: qn.iht(A, y, k),
        "recover": lambda A: qn.recover(A, y, q),
        "twin": lambda A: qn.reference.recover(A, y, q),
    }[name]
    assert decibels(x, solve(A * units).x * units) > decibels(x, solve(A).x) - 1.5


@pytest.mark.parametrize("real", [False, True])
def test_a_users_operator_on_real_signals_is_as_good_as_its_matrix(real):
    A, y, k, q, _ = gaussian_case(dtype=complex, complex_signal=False)
    theirs = LinearOperator(
        A.shape, lambda v: A @ v.real, lambda r: (r @ A.conj()).real, dtype=complex
    )
    np.testing.assert_allclose(
        qn.recover(theirs, y, q, real=real).x, qn.recover(A, y, q, real=True).x, atol=1e-6
    )
    np.testing.assert_allclose(
        qn.iht(theirs, y, k, real=real).x, qn.iht(A, y, k, real=True).x, atol=1e-3
    )


def test_its_adjoint_may_leave_the_imaginary_part_in():
    A, y, k, q, x = gaussian_case(dtype=complex, complex_signal=False)
    theirs = LinearOperator(A.shape, lambda v: A @ v.real, lambda r: r @ A.conj(), dtype=complex)
    result = qn.qiht(theirs, y, k, q)
    assert result.x.dtype == float
    assert decibels(x, result.x) > 28


def test_a_real_linear_operator_on_complex_signals_is_refused():
    with pytest.raises(ValueError, match="only real-linear"):
        qn.as_operator(pylops.signalprocessing.FFT(32, real=True).H)
