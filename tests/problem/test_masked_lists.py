"""NumPy drops the masks of arrays in a list. The solvers keep them, or refuse them."""

import collections

import numpy as np
import pytest

import qiht_native as qn
from helpers import assert_identical, gaussian_case

#: Each gives an array of shape (2, 2, m) as sequences.
NESTINGS = {
    "list": list,
    "tuple": tuple,
    "deque": collections.deque,
    "nested": lambda y: [list(pair) for pair in y],
    "mixed": lambda y: [y[0], (y[1, 0], y[1, 1].data.tolist())],
    "scalars": lambda y: [[list(row) for row in pair] for pair in y],
}


def with_gaps(values, rubbish):
    """Mask a third of each signal but the last."""
    gaps = np.random.default_rng(0).random(values.shape) < 1 / 3
    gaps[-1] = False
    return np.ma.array(np.where(gaps, rubbish, values), mask=gaps).reshape(2, 2, -1)


@pytest.mark.parametrize("nesting", NESTINGS)
def test_tones_keeps_the_masks(nesting):
    y = with_gaps(np.tile(np.cos(2 * np.pi * 0.11 * np.arange(200)), (4, 1)), 500)
    found = qn.tones(NESTINGS[nesting](y), None)
    np.testing.assert_allclose(found.frequencies, np.full((2, 2, 1), 0.11))
    np.testing.assert_allclose(found.amplitudes, 1, atol=1e-6)


@pytest.mark.parametrize("as_codes", [False, True])
@pytest.mark.parametrize("nesting", NESTINGS)
def test_recover_keeps_the_masks(nesting, as_codes):
    A, y, _, q, _ = gaussian_case(count=4)
    y = with_gaps(q.encode(y) if as_codes else y, 99)
    assert_identical(qn.recover(A, NESTINGS[nesting](y), q), qn.recover(A, y, q))


def test_dask_keeps_the_masks():
    A, y, _, q, _ = gaussian_case(count=4)
    y = with_gaps(y, 99)
    assert_identical(qn.dask.solve(qn.recover, A, list(y), q).compute(), qn.recover(A, y, q))


@pytest.mark.parametrize("nesting", NESTINGS)
def test_what_takes_no_mask_refuses_them(nesting):
    A, y, k, q, _ = gaussian_case(1, count=4)
    listed = NESTINGS[nesting](with_gaps(y, y))
    for name, call in [
        ("y", lambda: qn.qiht(A, listed, k, q)),
        ("y", lambda: qn.iht(A, listed, k)),
        ("y", lambda: qn.biht(A, listed, k)),
        ("y", lambda: qn.single_threshold(A, listed, k)),
        ("y", lambda: qn.bpdn(A, listed, 1.0)),
        ("dither", lambda: qn.recover(A, y.reshape(2, 2, -1), q, dither=listed)),
        ("z", lambda: q(listed)),
    ]:
        with pytest.raises(ValueError, match=f"{name} has masked entries"):
            call()


def test_masked_arrays_with_nothing_masked_are_plain():
    A, y, k, q, _ = gaussian_case()
    assert_identical(qn.qiht(A, list(np.ma.array(y)), k, q), qn.qiht(A, y, k, q))


def test_masked_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="y must be a rectangular array"):
        qn.tones([np.ma.masked_equal(np.arange(size), 3) for size in (40, 50)], None)
