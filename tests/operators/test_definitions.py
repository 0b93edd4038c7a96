"""Each operator is what its documentation says."""

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.linalg
import scipy.sparse

import qiht_native as qn
from qiht_native import operators

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "make", [operators.gaussian, operators.rademacher, operators.hadamard, operators.dct]
)
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_seeded_operators_give_unit_variance(make, dtype):
    op = make(200, 256, seed=3, dtype=dtype)
    assert op.dtype == dtype
    assert np.var(op.forward(qn.sparse_signals(256, 8, 200, seed=0))) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("n", [2**i for i in range(12)])
def test_hadamard_is_sylvesters_matrix_with_signs(n):
    matrix = operators.hadamard(n, n, seed=n).to_dense()
    np.testing.assert_array_equal(matrix * matrix[0], scipy.linalg.hadamard(n))


def test_fourier_is_the_inverse_transform_at_the_given_rows():
    x = RNG.normal(size=(4, 6))
    samples = np.fft.ifft2(x, norm="ortho")
    np.testing.assert_allclose(
        operators.fourier((4, 6), [7, 2]).forward(x.ravel()), samples.flat[[7, 2]]
    )
    np.testing.assert_allclose(operators.fourier((4, 6), x > 0).forward(x.ravel()), samples[x > 0])


def test_cosine_is_the_inverse_dct():
    x = RNG.normal(size=(4, 6))
    np.testing.assert_allclose(
        operators.cosine((4, 6)).forward(x.ravel()), scipy.fft.idctn(x, norm="ortho").ravel()
    )


@pytest.mark.parametrize(
    ("shape", "level"),
    [((256,), 5), ((32, 64), 2), ((1000,), 3), ((288, 480), 5), ((32, 64, 72), 2), ((2**17,), 14)],
)
def test_wavelet_coefficients_are_laid_out_as_by_pywavelets(shape, level):
    signal = RNG.normal(size=shape)
    expected, _ = pywt.coeffs_to_array(pywt.wavedecn(signal, "db4", "periodization", level))
    basis = operators.wavelet(shape)
    np.testing.assert_allclose(basis.adjoint(signal.ravel()), expected.ravel())
    np.testing.assert_allclose(basis.forward(expected.ravel()), signal.ravel(), atol=1e-10)


def test_a_product_is_the_product_of_the_matrices():
    factors = [
        operators.dct(5, 8, 0),
        operators.fourier(8),
        operators.gaussian(8, 8, 0),
        operators.cosine(8),
    ]
    matrices = [factor.to_dense() for factor in factors]
    product = factors[0] @ factors[1] @ factors[2] @ scipy.sparse.eye(8) @ factors[3]
    np.testing.assert_allclose(product.to_dense(), np.linalg.multi_dot(matrices), atol=1e-12)


@pytest.mark.parametrize("wrap", [np.array, scipy.sparse.csr_matrix])
def test_a_prepared_operator_does_not_see_later_changes(wrap):
    matrix = wrap(np.eye(3))
    op = qn.as_operator(matrix)
    matrix *= 2
    op.to_dense()[:] = 5
    np.testing.assert_array_equal(op.to_dense(), np.eye(3))
    assert qn.as_operator(op) is op


def damaged_sparse():
    matrix = scipy.sparse.csr_matrix(np.eye(3))
    matrix.indices[0] = 10**6
    return matrix


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: operators.gaussian(0, 4, 0), ValueError, "m must be"),
        (lambda: operators.gaussian(2, 4, None), TypeError, "seed"),
        (lambda: operators.gaussian(2, 4, -1), ValueError, "seed"),
        (lambda: operators.gaussian(2, 4, 0, dtype=int), TypeError, "dtype"),
        (lambda: operators.hadamard(2, 6, 0), ValueError, "power of two"),
        (lambda: operators.dct(9, 8, 0), ValueError, "m must be between 1 and 8"),
        (lambda: operators.fourier(4, [1, 1]), ValueError, "distinct"),
        (lambda: operators.fourier(4, [4]), ValueError, "between 0 and 3"),
        (lambda: operators.fourier(4, [0.5]), TypeError, "integers"),
        (lambda: operators.fourier(4, [True]), ValueError, "mask"),
        (lambda: operators.cosine(()), ValueError, "shape"),
        (lambda: operators.cosine(2.5), TypeError, "shape"),
        (lambda: operators.wavelet(100, level=3), ValueError, "multiples of 8"),
        (lambda: operators.wavelet(101), ValueError, "multiples of 2"),
        (lambda: operators.wavelet(64, "bior2.2"), ValueError, "orthogonal"),
        (lambda: operators.wavelet(64, "dmey"), ValueError, "orthogonal"),
        (lambda: operators.wavelet(64, "db"), ValueError, "discrete wavelet"),
        (lambda: operators.cosine(4) @ operators.cosine(5), ValueError, "4 columns.*5 rows"),
        (lambda: qn.as_operator(damaged_sparse()), ValueError, "damaged"),
        (lambda: qn.as_operator(scipy.sparse.eye(3) * np.nan), ValueError, "finite"),
    ],
)
def test_bad_input_names_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("shape", [(1,), (32,), (8, 8), (4, 16), (2, 4, 8)])
def test_walsh_patterns_are_hadamards_rows_with_the_coarsest_first(shape):
    n = np.prod(shape)
    natural = scipy.linalg.hadamard(n)
    np.testing.assert_array_equal(operators.walsh(shape, order="natural").to_dense(), natural)
    patterns = operators.walsh(shape).to_dense()
    np.testing.assert_array_equal(np.unique(patterns, axis=0), np.unique(natural, axis=0))
    changes = sum(
        np.abs(np.diff(patterns.reshape(n, *shape), axis=axis + 1)).reshape(n, -1).sum(axis=1)
        for axis in range(len(shape))
    )
    assert (np.diff(changes) >= 0).all()
    np.testing.assert_array_equal(
        operators.walsh(shape, n // 2 + 1).to_dense(), patterns[: n // 2 + 1]
    )


def test_walshs_dyadic_order_is_paleys():
    expected = scipy.linalg.hadamard(8)[[0, 4, 2, 6, 1, 5, 3, 7]]
    np.testing.assert_array_equal(operators.walsh(8, order="dyadic").to_dense(), expected)


@pytest.mark.parametrize(
    ("arguments", "words"), [((12,), "powers of two"), ((8, 9), "m must"), ((8, 4, "x"), "order")]
)
def test_walsh_refuses_what_has_no_patterns(arguments, words):
    with pytest.raises(ValueError, match=words):
        operators.walsh(*arguments)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_the_identity_returns_a_copy_of_the_signal(dtype):
    op, x = operators.identity(5, dtype=dtype), np.arange(5).astype(dtype)
    np.testing.assert_array_equal(op.to_dense(), np.eye(5, dtype=dtype), strict=True)
    assert not np.shares_memory(op.forward(x), x)
    assert repr(op) == f"<Identity operator: 5 x 5, {np.dtype(dtype)}>"
