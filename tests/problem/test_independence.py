"""A signal's estimate and its doubt depend on that signal alone."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import agreement, allows_doubt, gaussian_case, normal
from qiht_native import AccuracyWarning, Quantizer
from qiht_native._problem import measurements

#: The signals of one batch, over six decades.
GAINS = np.array([100, 1, 1, 1e-3, 10, 1, 1e3, 0.1, 1, 1, 1e-3, 1])[:, None]


def assert_each_is_as_alone(solve, count):
    """`solve` takes the indices of some signals."""
    batch = solve(np.arange(count))
    for i in range(count):
        alone = solve(np.array([i]))
        for field in "x", "iterations", "status", "doubtful":
            np.testing.assert_array_equal(getattr(batch, field)[i], getattr(alone, field)[0], field)
    return batch


@pytest.fixture(params=["one chunk", "several chunks"])
def _chunks(request, monkeypatch):
    if request.param == "several chunks":
        monkeypatch.setattr(measurements, "_CHUNK_ENTRIES", 1)


def dithered_signs(dtype=float):
    A, _, k, _, x = gaussian_case(m=400, n=100, count=len(GAINS), dtype=dtype)
    dither = GAINS * normal(np.random.default_rng(0), (len(x), 400), dtype)
    return A, Quantizer.sign()(GAINS * x @ A.T + dither), k, dither, GAINS * x


@pytest.mark.usefixtures("_chunks")
@pytest.mark.parametrize("dtype", [float, complex])
def test_each_signal_takes_its_scale_from_its_own_dither(dtype):
    A, y, k, dither, x = dithered_signs(dtype)
    batch = assert_each_is_as_alone(
        lambda i: qn.qiht(A, y[i], k, Quantizer.sign(), dither=dither[i], threads=1), len(y)
    )
    assert qn.snr(x, batch.x, angular=False).min() > 18
    assert not batch.doubtful.any()


def test_starts_histories_and_progress_follow_their_signals(capsys):
    A, y, k, dither, x = dithered_signs()
    q, start = Quantizer.sign(), x * (np.arange(len(x)) % 2)[:, None]
    options = {"dither": dither, "x0": start, "history": True}
    result = qn.qiht(A, y, k, q, progress=True, threads=2, **options)
    assert "12/12" in capsys.readouterr().err
    np.testing.assert_array_equal(result.iterations == 0, start.any(axis=1))
    first = np.sum(q(start @ A.T + dither) != y, axis=1)
    np.testing.assert_array_equal(result.history.mismatches[:, 0], first)
    np.testing.assert_array_equal(result.history.mismatches[:, -1], result.mismatches)
    assert agreement(result, qn.reference.qiht(A, y, k, q, **options)) == 1


@pytest.mark.usefixtures("_chunks")
def test_each_signal_takes_its_scale_from_a_comparator():
    A, _, k, _, x = gaussian_case(m=600, count=9)
    volts, q = np.geomspace(4e-3, 6e-4, 9), Quantizer([1e-3], [-1, 1])
    x = x * volts[:, None]
    codes = q.encode(x @ A.T)
    batch = assert_each_is_as_alone(lambda i: qn.qiht(A, codes[i], k, q, threads=1), 9)
    # The same bits, from a user who knows each signal's scale.
    told = [
        qn.qiht(A, row, k, Quantizer([1e-3], 1e-3 + Quantizer.lloyd_max(1, scale).levels)).x
        for row, scale in zip(codes, volts, strict=True)
    ]
    assert qn.snr(x, batch.x, angular=False).mean() > qn.snr(x, told, angular=False).mean() - 3


@allows_doubt
def test_bits_too_few_to_show_their_scale_are_doubted():
    A, _, k, _, x = gaussian_case(m=80, k=2, count=60)
    dither, q = np.random.default_rng(0).normal(0, 4e-4, (60, 80)), Quantizer.sign()
    result = qn.qiht(A, q(1e-3 * x @ A.T + dither), k, q, dither=dither)
    assert (result.doubtful | (qn.snr(1e-3 * x, result.x, angular=False) > 0)).all()


@pytest.mark.usefixtures("_chunks")
@pytest.mark.parametrize("name", ["qiht", "explicit step", "iht", "biht", "single", "bpdn"])
@allows_doubt
def test_bad_neighbours_change_nothing(name):
    A, y, k, q, x = gaussian_case(3, 256, 300, count=12)
    codes = q.encode(y)
    codes[0] ^= 4
    codes[3] ^= codes[3] >> 1
    codes[5], codes[9], codes[10] = q.encode(300 * A @ x[5]), codes[9, ::-1], 4
    op, y = qn.as_operator(A), q.decode(codes)
    solve = {
        "qiht": lambda i: qn.qiht(op, codes[i], k, q, threads=1),
        "explicit step": lambda i: qn.qiht(op, codes[i], k, q, step=0.003, threads=2),
        "iht": lambda i: qn.iht(op, y[i], k, threads=1),
        "biht": lambda i: qn.biht(op, y[i] > 0, k, threads=2),
        "single": lambda i: qn.single_threshold(op, y[i] > 0, k),
        "bpdn": lambda i: qn.bpdn(op, y[i], 3.2),
    }[name]
    doubtful = assert_each_is_as_alone(solve, 12).doubtful
    assert doubtful[9]
    assert not doubtful[[1, 2, 4, 6, 7, 8, 11]].any()


@pytest.mark.parametrize(("unexplained", "words"), [(0, r"\. The codes"), (3, "chance.*For some")])
def test_one_miscoded_signal_is_named_and_doubted_alone(unexplained, words):
    A, y, k, q, _ = gaussian_case(3, 256, 300, count=20)
    codes = q.encode(y)
    codes[7] ^= codes[7] >> 1
    codes[:unexplained] = codes[:unexplained, ::-1]
    with pytest.warns(AccuracyWarning, match=f"{words}.* as Gray code"):
        result = qn.qiht(A, codes, k, q)
    assert np.flatnonzero(result.doubtful).tolist() == [*range(unexplained), 7]
