"""Priors, offsets and masks on the command line, in streams and on Dask."""

import dask.array as da
import numpy as np
import pytest
import pywt

import qiht_native as qn
from helpers import allows_doubt, assert_identical
from qiht_native._cli import main
from qiht_native.priors import Image, Joint, Learned, Sparse, Waveform

A, Q = qn.operators.gaussian(64, 128, 0), qn.Quantizer.lloyd_max(3)
SUPPORTS = qn.sparse_signals(128, 5, 6, seed=1)[:, None] != 0
Y = Q(A.forward(SUPPORTS * np.random.default_rng(0).random((6, 3, 128))) + 0.2)
MASK = np.random.default_rng(1).random(Y.shape) < 0.1
FLAGS = "reconstruct y.npy --operator gaussian --n 128 --seed 0 --bits 3 -o x.npz"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", Y)
    np.save("mask.npy", MASK)
    np.savetxt("ecg.csv", pywt.data.ecg().reshape(2, 512).T, delimiter=",")


@pytest.mark.parametrize(
    ("flag", "prior"),
    [
        ("sparse", Sparse()),
        ("nonnegative", Sparse(True)),
        ("joint --plot", Joint()),
        ("waveform", Waveform()),
        ("image --shape 8 16 --plot", Image((8, 16))),
        ("ecg.npz", Learned.fit(pywt.data.ecg().reshape(2, 512))),
    ],
)
@allows_doubt
def test_the_command_gives_what_the_function_does(flag, prior):
    assert main(["learn", "ecg.csv", "-o", "ecg.npz"]) == 0
    np.save("y.npy", np.where(MASK, np.nan, Y))
    assert main(f"{FLAGS} --flips 0 --offset --mask mask.npy --prior {flag}".split()) == 0
    expected = qn.recover(A, np.ma.array(Y, mask=MASK), Q, prior=prior, offset=True, flips=0)
    result = qn.io.load_result("x.npz")[0]
    assert_identical(result, expected)
    np.testing.assert_array_equal(result.offset, expected.offset)


def test_the_command_never_splits_channels():
    # A chunk would have 8192 signals, which is no multiple of three.
    np.save("y.npy", y := np.resize(Y, (2800, 3, 64)))
    assert main(f"{FLAGS} --prior joint --max-iter 2".split()) == 0
    assert_identical(qn.io.load_result("x.npz")[0], qn.recover(A, y, Q, prior=Joint(), max_iter=2))


@pytest.mark.parametrize(
    ("command", "text"),
    [
        (f"{FLAGS} --prior wavform", "must be one of sparse, nonnegative"),
        (f"{FLAGS} --prior image", "needs --shape"),
        (f"{FLAGS} --prior image --shape 8 8", "64 entries, but A has 128 columns"),
        (f"{FLAGS} --prior waveform --basis db4", "--basis does not go with"),
        (f"{FLAGS} --prior y.npy", "cannot be read as a learned prior"),
        (f"{FLAGS} --offset --k 3", "--offset does not apply to the method qiht"),
        ("learn ecg.csv -o ecg.txt", "must end in .npz"),
        ("learn ecg.csv --layout rows -o ecg.npz", "ecg.csv: examples has shape (512, 2)"),
    ],
)
def test_a_mistake_is_named(command, text, capsys):
    assert main(command.split()) == 1
    assert text in capsys.readouterr().err


def test_a_stream_from_a_file_keeps_channels_together():
    results = list(qn.solve_stream(qn.recover, A, qn.io.read_chunks("y.npy", 7), Q, prior=Joint()))
    assert [result.x.shape for result in results] == [(2, 3, 128)] * 3
    whole = qn.recover(A, Y, Q, prior=Joint())
    np.testing.assert_array_equal(np.concatenate([result.x for result in results]), whole.x)


@pytest.mark.parametrize("prior", [Joint(), Waveform()], ids=repr)
@pytest.mark.parametrize("lazy", [False, True])
@allows_doubt
def test_dask_keeps_channels_masks_and_offsets(prior, lazy):
    y = np.ma.array(Y, mask=MASK)
    given = da.from_array(y, chunks=(2, 2, 40)) if lazy else y
    result = qn.dask.solve(qn.recover, A, given, Q, prior=prior, offset=True).compute()
    assert_identical(result, expected := qn.recover(A, y, Q, prior=prior, offset=True))
    np.testing.assert_array_equal(result.offset, expected.offset)
