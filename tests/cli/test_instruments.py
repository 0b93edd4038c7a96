"""``--kernel`` and ``--operator sparse-binary`` give what the same operators give in Python."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt
from qiht_native import operators

QUANTIZER, FLAGS = qn.Quantizer.uniform(8, range=(-8, 8)), "--bits 8 --range -8 8 -o x.npy"
ECHO, BLUR = np.array([0.2, 1, -0.4, 0.1]), np.array([[0, 0.1, 0], [0.2, 0.5, 0.1]])


def measure(op, x):
    np.save("y.npy", y := QUANTIZER(op.forward(x)))
    return y


def test_a_matrix_of_zeros_and_ones_comes_from_its_seed(qiht):
    x = qn.sparse_signals(128, 3, 4, seed=0)
    measure(operators.sparse_binary(64, 128, 6, seed=3), x)
    qiht(f"reconstruct y.npy --operator sparse-binary --n 128 --ones 6 --seed 3 {FLAGS}")
    assert qn.snr(x, np.load("x.npy")).min() > 25


@pytest.mark.parametrize("mode", ["same", "full", "valid", "circular"])
@pytest.mark.parametrize("file", ["h.npy", "h.csv"])
def test_a_kernel_is_undone(qiht, mode, file):
    op, x = operators.convolution(ECHO, 100, mode), np.zeros((2, 100))
    x[0, [20, 50]] = x[1, [33, 70]] = 3, -2
    measure(op, x)
    np.save("h.npy", ECHO)
    np.savetxt("h.csv", ECHO)
    qiht(f"reconstruct y.npy --kernel {file} --kernel-mode {mode} {FLAGS}")
    np.testing.assert_allclose(np.load("x.npy"), x, atol=0.05)


def test_the_kernel_comes_before_the_sensor_and_after_the_basis(qiht):
    basis, x = operators.cosine(64), qn.sparse_signals(64, 2, 3, seed=0)
    measure(operators.dct(48, 64, 1) @ operators.convolution(ECHO, 64) @ basis, x)
    np.save("h.npy", ECHO)
    qiht(f"reconstruct y.npy --operator dct --n 64 --seed 1 --kernel h.npy --basis cosine {FLAGS}")
    assert qn.snr(basis.forward(x), np.load("x.npy")).min() > 30


@pytest.mark.parametrize("colours", [1, 3])
@allows_doubt
def test_a_picture_is_deblurred(qiht, colours):
    shape = (12, 10, 3)[: 2 + (colours > 1)]
    op = operators.kron(operators.convolution(BLUR, (12, 10)), operators.identity(colours))
    y = measure(op, np.indices(shape).sum(axis=0).reshape(1, -1) > 10)
    np.savetxt("h.txt", BLUR)
    sizes = " ".join(map(str, shape))
    qiht(f"reconstruct y.npy --kernel h.txt --shape {sizes} --prior image {FLAGS}")
    expected = qn.recover(op, y, QUANTIZER, prior=qn.priors.Image(shape)).x
    np.testing.assert_allclose(np.load("x.npy"), expected, atol=0.01)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--operator sparse-binary --n 9 --seed 0", "needs --ones"),
        ("--operator sparse-binary --n 9 --seed 0 --ones 99", "m=20, got 99"),
        ("--operator gaussian --n 9 --seed 0 --ones 2", "--ones needs --operator sparse-binary"),
        ("--operator identity --kernel-mode full", "--kernel-mode needs --kernel"),
        ("--kernel blur.npy", "blur.npy has shape (2, 3), so pass --shape"),
        ("--kernel blur.npy --shape 4 4", "makes 16 samples"),
        ("--kernel nan.npy", "nan.npy: kernel must be finite"),
        ("--kernel absent.npy", "absent.npy"),
    ],
)
def test_flags_that_do_not_fit_are_refused_by_name(qiht, flags, words):
    measure(operators.identity(20), np.ones((1, 20)))
    np.save("blur.npy", BLUR)
    np.save("nan.npy", [np.nan])
    assert words in qiht(f"reconstruct y.npy {flags} {FLAGS}", status=1).err
