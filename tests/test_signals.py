import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from helpers import normal


def by_stable_sort(x, k):
    support = np.argsort(-np.abs(x.astype(complex)), kind="stable")[:k]
    kept = np.zeros_like(x)
    kept[support] = x[support]
    return kept


@given(
    n=st.sampled_from([1, 2, 15, 17, 33, 100, 257, 1000, 4097, 70_000]),
    share=st.floats(0, 1),
    dtype=st.sampled_from(["f4", "f8", "c8", "c16"]),
    pattern=st.sampled_from(["random", "ties", "sorted", "zeros", "periodic", "spread"]),
    extreme=st.sampled_from([-1, 0, 1]),
)
def test_hard_threshold_equals_a_stable_sort(n, share, dtype, pattern, extreme):
    x = normal(np.random.default_rng(n), n, dtype)
    x = {
        "random": x,
        "ties": np.round(2 * x),
        "spread": x * (2.0 ** -(np.arange(n) % 30)).astype(x.real.dtype),
        "sorted": x[np.argsort(np.abs(x))],
        "zeros": np.where(np.abs(x) > 3, x, 0),
        "periodic": np.where(np.arange(n) % 16 == 0, 100 * x, x),
    }[pattern] * x.real.dtype.type(2.0 ** (extreme * (np.finfo(dtype).maxexp - 20)))
    k = max(1, round(share**3 * n))
    np.testing.assert_array_equal(qn.hard_threshold(x, k), by_stable_sort(x, k))
    np.testing.assert_array_equal(qn.reference.hard_threshold(x, k), by_stable_sort(x, k))


def test_hard_threshold_works_along_the_last_axis():
    x = np.array([[[1, -3, 3]], [[5, 0, -6]]])
    np.testing.assert_array_equal(qn.hard_threshold(x, 1), [[[0, -3, 0]], [[0, 0, -6]]])
    assert qn.hard_threshold(np.zeros((0, 4)), 2).shape == (0, 4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, np.nan)])
@pytest.mark.parametrize("n", [9, 500, 9000])
def test_hard_threshold_refuses_what_is_not_finite(bad, n):
    x = np.arange(n, dtype=type(bad))
    x[7] = bad
    with pytest.raises(ValueError, match=r"x must be finite.*index 7"):
        qn.hard_threshold(x, 2)


@pytest.mark.parametrize("k", [0, 4, -1])
def test_k_must_be_in_range(k):
    with pytest.raises(ValueError, match="k must be between 1 and 3"):
        qn.hard_threshold([1, 2, 3], k)
    with pytest.raises(ValueError, match="k must be between 1 and 3"):
        qn.sparse_signals(3, k)


def test_sparse_signals_are_unit_norm_with_uniform_supports():
    x = qn.sparse_signals(20, 5, 4000, seed=0)
    np.testing.assert_allclose(np.linalg.norm(x, axis=1), 1)
    assert (np.count_nonzero(x, axis=1) == 5).all()
    np.testing.assert_allclose(np.mean(x != 0, axis=0), 0.25, atol=0.03)
    np.testing.assert_array_equal(qn.sparse_signals(20, 5, seed=0), x[0])
    assert qn.sparse_signals(20, 5, 0).shape == (0, 20)
