"""Where the posterior is Gaussian, `recover` must give least squares or the Wiener estimate."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, normal


def assert_near(result, means, variances):
    """The estimate costs under half a decibel, and its variances are right to a quarter."""
    total = np.sum(np.broadcast_to(variances, means.shape), axis=-1)
    assert np.mean(np.sum(np.abs(result.x - means) ** 2, axis=-1) / total) < 0.12
    assert np.mean(np.sum(result.std**2, axis=-1) / total) == pytest.approx(1, rel=0.25)


def matrix(kind, rng, m, n, dtype):
    A = normal(rng, (m, n), dtype)
    if kind == "correlated":
        A = A @ np.linalg.cholesky(0.8 ** np.abs(np.arange(n)[:, None] - np.arange(n))).T
    return A


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("kind", ["random", "correlated"])
@pytest.mark.parametrize("bits", [None, 10])
def test_a_signal_with_no_zeros_far_above_the_noise_gets_least_squares(bits, kind, dtype):
    rng, noise = np.random.default_rng(0), 0.1
    A, x = matrix(kind, rng, 160, 40, dtype), normal(rng, (6, 40), dtype)
    y = x @ A.T + noise * normal(rng, (6, 160), dtype)
    quantizer = bits and qn.Quantizer.uniform(bits, step=0.1)
    y, variance = (quantizer(y), noise**2 + 0.1**2 / 12) if bits else (y, noise**2)
    inverse = np.linalg.pinv(A)
    variances = variance * (1 + np.iscomplexobj(A)) * np.sum(np.abs(inverse) ** 2, axis=1)
    assert_near(qn.recover(A, y, quantizer, noise=noise), y @ inverse.T, variances)


@pytest.mark.parametrize("kind", ["random", "correlated"])
@pytest.mark.parametrize("offset", [False, True])
def test_a_few_large_entries_get_least_squares_on_their_support(kind, offset):
    rng, noise, support = np.random.default_rng(0), 1e-3, [3, 30, 31, 77, 150]
    A, seen = matrix(kind, rng, 120, 200, float), rng.random(120) < 0.8
    values = rng.choice([-1, 1], (8, 5)) * rng.uniform(1, 2, (8, 5))
    y = values @ A[:, support].T + 3 * offset + noise * normal(rng, (8, 120))
    masked = np.ma.array(y, mask=np.broadcast_to(~seen, y.shape))
    result = qn.recover(A, masked, None, noise=noise, offset=offset)

    inverse = np.linalg.pinv(np.column_stack([A[:, support], *[np.ones(120)] * offset])[seen])
    fitted, (means, variances) = y[:, seen] @ inverse.T, np.zeros((2, 8, 200))
    means[:, support] = fitted[:, :5]
    variances[:, support] = noise**2 * np.sum(inverse[:5] ** 2, axis=1)
    assert_near(result, means, variances)
    if offset:
        np.testing.assert_allclose(result.offset, fitted[:, 5], atol=noise / 30)


@pytest.mark.parametrize("prior", [None, qn.priors.Waveform()], ids=repr)
@pytest.mark.parametrize("width", [0.8, 1.2])
def test_a_blur_that_can_be_inverted_is_inverted_where_the_noise_is_faint(width, prior):
    """The condition numbers are 12 and 600, so the inverse has an SNR of 55 dB or more."""
    rng, noise = np.random.default_rng(0), 1e-5
    A = np.exp(-0.5 * ((np.arange(128)[:, None] - np.arange(128)) / width) ** 2)
    x = normal(rng, (4, 128))
    y = x @ A.T + noise * normal(rng, x.shape)
    result, inverted = qn.recover(A, y, None, prior=prior, noise=noise), y @ np.linalg.inv(A).T
    assert np.sum((result.x - x) ** 2) < 2 * np.sum((inverted - x) ** 2)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("m", [200, 400])
@allows_doubt
def test_the_denoiser_of_a_gaussian_prior_gives_the_wiener_estimate(m, dtype):
    rng, n, noise = np.random.default_rng(0), 256, 4.0
    A, x = normal(rng, (m, n), dtype), normal(rng, (4, n), dtype)
    y = x @ A.T + noise * normal(rng, (4, m), dtype)
    prior = qn.priors.Denoiser(lambda noisy, sigma: noisy / (1 + sigma[:, None] ** 2))
    covariance = np.linalg.inv(A.conj().T @ A / noise**2 + np.eye(n))
    variances = (1 + np.iscomplexobj(A)) * covariance.diagonal().real
    means = y @ A.conj() @ covariance.T / noise**2
    assert_near(qn.recover(A, y, None, prior=prior, noise=noise), means, variances)


@pytest.mark.parametrize("kind", ["as sampled", "with gaps", "blurred"])
def test_a_gaussian_waveform_comes_within_two_decibels_of_its_wiener_filter(kind):
    """`Waveform` is not told the spectrum, and its denoiser is made for signals that have edges."""
    rng, noise, lags = np.random.default_rng(0), 0.3, np.arange(400)[:, None] - np.arange(400)
    prior_covariance = 0.97 ** np.abs(lags)
    A = {
        "as sampled": np.eye(400),
        "with gaps": np.eye(400)[rng.random(400) < 0.5],
        "blurred": np.exp(-(lags**2) / 8) / 5,
    }[kind]
    x = normal(rng, (8, 400)) @ np.linalg.cholesky(prior_covariance).T
    y = x @ A.T + noise * normal(rng, (8, len(A)))
    covariance = np.linalg.inv(A.T @ A / noise**2 + np.linalg.inv(prior_covariance))
    result = qn.recover(A, y, None, prior=qn.priors.Waveform(), noise=noise)
    least = np.trace(covariance)
    expected = least + np.sum((result.x - y @ A @ covariance / noise**2) ** 2, axis=1).mean()
    assert 10 * np.log10(expected / least) < 2
    assert 1 / 2 < np.sum(result.std**2, axis=1).mean() / expected < 2
