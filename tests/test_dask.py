import os
import signal
import sys

import dask.array as da
import distributed
import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, assert_identical, gaussian_case, normal
from qiht_native._cli import main

A, Y, K, Q, X = gaussian_case(count=24)


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("shape", "chunks"), [((24, 96), (5, 50)), ((4, 6, 96), (3, 4, -1)), ((96,), 10)]
)
def test_lazy_fields_equal_the_eager_ones(shape, chunks):
    y, dither = np.resize(Y, shape), normal(np.random.default_rng(0), shape) / 100
    lazy = qn.dask.solve(qn.qiht, A, da.from_array(y, chunks), K, Q, dither=dither, max_iter=20)
    expected = qn.qiht(A, y, K, Q, dither=dither, max_iter=20)
    assert (lazy.x.shape, lazy.x.dtype, lazy.std) == (expected.x.shape, float, None)
    np.testing.assert_array_equal(lazy.x.compute(), expected.x)
    np.testing.assert_array_equal(lazy.converged.compute(), expected.converged)
    assert_identical(lazy.compute(), expected)


def test_other_solvers_and_per_signal_positionals():
    y, radii = da.from_array(Y[:4], 3), np.array([1.0, 2, 3, 4])
    np.testing.assert_allclose(
        qn.dask.solve(qn.recover, A, y, Q).std.compute(), qn.recover(A, Y[:4], Q).std, atol=1e-9
    )
    np.testing.assert_allclose(
        qn.dask.solve(qn.bpdn, A, y, radii).x.compute(), qn.bpdn(A, Y[:4], radii).x, atol=1e-3
    )


@pytest.mark.parametrize(
    ("y", "k", "options", "words"),
    [
        (Y.T, K, {}, "transpose"),
        (Y, 0, {}, "k must"),
        (Y, K, {"history": True}, "history"),
        (Y, K, {"x0": X[:5]}, "x0"),
    ],
)
def test_bad_arguments_are_refused_before_computing(y, k, options, words):
    with pytest.raises(ValueError, match=words):
        qn.dask.solve(qn.qiht, A, da.from_array(y), k, Q, **options)


@pytest.mark.slow
def test_objects_are_refused():
    with pytest.raises(TypeError, match="y must be an array of numbers"):
        qn.dask.solve(qn.qiht, A, [None], K, Q)


def test_each_worker_holds_one_operator_and_uses_one_thread(client):
    def spy(op, y, threads=None):
        result = qn.iht(op, y, 1, max_iter=1)
        op.calls = getattr(op, "calls", 0) + (len(y) > 0)
        result.iterations[:], result.status[:] = op.calls, threads
        return result

    result = qn.dask.solve(spy, A, da.from_array(Y, (1, -1))).compute(scheduler=client)
    assert np.sum(result.iterations == 1) <= 2
    assert (result.status == 1).all()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_killing_a_worker_loses_nothing(client, tmp_path):
    marker, solve = tmp_path / "killed", qn.qiht

    def dies_once(op, y, k, quantizer):
        if len(y) and np.array_equal(y[0], Y[12]) and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return solve(op, y, k, quantizer)

    result = qn.dask.solve(dies_once, A, da.from_array(Y, (2, -1)), K, Q).compute(scheduler=client)
    assert marker.exists()
    assert_identical(result, qn.qiht(A, Y, K, Q))


@pytest.mark.slow
def test_the_command_uses_a_running_cluster(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--m", "16", "--n", "4096", "--count", "2000", "-o", "t"]) == 0
    line = "reconstruct t/measurements.npy --matrix t/matrix.npy --bits 2 --k 1 --max-iter 3 -o"
    with distributed.get_task_stream(client) as stream:
        assert main([*line.split(), "far.npy", "--scheduler", client.scheduler.address]) == 0
    assert main([*line.split(), "near.npy"]) == 0
    assert len(stream.data) >= 8
    np.testing.assert_array_equal(np.load("far.npy"), np.load("near.npy"))


@pytest.mark.slow
@allows_doubt
def test_codes_that_look_like_levels_reach_the_cluster_as_codes(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    q = qn.Quantizer([1.5, 2.5], [1, 2, 3])
    y = np.minimum(q(Y + 1), 2)
    np.savez("c.npz", A=A, y=y + 1, levels=q.levels)
    line = "reconstruct c.npz:y --matrix c.npz:A --quantizer c.npz:levels --k 2 -o x.npy"
    assert main([*line.split(), "--scheduler", client.scheduler.address]) == 0
    np.testing.assert_array_equal(np.load("x.npy"), qn.qiht(A, y + 1, 2, q).x)


@pytest.mark.parametrize("shape", [(96,), (1, 96), (8, 96)])
def test_no_task_computes_a_lazy_dither(client, shape):
    A, _, k, q, x = gaussian_case()
    dither = np.random.default_rng(0).uniform(-1, 1, shape)
    y = q(x @ A.T + dither)
    lazy = qn.dask.solve(
        qn.qiht, A, da.from_array(y, (1, -1)), k, q, dither=da.from_array(dither, 40)
    )
    found = client.compute(lazy.x).result(timeout=60)
    np.testing.assert_array_equal(found, qn.qiht(A, y, k, q, dither=dither).x)
