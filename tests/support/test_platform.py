"""What must hold on every processor and system: a solve of each kind, and the same iterates."""

import hashlib
import os
import platform
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse.linalg

import qiht_native as qn
from helpers import allows_doubt, assert_identical, output_of
from qiht_native._support import machine, native
from qiht_native.io._output import Output
from qiht_native.operators._internal import kernel

ops, priors = qn.operators, qn.priors
Q = qn.Quantizer.lloyd_max(3)
ON_ARM = platform.machine() in ("aarch64", "arm64")


def exact_problem(kind, dtype):
    """Return a problem that is made of whole numbers and single divisions, and so never differs."""
    rng = np.random.default_rng(0)
    counts = rng.integers(-999, 1000, (256, 1024))
    counts = counts[:, :512] + 1j * counts[:, 512:] if dtype[0] == "c" else counts[:, :512]
    counts = counts * (rng.integers(0, 4, (256, 512)) == 0) if kind == "sparse" else counts
    x = rng.integers(-9, 10, (40, 512)) * (rng.integers(0, 90, (40, 512)) == 0)
    A = (counts.view(counts.real.dtype) if counts.dtype.kind == "c" else counts) / 7001
    A, z = A.view(complex if dtype[0] == "c" else float).astype(dtype), x @ counts.T / 8192
    if kind == "hadamard":
        A = ops.hadamard(256, 512, 0)
        z = x @ np.sign(A.to_dense()).T / 16
    return qn.as_operator(scipy.sparse.csr_array(A) if kind == "sparse" else A), z


def digest_of_iterates(kind, dtype):
    op, z = exact_problem(kind, dtype)
    quantizer, options = qn.Quantizer.uniform(3, step=0.5), {"step": 0.25, "max_iter": 30}
    x = qn.qiht(op, quantizer(z), 8, quantizer, **options).x, qn.iht(op, z, 8, **options).x
    return op, hashlib.sha1(b"".join((part + 0).tobytes() for part in x)).hexdigest()[:12]


#: From x86-64, where every instruction set and every release gives them.
DIGESTS = {
    ("dense", "f4"): "bc444d32a6ee",
    ("dense", "f8"): "cdc689dd4ed1",
    ("dense", "c8"): "63c23f0396ac",
    ("dense", "c16"): "a54b06a1a150",
    ("sparse", "f8"): "a8d23b54dc00",
    ("hadamard", "f8"): "b25cf2adc4a1",
}


@allows_doubt
@pytest.mark.filterwarnings("ignore::qiht_native.ConvergenceWarning")
@pytest.mark.parametrize(("kind", "dtype"), DIGESTS)
def test_with_a_step_the_iterates_are_the_same_everywhere(kind, dtype):
    op, digest = digest_of_iterates(kind, dtype)
    assert digest == DIGESTS[kind, dtype]
    if kind == "dense":
        assert kernel(op).has_narrow_copies == (ON_ARM or native.ISA != "baseline")


def test_the_kernels_are_those_of_the_processor():
    names = [kernels.name for kernels in native.core.narrow_kernels()]
    assert names[:2] == ["plain", "vector"][: 1 + (ON_ARM or native.ISA != "baseline")]
    assert names[-1] == os.environ.get("QIHT_EXPECTED_KERNELS", names[-1])


def sparse_case(op, count=12):
    x = qn.sparse_signals(op.shape[1], 4, count, seed=0)
    return op, Q(op.forward(x)), x


def wave(n):
    x = np.sin(np.arange(n) / 9) + np.sign(np.cos(np.arange(n) / 40))
    return x / np.linalg.norm(x)


def of_sparse(solve, op):
    op, y, x = sparse_case(op)
    return solve(op, y).x, x


def of_samples(prior, op, x):
    return qn.recover(op, Q(op.forward(x)), Q, prior=prior).x, x


def of_symbols():
    rng = np.random.default_rng(0)
    H, x = rng.normal(size=(6, 64, 8)) / 8**0.5, rng.choice([-1.0, 1.0], (6, 8))
    return qn.recover(H, Q(np.einsum("bmn,bn->bm", H, x)), Q, prior=priors.Symbols([-1, 1])).x, x


