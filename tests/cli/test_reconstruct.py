import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import qiht_native as qn
from helpers import allows_doubt, assert_identical, normal
from qiht_native import Quantizer, operators

OP = operators.gaussian(48, 64, seed=3)
A, Q = OP.to_dense(), Quantizer.lloyd_max(2)
Z = OP.forward(qn.sparse_signals(64, 3, 6, seed=0))
Y, CODES = Q(Z), Q.encode(Z)
EXPECTED = qn.qiht(A, Y, 3, Q).x
RUN = "reconstruct y.npy --matrix A.npy --bits 2 --k 3 -o x.npy"


@pytest.fixture(autouse=True)
def _files(qiht):
    np.save("A.npy", A)
    np.save("y.npy", Y)


def test_the_summary_describes_the_run(qiht):
    assert "6 signals by qiht" in qiht(RUN).out
    np.testing.assert_array_equal(np.load("x.npy"), EXPECTED)
    summary = json.loads(qiht(RUN + " --force --json --max-iter 3 --plot").out)
    result = qn.qiht(A, Y, 3, Q, max_iter=3)
    assert (summary["signals"], summary["converged"]) == (6, result.converged.mean())
    assert summary["mismatches"] == result.mismatches.mean()
    assert sorted(path.name for path in Path().iterdir()) == ["A.npy", "x.npy", "x.png", "y.npy"]


@pytest.mark.parametrize(
    ("name", "write", "flags"),
    [
        ("y.npy", lambda f: np.save(f, CODES), ""),
        ("y.npy", lambda f: np.save(f, CODES.astype(float)), ""),
        ("y.npy", lambda f: np.save(f, CODES.astype("i1") - 2), "--signed"),
        ("y.npy", lambda f: np.save(f, Y.T.copy()), ""),
        ("y.npy", lambda f: np.save(f, Y.reshape(2, 3, 48)), ""),
        ("y.mat", lambda f: scipy.io.savemat(f, {"y": Y.T}), ""),
        ("y.csv", lambda f: np.savetxt(f, Y, "%.4f", ","), ""),
        ("y.csv", lambda f: np.savetxt(f, np.c_[np.arange(6), CODES], "%d", ";"), ""),
        ("y.csv", lambda f: np.savetxt(f, np.c_[np.arange(48), CODES.T], "%d", ","), ""),
        ("y.tsv", lambda f: np.savetxt(f, CODES.T - 2.0, delimiter="\t"), "--signed"),
        ("y.bin", lambda f: qn.pack_codes(CODES, 2).tofile(f), ""),
        (
            "y.bin",
            lambda f: qn.pack_codes((CODES - 2) % 4, 2, "little").tofile(f),
            "--signed --bitorder little",
        ),
    ],
)
def test_every_form_of_measurements_gives_the_same_estimates(qiht, name, write, flags):
    write(name)
    qiht(f"{RUN.replace('y.npy', name)} {flags}")
    np.testing.assert_array_equal(np.load("x.npy").reshape(6, 64), EXPECTED)


def test_transposing_is_announced_and_a_square_file_is_not_guessed_at(qiht):
    np.save("y.npy", Y.T)
    assert "transposing" in qiht(RUN).err
    square = np.resize(Y, (48, 48))
    np.savetxt("y.csv", square.T, delimiter=",")
    line = RUN.replace("y.npy", "y.csv") + " --force"
    assert "--layout" in qiht(line, 1).err
    qiht(line + " --layout columns")
    np.testing.assert_array_equal(np.load("x.npy")[:6], EXPECTED)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", lambda: qn.recover(A, Y, Q)),
        ("--noise 0.1 --flips 0", lambda: qn.recover(A, Y, Q, noise=0.1, flips=0)),
        ("--k 3 --method iht --tol 0.01", lambda: qn.iht(A, Y, 3, tol=0.01)),
        ("--k 3 --step 0.01 --threads 2", lambda: qn.qiht(A, Y, 3, Q, step=0.01)),
        ("--k 3 --precision single", lambda: qn.qiht(A.astype("f4"), Y, 3, Q)),
    ],
)
def test_flags_reach_the_solver(qiht, flags, expected):
    qiht(f"reconstruct y.npy --matrix A.npy --bits 2 -o r.npz {flags}")
    result, settings = qn.io.load_result("r.npz")
    assert_identical(result, expected())
    assert (settings["bits"], settings["levels"]) == (2, Q.levels.tolist())


