import numpy as np
import pytest
import scipy.optimize
import spgl1

import qiht_native as qn
from helpers import allows_doubt, gaussian_case, mean_snr
from qiht_native import Status


def oracle(case):
    return np.linalg.norm(case.y - case.x @ case.A.T, axis=1)


@pytest.mark.parametrize(
    ("dtype", "real"), [(float, False), ("f4", False), (complex, False), (complex, True)]
)
def test_the_estimate_is_feasible_and_no_larger_than_the_truth(dtype, real):
    case = gaussian_case(3, dtype=dtype, complex_signal=dtype is complex and not real)
    result = qn.bpdn(case.A, case.y, oracle(case), real=real)
    assert (result.status == Status.TOLERANCE).all()
    assert (np.linalg.norm(case.y - result.x @ case.A.T, axis=1) <= oracle(case) * 1.002).all()
    assert (np.abs(result.x).sum(axis=1) <= np.abs(case.x).sum(axis=1)).all()
    assert np.iscomplexobj(result.x) == np.iscomplexobj(case.x)
    assert mean_snr(case, result) > 15


def test_zero_epsilon_solves_the_linear_programme():
    A, _, _, _, x = gaussian_case(m=30, n=60, k=3, count=1)
    best = scipy.optimize.linprog(np.ones(120), A_eq=np.hstack([A, -A]), b_eq=A @ x[0]).x
    result = qn.bpdn(A, A @ x[0], 0)
    assert result.converged
    np.testing.assert_allclose(result.x, best[:60] - best[60:], atol=1e-4)


@pytest.mark.parametrize(("of_a", "of_y"), [(1e-8, 1e-8), (1e8, 1), (1, 1e8)])
def test_scale_does_not_matter(of_a, of_y):
    case = gaussian_case(3, count=3)
    result = qn.bpdn(case.A * of_a, case.y * of_y, oracle(case) * of_y)
    assert result.converged.all()
    np.testing.assert_allclose(
        result.x * of_a / of_y, qn.bpdn(case.A, case.y, oracle(case)).x, atol=2e-3
    )


@allows_doubt
def test_an_epsilon_that_cannot_be_met_does_not_converge():
    case = gaussian_case(m=60, n=10, count=2)
    assert (qn.bpdn(case.A, case.y, 1e-3, max_iter=300).status == Status.MAX_ITER).all()


@pytest.mark.parametrize("answer", ["infeasible", "not least"])
@allows_doubt
def test_a_false_success_is_caught(answer, monkeypatch):
    def solve(A, y, epsilon, **options):
        x = np.linalg.lstsq(A @ np.eye(A.shape[1]), y, rcond=None)[0]
        return x * (0.1 if answer == "infeasible" else 0.95), None, None, {"niters": 1, "stat": 1}

    monkeypatch.setattr(spgl1, "spg_bpdn", solve)
    case = gaussian_case(count=2)
    assert not qn.bpdn(case.A, case.y, oracle(case)).converged.any()


@allows_doubt
def test_zero_is_the_answer_to_a_large_epsilon():
    result = qn.bpdn(np.eye(3), [1, 0, 0], 2)
    assert result.status is Status.CONSISTENT
    assert not result.x.any()
    assert qn.bpdn(np.eye(3), np.zeros((0, 3)), 1).x.shape == (0, 3)


@pytest.mark.parametrize("epsilon", [-1, np.nan, [1, 2, 3], "a", None])
def test_a_bad_epsilon_is_named(epsilon):
    with pytest.raises((ValueError, TypeError), match="epsilon"):
        qn.bpdn(np.eye(2), np.eye(2), epsilon)


@pytest.mark.slow
@allows_doubt
def test_the_default_limit_on_iterations_can_be_reached():
    A, y, *_ = gaussian_case(m=128, n=128, count=1)
    result = qn.bpdn(A, y[0], 0)
    assert result.status is Status.MAX_ITER
    assert 1000 < result.iterations <= 10_000
    assert np.linalg.norm(y[0] - A @ result.x) < 0.1 * np.linalg.norm(y[0])


def test_spgl1_survives_the_isreal_of_any_numpy(monkeypatch):
    # In NumPy 2.5 it gives a plain bool for an object, on which spgl1 calls all().
    monkeypatch.setattr(np, "isreal", lambda value: getattr(value, "imag", 0) == 0)
    case = gaussian_case(3, count=2)
    assert (qn.bpdn(case.A, case.y, oracle(case)).status == Status.TOLERANCE).all()
