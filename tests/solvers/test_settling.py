"""With the default step, a run that cannot become consistent ends soon, and well."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import agreement, awkward_matrix, gaussian_case, normal, sense
from qiht_native import Status, reference


def disturbed(case, noise, flips):
    A, y, k, q, x = case
    rng = np.random.default_rng(0)
    y = q(x @ A.T + noise * normal(rng, y.shape, y.dtype))
    return A, np.where(rng.random(y.shape) < flips, -y, y), k, q


@pytest.mark.parametrize(
    ("bits", "m", "noise", "flips", "least"),
    [(1, 1024, 0.1, 0, 21), (1, 1024, 0, 0.03, 14.5), (2, 512, 0.1, 0, 22), (4, 256, 0.1, 0, 25)],
)
def test_it_ends_soon_and_beats_the_thousandth_iterate(bits, m, noise, flips, least):
    case = gaussian_case(bits, m, 1024, 16, count=60, dtype="f4")
    arguments = disturbed(case, noise, flips)
    result = qn.qiht(*arguments)
    papers = qn.qiht(*arguments, step=(1 - np.sqrt(32 / m)) / m)
    assert (result.status == Status.TOLERANCE).all()
    assert (papers.status == Status.MAX_ITER).all()
    assert result.iterations.mean() < 90
    assert qn.snr(case.x, result.x).mean() > max(least, qn.snr(case.x, papers.x).mean())
    wrong = case.quantizer(result.x.astype(float) @ case.A.T) != arguments[1]
    np.testing.assert_allclose(result.mismatches, wrong.sum(axis=1), atol=1)


def test_clean_measurements_still_end_consistent():
    assert np.mean(qn.qiht(*gaussian_case(2, 512, 1024, 16, 100).args).mismatches == 0) > 0.9


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("bits", [1, 3])
def test_the_twin_settles_alike(bits, dtype):
    arguments = disturbed(gaussian_case(bits, 200, count=20, dtype=dtype), 0.3, 0.02)
    result = qn.qiht(*arguments)
    assert (result.status == Status.TOLERANCE).all()
    assert agreement(result, reference.qiht(*arguments)) == 1


def test_biht_and_iht_settle_too():
    A, y, k, _ = disturbed(gaussian_case(1, 300, count=20), 0, 0.05)
    assert qn.biht(A, y, k).iterations.max() < 100
    # With so many entries, the paper's step makes some runs cycle.
    A, y, k, _ = disturbed(gaussian_case(8, 40, 400, 3, count=200), 1, 0)
    result = qn.iht(A, y, k)
    assert (result.status == Status.TOLERANCE).all()
    assert agreement(result, reference.iht(A, y, k)) > 0.98


def test_a_search_on_an_awkward_matrix_settles_as_its_twin_does():
    arguments = disturbed(sense(awkward_matrix("masks", 0, 96, 160), 3, 4, 6), 0.3, 0)
    result = qn.qiht(*arguments)
    assert (result.status == Status.TOLERANCE).all()
    assert agreement(result, reference.qiht(*arguments)) == 1


@pytest.mark.parametrize("bits", [1, 2])
def test_in_heavy_noise_it_ends_as_least_squares_on_the_levels(bits):
    A, y, k, q = disturbed(gaussian_case(bits, 600, k=1, count=12), 4, 0)
    result = qn.qiht(A, y, k, q)
    assert agreement(result, reference.qiht(A, y, k, q)) == 1
    np.testing.assert_allclose(result.x, qn.iht(A, y, k).x, atol=1e-3)
