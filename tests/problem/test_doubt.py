"""Where no right answer exists, the estimate is doubtful, and the warning names the cause."""

import functools
import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
import pywt
from scipy.sparse.linalg import LinearOperator

import qiht_native as qn
from helpers import allows_doubt, awkward_matrix, gaussian_case, normal, sense
from qiht_native import AccuracyWarning, Quantizer, io, operators

SOLVERS = {
    "qiht": lambda A, y, q, k=6: qn.qiht(A, y, k, q),
    "explicit step": lambda A, y, q, k=6: qn.qiht(A, y, k, q, step=0.7 / len(y[0])),
    "twin": lambda A, y, q, k=6: qn.reference.qiht(A, y, k, q),
    "recover": lambda A, y, q: qn.recover(A, y, q),
}
pytestmark = pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")


def doubted(cause, solve, *arguments):
    with pytest.warns(AccuracyWarning, match=cause) as caught:
        result = solve(*arguments)
    (warning,) = [warning for warning in caught if warning.category is AccuracyWarning]
    assert warning.filename == __file__
    assert str(warning.message).startswith(f"{result.doubtful.sum()} of {result.doubtful.size} ")
    return result.doubtful.mean()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("bits", [2, 3, 8])
@pytest.mark.parametrize("name", ["two's complement", "sign and magnitude", "Gray"])
def test_codes_in_another_convention_are_named(name, bits, solver):
    A, y, _, q, _ = gaussian_case(bits, 256, 300, 6, count=4)
    codes, half = q.encode(y).astype(int), 2 ** (bits - 1)
    stored = {
        "two's complement": (codes - half) % 2**bits,
        "sign and magnitude": np.where(codes >= half, codes - half, 2 * half - 1 - codes),
        "Gray": codes ^ (codes >> 1),
    }[name]
    assert doubted(name, SOLVERS[solver], A, stored, q) == 1


@pytest.mark.parametrize("bits", [1, 2, 12])
@pytest.mark.parametrize("solver", [*SOLVERS, "iht", "bpdn"])
@pytest.mark.parametrize("fault", ["order of the rows", "seed"])
def test_an_operator_that_does_not_belong_is_doubted(fault, solver, bits):
    A, y, k, q, _ = gaussian_case(bits, 200, 300, 6)
    A = A[::-1] if fault == "order of the rows" else gaussian_case(bits, 200, 300, seed=1).A
    others = {
        "iht": lambda A, y, q: qn.iht(A, y, k),
        "bpdn": lambda A, y, q: qn.bpdn(A, y, 0.3 * np.linalg.norm(y, axis=1)),
    }
    assert doubted("seed and the order", {**SOLVERS, **others}[solver], A, y, q) == 1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("gain", "cause"), [(0.05, "too low"), (0, "too low"), (300, "too high")])
def test_an_unknown_amplitude_is_doubted(gain, cause, solver):
    A, _, _, q, x = gaussian_case(2, 200, 300, 6)
    assert doubted(cause, SOLVERS[solver], A, q(gain * x @ A.T), q) == 1


@pytest.mark.parametrize("solve", [qn.biht, qn.single_threshold])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_same_sign_everywhere_says_nothing(solve, sign):
    assert doubted("same sign", solve, gaussian_case().A > 0, np.full((2, 96), sign), 4) == 1


@pytest.mark.parametrize(("bits", "m", "k"), [(8, 64, 40), (1, 40, 20)])
def test_more_entries_than_the_measurements_determine_are_doubted(bits, m, k):
    A, y, _, q, _ = gaussian_case(bits, m, 400)
    assert doubted("Lower k", qn.qiht, A, y, k, q) == 1


def test_tones_between_bins_have_an_honest_std_or_are_doubted():
    rng = np.random.default_rng(1)
    op, q = (
        operators.fourier(200, np.sort(rng.permutation(200)[:120])),
        Quantizer.lloyd_max(4, 0.05),
    )
    tones = np.exp(2j * np.pi * rng.random((20, 2, 1)) * np.arange(200)).sum(axis=1) / 20
    x = np.fft.fft(tones, norm="ortho")
    with pytest.warns(AccuracyWarning, match="between the bins"):
        result = qn.recover(op, q(op.forward(x)), q)
    ratios = np.linalg.norm(result.x - x, axis=1) / np.linalg.norm(result.std, axis=1)
    assert np.mean(result.doubtful | (ratios < 2)) >= 0.8


