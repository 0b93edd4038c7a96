"""An operator made of others is the matrix that NumPy makes of theirs, and so is all it offers."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, normal
from qiht_native import operators
from qiht_native.operators._algebra import svd_of


def leaf(rng, m, n):
    """Draw an operator of this shape, and its matrix."""
    dtype = rng.choice([float, complex])
    matrix, kernel = normal(rng, (m, n), dtype), normal(rng, rng.integers(1, 4), dtype)
    choices = [matrix, scipy.sparse.csr_array(matrix), aslinearoperator(matrix)]
    choices += [operators.sparse_binary(m, n, 1, 0)]
    if m <= n:
        choices += [operators.select(rng.permutation(n) < m), operators.dct(m, n, 0)]
        choices += [operators.fourier(n, rng.permutation(n)[:m])]
        choices += [operators.hadamard(m, n, 0)] if n & (n - 1) == 0 else []
    if m == n:
        choices += [operators.identity(n), operators.cosine(n), operators.diagonal(matrix[0])]
        choices += [operators.convolution(kernel, n, mode) for mode in ("same", "circular")]
        choices += [operators.wavelet(n, "db2", 1)] if n % 2 == 0 else []
    op = qn.as_operator(choices[rng.integers(len(choices))])
    return op, op.forward(np.eye(n)).T


def tree(rng, m, n, depth):
    if depth == 0:
        return leaf(rng, m, n)

    def child(rows, columns):
        return tree(rng, rows, columns, rng.integers(depth))

    def divisor(size):
        return rng.choice([d for d in range(1, size + 1) if size % d == 0])

    kind = rng.choice(["product", "adjoint", "multiple", "kron", "kron", "hstack", "vstack"])
    if kind == "product":
        inner = rng.choice([m, n, 5])
        (a, A), (b, B) = child(m, inner), child(inner, n)
        return a @ b, A @ B
    if kind == "kron":
        rows, columns = divisor(m), divisor(n)
        (a, A), (b, B) = child(rows, columns), child(m // rows, n // columns)
        return operators.kron(a, b), np.kron(A, B)
    if kind == "hstack" and n > 1:
        (a, A), (b, B) = child(m, n // 2), child(m, n - n // 2)
        return operators.hstack([a, b]), np.hstack([A, B])
    if kind == "vstack" and m > 1:
        (a, A), (b, B) = child(m // 2, n), child(m - m // 2, n)
        return operators.vstack([a, b]), np.vstack([A, B])
    if kind == "adjoint":
        a, A = child(n, m)
        return a.H, A.conj().T
    (a, A), factor = child(m, n), [-2.5, 1j, 0.5 - 1j][rng.integers(3)]
    return factor * a, factor * A


@st.composite
def trees(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = rng.choice([4, 12, 16, 36, 72])
    return tree(rng, rng.choice([n, n, 6, 24]), n, 3)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-10 * (1 + np.abs(expected).max()))


@given(trees())
@settings(max_examples=400)
def test_its_products_are_those_of_the_matrix(drawn):
    (op, matrix), rng = drawn, np.random.default_rng(0)
    op = pickle.loads(pickle.dumps(op))
    for dtype in (float, complex):
        x, r = (normal(rng, (2, size), dtype) for size in matrix.shape[::-1])
        assert_close(op.forward(x), x @ matrix.T)
        assert_close(op.adjoint(r), r @ matrix.conj())


@given(trees(), st.sampled_from([1, 3]), st.booleans())
@settings(max_examples=400)
@allows_doubt
def test_a_solver_sees_the_same_matrix(drawn, k, real):
    """With one entry, a prediction is a column, which many operators offer."""
    (op, matrix), rng = drawn, np.random.default_rng(0)
    y, step = normal(rng, len(matrix), complex), 1 / (1 + np.linalg.norm(matrix, 2) ** 2)
    x = start = normal(rng, matrix.shape[1]) * (rng.permutation(matrix.shape[1]) < k) * 100
    for _ in range(2):
        gradient = matrix.conj().T @ (y - matrix @ x)
        x = qn.hard_threshold(x + step * (gradient.real if real else gradient), k)
    assert_close(qn.iht(op, y, k, step=step, x0=start, max_iter=2, tol=0, real=real).x, x)


@given(trees())
@settings(max_examples=400)
def test_what_it_offers_is_true(drawn):
    op, matrix = drawn
    for axis, offered in enumerate([op._column_norms(), op._row_norms()]):
        if offered is not None:
            np.testing.assert_allclose(offered, np.linalg.norm(matrix, axis=axis), atol=1e-7)
    if op._row_energy is not None:
        assert_close(matrix @ matrix.conj().T, op._row_energy * np.eye(len(matrix)))
    if (svd := svd_of(op)) is not None:
        left, right = svd.left.to_dense(), svd.right.to_dense()
        assert_close(left * svd.values @ right.conj().T, matrix)
        for vectors in (left, right):
            assert_close(vectors.conj().T @ vectors, np.eye(len(svd.values)))


@pytest.mark.parametrize("mode", ["same", "full", "valid", "circular"])
@pytest.mark.parametrize("taps", [(3, 4), (9, 8)])
def test_a_convolution_knows_the_norms_of_its_lines(mode, taps):
    op = operators.convolution(normal(np.random.default_rng(0), taps, complex), (5, 6), mode)
    assert_close(op._column_norms(), np.linalg.norm(op.to_dense(), axis=0))
    assert_close(op._row_norms(), np.linalg.norm(op.to_dense(), axis=1))


@pytest.mark.parametrize("make", [operators.fourier, operators.cosine, operators.wavelet])
@pytest.mark.parametrize("shape", [(100,), (6, 10), (4200,)])
def test_a_transform_serves_as_either_factor(make, shape):
    rng, basis = np.random.default_rng(0), make(shape)
    small, x = normal(rng, (19, 11)), normal(rng, (11, basis.shape[1]), complex)
    expected = small @ basis.forward(x)
    assert_close(operators.kron(small, basis).forward(x.ravel()), expected.ravel())
    assert_close(operators.kron(basis, small).forward(x.T.ravel()), expected.T.ravel())


def test_the_type_is_that_of_the_data_or_the_widest_of_the_parts():
    single = np.ones(4, np.float32)
    blur, wide = operators.convolution(single, 4), operators.identity(4)
    assert blur.dtype == operators.diagonal(single).dtype == (np.float64(2.5) * blur).dtype == "f4"
    assert (blur * 2j).dtype == operators.diagonal([1j], dtype="f4").dtype == "c8"
    assert (-qn.as_operator(single[None]) / np.float64(3)).dtype == "f4"
    assert operators.convolution([1, 2], 4).dtype == operators.select([True]).dtype == "f8"
    for mixed in (blur @ wide, operators.kron(blur, wide), operators.hstack([blur, wide])):
        assert mixed.dtype == mixed.forward(np.ones(mixed.shape[1], "f4")).dtype == "f8"


def test_later_changes_to_the_data_have_no_effect():
    values, mask = np.ones(3), np.ones(3, bool)
    made = operators.diagonal(values), operators.convolution(values[:1], 3), operators.select(mask)
    values[:], mask[:] = 7, False
    for op in made:
        np.testing.assert_array_equal(op.to_dense(), np.eye(3))


def test_an_error_in_a_users_leaf_reaches_the_caller():
    def matvec(x):
        if broken:
            raise ZeroDivisionError
        return x

    broken = False
    op = operators.kron(LinearOperator((4, 4), matvec, lambda r: r), operators.cosine(8))
    broken = True
    with pytest.raises(ZeroDivisionError):
        qn.iht(op, np.ones(32), 2, step=0.5)


def test_a_users_leaf_that_holds_its_tree_is_collected():
    class Leaf:
        shape = (4, 4)
        matvec = rmatvec = staticmethod(lambda x: x)

    own = Leaf()
    own.tree = operators.hstack([own, operators.identity(4)])
    own.tree.forward(np.ones(8))
    alive = weakref.ref(own)
    del own
    gc.collect()
    assert alive() is None


def nested(depth):
    op = operators.cosine(2)
    for _ in range(depth):
        op = op @ operators.cosine(2)
    return op


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: operators.select([0, 1, 1]), TypeError, "booleans, got dtype int"),
        (lambda: operators.select([False]), ValueError, r"one True.*\(1,\)"),
        (lambda: operators.select(True), ValueError, "where"),
        (lambda: operators.diagonal([]), ValueError, r"values.*\(0,\)"),
        (lambda: operators.diagonal([np.nan]), ValueError, "values must be finite"),
        (lambda: operators.diagonal([1e300], dtype="f4"), ValueError, "too large for float32"),
        (lambda: operators.convolution([], 4), ValueError, r"kernel.*\(0,\)"),
        (lambda: operators.convolution([np.inf], 4), ValueError, "kernel must be finite"),
        (lambda: operators.convolution([1, 2], (4, 5)), ValueError, r"\(2,\).*\(4, 5\)"),
        (lambda: operators.convolution([[[1]]], (2, 2, 2)), ValueError, "1 to 2 axes"),
        (lambda: operators.convolution([1], 4, "wrap"), ValueError, "circular, got 'wrap'"),
        (lambda: operators.convolution([[1] * 9], (4, 5), "valid"), ValueError, r"9\).*\(4, 5\)"),
        (lambda: operators.kron(np.ones(3), np.eye(2)), ValueError, r"left.*\(3,\)"),
        (lambda: operators.kron(*[operators.identity(2**20)] * 2), ValueError, "1048576"),
        (lambda: operators.hstack([]), ValueError, "empty"),
        (lambda: operators.hstack(operators.identity(2)), TypeError, "list of operators"),
        (lambda: operators.hstack([np.eye(2), "A"]), TypeError, r"operators\[1\]"),
        (lambda: operators.hstack([np.eye(2), np.eye(3)]), ValueError, r"rows.*2, 2.*3, 3"),
        (lambda: operators.vstack([np.eye(2), np.eye(2, 3)]), ValueError, r"columns.*2, 2.*2, 3"),
        (lambda: operators.sparse_binary(4, 8, 5, 0), ValueError, "m=4, got 5"),
        (lambda: operators.sparse_binary(4, 8, 0, 0), ValueError, "ones"),
        (lambda: np.nan * operators.identity(2), ValueError, "factor must be finite"),
        (lambda: 10**400 * operators.identity(2), ValueError, "factor must be finite"),
        (lambda: 1e300 * qn.as_operator([[1e300]]), ValueError, "scaled operator"),
        (lambda: operators.identity(2) * np.ones(2), TypeError, "use @"),
        (lambda: operators.identity(2) / 0, ValueError, "zero"),
        (lambda: qn.recover(0 * operators.identity(2), [1.0, 1], None), ValueError, "all zeros"),
        (lambda: nested(1000), ValueError, "nested"),
    ],
)
def test_bad_input_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