@pytest.mark.parametrize(
    ("flags", "quantizer"),
    [
        ("--bits 3 --scale 1.5", Quantizer.lloyd_max(3, 1.5)),
        ("--bits 3 --quantizer uniform --scale 2", Quantizer.uniform(3, scale=2)),
        ("--bits 2 --quantizer uniform --bin-width 2", Quantizer.uniform(2, 2)),
        ("--quantizer q.npy", Quantizer([0.5, 1.5], [0, 1, 2])),
    ],
)
@pytest.mark.parametrize("each", [False, True])
@allows_doubt
def test_quantizers_and_dither(qiht, flags, quantizer, each):
    dither = normal(np.random.default_rng(0), Z.shape if each else 48)
    np.save("q.npy", quantizer.levels)
    np.save("d.npy", dither)
    np.save("y.npy", quantizer(Z + dither))
    qiht(f"reconstruct y.npy --matrix A.npy --k 3 --dither d.npy -o x.csv {flags}")
    expected = qn.qiht(A, quantizer(Z + dither), 3, quantizer, dither=dither).x
    np.testing.assert_array_equal(np.loadtxt("x.csv", delimiter=","), expected)


def test_a_seeded_operator_and_a_basis_give_signals(qiht):
    basis, sensing = operators.wavelet((8, 8), "haar", 2), operators.hadamard(48, 64, seed=5)
    y = Q((sensing @ basis).forward(qn.sparse_signals(64, 3, seed=0)))
    np.save("y.npy", y)
    flags = "--operator hadamard --n 64 --seed 5 --basis haar --shape 8 8 --level 2"
    qiht(f"reconstruct y.npy {flags} --bits 2 --k 3 -o r.mat --plot p.png")
    stored, expected = scipy.io.loadmat("r.mat"), qn.qiht(sensing @ basis, y, 3, Q).x
    np.testing.assert_array_equal(stored["coefficients"][0], expected)
    np.testing.assert_array_equal(stored["x"][0], basis.forward(expected))
    assert stored["format_version"] == 3


