import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, assert_identical, awkward_matrix, gaussian_case, mean_snr, sense
from qiht_native._analysis import instrument


def corrupted(bits, m, noise, flips, seed, count):
    rng = np.random.default_rng(seed)
    op = qn.operators.gaussian(m, 1024, seed, dtype=np.float32)
    x, q = qn.sparse_signals(1024, 16, count, seed), qn.Quantizer.lloyd_max(bits)
    y = q(op.forward(x) + noise * rng.normal(size=(count, m)))
    return x, qn.recover(op, np.where(rng.random(y.shape) < flips, -y, y), q)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bits", "m", "noise", "flips", "least"),
    [
        (1, 256, 0, 0, 13), (1, 1024, 0, 0, 29.5), (2, 256, 0, 0, 23.5), (3, 128, 0, 0, 22.5),
        (4, 256, 0, 0, 37.5), (1, 1024, 0, 0.03, 26), (1, 1024, 0.1, 0, 22.5), (3, 341, 0.1, 0, 25),
    ],
)  # fmt: skip
@allows_doubt
def test_accuracy_on_gaussian_matrices(bits, m, noise, flips, least):
    runs = [corrupted(bits, m, noise, flips, seed, 200) for seed in range(2 if m > 512 else 4)]
    assert np.mean([qn.snr(x, result.x) for x, result in runs]) >= least
    assert np.median(runs[0][1].flips) == pytest.approx(flips, abs=0.005)
    assert np.median(runs[0][1].noise) == pytest.approx(noise, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "least"), [("masks", 27), ("correlated rows", 28), ("uneven columns", 21)]
)
@allows_doubt
def test_accuracy_on_awkward_matrices(kind, least):
    cases = [sense(awkward_matrix(kind, seed).astype("f4"), 2, 16, 134, seed) for seed in range(3)]
    assert np.mean([mean_snr(c, qn.recover(c.A, c.y, c.quantizer)) for c in cases]) >= least


@pytest.mark.parametrize(("bits", "m"), [(2, 256), (4, 256)])
def test_std_is_calibrated(bits, m):
    x, result = corrupted(bits, m, 0, 0, 0, 100)
    error = np.abs(result.x - x)
    assert np.median(np.sum(error**2, axis=1) / np.sum(result.std**2, axis=1)) == pytest.approx(
        1, abs=0.2
    )
    found = np.abs(result.x) > 2 * result.std
    assert 0.9 < np.mean(error[found] < 2 * result.std[found]) < 0.99
    if bits == 4:  # With fewer bits, more entries are too small to tell from zero.
        assert 0.9 < np.mean(error[x != 0] < 2 * result.std[x != 0]) < 0.99


@pytest.mark.parametrize("bits", [1, 2])
@allows_doubt
def test_an_operator_of_zeros_is_refused(bits):
    q = qn.Quantizer.lloyd_max(bits)
    with pytest.raises(ValueError, match="all zeros"):
        qn.recover(np.zeros((3, 4), bool), q([[-2, 0.3, 1]] * 2), q)
    assert not qn.qiht(np.zeros((3, 4)), q([-2, 0.3, 1]), 1, q, step=1.0).x.any()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("bits", "least"), [(12, 76), (16, 98)])
def test_fine_quantizers_give_their_resolution(dtype, bits, least):
    case = gaussian_case(bits, dtype=dtype)
    result = qn.recover(case.A, case.y, case.quantizer)
    assert result.converged.all()
    assert mean_snr(case, result) > least


def test_codes_in_far_out_bins_are_learned_as_corruption():
    A, y, _, q, x = gaussian_case(8, m=200)
    y[:, ::40] = q.levels[-1]
    result = qn.recover(A, y, q)
    assert qn.snr(x, result.x).mean() > 50
    np.testing.assert_allclose(result.flips, 5 / 200, atol=0.003)


@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
def test_far_out_bins_that_are_trusted_show_in_the_status():
    A, y, _, q, _ = gaussian_case(12, m=200, n=20)
    y[:, 0] = q.levels[-1]
    result = qn.recover(A, y, q, noise=0, flips=0)
    assert np.isfinite(result.x).all()
    assert np.isfinite(result.std).all()
    assert (result.status != qn.Status.CONSISTENT).all()


