"""One large signal is shared among the threads, and gets the same bits from any number of them."""

import sys

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import qiht_native as qn
from helpers import allows_doubt, assert_identical, normal, python
from qiht_native import operators, priors

RNG = np.random.default_rng(0)
SHAPE = (264, 200)
N = SHAPE[0] * SHAPE[1]
PICTURE = np.kron(RNG.random((11, 10)), np.ones((24, 20))).ravel()
BLUR = np.outer(np.hanning(7), np.hanning(5)) / 6
PATCHES = priors.Learned.fit(RNG.normal(size=(4, 500)).cumsum(axis=1))

OPERATORS = {
    "hadamard": lambda: operators.hadamard(N, 2**16, 0) @ operators.select(np.arange(2**16) < N).H,
    "dct and wavelet": lambda: operators.dct(N // 2, N, 0) @ operators.wavelet(SHAPE, "db2", 3),
    "long wavelet": lambda: operators.dct(N, N, 0, dtype="f4") @ operators.wavelet(N, dtype="f4"),
    "fourier": lambda: operators.fourier(SHAPE, RNG.random(SHAPE) < 0.5),
    "prime fourier": lambda: operators.fourier(17389) @ operators.select(np.arange(N) < 17389),
    "separable blur": lambda: operators.convolution(BLUR, SHAPE),
    "circular blur": lambda: operators.convolution(RNG.random((12, 12)) / 72, SHAPE, "circular"),
    "long echo": lambda: operators.convolution(normal(RNG, 300, complex), N, "full"),
    "kron": lambda: operators.kron(normal(RNG, (40, 264), complex), operators.cosine(200)),
    "stacks": lambda: operators.vstack([operators.identity(N), 2j * operators.cosine(SHAPE)]),
    "a user's": lambda: operators.cosine(N) @ aslinearoperator(operators.identity(N)),
}


def assert_same_on_any_threads(solve):
    alone = solve(1)
    for threads in (2, 5):
        assert_identical(solve(threads), alone)


def measured(op, x):
    z = op.forward(x)
    quantizer = qn.Quantizer.uniform(6, range=np.quantile(z.real, [0.02, 0.98]))
    return quantizer(z), quantizer


@pytest.mark.parametrize("name", OPERATORS)
@allows_doubt
def test_behind_each_operator(name):
    op = OPERATORS[name]()
    y, q = measured(op, PICTURE)
    assert_same_on_any_threads(lambda t: qn.qiht(op, y, 500, q, max_iter=4, threads=t))
    options = {"prior": priors.Image(SHAPE, (0, 1)), "max_iter": 2, "real": True}
    assert_same_on_any_threads(lambda t: qn.recover(op, y, q, threads=t, **options))


@pytest.mark.parametrize(
    "prior", [None, priors.Waveform(), priors.Image((66, 200, 4)), PATCHES], ids=str
)
@pytest.mark.parametrize("scrambles", [False, True])
@allows_doubt
def test_under_each_prior(prior, scrambles):
    op = operators.dct(N, N, 0) if scrambles else operators.identity(N)
    y, q = measured(op, PICTURE)
    y = np.ma.array(y, mask=RNG.random(N) < 0.1)
    options = {"prior": prior, "offset": True, "flips": 0.01, "max_iter": 3}
    assert_same_on_any_threads(lambda t: qn.recover(op, y, q, threads=t, **options))


@allows_doubt
def test_behind_a_large_matrix_and_with_fewer_signals_than_threads():
    op = operators.rademacher(2100, 2100, 0, dtype="f4")
    y, q = measured(op, qn.sparse_signals(2100, 300, 2, seed=0))
    assert_same_on_any_threads(lambda t: qn.iht(op, y, 300, step=1e-4, max_iter=3, threads=t))
    assert_same_on_any_threads(
        lambda t: qn.qiht(op, y[0], 300, q, step=1e-4, max_iter=3, threads=t)
    )


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="it counts threads in /proc")
def test_the_threads_are_started_and_then_ended():
    code = """
    import os, numpy as np, qiht_native as qn
    counts, n = [], 2**16
    def count(noisy, sigma):
        counts.append(len(os.listdir("/proc/self/task")))
        return noisy
    before = len(os.listdir("/proc/self/task"))
    y, prior = np.sin(np.arange(n) / 50), qn.priors.Denoiser(count)
    qn.recover(qn.operators.identity(n), y, None, prior=prior, threads=3, max_iter=2)
    print(max(counts) - before, len(os.listdir("/proc/self/task")) - before)
    """
    assert python(code).stdout.split() == ["2", "0"]