def test_complex_sparse_matlab_data(qiht):
    matrix = scipy.sparse.csc_matrix(A * np.where(A > 0.5, 1j, A < -0.5))
    y = Q(qn.as_operator(matrix).forward(EXPECTED))
    scipy.io.savemat("c.mat", {"A": matrix, "y": y.T})
    qiht("reconstruct c.mat:y --matrix c.mat:A --bits 2 --k 3 --real -o x.npy")
    np.testing.assert_array_equal(np.load("x.npy"), qn.qiht(matrix, y, 3, Q, real=True).x)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("y.npy", "none.npy", "none.npy: no such file"),
        ("y.npy", "A.npy", "not quantized"),
        ("y.npy", "signed.npy", "pass --signed"),
        ("y.npy", "short.npy", "takes 48 measurements"),
        ("A.npy", "nan.npy", "nan.npy: A must be finite"),
        ("--bits 2", "--bits 2 --scale 2", "another scale"),
        ("--bits 2", "--bits 2 --signed", "--signed needs whole numbers"),
        ("--bits 2", "", "--bits is needed"),
        ("--bits 2", "--bits two", "invalid int"),
        ("--k 3", "--k 65", "k must be between 1 and 64"),
        ("--k 3", "--method qiht", "needs --k"),
        ("--k 3", "--step 1", "--step does not apply"),
        ("--k 3", "--k 3 --basis fourier", "y.npy is real"),
        ("--k 3", "--k 3 --real", "complex measurements only"),
        ("--k 3", "--k 3 --basis nope", "--basis nope"),
        ("--k 3", "--k 3 --dither A.npy", "64 vectors"),
        ("--matrix A.npy", "--operator gaussian", "needs --n and --seed"),
        ("--matrix A.npy", "--operator gaussian --seed 0 --n 1000000000", "GiB"),
        ("x.npy", "x.pkl", "must end in"),
        ("x.npy", "no/x.npy", "does not exist"),
        ("x.npy", "y.npy --force", "is an input"),
        ("x.npy", "short.npy", "pass --force"),
    ],
)
def test_an_error_is_short_and_leaves_nothing_behind(qiht, old, new, words):
    np.save("signed.npy", CODES.astype(int) - 2)
    np.save("short.npy", Y[:, 1:])
    np.save("nan.npy", A * np.nan)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = qiht(RUN.replace(old, new), 2 if "two" in new else 1)
    errors = [line for line in outcome.err.splitlines() if "note:" not in line]
    assert words in errors[0]
    assert len(errors) <= 2
    assert outcome.out == ""
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_header_of_a_pandas_series_is_no_measurement(qiht):
    np.savetxt("y.csv", np.r_[0, CODES[0]], "%d")
    line = "reconstruct y.csv --operator gaussian --n 64 --seed 3 --bits 2 --k 3 -o x.npy"
    assert "--m" in qiht(line, 1).err
    assert "only counts" in qiht(line + " --m 48").err
    np.testing.assert_array_equal(np.load("x.npy"), EXPECTED[:1])


def test_a_poor_fit_is_pointed_out(qiht):
    np.save("y.npy", CODES)
    assert qiht(RUN).err == ""
    assert "check --bits" in qiht(RUN.replace("--bits 2", "--bits 4") + " --force").err


def test_doubt_reaches_the_summary_and_the_archive(qiht):
    np.save("y.npy", CODES ^ 2)
    outcome = qiht(RUN.replace("x.npy", "x.npz") + " --json")
    assert "two's complement" in outcome.err
    assert json.loads(outcome.out)["doubtful"] == len(CODES)
    assert qn.io.load_result("x.npz")[0].doubtful.all()


def test_the_summary_shows_the_sizes_that_were_assumed(qiht):
    line = "reconstruct y.npy --operator gaussian --n 64 --seed 3 --bits 2 --k 3 -o x.npy"
    assert "m = 48, n = 64" in qiht(line).out


def test_a_numbered_header_is_no_signal_where_it_makes_the_table_square(qiht):
    codes = np.resize(Quantizer.lloyd_max(8).encode(Z), (47, 48))
    np.savetxt("y.csv", np.r_[[np.arange(48)], codes], "%d", ",")
    line = "reconstruct y.csv --matrix A.npy --bits 8 --k 3 --layout rows -o x.npy"
    assert "data or numbering" in qiht(line, 1).err


def test_packed_i_and_q_go_through_a_real_matrix(qiht):
    codes = Q.encode(Z + 1j * Z[::-1])
    qn.pack_codes(codes, 2).tofile("y.bin")
    qiht(RUN.replace("y.npy", "y.bin --iq"))
    np.testing.assert_array_equal(np.load("x.npy"), qn.qiht(A, codes, 3, Q).x)
    np.save("y.npy", np.stack([CODES, CODES], axis=-1))
    assert "save them as complex" in qiht(RUN + " --force", 1).err


def test_a_chunk_that_is_ambiguous_alone_takes_the_reading_of_its_file(qiht):
    np.save("q.npy", [1.0, 2.0])
    np.save("y.npy", np.r_[np.ones((600, 8)), np.full((1, 8), 2.0)])
    flags = "--operator gaussian --n 2048 --seed 0 --quantizer q.npy --k 1 --max-iter 1"
    qiht(f"reconstruct y.npy {flags} -o x.npy")
    assert not np.load("x.npy")[:600].any()