@pytest.mark.parametrize(("of_a", "of_y"), [(1e-8, 1e-8), (1e8, 1), (1, 1e12)])
def test_the_result_is_in_the_users_units(of_a, of_y):
    A, y, _, q, _ = gaussian_case()
    expected = qn.recover(A, y, q, noise=0.01, flips=0.001)
    scaled = qn.Quantizer(q.thresholds * of_y, q.levels * of_y)
    result = qn.recover(A * of_a, y * of_y, scaled, noise=0.01 * of_y, flips=0.001)
    np.testing.assert_allclose(result.x * of_a / of_y, expected.x, atol=1e-6)
    np.testing.assert_allclose(result.std * of_a / of_y, expected.std, atol=1e-6)
    assert (result.noise == 0.01 * of_y).all()
    assert (result.flips == 0.001).all()


def test_signs_give_the_amplitude_that_the_levels_imply():
    A, y, _, q, _ = gaussian_case(1)
    np.testing.assert_allclose(
        np.std(qn.recover(A, y, q).x @ A.T, axis=1), q.levels[1] / 0.7979, rtol=0.03
    )


def test_the_entry_of_a_zero_column_stays_uncertain():
    A = gaussian_case().A
    A[:, 0] = 0
    case = sense(A, 3, 4, 4)
    result = qn.recover(A, case.y, case.quantizer)
    np.testing.assert_allclose(result.x[:, 0], 0, atol=1e-4)
    assert (result.std[:, 0] > 0.03).all()


@allows_doubt
def test_the_factors_are_kept_with_the_operator(monkeypatch):
    A, y, _, q, _ = gaussian_case(k=30)
    op = qn.as_operator(A)
    first = qn.recover(op, y, q)
    assert first.x.all()
    monkeypatch.delattr(np.linalg, "eigh")
    np.testing.assert_array_equal(qn.recover(op, y, q).x, first.x)
    assert qn.recover(op, y[:0], q).std.shape == (0, 160)
    assert qn.recover(qn.operators.dct(96, 160, 0), y[0], q).x.shape == (160,)


@pytest.mark.parametrize(
    "change", [{"noise": -1}, {"flips": 0.5}, {"flips": np.nan}, {"tol": -1}, {"max_iter": 0}]
)
def test_bad_options_are_named(change):
    A, y, _, q, _ = gaussian_case()
    with pytest.raises(ValueError, match=next(iter(change))):
        qn.recover(A, y, q, **change)


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("gain", [0, 1e-10, 1e-3])
@allows_doubt
def test_many_dead_columns_do_no_harm(wrap, gain, monkeypatch):
    monkeypatch.setattr(instrument, "_LARGEST_RANK", 0)
    A, y, _, q, x = gaussian_case()
    result = qn.recover(wrap(np.hstack([A, gain * A[::-1]])), y, q)
    assert qn.snr(np.hstack([x, 0 * x]), result.x).mean() > 28


@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
@pytest.mark.parametrize("kind", ["sparse", "identity", "uneven rows"])
def test_rare_large_measurements_are_not_taken_for_corruption(kind):
    G = gaussian_case(m=256, n=512).A
    A = {
        "sparse": G * (np.random.default_rng(0).random(G.shape) < 0.1),
        "identity": np.eye(256),
        "uneven rows": G * np.geomspace(1, 100, 256)[:, None],
    }[kind]
    x = qn.sparse_signals(A.shape[1], 8, 12, seed=1)
    q = qn.Quantizer.uniform(8, step=np.abs(x @ A.T).max() / 127)
    result = qn.recover(A, q(x @ A.T), q)
    assert np.median(qn.snr(x, result.x)) > 20
    assert (qn.snr(x, result.x)[result.converged] > 10).all()


@allows_doubt
def test_threads_do_not_change_a_result_of_several_chunks():
    A, y, _, q, _ = gaussian_case(1, m=24, n=2048, count=600)
    y[::50, :3] *= -1
    assert_identical(*(qn.recover(A, y, q, max_iter=3, threads=threads) for threads in (1, 3)))
