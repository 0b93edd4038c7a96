import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, awkward_matrix, gaussian_case, mean_snr, normal, sense
from qiht_native._analysis import analysis
from qiht_native._problem.problem import Problem
from qiht_native._problem.thresholding import Job
from qiht_native.reference._plan import plan_for


def default_plan(A, k):
    problem = Problem(A, np.ones(len(A), A.dtype))
    return plan_for(Job(problem, k, None).from_values(), problem.op)


@pytest.mark.parametrize(
    ("kind", "least"), [("masks", 23), ("uneven columns", 18), ("correlated rows", 13.5)]
)
@allows_doubt
def test_qiht_works_on_awkward_matrices(kind, least):
    cases = [sense(awkward_matrix(kind, seed), 2, 16, 100, seed) for seed in range(4)]
    results = [qn.qiht(*case.args) for case in cases]
    assert np.mean(list(map(mean_snr, cases, results))) >= least
    assert np.median(np.linalg.norm(results[0].x, axis=1)) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("kind", ["masks", "uneven columns", "correlated rows"])
@pytest.mark.parametrize("shape", [(128, 256), (300, 100)])
@allows_doubt
def test_iht_and_biht_work_on_awkward_matrices(kind, shape):
    A, y, k, _, x = sense(awkward_matrix(kind, 0, *shape), 1, 6, 20)
    assert np.median(np.linalg.norm(qn.iht(A, x @ A.T, k).x - x, axis=1)) < 0.01
    # Signs of 0/1 masks say little about a signal, so ask only that they are explained.
    assert np.median(qn.biht(A, y, k).mismatches) <= 0.05 * len(A)


@pytest.mark.parametrize(
    ("dtype", "scale"),
    [("f4", 1e-8), ("f4", 1e8), ("f4", 1e-25), ("f4", 1e25), ("f8", 1e-200), ("f8", 1e200)],
)
def test_the_overall_scale_does_not_matter(dtype, scale):
    case = gaussian_case(count=100, dtype=dtype)
    scaled = sense(case.A * scale, 2, case.k, 100)
    result = qn.qiht(*scaled.args)
    assert mean_snr(case, result) == pytest.approx(mean_snr(case, qn.qiht(*case.args)), abs=0.3)
    assert np.median(np.linalg.norm(result.x, axis=1)) == pytest.approx(1, abs=0.05)


def test_a_zero_column_is_never_chosen():
    A = gaussian_case().A
    A[:, 0] = 0
    case = sense(A, 2, 4, 30)
    result = qn.qiht(*case.args)
    assert (result.x[:, 0] == 0).all()
    assert np.median(qn.snr(case.x, result.x)) > 22


def test_a_start_is_in_the_users_units():
    case = sense(awkward_matrix("uneven columns", 0, 96, 160), 2, 4, 5)
    result = qn.qiht(*case.args, x0=case.x)
    assert (result.iterations == 0).all()
    np.testing.assert_allclose(result.x, case.x)


@pytest.mark.parametrize("dtype", [float, complex])
def test_gaussian_matrices_of_any_shape_keep_the_papers_rule(dtype):
    rng = np.random.default_rng(0)
    for m, n, k in rng.choice([1, 2, 3, 5, 9, 17, 40, 100, 300], (300, 3)):
        A = normal(rng, (m, n), dtype)
        plan = default_plan(A, min(k, n))
        bracket = max(1 - np.sqrt(2 * min(k, n) / m), 0.1)
        assert plan.scales is None
        assert plan.schedule.step == pytest.approx(bracket * n / np.sum(np.abs(A) ** 2))


@pytest.mark.parametrize("wrap", [aslinearoperator, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("kind", ["masks", "uneven columns"])
@pytest.mark.parametrize("small", [0, analysis._SMALL])
def test_operators_that_are_not_dense_are_preconditioned_too(wrap, kind, small, monkeypatch):
    A = awkward_matrix(kind, 0, 200, 256)
    case = sense(A, 3, 4, 12)
    expected = mean_snr(case, qn.qiht(*case.args, max_iter=150))
    monkeypatch.setattr(analysis, "_SMALL", small)
    assert mean_snr(case, qn.qiht(wrap(A), *case.args[1:], max_iter=150)) > expected - 3


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize(("rows", "k"), [(128, 12), (128, 20), (256, 9), (200, 30), (100, 16)])
@allows_doubt
def test_similar_columns_do_not_make_iht_diverge(dense, rows, k):
    op = qn.operators.fourier(1024, rows=np.arange(rows))
    x = np.zeros(1024)
    x[[100, 400, 800]] = 1, -2, 1.5
    z = op.forward(x)
    result = qn.iht(op.to_dense() if dense else op, z, k)
    assert np.linalg.norm(op.forward(result.x) - z) < 0.1 * np.linalg.norm(z)


@pytest.mark.parametrize("gain", [1e-10, 1e-3])
def test_weak_columns_do_not_become_huge_entries(gain):
    A, y, k, q, x = gaussian_case(count=40)
    result = qn.qiht(np.hstack([A, gain * A[::-1]]), y, k, q)
    assert qn.snr(np.hstack([x, 0 * x]), result.x).min() > 12


@pytest.mark.parametrize("volts", [1e-4, 0.1, 300])
def test_dither_sets_the_scale_where_one_bit_levels_are_nominal(volts):
    A, _, k, _, x = gaussian_case(m=400, n=100)
    dither = volts * np.random.default_rng(0).uniform(-2, 2, 400)
    y, q = volts * x @ A.T + dither >= 0, qn.Quantizer.sign()
    for result in qn.qiht(A, y, k, q, dither=dither), qn.recover(A, y, q, dither=dither):
        assert np.median(np.linalg.norm(result.x / volts - x, axis=1)) < 0.1


def test_a_sparse_matrix_in_single_precision_may_have_any_scale():
    case = sense(scipy.sparse.csr_matrix(gaussian_case(dtype="f4").A * np.float32(1e20)), 2, 4, 8)
    assert mean_snr(case, qn.qiht(*case.args)) > 22


@pytest.mark.parametrize("volts", [1e-3, 1e3])
@allows_doubt
def test_one_short_signal_shows_the_scale_of_its_dither(volts):
    A, _, _, _, x = gaussian_case(m=128, count=9)
    dither, q = volts * np.random.default_rng(0).normal(0, 0.5, 128), qn.Quantizer.sign()
    sizes = [
        np.linalg.norm(qn.recover(A, q(volts * A @ v + dither), q, dither=dither).x) for v in x
    ]
    assert np.median(sizes) == pytest.approx(volts, rel=0.3)


@allows_doubt
def test_a_negligible_dither_leaves_the_levels_standing():
    A, y, k, q, _ = gaussian_case(1, count=1)
    size = np.linalg.norm(qn.qiht(A, y, k, q, max_iter=10).x)
    for seed in range(8):
        dither = np.random.default_rng(seed).normal(0, 1e-6, 96)
        result = qn.qiht(A, np.tile(y, (400, 1)), k, q, dither=dither, max_iter=10)
        assert np.linalg.norm(result.x[0]) == pytest.approx(size, rel=0.5)
