"""Real data, against the levels or the figures of an independent NumPy implementation."""

import numpy as np
import pytest
import pywt
from matplotlib.cbook import get_sample_data

import qiht_native as qn
from helpers import allows_doubt
from qiht_native import operators

pytestmark = pytest.mark.slow


def centred_unit(signals):
    signals = signals - signals.mean(axis=-1, keepdims=True)
    return signals / np.linalg.norm(signals, axis=-1, keepdims=True)


@pytest.mark.parametrize(
    ("bits", "m", "k", "of_qiht", "of_recover"),
    [(1, 2048, 64, 13.0, 15.2), (2, 1024, 64, 13.7, 15.8), (4, 512, 80, 16.3, 19.0)],
)
def test_ecg(shared_data, bits, m, k, of_qiht, of_recover):
    windows = np.load(shared_data / "mitbih_100.npy")[: 16 * 1024].reshape(16, 1024)
    basis, q = operators.wavelet(1024, "db4", 6), qn.Quantizer.lloyd_max(bits)
    x, A = basis.adjoint(centred_unit(windows)), operators.gaussian(m, 1024, seed=0) @ basis
    y = q(A.forward(x))
    assert qn.snr(x, qn.qiht(A, y, k, q).x).mean() > of_qiht - 0.5
    assert qn.snr(x, qn.recover(A, y, q).x).mean() > of_recover - 0.5


@allows_doubt
def test_radar(shared_data):
    samples = np.load(shared_data / "radar_iq.npy")[: 14 * 64].astype(float).reshape(14, -1)
    z = (samples / np.sqrt(np.mean(samples**2, axis=1, keepdims=True))).view(complex)
    A, q = operators.fourier((64, 32)), qn.Quantizer([0], [-2, 2])
    dither = np.random.default_rng(0).uniform(-2, 2, samples.shape).view(complex)
    x, y = A.adjoint(z), q(z + dither)
    of_qiht = qn.snr(x, qn.qiht(A, y, 32, q, dither=dither, max_iter=300).x).mean()
    assert of_qiht > 10.6 - 0.5
    assert qn.snr(x, qn.recover(A, y, q, dither=dither).x).mean() > 10.6 + 1


@pytest.mark.parametrize(
    ("bits", "m", "k", "expected"), [(1, 262_144, 8000, 12.0), (3, 65_536, 6000, 12.7)]
)
def test_image(bits, m, k, expected):
    basis, q = operators.wavelet((512, 512), "db4", 5), qn.Quantizer.lloyd_max(bits)
    x, A = (
        basis.adjoint(centred_unit(pywt.data.camera().ravel())),
        operators.dct(m, 512**2, seed=0) @ basis,
    )
    y = q(A.forward(x))
    of_qiht = qn.snr(x, qn.qiht(A, y, k, q, max_iter=100).x)
    assert of_qiht > expected - 0.5
    assert qn.snr(x, qn.recover(A, y, q).x) > of_qiht + 1


@pytest.mark.parametrize("bits", [10, 12, 16])
def test_a_waveform_keeps_the_faint_detail_that_a_fine_converter_measured(bits):
    x = np.fromfile(get_sample_data("membrane.dat", asfileobj=False), "f4")[1024:2048].astype(float)
    x *= 0.9 / np.abs(x).max()
    q = qn.Quantizer.uniform(bits, range=(-1, 1))
    result = qn.recover(operators.identity(1024), q(x), q, prior=qn.priors.Waveform())
    assert qn.snr(x, result.x) > qn.snr(x, q(x)) - 0.5
