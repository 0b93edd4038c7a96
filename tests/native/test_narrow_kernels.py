"""Each form of the integer kernels that this processor runs, against NumPy and its plain twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiht_native._support import native

PLAIN, *_ = KERNELS = native.core.narrow_kernels()
each_form = pytest.mark.parametrize("kernels", KERNELS, ids=lambda kernels: kernels.name)


@each_form
@given(groups=st.integers(0, 9), tiles=st.integers(1, 4), extreme=st.booleans())
def test_sums_of_lines_are_exact(kernels, groups, tiles, extreme):
    rng, shape = np.random.default_rng(groups), (4 * groups, 64 * tiles)

    def draw(limit, size):
        return rng.choice([-limit, limit], size) if extreme else rng.integers(-limit, limit, size)

    lines, weights = draw(127, shape), draw(64, shape[0])
    sums = kernels.combine_bytes(lines.astype("i1"), weights.astype("i1"))
    np.testing.assert_array_equal(sums, weights @ lines)
    lines, weights = draw(8191, shape), draw(32767 // max(groups, 1), shape[0])
    sums = kernels.combine_words(lines.astype("i2"), weights.astype("i2"))
    np.testing.assert_array_equal(sums, weights @ lines)


@each_form
@given(parts=st.integers(1, 2), tiles=st.integers(1, 5), floor=st.integers(0, 40))
def test_selections_agree(kernels, parts, tiles, floor):
    rng = np.random.default_rng(floor)
    sums = rng.integers(-30, 30, (parts, 64 * tiles), dtype="i4")
    scales = rng.choice(np.float32([0, 0.5, 1]), 64 * tiles)
    large = np.sum(((np.abs(sums) + 2) * scales) ** 2, axis=0) >= floor**2
    assert kernels.select_large(sums, 2, scales, floor) == np.flatnonzero(large).tolist()

    maxima = np.linalg.norm(sums * scales, axis=0).reshape(-1, 16).max(axis=0)
    np.testing.assert_allclose(kernels.group_maxima(sums, 2, scales), maxima, rtol=1e-6)

    lower = rng.choice(np.float32([-np.inf, -floor]), sums.shape)
    upper = rng.choice(np.float32([np.inf, floor]), sums.shape)
    outside = (((sums - 2) / 2 <= lower) | ((sums + 2) / 2 >= upper)).any(axis=0)
    selected = kernels.select_outside(sums, 2, 0.5, lower, upper)
    assert (
        selected
        == np.flatnonzero(outside).tolist()
        == PLAIN.select_outside(sums, 2, 0.5, lower, upper)
    )
