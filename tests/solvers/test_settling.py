"""With the default step, a run that cannot become consistent ends soon, and well."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import (
    agreement,
    allows_doubt,
    assert_identical,
    awkward_matrix,
    gaussian_case,
    normal,
    sense,
)
from qiht_native import Quantizer, Status, operators, reference
from qiht_native._problem.thresholding import Job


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


@allows_doubt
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
@allows_doubt
def test_in_heavy_noise_it_ends_as_least_squares_on_the_levels(bits):
    A, y, k, q = disturbed(gaussian_case(bits, 600, k=1, count=12), 4, 0)
    result = qn.qiht(A, y, k, q)
    assert agreement(result, reference.qiht(A, y, k, q)) == 1
    np.testing.assert_allclose(result.x, qn.iht(A, y, k).x, atol=1e-3)


def converter(z, bits):
    return Quantizer.uniform(bits, range=(-1.01 * np.abs(z).max(), 1.01 * np.abs(z).max()))


def least_squares_on_the_support(A, y, x):
    best = np.zeros_like(x)
    for row, measured, support in zip(best, y, x != 0, strict=True):
        row[support] = np.linalg.lstsq(A[:, support], measured, rcond=None)[0]
    return best


def decibels(x, estimate):
    return qn.snr(x, estimate, angular=False)


def spikes_beside_cosines(n, spikes, count):
    """The first update takes the crests of two strong cosines for spikes, which leave slowly."""
    x = np.hstack([np.zeros((count, n)), np.sqrt(spikes) * qn.sparse_signals(n, spikes, count, 0)])
    x[:, [3, 10]] = 3 * np.sqrt(n), 1.5 * np.sqrt(n)
    return np.hstack([operators.cosine(n).to_dense(), np.eye(n)]), x


@pytest.mark.parametrize("bits", [10, 14])
@pytest.mark.parametrize("solver", ["qiht", "iht"])
def test_a_slow_descent_is_not_taken_for_a_stall(solver, bits):
    A, x = spikes_beside_cosines(512, 60, 8)
    y = (q := converter(x @ A.T, bits))(x @ A.T)
    result = qn.qiht(A, y, 62, q) if solver == "qiht" else qn.iht(A, y, 62)
    best = decibels(x, least_squares_on_the_support(A, y, x))
    assert (decibels(x, result.x) > best - 10).all()


@pytest.mark.parametrize("bits", [10, 16])
def test_the_twin_follows_a_slow_descent_alike(bits):
    A, x = spikes_beside_cosines(256, 30, 4)
    y = (q := converter(x @ A.T, bits))(x @ A.T)
    assert agreement(qn.qiht(A, y, 32, q), reference.qiht(A, y, 32, q)) == 1
    assert agreement(qn.iht(A, y, 32), reference.iht(A, y, 32)) == 1


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("bits", [12, 16])
@pytest.mark.parametrize("kind", ["gaussian", "masks", "hadamard"])
def test_a_fine_converter_keeps_its_precision(kind, bits, noise):
    rng, x = np.random.default_rng(3), qn.sparse_signals(256, 8, 12, seed=4)
    A = {
        "gaussian": normal(rng, (128, 256)),
        "masks": awkward_matrix("masks", 0, 128, 256),
        "hadamard": operators.hadamard(128, 256, 0).to_dense(),
    }[kind]
    q = converter(x @ A.T, bits)
    y = q(x @ A.T + noise * np.diff(q.levels)[0] * normal(rng, (12, 128)))
    best = decibels(x, least_squares_on_the_support(A, y, x)).mean()
    assert decibels(x, qn.qiht(A, y, 8, q).x).mean() > best - 3
    assert decibels(x, qn.iht(A, y, 8).x).mean() > best - 3


def test_an_explicit_step_stops_at_the_first_update_under_tol():
    A, y, k, q, _ = gaussian_case(16, count=1)
    x, updates, change = np.zeros(160), 0, np.inf
    while change >= 1e-4 * np.linalg.norm(x):
        new = x + 0.007 * (y[0] - q(A @ x)) @ A
        new[np.argsort(np.abs(new))[:-k]] = 0
        x, updates, change = new, updates + 1, np.linalg.norm(new - x)
    assert qn.qiht(A, y[0], k, q, step=0.007).iterations == updates


@pytest.mark.parametrize("module", [qn, reference])
@allows_doubt
def test_a_start_at_zero_is_the_default(module):
    A, y, k, q = disturbed(gaussian_case(2, 128), 1.5, 0)
    for solve in (
        lambda **start: module.qiht(A, y, k, q, **start),
        lambda **start: module.biht(A, y > 0, k, **start),
        lambda **start: module.iht(A, y, k, **start),
    ):
        assert_identical(solve(x0=np.zeros(160)), solve())


@pytest.mark.parametrize("module", [qn, reference])
@allows_doubt
def test_heavy_noise_ends_as_least_squares_from_any_start(module):
    A, y, k, q = disturbed(case := gaussian_case(2, 600, k=1, count=12), 4, 0)
    np.testing.assert_allclose(module.qiht(A, y, k, q, x0=case.x).x, qn.iht(A, y, k).x, atol=1e-3)


@pytest.mark.parametrize("module", [qn, reference])
@allows_doubt
def test_no_max_iter_ends_on_the_zeros_of_a_restart(module):
    arguments = disturbed(gaussian_case(2, 200, k=2, count=4), 4, 0)
    for max_iter in range(1, module.qiht(*arguments).iterations.max() + 1):
        assert module.qiht(*arguments, max_iter=max_iter).x.any(axis=1).all(), max_iter


def test_a_search_reports_the_misfit_of_the_iterate_that_it_returns(monkeypatch):
    A, y, k, q = disturbed(sense(awkward_matrix("masks", 0, 96, 160), 3, 4, 12), 0.3, 0)
    misfits, shaped = [], Job.shaped

    def noting(job, fields):
        misfits.append(fields["misfit"])
        return shaped(job, fields)

    monkeypatch.setattr(Job, "shaped", noting)
    result = qn.qiht(A, y, k, q, max_iter=55)
    assert (result.status == Status.MAX_ITER).all()
    np.testing.assert_allclose(misfits[0], np.linalg.norm(y - q(result.x @ A.T), axis=1))
