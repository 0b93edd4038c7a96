"""What each prior gains on the signals that it is for."""

import threading

import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.ndimage
import scipy.sparse
from skimage.restoration import denoise_tv_chambolle

import qiht_native as qn
from helpers import allows_doubt, awkward_matrix, normal
from qiht_native import Quantizer, operators
from qiht_native.priors import Denoiser, Image, Joint, Learned, Sparse, Waveform

HARD_ROWS = [(1, 128), (1, 256), (2, 128), (3, 96)]
DB4 = operators.wavelet(1024, "db4", 6)


def unit(x):
    x = x - x.mean(axis=-1, keepdims=True)
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def camera(size):
    return pywt.data.camera().reshape(size, -1, size, 512 // size).mean(axis=(1, 3)).ravel() / 255


def quantizer_for(z, bits):
    return Quantizer.lloyd_max(bits, np.sqrt(np.mean(z.real**2)))


def solved(A, x, bits, basis=None, **options):
    """Return the mean SNR. With a prior, nothing may be doubted, and std has to fit the error."""
    A = qn.as_operator(A)
    q = quantizer_for(z := A.forward(x), bits)
    result = qn.recover(A if basis is None else A @ basis, q(z), q, **options)
    if "prior" in options and bits > 1:
        assert result.doubtful.mean() < 0.1
        assert 0.5 < np.sum(np.abs(result.x - x) ** 2) / np.sum(result.std**2) < 2.5
    return qn.snr(x, result.x if basis is None else basis.forward(result.x)).mean()


def gaussian(m, n=1024):
    return operators.gaussian(m, n, 0, dtype="f4")


def channels(scenes, count=8, n=1024, k=16, dtype=float):
    support = qn.sparse_signals(n, k, scenes, seed=1)[:, None] != 0
    x = support * normal(np.random.default_rng(0), (scenes, count, n), dtype)
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def total_variation(noisy, sigma):
    side = round(noisy.shape[1] ** 0.5)
    pairs = zip(noisy.reshape(-1, side, side), sigma, strict=True)
    return [denoise_tv_chambolle(v, 0.8 * s, eps=0, max_num_iter=30).ravel() for v, s in pairs]


@pytest.mark.slow
def test_waveform_and_learned_beat_wavelets_on_an_ecg(shared_data):
    windows = unit(np.load(shared_data / "mitbih_100.npy").reshape(64, 1024))
    priors, x, gains = (Waveform(), Learned.fit(windows[16:])), windows[:16], []
    for bits, m in [(1, 2048), (2, 1024), (4, 512), (2, 512), (4, 256)]:
        A = gaussian(m)
        gains += [[solved(A, x, bits, prior=p) for p in priors] - solved(A, x, bits, DB4)]
    assert (np.mean(gains, axis=0) > [3.8, 6]).all()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [700, 1024])
