"""The conventions for arrays and measurements, and the errors for bad ones."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, unaligned
from qiht_native import Quantizer

CASE = gaussian_case(m=24, n=40, k=2, count=6)
A, Y, K, Q = CASE.args
CODES = Q.encode(Y)


def mapped(array, folder):
    path = folder / f"{len(list(folder.iterdir()))}.npy"
    np.save(path, array)
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize(
    "form",
    [
        lambda a, _: a.tolist(),
        lambda a, _: np.asfortranarray(a),
        lambda a, _: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a, _: a[::-1].copy()[::-1],
        lambda a, _: a.astype(a.dtype.newbyteorder()),
        lambda a, _: np.ma.masked_array(a),
        mapped,
        lambda a, _: unaligned(a),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
@allows_doubt
def test_any_layout_gives_the_same_result_and_is_left_alone(form, dtype, tmp_path):
    A, y, k, q, x = gaussian_case(m=24, n=40, k=2, count=6, dtype=dtype)
    arrays = (A, y, y / 100, x / 2)
    given = [form(array.copy(), tmp_path) for array in arrays]

    def solve(A, y, dither, x0):
        return qn.qiht(A, y, k, q, dither=dither, x0=x0, step=0.01, max_iter=20)

    assert_identical(solve(*given), solve(*arrays))
    for before, after in zip(arrays, given, strict=True):
        np.testing.assert_array_equal(before, after)


@allows_doubt
def test_strided_leading_axes_keep_their_order():
    y = Y.reshape(2, 3, -1).transpose(1, 0, 2)
    assert_identical(qn.qiht(A, y, K, Q), qn.qiht(A, y.copy(), K, Q))


@pytest.mark.parametrize(
    ("given", "computed"),
    [("?", "f8"), ("i1", "f8"), ("f2", "f8"), ("g", "f8"), ("f4", "f4"), (">f4", "f4")],
)
@allows_doubt
def test_the_operator_sets_the_precision(given, computed):
    result = qn.qiht((A > 0).astype(given), Y, K, Q, step=0.01)
    assert result.x.dtype == computed
    assert_identical(result, qn.qiht((A > 0).astype(computed), Y, K, Q, step=0.01))


@pytest.mark.parametrize("bits", [2, 5, 8])
@pytest.mark.parametrize(
    "saved",
    [
        lambda y, q: q.encode(y),
        lambda y, q: q.encode(y).astype(">i8"),
        lambda y, q: y.astype(np.float32),
        lambda y, q: y.round(4),
        lambda y, q: np.char.mod("%.4g", y).astype(float),
    ],
)
def test_codes_and_rounded_levels_mean_the_same(bits, saved):
    A, y, k, q, _ = gaussian_case(bits)
    assert_identical(qn.qiht(A, saved(y, q), k, q), qn.qiht(A, y, k, q))


def test_complex_codes_mean_their_levels():
    A, y, k, q, _ = gaussian_case(dtype=complex)
    assert_identical(qn.qiht(A, q.encode(y), k, q), qn.qiht(A, y, k, q))


@pytest.mark.parametrize("dtype", ["i1", "i8", "f4", "f8"])
def test_two_levels_may_be_signs_bits_or_booleans(dtype):
    A, y, k, q, _ = gaussian_case(1)
    for form in (np.sign(y).astype(dtype), (y > 0).astype(dtype), y > 0):
        assert_identical(qn.qiht(A, form, k, q), qn.qiht(A, y, k, q))


@pytest.mark.parametrize(
    ("y", "quantizer", "words"),
    [
        (CASE.x @ A.T, Q, "not quantized"),
        (CASE.x @ A.T, Quantizer.lloyd_max(16), "not quantized"),
        (1e-8 * CASE.x @ A.T, Quantizer.lloyd_max(2, 1e-8), "not quantized"),
        (2 * Y, Q, "another scale, 2 times"),
        (1.01 * Y, Q, "another scale"),
        (Y * 1e-8, Quantizer.lloyd_max(2, 2e-8), "another scale"),
        (Quantizer.lloyd_max(3)(CASE.x @ A.T), Q, "another quantizer"),
        (CODES.astype(float), Q, "codes saved as floats"),
        (CODES.astype(int) - 2, Q, r"signed converter codes.*\+ 2"),
        (CODES + 1, Q, "counted from 1"),
        (CODES * 9, Q, "bin codes from 0 to 3"),
        (2 * CODES.astype(int) - 3, Quantizer.uniform(2, step=2), "levels stored as integers"),
        (CODES.clip(1), Quantizer([1.5, 2.5, 3.5], [1, 2, 3, 4]), "ambiguous"),
        (np.ones(24), Quantizer([1.5], [1, 2]), "ambiguous"),
        (np.arange(24) % 3 - 1, Quantizer.sign(), "no 0 for a sign"),
        (np.where(Y > 1, np.nan, Y), Q, "y must be finite"),
        (np.where(Y > 1, np.inf, 1), Quantizer.sign(), "y must be finite"),
    ],
)
def test_measurements_of_another_quantizer_are_refused_with_the_likely_cause(y, quantizer, words):
    with pytest.raises(ValueError, match=words):
        qn.qiht(A, y, K, quantizer)


def test_one_reading_must_fit_the_whole_batch():
    y = np.ones((50_000, 24), np.int8)
    y[0, 0], y[-1, -1] = 0, -1
    with pytest.raises(ValueError, match="mixes conventions"):
        qn.qiht(A, y, K, Quantizer.sign())


@pytest.mark.parametrize("solver", [qn.qiht, qn.reference.qiht])
@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"y": Y.T}, ValueError, r"y has shape \(24, 6\), but A has 24 rows.*pass y.T"),
        ({"y": Y[0][:, None]}, ValueError, "transpose"),
        ({"y": Y[:, 1:]}, ValueError, r"expected shape \(24,\)"),
        ({"y": 1.0}, ValueError, "y has shape"),
        ({"y": Y > 0}, TypeError, "boolean"),
        ({"y": [[1], [1, 2]]}, ValueError, "y must be a rectangular"),
        ({"y": np.ma.masked_less(Y, 0)}, ValueError, "masked"),
        ({"A": np.where(A > 2, np.nan, A)}, ValueError, "A must be finite"),
        ({"A": np.where(A > 2, -np.inf, A), "step": 1}, ValueError, "A must be finite"),
        ({"A": A[0]}, ValueError, "two axes"),
        ({"A": A[:, :0]}, ValueError, "rows and columns"),
        ({"A": 0 * A}, ValueError, "all zeros"),
        ({"A": None}, TypeError, "A must be an array"),
        ({"A": A + 0j}, TypeError, "y must be complex"),
        ({"k": 0}, ValueError, "k must be between 1 and 40, got 0"),
        ({"k": 41}, ValueError, "k must be between"),
        ({"k": 2.0}, TypeError, "k must be an integer"),
        ({"k": True}, TypeError, "k must be an integer"),
        ({"quantizer": 2}, TypeError, "must be a Quantizer"),
        ({"step": 0}, ValueError, "step must be positive"),
        ({"step": -1.0}, ValueError, "step must be positive"),
        ({"step": np.nan}, ValueError, "step must be positive"),
        ({"step": "auto"}, TypeError, "step must be a real number"),
        ({"tol": -1}, ValueError, "tol"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"history": "no"}, TypeError, "history"),
        ({"x0": np.zeros(39)}, ValueError, "x0 has shape"),
        ({"x0": np.zeros((5, 40))}, ValueError, "x0 has shape"),
        ({"x0": np.full(40, np.nan)}, ValueError, "x0 must be finite"),
        ({"x0": np.full(40, 1j)}, TypeError, "the estimate is real"),
        ({"x0": np.full(40, 1e99), "A": A.astype("f4")}, ValueError, "too large for float32"),
        ({"dither": 0.5}, ValueError, "dither has shape"),
        ({"dither": np.full(24, 1j)}, TypeError, "y is real"),
        ({"dither": np.full(24, np.inf)}, ValueError, "dither must be finite"),
    ],
)
def test_bad_arguments_are_named(solver, change, error, words):
    with pytest.raises(error, match=words):
        solver(**{"A": A, "y": Y, "k": K, "quantizer": Q, **change})


@pytest.mark.parametrize("threads", [0, -1, 1.5])
def test_bad_thread_counts_are_refused(threads):
    with pytest.raises((ValueError, TypeError), match="threads"):
        qn.qiht(A, Y, K, Q, threads=threads)


@pytest.mark.parametrize("solver", [qn.biht, qn.single_threshold])
def test_sign_solvers_refuse_more_than_one_bit(solver):
    with pytest.raises(ValueError, match="one-bit measurements"):
        solver(A, Y, K)


def test_four_decimals_identify_the_levels_up_to_fourteen_bits():
    A, y, k, q, x = gaussian_case(14)
    assert_identical(qn.qiht(A, y.round(4), k, q), qn.qiht(A, y, k, q))
    finer = Quantizer.lloyd_max(16)
    with pytest.raises(ValueError, match="rounded too coarsely"):
        qn.qiht(A, finer(x @ A.T).round(4), k, finer)


def test_the_advice_for_complex_codes_keeps_both_parts():
    y = CODES + 1j * CODES[::-1]
    with pytest.raises(ValueError, match="codes saved as floats") as refusal:
        qn.qiht(A, y, K, Q)
    advised = eval(str(refusal.value).partition("pass ")[2], {"y": y, "quantizer": Q})
    np.testing.assert_array_equal(advised, Y + 1j * Y[::-1])
