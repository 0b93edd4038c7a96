"""Screening must change nothing but the time."""

import platform
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, normal
from qiht_native._support import native
from qiht_native.operators._internal import kernel

ON_ARM = platform.machine() in ("aarch64", "arm64")
KINDS = ["gaussian", "ties", "near ties", "heavy tails", "uneven", "zero lines", "constant"]


def matrix_of(kind, m, n, dtype, seed):
    rng = np.random.default_rng(seed)
    A = normal(rng, (m, n), dtype)
    if kind == "ties":
        A = np.round(A)
    elif kind == "near ties":
        A = A[:, np.arange(n) // 8] * (1 + np.finfo(dtype).eps * rng.integers(-2, 3, (m, n)))
    elif kind == "heavy tails":
        A = A * rng.standard_cauchy((m, n))
    elif kind == "uneven":
        A = A * 10.0 ** rng.uniform(-6, 2, n)
    elif kind == "zero lines":
        A[::3] = A[:, ::4] = 0
    elif kind == "constant":  # Every rounding error has the same sign.
        A[:] = 63.499
        A[0] = 127
    return A.astype(dtype)


def forced(A, screen):
    op = qn.as_operator(A)
    own = native.kernels(op.dtype).dense(op._planes, op._planes, screen)
    vars(op)["_kernels"] = {op._planes.dtype.char: own}
    return op


def extreme_scale(dtype, extreme):
    return 2.0 ** round(extreme * (np.finfo(dtype).maxexp - 40))


@settings(max_examples=150)
@given(
    kind=st.sampled_from(KINDS),
    m=st.integers(1, 300),
    n=st.integers(1, 300),
    dtype=st.sampled_from(["f4", "f8"]),
    extremes=st.tuples(st.floats(-0.5, 0.5), st.floats(-0.5, 0.5)),
    weights=st.sampled_from(["normal", "spread", "constant"]),
    forward=st.booleans(),
)
def test_the_narrow_product_is_within_its_bound(kind, m, n, dtype, extremes, weights, forward):
    rng = np.random.default_rng(m)
    A = (matrix_of(kind, m, n, dtype, n) * extreme_scale(dtype, extremes[0])).astype(dtype)
    v = rng.normal(size=n if forward else m)
    v = {"normal": v, "spread": v**9, "constant": np.append(64, 31.499 + 0 * v[1:])}[weights]
    v = (v * extreme_scale(dtype, extremes[1])).astype(dtype)
    kernels = native.kernels(A.dtype)
    product = kernels.narrow_product(A, not forward, v)
    if product is None:
        assert max(map(abs, extremes)) > 0.1 or not A.any()
        return
    terms = A * v if forward else A.T * v
    in_order = np.cumsum(terms, axis=1, dtype=dtype)[:, -1]
    assert (np.abs(product[0] - in_order) <= product[1]).all()


def test_the_bounds_are_tight_enough_to_screen():
    rng = np.random.default_rng(0)
    A, v = rng.normal(size=(16, 16)), rng.normal(size=16)
    assert native.core.double.narrow_product(A, False, v)[1].max() < 0.002 * np.linalg.norm(v)
    assert native.core.double.narrow_product(A, True, v)[1].max() < 0.15 * np.linalg.norm(v)


@settings(max_examples=250)
@given(
    kind=st.sampled_from(KINDS),
    m=st.integers(1, 200),
    n=st.integers(1, 300),
    k=st.integers(1, 24),
    bits=st.integers(1, 6),
    dtype=st.sampled_from(["f4", "f8", "c8", "c16"]),
    extreme=st.sampled_from([0, 0, 0.3, -0.3, 0.5, -0.5]),
    variant=st.sampled_from(["plain", "dither", "real", "complex signal", "start", "iht"]),
)
@allows_doubt
def test_screened_and_plain_solves_have_the_same_bits(kind, m, n, k, bits, dtype, extreme, variant):
    rng, k, scale = np.random.default_rng(k), min(k, n), extreme_scale(dtype, extreme)
    A = (matrix_of(kind, m, n, dtype, m) * scale).astype(dtype)
    x = np.round(4 * qn.sparse_signals(n, k, 3, seed=n)) / 4
    z = x @ A.T * (1 + 0.5j if variant == "complex signal" else 1)
    # With whole entries and a step that is a power of two, predictions land on thresholds.
    quantizer = qn.Quantizer.uniform(bits, step=scale * 4 / 2**bits)
    size = np.mean(np.abs(A / scale) ** 2, dtype=float) * m + 1
    options = {
        "step": 2.0 ** -np.ceil(np.log2(size)) / scale**2,
        "max_iter": 25,
        "real": variant == "real",
    }
    if variant == "dither":
        options["dither"] = np.round(4 * normal(rng, z.shape, z.dtype)) / 4 * scale
    if variant == "start":
        options["x0"] = rng.normal(size=n)
    y = quantizer(z + options.get("dither", 0))

    def solve(op):
        return (
            qn.iht(op, z, k, **options)
            if variant == "iht"
            else qn.qiht(op, y, k, quantizer, **options)
        )

    screened = forced(A, True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.ConvergenceWarning)
        assert_identical(solve(screened), solve(forced(A, False)))
    assert kernel(screened).has_narrow_copies


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("lift", [0.99, 1.0, 1.01])
@allows_doubt
def test_an_entry_joins_where_every_row_has_its_peak(dtype, lift):
    A = np.eye(6, 40, 1, dtype) * 0.01
    A[:, 0] = (1 + 1j) / np.sqrt(2) if A.dtype.kind == "c" else 1
    x0 = np.zeros(40, dtype)
    x0[39] = 1
    args, options = (A[:, 0], 1), {"x0": x0, "step": lift / 6, "max_iter": 1}
    result = qn.iht(forced(A, True), *args, **options)
    assert_identical(result, qn.iht(forced(A, False), *args, **options))
    assert lift == 1 or result.support.tolist() == [0 if lift > 1 else 39]


@pytest.mark.parametrize("m", [100_000, 300_000])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@allows_doubt
def test_sums_over_very_tall_matrices_do_not_overflow(m, dtype):
    A = np.ones((m, 4), dtype)
    A[:, 0] *= 0.5
    A[::2, 2] = -1
    args = (-np.ones(m), 1, qn.Quantizer.sign())
    result = qn.qiht(forced(A, True), *args, step=1 / m)
    assert result.support.tolist() == [1]
    assert_identical(result, qn.qiht(forced(A, False), *args, step=1 / m))


@allows_doubt
def test_narrow_copies_are_built_only_once_they_pay():
    case = gaussian_case(m=128, n=256, count=32)
    op = qn.as_operator(case.A)
    first = qn.qiht(op, case.y[0], case.k, case.quantizer)
    qn.qiht(op, case.y, 200, case.quantizer, max_iter=1)
    assert not kernel(op).has_narrow_copies
    batch = qn.qiht(op, *case.args[1:])
    assert kernel(op).has_narrow_copies == (native.ISA != "baseline" or ON_ARM)
    np.testing.assert_array_equal(first.x, batch.x[0])
