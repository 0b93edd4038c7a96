"""One set of tests for every operator."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
import scipy.sparse.linalg

import qiht_native as qn
from helpers import agreement, allows_doubt, assert_identical, normal, sense
from qiht_native import operators

RNG = np.random.default_rng(0)
REAL, COMPLEX = normal(RNG, (48, 64)), normal(RNG, (48, 64), complex)
MASK = RNG.random((48, 64)) < 0.4
FLAT_KERNEL = 0.03 * REAL[:11, :11] + np.pad([[1]], 5)


class ColumnReturner:
    shape = REAL.shape

    def matvec(self, x):
        return (REAL @ x)[:, None]

    def rmatvec(self, r):
        return (REAL.T @ r)[:, None]


MAKERS = {
    "array": lambda: REAL,
    "complex array": lambda: COMPLEX,
    "gaussian": lambda: operators.gaussian(48, 64, 0),
    "complex64 gaussian": lambda: operators.gaussian(48, 64, 0, dtype=np.complex64),
    "rademacher": lambda: operators.rademacher(48, 64, 0),
    "hadamard": lambda: operators.hadamard(48, 64, 0),
    "float32 hadamard": lambda: operators.hadamard(100, 512, 0, dtype=np.float32),
    "complex hadamard": lambda: operators.hadamard(48, 128, 0, dtype=complex),
    "identity": lambda: operators.identity(48),
    "complex64 identity": lambda: operators.identity(48, dtype=np.complex64),
    "walsh": lambda: operators.walsh((4, 16), 56),
    "dct": lambda: operators.dct(48, 65, 0),
    "fourier": lambda: operators.fourier((8, 6)),
    "partial fourier": lambda: operators.fourier(64, np.random.default_rng(0).permutation(64)[:40]),
    "cosine": lambda: operators.cosine((5, 3, 4)),
    "wavelet": lambda: operators.wavelet((8, 16), "db2", 2),
    "csr": lambda: scipy.sparse.csr_matrix(REAL * MASK),
    "complex coo": lambda: scipy.sparse.coo_array(COMPLEX * MASK),
    "linear operator": lambda: scipy.sparse.linalg.aslinearoperator(COMPLEX),
    "duck": ColumnReturner,
    "pylops": lambda: pylops.MatrixMult(REAL) @ pylops.Diagonal(np.linspace(1, 1.1, 64)),
    "dense product": lambda: operators.gaussian(48, 64, 0) @ operators.wavelet(64),
    "array product": lambda: REAL @ operators.fourier(64),
    "lazy product": lambda: operators.hadamard(48, 64, 0) @ operators.fourier(64),
    "select": lambda: operators.select(np.arange(64) % 8 != 3),
    "diagonal": lambda: operators.diagonal(1 + 0.2 * REAL[0]),
    "complex64 diagonal": lambda: operators.diagonal(1 + 0.2 * COMPLEX[0], dtype=np.float32),
    "convolution": lambda: operators.convolution([0.2, 1, -0.3], 50),
    "full convolution": lambda: operators.convolution(COMPLEX[:2, :3], (6, 7), "full"),
    "valid convolution": lambda: operators.convolution(REAL[0, :9], 64, "valid"),
    "circular convolution": lambda: operators.convolution(FLAT_KERNEL, (10, 12), "circular"),
    "kron": lambda: operators.kron(operators.fourier(8), COMPLEX[:12, :6]),
    "kron of a user's": lambda: operators.kron(operators.identity(2), ColumnReturner()),
    "hstack": lambda: operators.hstack([operators.cosine(48), 2 * operators.identity(48)]),
    "vstack": lambda: operators.vstack([COMPLEX[:20], 4 * operators.select(MASK[0])]),
    "sparse binary": lambda: operators.sparse_binary(40, 96, 4, 0),
    "multiple": lambda: (1 - 2j) * operators.dct(48, 64, 0, dtype=np.float32),
    "adjoint": lambda: qn.as_operator(COMPLEX).H,
}


@pytest.fixture(params=MAKERS)
def op(request):
    return qn.as_operator(MAKERS[request.param]())


def assert_close(actual, expected, op):
    tolerance = 1e-4 if op.dtype.char in "fF" else 1e-9
    np.testing.assert_allclose(actual, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("dtype", [float, complex])
def test_products_are_those_of_its_matrix(op, dtype):
    (m, n), matrix = op.shape, op.to_dense()
    x, r = normal(RNG, (2, 3, n), dtype), normal(RNG, (2, 3, m), dtype)
    copies = x.copy(), r.copy()
    assert_close(op.forward(x), x @ matrix.T, op)
    assert_close(op.adjoint(r), r @ matrix.conj(), op)
    assert_close(op @ x[0, 0], matrix @ x[0, 0], op)
    assert_close(r[0, 0] @ op, r[0, 0] @ matrix, op)
    assert matrix.dtype == op.dtype == op.forward(x.real).dtype
    assert op.forward(x[:0]).shape == (0, 3, m)
    assert operators.dot_test(op)
    np.testing.assert_array_equal(x, copies[0])
    np.testing.assert_array_equal(r, copies[1])


def test_bad_vectors_are_refused(op):
    with pytest.raises(ValueError, match="x has shape"):
        op.forward(np.ones(op.shape[1] + 1))
    with pytest.raises(ValueError, match="r must be finite"):
        op.adjoint(np.full(op.shape[0], np.nan))


@pytest.mark.parametrize(("complex_signal", "real"), [(False, False), (True, False), (True, True)])
@allows_doubt
def test_it_solves_as_its_matrix_does(op, complex_signal, real):
    _, y, k, q, _ = sense(op, 8, 3, 10, complex_signal=complex_signal)
    matrix = op.to_dense()
    y = y + 1e-3 * normal(RNG, y.shape, y.dtype)  # Breaks the exact ties of structured operators.
    options = {
        "step": 0.3 / np.mean(np.sum(np.abs(matrix) ** 2, axis=0)),
        "max_iter": 8,
        "real": real,
    }
    assert_close(qn.iht(op, y, k, **options).x, qn.reference.iht(matrix, y, k, **options).x, op)
    if op.dtype.char in "dD":
        options["dither"] = 1e-3 * normal(RNG, y.shape, y.dtype)
        options["x0"] = 1e-3 * RNG.normal(size=op.shape[1])
        assert (
            agreement(
                qn.qiht(op, q(y), k, q, **options), qn.reference.qiht(matrix, q(y), k, q, **options)
            )
            == 1
        )


@allows_doubt
def test_results_do_not_depend_on_threads_or_pickling(op):
    _, y, k, q, _ = sense(op, 3, 2, 140)
    for solve in (
        lambda op, threads: qn.qiht(op, y, k, q, max_iter=8, threads=threads),
        lambda op, threads: qn.recover(op, y, q, max_iter=4, threads=threads),
    ):
        assert_identical(solve(op, 1), solve(pickle.loads(pickle.dumps(op)), 3))


def test_it_works_in_the_solvers_of_scipy_and_pylops(op):
    matrix = op.to_dense().astype(np.result_type(op.dtype, float))
    y = op.forward(qn.sparse_signals(op.shape[1], 2, seed=0))
    expected = np.linalg.pinv(matrix) @ y
    np.testing.assert_allclose(
        scipy.sparse.linalg.lsqr(op, y, atol=1e-8, btol=1e-8)[0], expected, atol=1e-4
    )
    np.testing.assert_allclose(
        pylops.optimization.basic.cgls(op, y, niter=100, tol=1e-9)[0], expected, atol=1e-3
    )
    assert pylops.optimization.sparsity.omp(op, y, niter_outer=2)[0].shape == op.shape[1:]
    # PyLops would ask ARPACK for the step, which now and then fails on equal singular values.
    step = 1 / float(np.linalg.norm(matrix, 2)) ** 2
    for form in (op, pylops.aslinearoperator(op)):
        x = pylops.optimization.sparsity.fista(form, y, niter=100, eps=1e-4, alpha=step)[0]
        assert np.linalg.norm(op.forward(x) - y) < 0.05 * np.linalg.norm(y)
