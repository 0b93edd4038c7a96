"""Signals with no structure."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, awkward_matrix, normal
from qiht_native import operators, reference

PRIOR = qn.priors.Gaussian()


def relative_error(x, estimate):
    return np.sum(abs(x - estimate) ** 2) / np.sum(abs(x) ** 2)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("shape", [(90, 30), (40, 50)])
@pytest.mark.parametrize("dtype", [float, complex])
@allows_doubt
def test_plain_numbers_give_the_ridge_regression_of_most_evidence(module, shape, dtype):
    rng, noise = np.random.default_rng(0), 2.0
    A = normal(rng, shape, dtype) * rng.uniform(0.3, 2, shape[1])
    y = A @ normal(rng, shape[1], dtype) + noise * normal(rng, shape[0], dtype)
    result = module.recover(A, y, None, prior=PRIOR, noise=noise, tol=1e-5)
    power = noise**2 * (2 if dtype is complex else 1)
    values, vectors = np.linalg.eigh(A @ A.conj().T)
    variances = np.geomspace(0.01, 100, 20001)
    totals = variances[:, None] * values + power
    best = variances[np.sum(np.log(totals) + abs(y @ vectors.conj()) ** 2 / totals, 1).argmin()]
    covariance = np.linalg.inv(A.conj().T @ A / power + np.eye(shape[1]) / best)
    np.testing.assert_allclose(result.x, covariance @ A.conj().T @ y / power, atol=2e-3)
    np.testing.assert_allclose(result.std, np.sqrt(covariance.diagonal().real), rtol=2e-3)


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize("bits", [1, 2, 4, 12])
@pytest.mark.parametrize("kind", ["gaussian", "uneven columns", "correlated rows"])
@allows_doubt
def test_it_beats_least_squares_and_knows_its_error(module, bits, noise, kind):
    rng = np.random.default_rng(1)
    A = normal(rng, (240, 30), float) if kind == "gaussian" else awkward_matrix(kind, 0, 240, 30)
    A = A / np.sqrt(np.sum(A**2) / len(A))
    x = normal(rng, (20, 30), float)
    q = qn.Quantizer.lloyd_max(bits) if bits < 8 else qn.Quantizer.uniform(bits, 10 / 2**bits)
    y = q(x @ A.T + noise * normal(rng, (20, 240), float))
    result = module.recover(A, y, q, prior=PRIOR)
    assert qn.snr(x, result.x).mean() > qn.snr(x, y @ np.linalg.pinv(A).T).mean() - 0.1
    if bits > 1:
        assert 0.5 < np.sum((result.x - x) ** 2) / np.sum(result.std**2) < 2


@pytest.mark.parametrize("n", [100, 5000])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_behind_an_orthogonal_operator_nothing_is_taken_for_noise(n, dtype):
    x, q = normal(np.random.default_rng(2), (6, n), float), qn.Quantizer.uniform(8, 1 / 25)
    for op in operators.identity(n, dtype=dtype), operators.cosine(n, dtype=dtype):
        y = q(op.forward(x))
        result = qn.recover(op, y, q, prior=PRIOR)
        assert relative_error(x, result.x) < 1.1 * relative_error(x, op.adjoint(y))
        assert 0.5 < np.sum((result.x - x) ** 2) / np.sum(result.std**2) < 2


def test_an_entry_that_is_not_measured_keeps_the_prior():
    x = 3 * normal(np.random.default_rng(3), 200, float)
    result = qn.recover(np.eye(200), np.ma.array(x, mask=np.arange(200) < 9), None, prior=PRIOR)
    np.testing.assert_allclose(result.x, np.r_[np.zeros(9), x[9:]], atol=1e-3)
    np.testing.assert_allclose(result.std[:9], x[9:].std(), rtol=0.05)


def test_a_channel_from_one_bit_pilots():
    rng, q = np.random.default_rng(4), qn.Quantizer.sign()
    pilots, H = np.exp(2j * np.pi * rng.random((8, 128))), normal(rng, (64, 8), complex)
    op = operators.kron(operators.identity(64), pilots.T)
    y = q(op.forward(H.ravel()) + 0.5 * normal(rng, 64 * 128, complex))
    linear = y.reshape(64, -1) @ np.linalg.pinv(pilots)
    found = qn.recover(op, y, q, prior=PRIOR).x
    assert qn.snr(H.ravel(), found) > qn.snr(H.ravel(), linear.ravel()) - 0.1


@pytest.mark.parametrize("module", [qn, reference])
@pytest.mark.parametrize("rows", [20, 300])
def test_too_few_rows_or_the_wrong_matrix_are_doubtful(module, rows):
    rng, q = np.random.default_rng(5), qn.Quantizer.lloyd_max(3)
    A = normal(rng, (rows, 60), float) / 8
    y = q(normal(rng, (8, 60), float) @ A.T)
    with pytest.warns(qn.AccuracyWarning):
        assert module.recover(A if rows < 60 else A[::-1], y, q, prior=PRIOR).doubtful.all()
