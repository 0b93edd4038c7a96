"""The package inside a process: builds, threads, signals, forks and memory."""

import gc
import os
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest

import qiht_native as qn
from helpers import (
    allows_doubt,
    assert_identical,
    awkward_matrix,
    gaussian_case,
    output_of,
    python,
    sense,
)
from qiht_native._support import machine, native

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, signals or /proc")
SETUP = """
    import numpy as np, qiht_native as qn
    A, q = qn.operators.gaussian(128, 256, 0), qn.Quantizer.lloyd_max(2)
    y = q(np.random.default_rng(0).normal(size=(64, 128)))
"""


def test_every_instruction_set_gives_the_same_bits():
    code = (
        SETUP
        + """
    import hashlib
    y = q(A.forward(qn.sparse_signals(256, 5, 50, seed=0)))
    print(qn.build_info()["isa"], hashlib.sha1(qn.qiht(A, y, 5, q).x.tobytes()).hexdigest())
    """
    )
    names = native.available_isas()
    outputs = [output_of(code, QIHT_NATIVE_ISA=name).split() for name in names]
    assert [name for name, _ in outputs] == names
    assert len({digest for _, digest in outputs}) == 1
    assert output_of(code, QIHT_NATIVE_ISA="").split()[0] == names[-1]


def test_an_unknown_instruction_set_is_an_error():
    assert (
        "QIHT_NATIVE_ISA=sse9 is unknown"
        in python("import qiht_native", QIHT_NATIVE_ISA="sse9").stderr
    )


def test_an_unsupported_instruction_set_is_an_error(monkeypatch):
    monkeypatch.setattr(native, "available_isas", lambda: ["baseline"])
    monkeypatch.setenv("QIHT_NATIVE_ISA", "avx512")
    with pytest.raises(ImportError, match="not supported"):
        native._choose_isa()


@pytest.mark.parametrize("threads", [2, 3, 10**6])
def test_threads_do_not_change_a_result(threads):
    case = gaussian_case(count=70)
    assert_identical(qn.qiht(*case.args, threads=threads), qn.qiht(*case.args, threads=1))


@allows_doubt
def test_python_threads_share_a_new_operator():
    A, y, k, q, _ = sense(awkward_matrix("masks", 0, 96, 160), 2, 4, 12)
    op = qn.as_operator(A)

    def solve(op):
        return qn.qiht(op, y, k, q, max_iter=50, threads=2), qn.recover(op, y, q, max_iter=5)

    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(solve, [op] * 12))
    expected = solve(A)
    for pair in results:
        assert_identical(pair[0], expected[0])
        np.testing.assert_allclose(pair[1].x, expected[1].x, atol=1e-9)


@linux_only
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "call", ["qiht(A, y, 5, q", "recover(A, y, q", "qiht(qn.operators.dct(128, 256, 0), y, 5, q"]
)
def test_ctrl_c_stops_an_endless_batch(call, threads):
    code = (
        SETUP
        + f"""
    import os, signal, threading
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        qn.{call}, tol=0, max_iter=10**12, threads={threads})
    except KeyboardInterrupt:
        print("stopped", qn.qiht(A, y[0], 5, q, max_iter=2).iterations)
    """
    )
    assert output_of(code) == "stopped 2"


@linux_only
def test_a_solve_works_after_fork():
    code = (
        SETUP
        + """
    import os
    before = qn.qiht(A, y, 5, q, max_iter=20, threads=2).x
    if (child := os.fork()) == 0:
        os._exit(0 if np.array_equal(qn.qiht(A, y, 5, q, max_iter=20, threads=2).x, before) else 1)
    print(os.waitpid(child, 0)[1])
    """
    )
    assert output_of(code) == "0"


