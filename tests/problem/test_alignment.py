"""The core gets aligned arrays, though those of a file or a network buffer need not be."""

import pickle
from types import BuiltinFunctionType

import numpy as np
import pytest
import scipy.sparse

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, normal, sense, unaligned
from qiht_native import operators, priors
from qiht_native._support import native

A, Y, K, Q, X = gaussian_case(m=32, n=64, k=2, count=6)
TONE = np.cos(0.7 * np.arange(64))


def require_aligned(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            require_aligned(item)
    elif isinstance(value, np.ndarray):
        assert value.flags.aligned


def watched(function):
    def call(*arguments, **options):
        require_aligned([arguments, options])
        return function(*arguments, **options)

    return call


@pytest.fixture(autouse=True)
def watch_the_core(monkeypatch):
    """Check every argument, since x86-64 forgives most misaligned reads."""
    monkeypatch.setattr(native.core, "tones", watched(native.core.tones))
    for module in (native.core.single, native.core.double):
        for name, function in list(vars(module).items()):
            if isinstance(function, BuiltinFunctionType):
                monkeypatch.setattr(module, name, watched(function))
        for name in ("__init__", "quantize", "encode", "match", "decode", "consistency_cost"):
            monkeypatch.setattr(module.Quantizer, name, watched(getattr(module.Quantizer, name)))


def received(value):
    """Pickle as Dask does: the arrays of the copy lie wherever their buffers do."""
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[memoryview(b"\0" + bytes(b.raw()))[1:] for b in buffers])


@pytest.mark.parametrize(
    "make",
    [
        lambda: qn.as_operator(A),
        lambda: qn.as_operator(normal(np.random.default_rng(0), (32, 64), complex)),
        lambda: qn.as_operator(scipy.sparse.csr_matrix(A)),
        lambda: operators.gaussian(32, 64, 0, dtype=np.float32),
        lambda: operators.hadamard(32, 64, 0),
        lambda: operators.dct(32, 64, 0),
        lambda: operators.walsh((8, 8), 32),
        lambda: operators.rademacher(32, 64, 0) @ operators.cosine(64),
    ],
)
@allows_doubt
def test_an_operator_from_a_buffer(make):
    op = make()
    _, y, k, q, _ = sense(op, 3, 2, 8)
    assert_identical(qn.qiht(received(op), y, k, received(q)), qn.qiht(op, y, k, q))
    assert_identical(qn.recover(received(op), y, received(q)), qn.recover(op, y, q))


@pytest.mark.parametrize(
    "call",
    [
        lambda form: Q(form(Y / 2)),
        lambda form: Q.encode(form(Y)),
        lambda form: Q.decode(form(Q.encode(Y).astype(np.uint16))),
        lambda form: qn.Quantizer(form(Q.thresholds), form(Q.levels))(Y),
        lambda form: qn.consistency_cost(form(Y / 2), form(Y), Q),
        lambda form: qn.hard_threshold(form(X), 1),
        lambda form: operators.hadamard(32, 64, 0).forward(form(X)),
        lambda form: operators.walsh((8, 8), 32).forward(form(X)),
        lambda form: qn.iht(form(A), form(Y), K, x0=form(X)).x,
        lambda form: qn.single_threshold(form(A), form(np.sign(Y)), K).x,
        lambda form: qn.recover(form(A), form(Y), Q, dither=form(Y / 100)).x,
        lambda form: qn.recover(A, Y, Q, prior=priors.Sparse(weights=form(np.ones(64)))).x,
        lambda form: qn.tones(form(TONE), None, count=1).frequencies,
        lambda form: qn.tones(form(Q(TONE)), Q, count=1, dither=form(TONE / 100)).frequencies,
    ],
)
@allows_doubt
def test_arguments_from_a_buffer(call):
    np.testing.assert_array_equal(call(unaligned), call(np.array))
