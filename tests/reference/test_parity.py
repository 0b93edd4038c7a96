"""The native thresholding solvers against their NumPy twins, and the twins against the formula."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import agreement, allows_doubt, gaussian_case, mean_snr, normal, sense
from qiht_native import reference


def test_the_reference_is_the_papers_recursion():
    A, y, k, q, _ = gaussian_case(count=1)
    x = np.zeros(A.shape[1])
    for _ in range(4):
        x = x + 0.005 * A.T @ (y[0] - q.levels[np.digitize(A @ x, q.thresholds)])
        x[np.argsort(np.abs(x))[:-k]] = 0
    np.testing.assert_allclose(reference.qiht(A, y[0], k, q, step=0.005, max_iter=4).x, x)


@pytest.mark.parametrize(
    ("bits", "m", "n", "k"),
    [
        (1, 256, 256, 6), (2, 128, 256, 6), (4, 64, 256, 6), (9, 65, 129, 5), (2, 1, 17, 1),
        (3, 5, 1, 1), (2, 40, 17, 17), (1, 63, 127, 3), (3, 33, 257, 20), (2, 300, 15, 2),
    ],
)  # fmt: skip
@allows_doubt
def test_qiht_follows_the_reference(bits, m, n, k):
    case = gaussian_case(bits, m, n, k, count=100)
    options = {"max_iter": 60}
    assert agreement(qn.qiht(*case.args, **options), reference.qiht(*case.args, **options)) >= 0.99


@allows_doubt
def test_long_runs_follow_the_reference():
    case = gaussian_case(2, 64, 256, 10, count=12)
    result = qn.qiht(*case.args, tol=0)
    assert result.iterations.max() == 1000
    assert agreement(result, reference.qiht(*case.args, tol=0)) == 1


@pytest.mark.parametrize("dtype", ["f4", "c8"])
@pytest.mark.parametrize("bits", [1, 3])
def test_single_precision_is_as_accurate(dtype, bits):
    case = gaussian_case(bits, 192, 256, 5, count=200, dtype=dtype)
    result = qn.qiht(*case.args, max_iter=60)
    assert result.x.dtype == dtype
    double = case.A.astype(np.result_type(dtype, float))
    expected = reference.qiht(double, *case.args[1:], max_iter=60)
    assert mean_snr(case, result) == pytest.approx(mean_snr(case, expected), abs=0.5)


@pytest.mark.parametrize("scale", [1e-8, 1e8, 1e-140, 1e140])
@pytest.mark.parametrize("scaled", ["matrix", "signal"])
def test_parity_holds_at_any_scale(scale, scaled):
    A, y, k, q, _ = gaussian_case(count=20)
    args = (
        A * (scale if scaled == "matrix" else 1),
        y * scale,
        k,
        qn.Quantizer(q.thresholds * scale, q.levels * scale),
    )
    result = qn.qiht(*args, max_iter=50)
    assert agreement(result, reference.qiht(*args, max_iter=50)) == 1
    unscaled = qn.qiht(A, y, k, q, max_iter=50).x
    np.testing.assert_allclose(result.x / (scale if scaled == "signal" else 1), unscaled, atol=1e-9)


@allows_doubt
def test_ties_go_to_the_lower_index():
    A = np.sign(np.random.default_rng(0).normal(size=(64, 100)))
    A = np.hstack([A, A])
    q = qn.Quantizer.uniform(2, step=1)
    y = q(qn.sparse_signals(200, 3, 30, seed=0) @ A.T)
    options = {"step": 2.0**-7, "max_iter": 40}  # All the arithmetic is exact.
    assert agreement(qn.qiht(A, y, 3, q, **options), reference.qiht(A, y, 3, q, **options)) == 1
    assert (qn.qiht(A, y, 1, q, max_iter=1).support < 100).all()


@pytest.mark.parametrize(
    ("dtype", "complex_signal", "real"),
    [
        (float, False, False),
        (complex, True, False),
        (float, True, False),
        (complex, False, True),
        (float, True, True),
    ],
)
@pytest.mark.parametrize("dither", [None, "shared", "each"])
@allows_doubt
def test_every_mix_of_real_and_complex_follows_the_reference(dtype, complex_signal, real, dither):
    A, y, k, q, x = gaussian_case(dtype=dtype, complex_signal=complex_signal, count=12)
    shape = {None: None, "shared": y.shape[1:], "each": y.shape}[dither]
    shift = None if shape is None else normal(np.random.default_rng(0), shape, y.dtype) / 3
    y = y if shift is None else q(x @ A.T + shift)
    options = {"dither": shift, "real": real, "max_iter": 40, "history": True}
    result, expected = qn.qiht(A, y, k, q, **options), reference.qiht(A, y, k, q, **options)
    assert agreement(result, expected) == 1
    assert np.iscomplexobj(result.x) == (complex_signal and not real)
    assert qn.snr(x.real if real else x, result.x).mean() > 15
    np.testing.assert_allclose(result.history.cost, expected.history.cost, atol=1e-9)
    np.testing.assert_array_equal(result.history.mismatches, expected.history.mismatches)


@pytest.mark.parametrize("nonzeros", [0, 2, 4, 160])
def test_any_start_follows_the_reference(nonzeros):
    case = gaussian_case()
    x0 = qn.sparse_signals(160, nonzeros, 8, seed=5) if nonzeros else np.zeros(160)
    options = {"x0": x0, "max_iter": 30}
    assert agreement(qn.qiht(*case.args, **options), reference.qiht(*case.args, **options)) == 1


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("name", ["iht", "biht", "single_threshold"])
def test_the_other_solvers_follow_their_twins(name, dtype):
    A, y, k, _, _ = gaussian_case(4 if name == "iht" else 1, count=30, dtype=dtype)
    options = {} if name == "single_threshold" else {"max_iter": 50}
    result = getattr(qn, name)(A, y, k, **options)
    assert agreement(result, getattr(reference, name)(A, y, k, **options)) == 1


@allows_doubt
def test_a_preconditioned_search_follows_the_reference():
    case = sense(np.random.default_rng(0).integers(2, size=(64, 160)), 2, 8, 12)
    result = qn.qiht(*case.args, max_iter=220)
    assert (result.status == qn.Status.MAX_ITER).any()
    assert agreement(result, reference.qiht(*case.args, max_iter=220)) == 1