@pytest.mark.slow
def test_joblib_workers_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    case = gaussian_case()
    jobs = [
        joblib.delayed(qn.qiht)(qn.as_operator(case.A), *case.args[1:]),
        joblib.delayed(qn.build_info)(),
    ]
    result, info = joblib.Parallel(n_jobs=2)(jobs)
    assert_identical(result, qn.qiht(*case.args))
    assert info["threads"] <= max(1, os.cpu_count() // 2)


MOUNT = r"30 25 0:26 /pod\0401 TOP/c\040groups rw shared:4 - cgroup2 cgroup2 rw"


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 2),
        (
            "4:cpu,cpuacct:/a",
            {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"},
            3,
        ),
        ("0::/my job/b", {"my job/cpu.max": "200000 100000"}, 2),
        ("0::/pod 1/b", {"mounts": MOUNT, "c groups/b/cpu.max": "300000 100000"}, 3),
        ("0::/pod 2/b", {"mounts": MOUNT, "c groups/b/cpu.max": "300000 100000"}, np.inf),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_the_cgroup_quota_is_read(membership, files, expected, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.replace("TOP", str(tmp_path)))
    monkeypatch.setattr(machine, "_MOUNTS", tmp_path / "mounts")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert machine._cpu_quota.__wrapped__() == expected


@pytest.mark.parametrize(
    ("setting", "expected"), [("3", 3), ("2,1", 2), ("99", 8), ("x", 8), ("0", 8)]
)
def test_default_threads_respect_the_environment(setting, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(machine, "_cpu_quota", lambda: np.inf)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert qn.build_info()["threads"] == expected


@linux_only
@pytest.mark.slow
def test_ten_thousand_calls_leak_nothing():
    code = (
        SETUP
        + """
    import gc
    gc.disable()
    # CPython keeps up to 2000 freed tuples of each size. Fill those lists before measuring.
    [(0,) * size for size in range(1, 21) for _ in range(2000)]
    matrix = A.to_dense()[:16, :32].copy()
    def calls(count):
        for _ in range(count):
            qn.qiht(A, y[:2], 5, q, max_iter=2, history=True, threads=2)
            qn.qiht(matrix, y[0, :16], 2, q, max_iter=2)
            qn.recover(A, y[0], q, max_iter=1)
            qn.iht(qn.operators.cosine(128), y[0], 5, max_iter=1, step=1)
        return int(open("/proc/self/statm").read().split()[1]) * 4096
    print(-calls(500) + calls(2500))
    """
    )
    assert int(output_of(code)) < 200_000


@pytest.mark.parametrize(
    "make", [lambda: awkward_matrix("masks", 0, 32, 64), lambda: qn.operators.dct(32, 64, 0)]
)
@allows_doubt
def test_an_operator_is_freed_with_its_last_reference(make):
    op, y, k, q, _ = sense(qn.as_operator(make()), 2, 2, 8)
    gc.disable()
    try:
        qn.qiht(op, y, k, q), qn.recover(op, y, q)
        watch = weakref.ref(op)
        del op
        assert watch() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(
    "call",
    [
        lambda: qn.operators.gaussian(10**6, 10**7, 0),
        lambda: qn.as_operator(np.broadcast_to(1.0, (10**6, 10**7))),
        lambda: qn.operators.fourier(2**24).to_dense(),
        lambda: qn.operators.cosine(2**40),
        lambda: qn.sparse_signals(10**6, 1, 10**9),
        lambda: qn.hard_threshold(np.broadcast_to(1.0, (10**6, 10**7)), 1),
        lambda: qn.qiht(np.eye(4), np.broadcast_to(1, (10**13, 4)), 1, qn.Quantizer.sign()),
    ],
)
def test_a_size_too_large_for_memory_is_refused_at_once(call):
    with pytest.raises((MemoryError, ValueError), match=r"memory|at most"):
        call()


@linux_only
@pytest.mark.skipif(shutil.which("nm") is None, reason="needs nm, from binutils")
def test_a_module_exports_its_entry_point_alone():
    modules = list(Path(native.core.__file__).parent.glob("_core_*.so"))
    assert modules
    for path in modules:
        listing = subprocess.check_output(["nm", "-D", "--defined-only", path], text=True)
        names = [line.split()[-1] for line in listing.splitlines()]
        assert names == [f"PyInit_{path.name.split('.')[0]}"]