def test_waveform_follows_what_oscillates(dtype, n):
    t = np.arange(n)
    x = np.exp(1j * (0.9 * t + 2e-4 * t**2)) + np.exp(2.2j * t - t / 400)
    x = x if dtype is complex else x.real
    assert solved(operators.gaussian(n // 3, n, 0, dtype=dtype), x, 3, prior=Waveform()) > 15


@pytest.mark.slow
def test_image_beats_wavelets_on_a_picture():
    x, basis, gains = unit(camera(256)), operators.wavelet((256, 256), "db4", 5, dtype="f4"), []
    for bits, m in [(1, 65536), (3, 16384)]:
        A = operators.hadamard(m, 65536, 0, dtype="f4")
        gains += [solved(A, x, bits, prior=Image((256, 256))) - solved(A, x, bits, basis)]
    assert np.mean(gains) > 3.4


@pytest.mark.parametrize("shape", [(37, 53), (53, 37), (30, 22, 3)])
def test_an_image_may_have_any_shape(shape):
    x = (
        camera(64).reshape(64, 64)[: shape[0], : shape[1], None]
        * [1, 0.7, 0.4][: sum(shape[2:]) or 1]
    )
    assert solved(operators.dct(x.size // 3, x.size, 0), x.ravel(), 4, prior=Image(shape)) > 19


def test_a_denoiser_from_scikit_image_beats_wavelets():
    x, A = unit(camera(64)), operators.hadamard(1536, 4096, 0)
    plain = solved(A, x, 3, operators.wavelet((64, 64), "db4", 3))
    assert solved(A, 1000 * x, 3, prior=Denoiser(total_variation)) > plain + 3


def test_a_denoiser_gets_batches_in_the_users_units_on_the_callers_thread():
    seen, x = [], 500 * unit(np.random.default_rng(0).standard_normal((5, 64)).cumsum(axis=1))

    def smooth(noisy, sigma):
        seen.append(
            (
                threading.get_ident(),
                noisy.shape,
                sigma.shape,
                np.std(noisy - x[: len(noisy)]) / sigma.mean(),
            )
        )
        return scipy.ndimage.gaussian_filter1d(noisy, 1.5)

    q = quantizer_for(z := gaussian(48, 64).forward(x), 3)
    qn.recover(gaussian(48, 64), q(z), q, prior=Denoiser(smooth), threads=4, max_iter=3)
    assert {call[:3] for call in seen} == {(threading.get_ident(), (5, 64), (5,))}
    assert all(0.7 < call[3] < 1.4 for call in seen)


@pytest.mark.parametrize("solver", [qn, qn.reference])
@pytest.mark.parametrize(
    ("function", "error", "text"),
    [
        (lambda noisy, sigma: 1 / 0, ZeroDivisionError, r"Denoiser\(<lambda>\) raised this"),
        (lambda noisy, sigma: noisy[0], ValueError, r"has shape \(64,\), but must have"),
        (lambda noisy, sigma: noisy * np.nan, ValueError, "returned must be finite"),
        (lambda noisy, sigma: None, TypeError, "returned must be an array of numbers"),
        (lambda noisy, sigma: noisy * 1j, TypeError, "the signals are real"),
    ],
)
def test_a_faulty_denoiser_gives_a_clear_error(solver, function, error, text):
    with pytest.raises(error, match=text):
        solver.recover(
            gaussian(32, 64), np.arange(32) % 4, Quantizer.lloyd_max(2), prior=Denoiser(function)
        )


def coarse_patterns():
    walsh, order = scipy.linalg.hadamard(64), np.add.outer(range(64), range(64)).ravel()
    walsh = walsh[np.argsort(np.sum(np.diff(walsh) != 0, axis=1))]
    return qn.as_operator(np.kron(walsh, walsh)[np.argsort(order, kind="stable")[:1024]] / 64)


def k_space():
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
    odds = (0.1 / np.maximum(radius, 0.1)) ** 2
    return operators.fourier((64, 64), np.random.default_rng(1).random((64, 64)) < odds)


@pytest.mark.parametrize(
    ("make", "noise", "gain"), [(coarse_patterns, 0, 2.5), (k_space, 0, 5), (k_space, 0.03, 2)]
)
def test_image_beats_the_linear_estimate_where_the_operator_is_not_white(make, noise, gain):
    A, x = make(), camera(64)
    z = A.forward(x) + noise * normal(np.random.default_rng(0), A.shape[0], A.dtype)
    q = Quantizer.uniform(12, 2.02 * np.abs(z).max() / 2**12)
    result = qn.recover(A, q(z), q, prior=Image((64, 64)), real=True)
    linear = qn.snr(x, A.adjoint(q(z)).real, angular=False)
    assert qn.snr(x, result.x, angular=False) > linear + gain
    assert result.converged
    assert not result.doubtful
    assert result.noise == pytest.approx(noise, abs=0.015)


@pytest.mark.parametrize("kind", ["masks", "correlated rows", "circulant", "sparse"])
def test_waveform_works_with_awkward_operators(kind):
    rng = np.random.default_rng(0)
    if kind == "circulant":
        A = scipy.linalg.circulant(
            np.fft.irfft(np.exp(2j * np.pi * rng.random(513) * (np.arange(513) % 512 > 0)))
        )[::2]
    elif kind == "sparse":
        A = scipy.sparse.csr_matrix((rng.random((512, 1024)) < 0.02) * normal(rng, (512, 1024)))
    else:
        A = awkward_matrix(kind, 0)
    q = quantizer_for(z := A @ (x := unit(pywt.data.ecg())), 3)
    assert qn.snr(x, qn.recover(A, q(z), q, prior=Waveform()).x, angular=False) > 17


def test_waveform_cleans_samples_that_were_quantized_themselves():
    x, q = 32 * unit(pywt.data.ecg()), Quantizer.uniform(4, 1)
    y = q(x + np.random.default_rng(0).normal(0, 0.3, 1024))
    result = qn.recover(scipy.sparse.eye(1024), y, q, prior=Waveform())
    assert qn.snr(x, result.x, angular=False) > qn.snr(x, y, angular=False) + 7
    assert result.noise == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize("prior", [Waveform(), Learned.fit(pywt.data.ecg()[::-1])], ids=repr)
class TestTheChannel:
    A, x, q = gaussian(768), unit(pywt.data.ecg()), Quantizer.lloyd_max(2)

    def test_noise_and_flips_are_learned(self, prior):
        rng = np.random.default_rng(0)
        y = self.q(self.A.forward(self.x) + rng.normal(0, 0.3, (8, 768)))
        assert qn.recover(self.A, y, self.q, prior=prior).noise.mean() == pytest.approx(0.3, 0.2)
        y = self.q(self.A.forward(self.x)) * np.where(rng.random((8, 768)) < 0.04, -1, 1)
        result = qn.recover(self.A, y, self.q, prior=prior)
        assert result.flips.mean() == pytest.approx(0.04, abs=0.015)
        assert qn.snr(self.x, result.x).mean() > 16

    def test_dither_gives_the_amplitude(self, prior):
        dither, q = np.random.default_rng(0).uniform(-4, 4, 768), Quantizer.lloyd_max(1)
        result = qn.recover(
            self.A, q(3 * self.A.forward(self.x) + dither), q, prior=prior, dither=dither
        )
        assert qn.snr(3 * self.x, result.x, angular=False) > 11

    def test_the_wrong_operator_is_doubted(self, prior):
        with pytest.warns(qn.AccuracyWarning, match="little better than chance"):
            result = qn.recover(
                self.A, self.q(self.A.forward(self.x))[::-1], self.q, prior=prior, flips=0
            )
        assert result.doubtful


@pytest.mark.slow
@allows_doubt
def test_channels_that_share_a_support_add_up_their_evidence():
    x, rows = channels(12), [(gaussian(m), bits) for bits, m in HARD_ROWS]
    assert np.mean([solved(A, x, bits, prior=Joint()) - solved(A, x, bits) for A, bits in rows]) > 7


@pytest.mark.parametrize("count", [2, 40])
@allows_doubt
def test_joint_takes_complex_channels(count):
    x = channels(80 // count, count, dtype=complex)
    assert solved(gaussian(96), x, 3, prior=Joint()) > solved(gaussian(96), x, 3) + 0.5


def test_copies_of_one_channel_are_no_more_evidence_than_it_is():
    x = np.repeat(channels(8, 1), 8, axis=1)
    assert solved(gaussian(128), x, 2, prior=Joint()) == pytest.approx(
        solved(gaussian(128), x, 2), abs=1
    )


@pytest.mark.parametrize(("bits", "m"), [(2, 256), (4, 128)])
@allows_doubt
def test_joint_gains_on_the_leads_of_an_ecg(shared_data, bits, m):
    leads = np.fromfile(shared_data / "ptb_s0010_12lead_int16.dat", "<i2").reshape(8, 1024, 12)
    x, q = DB4.adjoint(unit(leads.swapaxes(1, 2)[:, :8])), Quantizer.lloyd_max(bits)
    y = q(gaussian(m).forward(x))
    alone, joint = (qn.recover(gaussian(m), y, q, prior=prior) for prior in (Sparse(), Joint()))
    assert qn.snr(x, joint.x).mean() > qn.snr(x, alone.x).mean() + 2.5
    assert (joint.status != qn.Status.DIVERGED).all()


@allows_doubt
def test_joint_gains_where_columns_are_alike():
    A, x = operators.fourier(128, np.arange(32)), channels(20, n=128, k=3, dtype=complex)
    y = (q := quantizer_for(A.forward(x), 2))(A.forward(x))
    alone, joint = (qn.snr(x, qn.recover(A, y, q, prior=p).x).mean() for p in (None, Joint()))
    assert joint > alone + 1


@allows_doubt
def test_entries_that_are_not_negative_gain_and_stay_so():
    x, gains = np.abs(qn.sparse_signals(1024, 16, 64, seed=1)), []
    for bits, m in [*HARD_ROWS, (2, 512)]:
        A, q = gaussian(m), Quantizer.lloyd_max(bits)
        plain, own = (qn.recover(A, q(A.forward(x)), q, prior=Sparse(flag)).x for flag in (0, 1))
        gains += [qn.snr(x, own).mean() - qn.snr(x, plain).mean()]
        assert own.min() >= 0
    assert np.mean(gains[:4]) > 0.7
    assert gains[4] > 0


@pytest.mark.parametrize(("bits", "m"), [(1, 128), (3, 128)])
@allows_doubt
def test_weights_help_and_zero_rules_an_entry_out(bits, m):
    x = np.pad(qn.sparse_signals(128, 14, 32, seed=1), ((0, 0), (0, 896)))
    prior = Sparse(weights=np.repeat([300, 10, 10, 0], [128, 128, 256, 512]))
    assert solved(gaussian(m), x, bits, prior=prior) > solved(gaussian(m), x, bits) + 1
    q = Quantizer.lloyd_max(bits)
    assert not qn.recover(gaussian(m), q(gaussian(m).forward(x)), q, prior=prior).x[:, 512:].any()
