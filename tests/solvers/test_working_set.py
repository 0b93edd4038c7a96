"""recover on sparse signals, which it solves on a few dozen columns."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, mean_snr, normal, sense
from qiht_native import operators


@pytest.fixture
def no_factors(monkeypatch):
    for name in ("svd", "eigh"):
        monkeypatch.delattr(np.linalg, name)


@pytest.mark.usefixtures("no_factors")
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8"])
@pytest.mark.parametrize(("bits", "m", "least"), [(1, 512, 28), (2, 256, 30), (4, 128, 36)])
def test_a_sparse_signal_needs_a_few_rounds_and_no_factorisation(bits, m, least, dtype):
    case = gaussian_case(bits, m, 512, 6, count=30, dtype=dtype)
    result = qn.recover(case.A, case.y, case.quantizer)
    assert mean_snr(case, result) > least
    assert result.converged.all()
    assert np.median(result.iterations) <= 8


def test_a_batch_may_mix_signals_that_fit_the_set_and_signals_that_outgrow_it():
    A, _, _, q, sparse = gaussian_case(3, 256, 512, 4, count=6)
    x = np.stack([sparse, qn.sparse_signals(512, 70, 6, seed=1)], axis=1)
    op, y = qn.as_operator(A), q(x @ A.T)
    result = qn.recover(op, y, q, threads=1)
    assert (qn.snr(x, result.x).mean(axis=0) > [35, 14]).all()
    assert ((result.x == 0).any(axis=-1) == [True, False]).all()
    assert_identical(qn.recover(op, y, q, threads=3), result)
    np.testing.assert_array_equal(qn.recover(op, y[4], q).x, result.x[4])


def test_the_options_keep_their_meaning():
    A, y, _, q, _ = gaussian_case(m=200)
    assert (qn.recover(A, y, q, max_iter=2).status == qn.Status.MAX_ITER).all()
    assert (qn.recover(A, y, q, max_iter=12, tol=0).iterations == 12).all()
    rounds = [qn.recover(A, y, q, tol=tol).iterations.sum() for tol in (0.02, 1e-3)]
    assert rounds[0] < rounds[1]
    wide, narrow = (qn.recover(A, y, q, noise=noise).std.sum() for noise in (0.3, 0))
    assert wide > 2 * narrow


@pytest.mark.parametrize("make", [operators.hadamard, operators.rademacher])
@pytest.mark.parametrize(("bits", "k", "least"), [(3, 1, 50), (3, 2, 12), (8, 2, 38), (8, 5, 40)])
def test_measurements_that_repeat_each_other_do_not_unsettle_it(make, bits, k, least):
    op, y, _, q, x = sense(make(128, 512, 0), bits, k, 40)
    assert np.quantile(np.minimum(qn.snr(x, qn.recover(op, y, q).x), 99), 0.1) > least


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "m"), [(1, 1024), (2, 512), (4, 256), (2, 256)])
@pytest.mark.parametrize(("noise", "flips"), [(0, 0), (0.1, 0), (0, 0.03)])
@allows_doubt
def test_the_squared_error_is_about_the_variance(bits, m, noise, flips):
    A, y, _, q, x = gaussian_case(bits, m, 1024, 16, count=400, dtype="f4")
    rng = np.random.default_rng(0)
    y = q(x @ A.T + noise * normal(rng, y.shape))
    result = qn.recover(A, np.where(rng.random(y.shape) < flips, -y, y), q)
    estimate = result.x / (np.linalg.norm(result.x, axis=1, keepdims=True) if bits == 1 else 1)
    assert 0.7 < np.sum((estimate - x) ** 2) / np.sum(result.std**2) < 1.5