@pytest.mark.parametrize("bits", [2, 3, 4])
@pytest.mark.parametrize("basis", [operators.fourier, operators.cosine])
def test_a_tone_without_noise_is_doubted_between_bins_and_not_on_one(basis, bits):
    rng, op, q = np.random.default_rng(0), basis(300), Quantizer.lloyd_max(bits, 0.05)
    cycles = (rng.integers(20, 130, (40, 1)) + rng.uniform(0.2, 0.3, (40, 1))) / 300
    z = 0.07 * np.exp(2j * np.pi * (cycles * np.arange(300) + rng.random((40, 1))))
    y = q(z if op.dtype.kind == "c" else z.real)
    assert doubted("between the bins", qn.recover, op, y, q) >= 0.75
    z = op.forward(qn.sparse_signals(300, 6, 40, seed=0))
    q = Quantizer.lloyd_max(bits, z.real.std())
    assert not qn.recover(op, q(z), q).doubtful.any()


def wide_blur(bits):
    t = np.arange(128)
    return sense(np.exp(-((t[:, None] - t) ** 2) / 72), bits, 6, 8)


def test_qiht_doubts_a_blur():
    A, y, _, q, _ = wide_blur(3)
    assert doubted("nearly alike", SOLVERS["qiht"], A, y, q) == 1


@pytest.mark.parametrize("bits", [3, 12])
def test_recover_doubts_a_blur_only_where_it_has_not_resolved_it(bits):
    A, y, _, q, x = wide_blur(bits)
    with pytest.warns(AccuracyWarning, match="nearly alike"):
        result = qn.recover(A, y, q)
    snr = qn.snr(x, result.x, angular=False)
    assert np.sum((snr < 1) & ~result.doubtful) <= 1  # Entries that overlap can trap the search.
    assert not result.doubtful[snr > 20].any()
    assert np.mean(snr > 20) >= 0.5 if bits == 12 else np.mean(result.doubtful) > 0.75


def test_bpdn_outside_its_constraint_is_doubted():
    A, _, _, _, x = gaussian_case(m=200, n=50, count=2)
    y = x @ A.T + 0.1 * normal(np.random.default_rng(0), (2, 200))
    assert doubted("outside the constraint", qn.bpdn, A, y, 0.5) == 1
    assert not qn.bpdn(A, y, 1.6).doubtful.any()


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "m"), [(1, 1024), (2, 512), (4, 256)])
@pytest.mark.parametrize("trouble", ["none", "noise", "flips", "ECG"])
@allows_doubt
def test_ordinary_input_is_not_doubted(bits, m, trouble, request):
    A, _, k, q, x = gaussian_case(bits, m, 1024, 16, 200, "f4")
    rng = np.random.default_rng(0)
    if trouble == "ECG":
        record = np.load(request.getfixturevalue("shared_data") / "mitbih_100.npy").astype(float)
        windows = np.lib.stride_tricks.sliding_window_view(record, 1024)[::320][:200]
        x, k = (
            operators.wavelet(1024, "db4", 6).adjoint(windows - windows.mean(1, keepdims=True)),
            48,
        )
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = q(x @ A.T + 0.1 * (trouble == "noise") * normal(rng, (200, m)))
    y[rng.random(y.shape) < 0.03 * (trouble == "flips")] *= -1
    assert qn.qiht(A, y, k, q).doubtful.mean() < 0.02
    assert qn.recover(A, y, q).doubtful.mean() < 0.02


@allows_doubt
def test_masks_are_not_doubted():
    A, y, k, q, _ = sense(awkward_matrix("masks", 0).astype("f4"), 2, 16, 300)
    assert qn.qiht(A, y, k, q).doubtful.mean() < 0.02
    assert qn.recover(A, y, q).doubtful.mean() < 0.02