def of_tones():
    z = np.exp(2j * np.pi * np.outer(np.arange(256), [0.1234, -0.31])) @ [1, 0.5]
    noise = 0.1 * np.random.default_rng(0).normal(size=512).view(complex)
    return qn.tones(Q(z + noise), Q).signal, z


DENSE = ops.gaussian(128, 256, 0)
#: Each gives estimates and the truth.
SOLVES = {
    "qiht": lambda: of_sparse(lambda A, y: qn.qiht(A, y, 4, Q), DENSE),
    "biht": lambda: of_sparse(lambda A, y: qn.biht(A, np.sign(y), 4), ops.gaussian(512, 256, 0)),
    "iht": lambda: of_sparse(lambda A, y: qn.iht(A, y, 4), DENSE),
    "recover": lambda: of_sparse(lambda A, y: qn.recover(A, y, Q), DENSE),
    "a transform": lambda: of_sparse(lambda A, y: qn.recover(A, y, Q), ops.dct(128, 256, 0)),
    "a waveform": lambda: of_samples(priors.Waveform(), ops.hadamard(256, 512, 0), wave(512)),
    "a picture": lambda: of_samples(
        priors.Image((32, 32)), ops.dct(512, 1024, 0), np.outer(wave(32), wave(32)).ravel()
    ),
    "a blur": lambda: of_samples(
        priors.Waveform(), ops.convolution(np.array([8, 16, 8]), 512), wave(512)
    ),
    "symbols": of_symbols,
    "tones": of_tones,
}


@pytest.mark.parametrize("kind", SOLVES)
def test_a_solve_of_each_kind(kind):
    estimate, truth = SOLVES[kind]()
    assert np.mean(qn.snr(truth, estimate)) > 17


@pytest.mark.parametrize(
    "make",
    [
        lambda: ops.gaussian(128, 256, 0),
        lambda: ops.dct(128, 256, 0) @ ops.cosine(256),
        lambda: qn.as_operator(scipy.sparse.linalg.aslinearoperator(DENSE.to_dense())),
    ],
    ids=["dense", "transforms", "callback"],
)
@allows_doubt
def test_threads_that_share_a_new_operator_agree(make):
    _, y, _ = sparse_case(make())
    solves = [
        lambda op: qn.qiht(op, y, 4, Q, threads=2),
        lambda op: qn.recover(op, y, Q, threads=2),
        lambda op: qn.recover(op, y[0], Q, prior=priors.Waveform(), max_iter=3),
    ]
    expected, barrier = [solve(make()) for solve in solves], threading.Barrier(6)

    def together(solve, op):
        barrier.wait()
        return solve(op)

    with ThreadPoolExecutor(6) as pool:
        for _ in range(3):
            results = pool.map(together, 2 * solves, [make()] * 6)
            for result, alone in zip(results, 2 * expected, strict=True):
                assert_identical(result, alone)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_the_import_leaves_the_gil_off():
    assert output_of("import sys, qiht_native; print(sys._is_gil_enabled())") == "False"


def test_the_memory_of_the_machine_is_known():
    assert 2**27 < machine.memory_limit() < 2**46


def test_a_second_run_cannot_write_the_same_output(tmp_path):
    first = Output(tmp_path / "a.csv", (), "job", force=True, resume=False)
    first.write([b"first\n"], {"signals": 1})
    with pytest.raises(OSError, match="being written by another run"):
        Output(tmp_path / "a.csv", (), "job", force=True, resume=False)
    first.write([b"second\n"], {"signals": 1})
    first.finish({})
    first.close()
    assert (tmp_path / "a.csv").read_bytes() == b"first\nsecond\n"


@pytest.mark.parametrize("encoding", ["cp1252", "cp1252:surrogateescape", "utf-8"])
def test_a_name_outside_the_code_page_is_printed(encoding, tmp_path):
    np.save(path := tmp_path / "\u4fe1\u53f7.npy", np.ones(3))
    done = subprocess.run(
        [sys.executable, "-m", "qiht_native", "info", path],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": encoding},
    )
    assert done.returncode == 0, done.stderr
    assert path.name.encode(encoding.partition(":")[0], "backslashreplace") in done.stdout
