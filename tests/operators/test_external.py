"""Operators that run the user's code."""

import threading
from types import SimpleNamespace

import numpy as np
import pylops
import pytest

import qiht_native as qn
from helpers import allows_doubt, gaussian_case, sense

A, Y, K, Q, X = gaussian_case(count=130)
SOLVERS = [lambda op: qn.qiht(op, Y, K, Q, step=0.005, threads=2), lambda op: qn.bpdn(op, Y[0], 1)]


def operator(**changes):
    parts = {"shape": A.shape, "matvec": lambda x: A @ x, "rmatvec": lambda r: A.T @ r}
    return SimpleNamespace(**{**parts, **changes})


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt()])
def test_an_exception_reaches_the_caller_intact(solve, error):
    calls = iter(range(20))

    def matvec(x):
        if next(calls, None) is None:
            raise error
        return A @ x

    with pytest.raises(type(error)) as caught:
        solve(operator(matvec=matvec))
    assert caught.value is error
    assert caught.traceback[-1].name == "matvec"


def test_an_exception_on_a_worker_thread_reaches_the_caller():
    class Failing(qn.operators.Operator):
        def _forward(self, x):
            if threading.current_thread() is not threading.main_thread():
                raise KeyError("worker")
            return x @ A.T

        def _adjoint(self, r):
            return r @ A

    with pytest.raises(KeyError, match="worker"):
        qn.qiht(Failing(A.shape, A.dtype), np.tile(Y, (300, 1)), 20, Q, threads=2, tol=0)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"rmatvec": lambda r: 1.01 * A.T @ r}, ValueError, "not the adjoint"),
        ({"rmatvec": lambda r: (A.T @ r)[::-1]}, ValueError, "not the adjoint"),
        (
            {"matvec": lambda x: 1j * A @ x, "rmatvec": lambda r: 1j * A.T @ r},
            ValueError,
            "not the adjoint",
        ),
        ({"matvec": lambda x: (A @ x)[1:]}, ValueError, r"matvec returned shape \(95,\)"),
        ({"matvec": lambda x: None}, TypeError, "A.matvec"),
        ({"matvec": lambda x: np.nan * (A @ x)}, ValueError, "not finite"),
        ({"matvec": lambda x: 1j * A @ x, "dtype": float}, TypeError, "complex values"),
        ({"shape": (96,)}, ValueError, "A.shape"),
    ],
)
def test_a_faulty_operator_is_reported_before_iterating(change, error, words):
    with pytest.raises(error, match=words):
        qn.qiht(operator(**change), Y, K, Q)


def test_user_code_runs_on_the_calling_thread_and_may_change_its_argument():
    threads = set()

    def matvec(x):
        threads.add(threading.get_ident())
        z, x[:] = A @ x, np.nan
        return z

    result = qn.qiht(operator(matvec=matvec), Y, K, Q, max_iter=5, threads=2)
    np.testing.assert_allclose(result.x, qn.qiht(A, Y, K, Q, max_iter=5).x)
    assert threads == {threading.get_ident()}


@allows_doubt
def test_transforms_never_call_back(monkeypatch):
    monkeypatch.setattr(qn.operators.Operator, "_build", None)  # It makes the callbacks.
    op, y, k, q, x = sense(qn.operators.dct(48, 64, 0) @ qn.operators.fourier(64), 4, 2, 20)
    for result in qn.qiht(op, y, k, q), qn.recover(op, y, q):
        assert qn.snr(x, result.x).mean() > 25


def test_a_pylops_operator_on_real_signals_gives_real_estimates():
    case = sense(pylops.signalprocessing.FFT(128, real=True), 4, 3, 5, complex_signal=False)
    result = qn.qiht(*case.args)
    assert result.x.dtype == float
    assert qn.snr(case.x, result.x).mean() > 25


@pytest.mark.parametrize("basis", [qn.operators.cosine(64), qn.operators.wavelet(64, "haar")])
@pytest.mark.parametrize("sensing", [qn.operators.gaussian(48, 64, 0), qn.operators.walsh(64, 48)])
def test_wrapped_operators_act_as_their_matrices_in_pylops(sensing, basis):
    from pylops.optimization import leastsquares, sparsity

    op, penalty = sensing @ basis, pylops.Identity(64)
    y = op.forward(qn.sparse_signals(64, 3, seed=0))
    for use in (
        lambda A: pylops.VStack([A, A]).H @ np.tile(y, 2),
        lambda A: leastsquares.regularized_inversion(A, y, [penalty], epsRs=[0.1])[0],
        lambda A: sparsity.irls(A, y, nouter=2, kind="model", epsI=1e-2)[0],
        lambda A: sparsity.splitbregman(A, y, [penalty], niter_outer=3, epsRL1s=[0.1])[0],
    ):
        expected = use(pylops.MatrixMult(op.to_dense()))
        assert np.abs(expected).max() > 0.01
        np.testing.assert_allclose(use(pylops.aslinearoperator(op)), expected, atol=1e-3)