@allows_doubt
def test_doubt_travels_with_the_result(tmp_path):
    A, y, k, q, _ = gaussian_case(m=200, count=6)
    y[[1, 4]] = y[[1, 4], ::-1]
    expected, result = np.isin(np.arange(6), [1, 4]), qn.qiht(A, y, k, q)
    assert "2 doubtful" in repr(result)
    assert repr(qn.qiht(A, y[1], k, q)).endswith(", doubtful>")
    copies = [result, pickle.loads(pickle.dumps(result))]
    copies += [*qn.solve_stream(qn.qiht, A, [y], k, q)]
    copies.append(qn.dask.solve(qn.qiht, A, da.from_array(y, chunks=(2, -1)), k, q).compute())
    for name in "r.npz", "r.mat":
        io.save_result(tmp_path / name, result)
        copies.append(io.load_result(tmp_path / name)[0])
    for copy in copies:
        np.testing.assert_array_equal(copy.doubtful, expected, strict=True)


@pytest.mark.parametrize("solver", ["qiht", "recover"])
@pytest.mark.parametrize("bits", [2, 3, 8])
@pytest.mark.parametrize("sensor", ["identity", "blur", "cosine"])
def test_levels_from_the_quantizer_are_not_said_to_be_in_another_coding(sensor, bits, solver):
    t, rows = np.arange(128), pywt.data.ascent()[::16, :128].astype(float)
    A = {
        "identity": np.eye(128),
        "blur": np.exp(-((t[:, None] - t) ** 2) / 3),
        "cosine": operators.cosine(128),
    }[sensor]
    z = rows - rows.mean(axis=1, keepdims=True)
    z = z @ A.T if sensor == "blur" else z
    q = Quantizer.lloyd_max(bits, 0.6 * z.std())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        SOLVERS[solver](A, q(z), q)
    assert not any("far better" in str(warning.message) for warning in said)


def counted(matrix):
    """Return a user's operator, and the list that gets an entry for each of its products."""
    calls = []
    products = [lambda v, M=M: calls.append(1) or M @ v for M in (matrix, matrix.conj().T)]
    return LinearOperator(matrix.shape, *products, dtype=matrix.dtype), calls


@pytest.mark.parametrize("kind", ["gaussian", "masks", "uneven columns", "correlated rows"])
@pytest.mark.parametrize("solver", ["qiht", "iht", "biht", "single_threshold"])
@allows_doubt
def test_a_short_run_with_a_step_takes_few_products_of_a_users_operator(solver, kind):
    matrix = gaussian_case(m=200, n=300).A if kind == "gaussian" else awkward_matrix(kind, 0, 200)
    _, (y,), k, q, _ = sense(matrix, 2, 4, 1)
    (A, calls), options = counted(matrix), {"step": 1e-5, "max_iter": 5}
    {
        "qiht": lambda: qn.qiht(A, y, k, q, **options),
        "iht": lambda: qn.iht(A, y, k, **options),
        "biht": lambda: qn.biht(A, y > 0, k, **options),
        "single_threshold": lambda: qn.single_threshold(A, y > 0, k),
    }[solver]()
    assert len(calls) <= 40


def test_an_ordinary_operator_is_not_multiplied_out_for_a_long_run():
    matrix, y, k, q, _ = gaussian_case(4, 200, 300, count=1)
    A, calls = counted(matrix)
    result = qn.qiht(A, y[0], k, q, step=0.004)
    assert not result.doubtful
    assert len(calls) <= 2 * result.iterations + 30


@pytest.mark.parametrize("max_iter", [10, 1000])
def test_a_users_operator_is_still_doubted_with_a_step(max_iter):
    t = np.arange(128)
    blur, y, k, q, _ = sense(np.exp(-((t[:, None] - t) ** 2) / 72), 3, 6, 8)
    solve = functools.partial(qn.qiht, step=0.004, max_iter=max_iter)
    assert doubted("doubtful", lambda: solve(counted(blur)[0], y, k, q, step=0.02)) == 1
    A, y, k, q, _ = gaussian_case(2, 200, 300, 6)
    assert doubted("seed and the order", lambda: solve(counted(A[::-1])[0], y, k, q)) == 1
    assert not solve(counted(A)[0], y, k, q).doubtful.any()
