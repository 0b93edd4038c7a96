"""Problems and comparisons that many tests share."""

import contextlib
import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import strategies as st

import qiht_native as qn

ROOT = Path(__file__).resolve().parents[1]
#: An `AccuracyWarning` fails any other test. This marks those whose input is hard or meaningless
#: on purpose, and those that count the doubtful estimates themselves.
allows_doubt = pytest.mark.filterwarnings("ignore::qiht_native.AccuracyWarning")


class Case(NamedTuple):
    A: np.ndarray
    y: np.ndarray
    k: int
    quantizer: qn.Quantizer
    x: np.ndarray

    @property
    def args(self):
        return self[:4]


def normal(rng, shape, dtype=float):
    """Entries of unit variance in each part."""
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def sense(A, bits, k, count, seed=0, complex_signal=None):
    """Measure sparse signals with a Lloyd-Max quantizer that is scaled to the measurements."""
    op = qn.as_operator(A)
    x = qn.sparse_signals(op.shape[1], k, count, seed)
    if op.dtype.kind == "c" if complex_signal is None else complex_signal:
        x = x * np.exp(2j * np.pi * np.random.default_rng(seed + 1).random(x.shape))
    z = op.forward(x)
    peak = float(np.abs(z).max())
    scale = peak * np.sqrt(np.mean(np.abs(z / peak) ** 2, dtype=float) / (1 + np.iscomplexobj(z)))
    quantizer = qn.Quantizer.lloyd_max(bits, scale)
    return Case(A, quantizer(z), k, quantizer, x)


def gaussian_case(bits=2, m=96, n=160, k=4, count=8, dtype=float, seed=0, **options):
    A = normal(np.random.default_rng(seed + 1000), (m, n), dtype)
    return sense(A, bits, k, count, seed, **options)


def awkward_matrix(kind, seed, m=512, n=1024):
    rng = np.random.default_rng(seed + 2000)
    A = rng.standard_normal((m, n))
    if kind == "masks":
        return (A > 0).astype(float)
    if kind == "uneven columns":
        return A * np.geomspace(1, 10, n)
    assert kind == "correlated rows"
    for i in range(1, m):
        A[i] = 0.9 * A[i - 1] + np.sqrt(1 - 0.9**2) * A[i]
    return A


def mean_snr(case, result):
    return qn.snr(case.x, result.x).mean()


def agreement(result, expected):
    """The share of signals with the same support, course and values."""
    size = np.abs(expected.values).max(axis=-1, keepdims=True)
    same = (result.support == expected.support).all(axis=-1)
    same &= (np.abs(result.values - expected.values) <= 1e-9 * size).all(axis=-1)
    same &= (result.iterations == expected.iterations) & (result.status == expected.status)
    return np.mean(same & (result.mismatches == expected.mismatches))


def assert_identical(result, expected):
    for field in ("x", "support", "iterations", "status", "mismatches", "std"):
        np.testing.assert_array_equal(getattr(result, field), getattr(expected, field), field)


def python(code, *arguments, **environment):
    return subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=300,
    )


def output_of(code, *arguments, **environment):
    done = python(code, *arguments, **environment)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def damages(end, start=0):
    """Draw a few changed bytes between two places in a file, and maybe a place to cut it."""
    places = st.integers(start, end - 1)
    changes = st.lists(st.tuples(places, st.integers(0, 255)), min_size=1, max_size=3)
    return st.tuples(changes, st.none() | places)


@contextlib.contextmanager
def damaged(path, damage):
    """Damage a file. Reading it may then warn, or fail with an error that names it."""
    data, (changes, end) = bytearray(path.read_bytes()), damage
    for place, value in changes:
        data[place % len(data)] = value
    path.write_bytes(data[:end])
    message = path.name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            yield path
        except (ValueError, MemoryError, FileNotFoundError) as error:
            message = str(error)
    assert path.name in message
