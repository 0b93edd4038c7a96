"""Estimates that are worse than zeros are doubtful, and good ones are trusted."""

import functools
import warnings

import numpy as np
import pytest
import scipy.linalg

import qiht_native as qn
from helpers import normal
from qiht_native import operators

KINDS = ("random", "complex", "masks", "sparse", "hadamard", "fourier", "oversampled", "low-pass",
         "low-pass cosine", "coarse", "columns", "rows")  # fmt: skip
SIMILAR_COLUMNS = "oversampled", "low-pass", "low-pass cosine", "coarse"


def draw_operator(kind, rng):
    n = int(rng.choice([32, 64, 128, 256]))
    m = max(8, int(n * rng.choice([0.125, 0.25, 0.5, 1])))
    A, seed, t = normal(rng, (m, n)), int(rng.integers(999)), np.arange(n)
    blur = np.exp(-0.5 * ((t[:: n // m, None] - t) / rng.uniform(0.7, 6)) ** 2)
    walsh = scipy.linalg.hadamard(n)
    walsh = walsh[np.argsort(np.sum(np.diff(walsh) != 0, axis=1))][:m]
    return {
        "random": lambda: A * 10.0 ** rng.integers(-6, 7),
        "complex": lambda: normal(rng, (m, n), complex),
        "masks": lambda: A > 0,
        "sparse": lambda: A * (rng.random(A.shape) < 0.15),
        "hadamard": lambda: operators.hadamard(m, n, seed),
        "fourier": lambda: operators.fourier(n, rng.permutation(n)[:m]),
        "oversampled": lambda: operators.fourier(n, np.arange(m)),
        "low-pass": lambda: blur,
        "low-pass cosine": lambda: blur @ operators.cosine(n),
        "coarse": lambda: walsh @ operators.wavelet(n, "db2", 2),
        "columns": lambda: A * np.geomspace(1, 10 ** rng.uniform(1, 4), n),
        "rows": lambda: A * np.geomspace(1, 10 ** rng.uniform(1, 3), m)[:, None],
    }[kind]()


def draw(kind, seed, count=4):
    """Return the signals, and each solver's result."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    op = qn.as_operator(draw_operator(kind, rng))
    k, bits = int(rng.choice([1, 2, 4, 8])), int(rng.choice([1, 2, 2, 3, 4, 6, 8, 12, 16]))
    x = qn.sparse_signals(op.shape[1], k, count, rng)
    z = op.forward(x)
    size = np.sqrt(np.mean(np.abs(z) ** 2))
    z = z + size * rng.choice([0, 0, 0.01, 0.1, 0.5, 2]) * normal(rng, z.shape, z.dtype)
    scale = size * rng.choice([0.03, 0.3, 1, 1, 1, 3, 30])
    q = qn.Quantizer.lloyd_max(bits, scale)
    # One bit shows an amplitude only through dither.
    dither = scale * normal(rng, z.shape, z.dtype) if bits == 1 else None
    y = q(z + (0 if dither is None else dither))
    results = {
        "recover": qn.recover(op, y, q, dither=dither),
        "qiht": qn.qiht(op, y, int(k * rng.choice([1, 1, 2])), q, dither=dither),
        "iht": qn.iht(op, z, k),
    }
    return x, results


@functools.cache
def verdicts(kind):
    """Return, for each solver, the SNR of every estimate, whether it is trusted, and is a rival."""
    rows = {"recover": [], "qiht": [], "iht": []}
    for seed in range(40):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qn.AccuracyWarning)
            warnings.simplefilter("ignore", qn.ConvergenceWarning)
            x, results = draw(kind, seed)
        for name, result in results.items():
            # Nothing can refute another signal that is about as sparse, and fits every bin.
            entries = np.sum(np.abs(result.x) > 0.01, axis=1)
            rival = (result.mismatches == 0) & (entries <= 2 * np.count_nonzero(x, axis=1))
            rows[name].append((qn.snr(x, result.x, angular=False), ~result.doubtful, rival))
    return {name: [np.concatenate(v) for v in zip(*rows[name], strict=True)] for name in rows}


@pytest.mark.parametrize("solver", ["recover", "qiht", "iht"])
@pytest.mark.parametrize("kind", KINDS)
def test_what_is_worse_than_zeros_is_doubtful(kind, solver):
    snr, trusted, rival = verdicts(kind)[solver]
    silent = snr[trusted & ~rival & (snr <= -0.1)]
    if solver == "recover" and kind in SIMILAR_COLUMNS:
        # It trusts an estimate that is probably right, so now and then it has the wrong one of two
        # similar columns. That doubles the error of zeros at most.
        assert len(silent) <= 0.02 * len(snr)
        assert (silent > -3.1).all()
    else:
        assert len(silent) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_recover_trusts_most_of_its_good_estimates(kind):
    snr, trusted, _ = verdicts(kind)["recover"]
    assert np.sum(snr > 20) >= 5
    assert np.mean(trusted[snr > 20]) > 0.8


@pytest.mark.parametrize("solver", ["qiht", "iht"])
def test_thresholding_trusts_most_of_its_good_estimates_behind_random_operators(solver):
    rows = [verdicts(kind)[solver] for kind in ("random", "complex", "hadamard", "fourier")]
    snr, trusted, _ = np.concatenate(rows, axis=1)
    assert np.mean(trusted[snr > 20]) > 0.8
