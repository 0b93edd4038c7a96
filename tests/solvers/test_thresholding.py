"""What the thresholding solvers promise, checked without their twins."""

import pickle

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, mean_snr
from qiht_native import Status


def test_the_fields_describe_the_estimate():
    A, y, k, q, _ = gaussian_case(2, 60, 160, 6, count=40)
    result = qn.qiht(A, y, k, q, max_iter=50, tol=0, history=True)
    assert (np.diff(result.support) > 0).all()
    np.testing.assert_array_equal(np.take_along_axis(result.x, result.support, 1), result.values)
    np.testing.assert_array_equal(result.mismatches, np.sum(q(result.x @ A.T) != y, axis=1))
    assert set(result.status) == {Status.CONSISTENT, Status.MAX_ITER}
    np.testing.assert_array_equal(result.converged, result.mismatches == 0)
    assert result.history.cost.shape == (40, 51)
    np.testing.assert_allclose(result.history.cost[:, 0], qn.consistency_cost(0 * y, y, q))
    np.testing.assert_allclose(
        result.history.cost[:, -1], qn.consistency_cost(result.x @ A.T, y, q)
    )
    assert "40 signals" in repr(result)
    assert_identical(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize("leading", [(), (1,), (2, 3), (0,), (2, 0)])
@pytest.mark.parametrize("solver", [qn.qiht, qn.reference.qiht])
def test_results_keep_the_leading_shape(leading, solver):
    A, y, k, q, _ = gaussian_case(count=int(np.prod(leading)) or 1)
    result = solver(A, np.resize(y, (*leading, 96)), k, q, history=True, max_iter=5)
    assert result.x.shape == (*leading, 160)
    assert result.values.shape == (*leading, k)
    assert np.shape(result.iterations) == np.shape(result.converged) == leading
    assert result.history.mismatches.shape[:-1] == leading
    assert isinstance(result.status, Status) == (leading == ())
    assert len(repr(result)) < 100


@allows_doubt
def test_a_batch_of_several_chunks_equals_its_signals():
    A, y, k, q, _ = gaussian_case(2, 16, 2**15, 1, count=40)
    op = qn.as_operator(A)
    batch = qn.qiht(op, y, k, q, history=True, max_iter=12, threads=1)
    for i in (0, 17, 39):
        one = qn.qiht(op, y[i], k, q, history=True, max_iter=12)
        np.testing.assert_array_equal(one.x, batch.x[i])
        np.testing.assert_array_equal(one.history.cost, batch.history.cost[i, : one.iterations + 1])
        assert batch.history.cost[i, -1] == one.history.cost[-1]


@allows_doubt
def test_a_consistent_start_stops_at_once():
    A, y, k, q, x = gaussian_case()
    result = qn.qiht(A, y, k, q, x0=x)
    assert (result.iterations == 0).all()
    np.testing.assert_array_equal(result.x, x)
    zero = qn.qiht(A, q(np.zeros(96)), k, q)
    assert (zero.status, zero.iterations, zero.support.tolist()) == (
        Status.CONSISTENT,
        0,
        [0, 1, 2, 3],
    )


def test_a_loose_tolerance_stops_early():
    result = qn.qiht(*gaussian_case(8).args, tol=0.05)
    assert (result.status == Status.TOLERANCE).all()
    assert result.iterations.max() < 15


@pytest.mark.parametrize(
    ("m", "k", "bracket"), [(96, 4, 1 - np.sqrt(8 / 96)), (16, 8, 0.1), (3, 2, 0.1)]
)
@allows_doubt
def test_the_default_step_is_the_papers_rescaled(m, k, bracket):
    case = gaussian_case(m=m, k=k)
    step = bracket / np.mean(np.sum(case.A**2, axis=0))
    np.testing.assert_allclose(
        qn.qiht(*case.args, max_iter=3).x, qn.qiht(*case.args, step=step, max_iter=3).x
    )


@pytest.mark.parametrize("module", [qn, qn.reference])
def test_a_diverged_signal_is_finite_and_alone(module):
    A = np.diag([1.0, 10.0])
    with pytest.warns(qn.ConvergenceWarning, match="1 of 2 signals diverged") as caught:
        result = module.iht(A, [[1, 0], [0, 1]], 1, step=0.5)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.status.tolist() == [Status.TOLERANCE, Status.DIVERGED]
    assert np.isfinite(result.x).all()
    np.testing.assert_allclose(result.x[0], [1, 0], atol=1e-3)


@pytest.mark.parametrize("module", [qn, qn.reference])
@pytest.mark.parametrize("step", [1e308, 1e306])
def test_an_overflow_keeps_the_last_finite_estimate(module, step):
    A, y, k, q, _ = gaussian_case()
    with pytest.warns(qn.ConvergenceWarning):
        result = module.qiht(A, y, k, q, step=step)
    assert not result.converged.any()
    assert np.isfinite(result.x).all()


def test_biht_has_the_direction_of_one_bit_qiht():
    A, y, k, q, _ = gaussian_case(1)
    expected = qn.qiht(A, y, k, q).x
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    for signs in (y, np.sign(y), y > 0, (y > 0).astype(np.int8), y.astype(np.float32)):
        np.testing.assert_allclose(qn.biht(A, signs, k).x, expected, atol=1e-12)


def test_qiht_approaches_iht_at_sixteen_bits():
    A, y, k, q, _ = gaussian_case(16)
    assert qn.snr(qn.iht(A, y, k).x, qn.qiht(A, y, k, q).x).min() > 70


def test_iht_recovers_unquantized_measurements():
    case = gaussian_case(dtype=complex)
    result = qn.iht(case.A, case.x @ case.A.T, case.k, tol=1e-12)
    np.testing.assert_allclose(result.x, case.x, atol=1e-10)
    assert result.mismatches is None


def test_single_threshold_is_its_formula():
    A, y, k, _, _ = gaussian_case(1)
    y = np.sqrt(2 / np.pi) * np.sign(y)
    result = qn.single_threshold(A, y, k)
    np.testing.assert_allclose(result.x, qn.hard_threshold(y @ A, k) / (2 / np.pi * len(A)))
    np.testing.assert_array_equal(
        result.mismatches, np.sum((result.x @ A.T >= 0) != (y > 0), axis=1)
    )
    assert result.converged.all()


@allows_doubt
def test_dither_recovers_the_amplitude_at_one_bit():
    A, _, k, _, x = gaussian_case(m=1000, n=100)
    x = x * np.linspace(0.3, 1.5, len(x))[:, None]
    dither = np.random.default_rng(0).uniform(-3, 3, 1000)
    q = qn.Quantizer([0], [-3, 3])
    result = qn.qiht(A, q(x @ A.T + dither), k, q, dither=dither)
    np.testing.assert_allclose(
        np.linalg.norm(result.x, axis=1), np.linalg.norm(x, axis=1), rtol=0.05
    )


def test_progress_shows_a_bar(capsys):
    case = gaussian_case()
    result = qn.qiht(*case.args, progress=True)
    assert "8/8" in capsys.readouterr().err
    assert mean_snr(case, result) > 20


@pytest.mark.parametrize("module", [qn, qn.reference])
@pytest.mark.parametrize(("of_a", "of_start"), [(2.0**14, 1), (2.0**-14, 1), (1, 2.0**20)])
def test_only_the_direction_of_bihts_start_counts(module, of_a, of_start):
    A, y, k, _, _ = case = gaussian_case(1)
    start = qn.single_threshold(A, y, k).x
    result = module.biht(A * of_a, y, k, x0=start * of_start)
    np.testing.assert_allclose(result.x, qn.biht(A, y, k, x0=start).x, atol=1e-9)
    assert mean_snr(case, result) > qn.snr(case.x, start).mean() + 5
