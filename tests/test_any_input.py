"""Whatever a function is given: the reference's answer or a clear error, and never a NaN."""

import inspect
import traceback
from collections.abc import Iterator

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import qiht_native as qn
from helpers import allows_doubt, normal
from qiht_native import Quantizer, experiments, io, operators, reference, theory
from qiht_native._result import fields_of
from qiht_native._support.parts import split_parts

pytestmark = [allows_doubt, pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")]
CLEAR = (ValueError, TypeError, MemoryError, FileNotFoundError)

Q, OP = Quantizer.lloyd_max(2), operators.gaussian(3, 4, seed=0)
Y, X, SIGNS = Q([0.1, -2, 1]), np.array([0.0, 1, 0, -2]), np.array([1, -1, 1])
with pytest.warns(qn.AccuracyWarning):
    RESULT = qn.qiht(OP, Y, 2, Q)
LOOP = {
    "step": 0.1,
    "x0": X,
    "tol": 0.1,
    "real": False,
    "history": True,
    "threads": 1,
    "progress": False,
}
CALLS = {
    qn.qiht: {"A": OP, "y": Y, "k": 2, "quantizer": Q, "dither": Y, **LOOP},
    qn.biht: {"A": OP, "y": SIGNS, "k": 2, **LOOP},
    qn.iht: {"A": OP, "y": Y, "k": 2, **LOOP},
    qn.single_threshold: {"A": OP, "y": SIGNS, "k": 2},
    qn.bpdn: {"A": OP, "y": Y, "epsilon": 0.1, "tol": 0.1, "max_iter": 30, "real": False},
    qn.tones: {
        "y": Y,
        "quantizer": Q,
        "count": 1,
        "max_count": 2,
        "rate": 2.0,
        "dither": Y,
        "noise": 0.1,
        "offset": False,
        "snapshots": False,
        "ndim": 1,
        "false_alarm": 0.1,
        "positions": None,
        "band": (0.1, 0.9),
    },
    qn.theory.tone_bound: {
        "n": 8,
        "frequencies": [0.1],
        "amplitudes": [1j],
        "quantizer": Q,
        "noise": 0.1,
        "rate": 1.0,
        "real": False,
        "dither": None,
    },
    qn.recover: {
        "A": OP,
        "y": Y,
        "quantizer": Q,
        "dither": Y,
        "prior": qn.priors.Waveform(),
        "offset": True,
        "noise": 0.1,
        "flips": 0.1,
        "tol": 0.1,
    },
    qn.as_operator: {"A": OP},
    qn.hard_threshold: {"x": X, "k": 1},
    qn.snr: {"x": Y, "estimate": SIGNS},
    qn.hamming_distance: {"a": Y, "b": Y},
    qn.consistency_cost: {"u": Y, "v": SIGNS, "quantizer": Q},
    qn.sparse_signals: {"n": 4, "k": 1, "count": 2, "seed": 0},
    qn.pack_codes: {"codes": [1, 0], "bits": 2, "bitorder": "big"},
    qn.unpack_codes: {"data": b"ab", "bits": 2, "count": 3, "bitorder": "big"},
    Quantizer: {"thresholds": [0, 1], "levels": [-1, 0.5, 2]},
    Quantizer.lloyd_max: {"bits": 2, "scale": 1},
    Quantizer.uniform: {"bits": 2, "step": None, "scale": 1},
    Quantizer.fit: {"samples": X, "bits": 1},
    Q.__call__: {"z": X},
    Q.encode: {"z": X},
    Q.decode: {"codes": [1]},
    OP.forward: {"x": X},
    OP.adjoint: {"r": Y},
    **{
        make: {"m": 2, "n": 4, "seed": 0, "dtype": "f4"}
        for make in (operators.gaussian, operators.rademacher, operators.hadamard, operators.dct)
    },
    operators.fourier: {"shape": 4, "rows": [1]},
    operators.walsh: {"shape": 8, "m": 4, "order": "sequency"},
    operators.identity: {"n": 4, "dtype": "f4"},
    operators.select: {"where": [True, False], "dtype": "f4"},
    operators.diagonal: {"values": [1, 2], "dtype": "f4"},
    operators.convolution: {"kernel": [1, 2], "shape": 4, "mode": "full", "dtype": "f4"},
    operators.kron: {"left": OP, "right": [[1, 2]]},
    operators.hstack: {"operators": [OP, OP.H.H]},
    operators.vstack: {"operators": [OP, OP]},
    operators.sparse_binary: {"m": 4, "n": 8, "ones": 2, "seed": 0, "dtype": "f4"},
    OP.__mul__: {"factor": 2.5},
    OP.__truediv__: {"divisor": 2.5},
    operators.cosine: {"shape": 4},
    operators.wavelet: {"shape": 8, "name": "haar", "level": 1},
    operators.dot_test: {"op": OP},
    theory.measurements_needed: {"n": 9, "k": 2, "distance": 0.5, "mismatches": 1, "failure": 0.1},
    theory.distance_guaranteed: {"m": 999, "n": 9, "k": 2, "mismatches": 1, "bound": "theorem"},
    theory.spe_distortion: {"A": OP, "k": 2, "trials": 2, "seed": 0},
    OP.matvec: {"x": X},
    OP.rmatvec: {"r": Y},
    qn.solve_stream: {"solver": qn.iht, "A": OP, "chunks": [Y], "k": 2},
    qn.dask.solve: {"solver": qn.iht, "A": OP, "y": Y[None], "k": 2},
    io.load: {"source": "x.npy"},
    io.variables: {"path": "x.npy"},
    io.load_quantizer: {"source": "x.npy"},
    io.read_chunks: {"source": "x.npy", "size": 2, "columns": False},
    io.load_capture: {
        "path": "y.bin",
        "format": "ru8",
        "rate": 2.0,
        "coding": "gray",
        "channels": 1,
        "header": 1,
        "start": 1,
        "count": 2,
    },
    io.load_packed: {"path": "y.bin", "bits": 2, "m": 4, "bitorder": "big", "complex": False},
    io.load_result: {"path": "r.npz"},
    io.save_result: {"path": "s.npz", "result": RESULT, "settings": {"k": 2}, "force": True},
    experiments.run_study: {
        "bits": [1],
        "budgets": [8],
        "methods": ["iht"],
        "trials": 2,
        "seed": 0,
        "workers": 1,
        "checkpoint": None,
    },
    experiments.write_csv: {"cells": [], "path": "t.csv"},
    experiments.plot_snr: {"cells": [], "path": "t.png"},
    experiments.plot_cost: {"path": "t.png"},
    reference.quantize: {"z": X, "quantizer": Q},
    reference.encode: {"z": X, "quantizer": Q},
    reference.decode: {"codes": [1], "quantizer": Q},
}
CALLS |= {
    getattr(reference, function.__name__): arguments
    for function, arguments in CALLS.items()
    if function.__name__ in reference.__all__ and hasattr(qn, function.__name__)
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", Q.levels)
    io.save_result("r.npz", RESULT)
    (tmp_path / "y.bin").write_bytes(b"abcd")


def test_every_public_function_with_arguments_is_tried():
    modules = qn, qn.dask, experiments, io, operators, reference, theory
    public = {getattr(module, name) for module in modules for name in module.__all__}
    assert set(filter(inspect.isfunction, public)) - set(CALLS) == {qn.build_info}


def is_no_large_size(value):
    """A few integers in an array may be taken as sizes, which could be valid and take minutes."""
    is_sizes = isinstance(value, np.ndarray) and value.dtype.kind in "iu" and value.ndim < 2
    return not (is_sizes and (value > 9).any())


# Those that fit the operator come twice as often.
SHAPES = [(), (0,), (1,), (2,), (0, 3), (2, 3), (3, 1), (2, 0, 4), *[(3,), (4,), (3, 4)] * 2]
ANYTHING = st.one_of(
    st.sampled_from(
        [None, True, "", "4", b"4", (), {}, [[1], [1, 2]], [None], 1j, 10**30, 10**400, object()]
    ),
    st.integers(-2, 9),
    st.floats(),
    arrays.arrays(
        st.sampled_from("? i1 u8 >i4 f2 f4 f8 >f8 c8 c16 U1 M8[s]".split()),  # noqa: SIM905
        st.sampled_from(SHAPES),
    ),
).filter(is_no_large_size)


def assert_raised_on_purpose(error):
    """The error must be ours, not one that leaks from NumPy or the bindings."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    assert ("qiht_native" in origin.filename, origin.line.split()[0]) == (True, "raise"), repr(
        error
    )


def assert_no_nan(value):
    if isinstance(value, qn.Result):
        assert all(np.isfinite(field).all() for field in fields_of(value).values())
    elif isinstance(value, list):
        for item in value:
            assert_no_nan(item)
    elif isinstance(value, operators.Operator):
        assert_no_nan(value.to_dense())
    elif isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind in "fc":
        assert not np.isnan(value).any()


@pytest.mark.parametrize("function", CALLS, ids=lambda f: f"{f.__module__}.{f.__qualname__}")
@pytest.mark.usefixtures("files")
@given(data=st.data())
def test_any_argument_gives_a_result_or_a_clear_error(function, data):
    name, value = data.draw(st.sampled_from(list(CALLS[function]))), data.draw(ANYTHING)
    try:
        result = function(**{**CALLS[function], name: value})
        result = list(result) if isinstance(result, Iterator) else result
    except CLEAR as error:
        assert_raised_on_purpose(error)
    else:
        assert_no_nan(result)


@st.composite
def problems(draw):
    m, n = draw(st.integers(1, 70)), draw(st.integers(1, 140))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    dtype = np.dtype(draw(st.sampled_from(["f4", "f8", ">f8", "c8", "c16"])))
    limit = 10 if dtype.char in "fF" else 100
    of_a, of_x = (10.0 ** draw(st.integers(-limit, limit)) for _ in range(2))
    A = normal(rng, (m, 2 * n), dtype) + draw(st.sampled_from([0, 0, 3]))
    A = (A * of_a).astype(dtype)[:: draw(st.sampled_from([1, -1])), ::2]
    table = np.sort(rng.normal(size=2 * draw(st.integers(2, 20)) - 1)) * of_a * of_x
    quantizer = Quantizer(table[1::2], table[::2])
    k = draw(st.integers(1, min(n, 12)))
    x = qn.sparse_signals(n, k, draw(st.sampled_from([None, 0, 2, 7])), rng) * of_x
    return A, quantizer(x @ A.T), k, quantizer


@settings(max_examples=150)
@given(problems(), st.sampled_from(["qiht", "iht", "biht", "single_threshold", "recover"]))
def test_any_problem_gives_the_references_answer(problem, name):
    A, y, k, quantizer = problem
    signs = Quantizer.sign()(y)
    arguments = {"qiht": (y, k, quantizer), "iht": (y, k), "recover": (y, quantizer)}.get(
        name, (signs, k)
    )
    options = {} if name == "single_threshold" else {"max_iter": 4}
    result = getattr(qn, name)(A, *arguments, **options)
    expected = getattr(reference, name)(A, *arguments, **options)
    assert_no_nan(result)
    assert (result.x.shape, result.x.dtype) == (expected.x.shape, expected.x.dtype)
    if name == "recover":  # They agree only statistically, as reference/test_recover.py checks.
        assert_no_nan(expected)
        return
    if name == "biht":  # A few rows can be met exactly, and rounding then picks the sign of a zero.
        for steps in 1, 2, 3:
            z = split_parts(reference.biht(A, signs, k, max_iter=steps).x @ A.T)
            assume((np.abs(z) >= 1e-12 * np.abs(z).max(initial=0)).all())
    # With one row, all the normalised columns tie, and rounding picks among them.
    if result.x.dtype.char in "dD" and len(A) > 1:
        np.testing.assert_allclose(
            result.x, expected.x, atol=1e-6 * np.abs(expected.x).max(initial=0)
        )
