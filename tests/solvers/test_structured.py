"""`recover` behind operators that offer their structure, beside calculations that do not use it."""

import numpy as np
import pytest
import pywt
from scipy.interpolate import CubicSpline

import qiht_native as qn
from helpers import allows_doubt, normal, sense
from qiht_native import operators, priors
from qiht_native._analysis import instrument
from routes import Method, methods_of

RNG = np.random.default_rng(0)
GAUSSIAN = np.exp(-0.5 * np.arange(-4, 5) ** 2)
OFFERING = {
    "wide kron": operators.kron(normal(RNG, (12, 16)), normal(RNG, (12, 16))),
    "tall kron": operators.kron(operators.fourier(16), normal(RNG, (24, 12), complex)),
    "fine grid": operators.kron(operators.fourier(16, np.arange(8)), normal(RNG, (12, 16))),
    "uneven kron": operators.kron(normal(RNG, (20, 16)) * np.geomspace(1, 9, 16), np.eye(12)),
    "scaled kron": (2 + 1j) * operators.kron(normal(RNG, (20, 16)), operators.cosine(12)),
    "random circulant": operators.convolution(normal(RNG, 200), 200, "circular"),
    "blur": operators.convolution(GAUSSIAN, 200, "circular"),
    "blur and basis": operators.convolution(GAUSSIAN, 192, "circular") @ operators.wavelet(192),
}


def compressible(count, n):
    rng = np.random.default_rng(1)
    return rng.permuted(normal(rng, (count, n)) / np.arange(1, n + 1), axis=1)


@pytest.mark.parametrize("name", OFFERING)
@pytest.mark.parametrize("kind", ["sparse", "compressible"])
@pytest.mark.parametrize("bits", [3, 8])
@allows_doubt
def test_it_is_as_accurate_as_behind_the_matrix(name, kind, bits):
    op = OFFERING[name]
    x = compressible(24, op.shape[1]) if kind == "compressible" else sense(op, bits, 5, 24).x
    z = op.forward(x)
    q = qn.Quantizer.lloyd_max(bits, z.real.std())
    ours, of_matrix = (qn.snr(x, qn.recover(A, q(z), q).x).mean() for A in (op, op.to_dense()))
    assert ours > of_matrix - 1


def by_message_passing(op):
    """Solve pairs of channels under `Joint`, which starts with message passing behind anything."""
    z = op.forward(compressible(4, op.shape[1])[:, None] * [[1], [-0.7]])
    q = qn.Quantizer.lloyd_max(3, z.real.std())
    result, methods = methods_of(qn.recover, op, q(z), q, prior=priors.Joint(), tol=0.005)
    assert (methods == Method.MESSAGE_PASSING).all()
    return result


@pytest.mark.parametrize("name", ["tall kron", "scaled kron", "random circulant"])
def test_the_step_by_its_svd_is_the_step_by_factors_of_the_matrix(name):
    op = OFFERING[name]
    ours, expected = by_message_passing(op), by_message_passing(qn.as_operator(op.to_dense()))
    assert np.linalg.norm(ours.x - expected.x) < 0.3 * np.linalg.norm(expected.std)


@pytest.mark.parametrize(("snr", "least"), [(0, 5), (10, 11)])
def test_a_channel_is_estimated_by_message_passing_alone(snr, least):
    rng, noise = np.random.default_rng(2), 10 ** (-snr / 20)
    paths = np.exp(1j * np.pi * np.arange(64)[:, None, None, None] * rng.uniform(-1, 1, (6, 16, 3)))
    x = np.fft.fft((normal(rng, (6, 16, 3), complex) * paths).sum(axis=-1), axis=0, norm="ortho")
    x = x.swapaxes(0, 1).reshape(6, -1) / np.sqrt(48)
    op = operators.kron(operators.fourier(64), 1j ** rng.integers(4, size=(32, 16)))
    q = qn.Quantizer.lloyd_max(2, np.hypot(1, noise))
    y = q(op.forward(x) + noise * normal(rng, (6, 2048), complex))
    result, methods = methods_of(qn.recover, op, y, q, noise=noise)
    linear = np.linalg.lstsq(op.to_dense(), y.T, rcond=None)[0].T
    assert (methods == Method.MESSAGE_PASSING).all()
    assert qn.snr(x, result.x, angular=False).mean() > max(least, qn.snr(x, linear).mean() + 3)


def test_preconditioned_conjugate_gradients_find_what_the_factors_do(monkeypatch):
    kernel = normal(np.random.default_rng(3), 300)
    expected = by_message_passing(operators.convolution(kernel, 400))
    monkeypatch.setattr(instrument, "_LARGEST_RANK", 0)
    ours = by_message_passing(operators.convolution(kernel, 400))
    assert np.linalg.norm(ours.x - expected.x) < 0.3 * np.linalg.norm(expected.std)


@pytest.mark.parametrize("mode", ["circular", "same", "full"])
@pytest.mark.parametrize(
    "kernel", [np.outer(GAUSSIAN, GAUSSIAN), np.eye(7)], ids=["round", "moved"]
)
def test_deblurring_beats_the_best_smooth_solution(mode, kernel):
    x = pywt.data.camera()[64:256:6, 160:352:6].ravel() / 256
    op, q = (
        operators.convolution(kernel / kernel.sum(), (32, 32), mode),
        qn.Quantizer.uniform(8, range=(0, 1)),
    )
    y, A, step = q(op.forward(x)), op.to_dense(), np.diff(np.eye(32), axis=0)
    rough = np.kron(step.T @ step, np.eye(32)) + np.kron(np.eye(32), step.T @ step)
    smooth = [np.linalg.solve(A.T @ A + w * rough, y @ A) for w in np.logspace(-6, -2, 9)]
    ours = qn.recover(op, y, q, prior=priors.Image((32, 32))).x
    assert np.linalg.norm(ours - x) < min(np.linalg.norm(other - x) for other in smooth)


@pytest.mark.parametrize("recover", [qn.recover, qn.reference.recover], ids=["core", "reference"])
@pytest.mark.parametrize(("bits", "share"), [(8, 0.03), (12, 0.1)])
def test_a_clipped_sound_is_restored_better_than_by_a_spline(recover, bits, share):
    t = np.arange(1200) / 8000
    x = sum(np.exp(-3 * k * t) * np.sin(2 * np.pi * 147 * k * t + k * k) / k for k in range(1, 7))
    limit = np.quantile(abs(x), 1 - share)
    q = qn.Quantizer.uniform(bits, range=(-limit, limit))
    y = q(x)
    kept = abs(y) < q.levels[-1]
    spline = CubicSpline(t[kept], y[kept], extrapolate=False)(t)
    ours = recover(operators.identity(1200), y, q, prior=priors.Waveform()).x
    assert np.linalg.norm(ours - x) < np.linalg.norm(np.where(np.isnan(spline), y, spline) - x)
