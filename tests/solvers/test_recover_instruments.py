"""What `recover` promises behind instruments that are not random matrices."""

import numpy as np
import pytest
import pywt
import scipy.fft

import qiht_native as qn
from helpers import allows_doubt, gaussian_case, normal
from qiht_native import Quantizer, operators
from qiht_native._support import machine
from qiht_native.priors import Image, Joint, Waveform


def decibels(x, estimate):
    return qn.snr(x, estimate, angular=False)


def full_range(z, bits):
    return Quantizer.uniform(bits, range=(z.min(), z.max()))


def heartbeat(n=384):
    return pywt.data.ecg()[:n] / 100


def blur(n, width):
    return np.exp(-0.5 * ((np.arange(n)[:, None] - np.arange(n)) / width) ** 2)


def on_the_true_support(A, y, x):
    best = np.zeros_like(x)
    for row, truth, measured in zip(best, x, y, strict=True):
        row[truth != 0] = np.linalg.lstsq(A[:, truth != 0], measured, rcond=None)[0]
    return best


@pytest.mark.parametrize("A", [np.eye(384), blur(384, 1.5)], ids=["as sampled", "blurred"])
@pytest.mark.parametrize("bits", [5, 9])
def test_a_masked_measurement_equals_a_deleted_one(A, bits):
    x, lost = heartbeat(), np.arange(384) % 50 > 45
    y = (q := full_range(A @ x, bits))(A @ x)
    masked = qn.recover(A, np.ma.array(y, mask=lost), q, prior=Waveform())
    deleted = qn.recover(A[~lost], y[~lost], q, prior=Waveform())
    assert np.linalg.norm(masked.x - deleted.x) < 0.2 * np.linalg.norm(deleted.x - x)
    assert decibels(x, masked.x) > 15


@pytest.mark.parametrize("bits", [3, 4, 6])
@pytest.mark.parametrize("filled", [1, 1.1])
def test_a_slow_wave_does_not_run_away_in_the_outer_bins(bits, filled):
    x, q = filled * np.sin(np.arange(600) / 17), Quantizer.uniform(bits, range=(-1, 1))
    result = qn.recover(operators.identity(600), q(x), q, prior=Waveform())
    assert decibels(x, result.x) > decibels(x, q(x)) - 0.2


@pytest.mark.parametrize("kind", ["running sum", "spikes beside cosines", "blur"])
def test_a_fine_converter_gives_about_the_fit_on_the_true_support(kind):
    rng, n = np.random.default_rng(3), 192
    A = {
        "running sum": np.tril(np.ones((n, n))),
        "spikes beside cosines": np.hstack(
            [np.eye(n), 20 * scipy.fft.idct(np.eye(n), norm="ortho").T]
        ),
        "blur": blur(n, 2),
    }[kind]
    x = np.sign(qn.sparse_signals(A.shape[1], 7, 9, seed=2)) * rng.uniform(1, 3, (9, A.shape[1]))
    y = (q := full_range(x @ A.T, 12))(x @ A.T)
    gains = decibels(x, qn.recover(A, y, q).x) - decibels(x, on_the_true_support(A, y, x))
    assert np.median(gains) > -3


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_plain_numbers_keep_their_precision(dtype):
    A, _, _, _, x = gaussian_case(dtype=dtype)
    y = x @ A.T + 1e-4 * normal(np.random.default_rng(0), (8, 96))
    result = qn.recover(A, y, None)
    assert decibels(x, result.x).mean() > decibels(x, on_the_true_support(A, y, x)).mean() - 2
    assert np.median(result.noise) == pytest.approx(1e-4, rel=0.3)


@pytest.mark.parametrize("prior", [None, Waveform()], ids=repr)
def test_many_coarse_measurements_of_few_entries_use_the_edges_of_the_bins(prior):
    A, q = operators.gaussian(2000, 12, seed=1), Quantizer.lloyd_max(2)
    x = normal(np.random.default_rng(0), (6, 12)) / 12**0.5
    assert decibels(x, qn.recover(A, q(A.forward(x)), q, prior=prior).x).mean() > 38


def test_a_range_holds_the_samples_and_helps_where_they_reach_it():
    rng = np.random.default_rng(0)
    x = np.kron(rng.random((6, 6)) < 0.5, np.ones((4, 4))).ravel()
    A = np.kron(blur(24, 1), blur(24, 1))
    y = (q := full_range(A @ x, 5))(A @ x)
    free, held = (qn.recover(A, y, q, prior=Image((24, 24), range=r)).x for r in (None, (0, 1)))
    assert free.min() < 0 <= held.min() < held.max() <= 1
    assert decibels(x, held) > decibels(x, free) + 1


def test_heavy_clipping_costs_joint_no_more_than_the_default_prior():
    rng, A, q = (
        np.random.default_rng(4),
        operators.gaussian(160, 200, 3),
        Quantizer.uniform(7, scale=0.12),
    )
    x = (qn.sparse_signals(200, 5, 8, seed=4) != 0)[:, None] * normal(rng, (8, 4, 200))
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    joint, alone = (qn.recover(A, q(A.forward(x)), q, prior=p).x for p in (Joint(), None))
    assert np.median(decibels(x, joint)) > np.median(decibels(x, alone)) - 6


@allows_doubt
def test_std_covers_the_large_coefficients_of_a_probit_model():
    rng, lags = np.random.default_rng(5), abs(np.arange(60)[:, None] - np.arange(60))
    A = normal(rng, (500, 60)) @ np.linalg.cholesky(0.75**lags).T
    x, q = 2 * qn.sparse_signals(60, 4, 60, seed=6), Quantizer.sign()
    result = qn.recover(A, q(x @ A.T + normal(rng, (60, 500))), q, noise=1.0)
    assert np.mean((abs(result.x - x) < 2 * result.std)[abs(x) > 0.5]) > 0.9


def test_what_will_not_fit_in_memory_is_refused_at_once(monkeypatch):
    A, q = operators.hadamard(2**10, 2**22, seed=0), Quantizer.lloyd_max(2)
    monkeypatch.setattr(machine, "memory_limit", lambda: 2**27)
    monkeypatch.setattr(type(A), "_forward", lambda *_: pytest.fail("it began to work"))
    with pytest.raises(MemoryError, match="4,194,304 entries"):
        qn.recover(A, q(np.ones(2**10)), q, prior=Image((2048, 2048)))
