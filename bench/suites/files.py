"""The command line on a large file, and Dask."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask.array as da
import distributed
import numpy as np

import qiht_native as qn

from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import SMALL, Workload


def command_line(bench: Bench, work: Workload, folder: Path) -> None:
    count = bench.signals(100_000)
    y = np.resize(work.y, (count, work.size.m))
    np.save(folder / "A.npy", work.op.to_dense())
    np.save(folder / "long.npy", y)
    np.save(folder / "short.npy", y[: count // 10])

    def arguments(name: str) -> list[str]:
        files = [folder / name, "--matrix", folder / "A.npy", "-o", folder / "x.npy"]
        return ["reconstruct", *map(str, files), "--bits", "2", "--k", "16", "--force"]

    command = [sys.executable, "-m", "qiht_native", *arguments("long.npy")]
    contenders = {
        "in memory": lambda: qn.qiht(work.op, y, work.k, work.quantizer).x,
        "qiht reconstruct": lambda: subprocess.run(command, check=True, capture_output=True),
    }
    in_memory, from_file = bench.race(f"{count} signals, on every core", contenders).values()
    bench.figure("qiht reconstruct: share of the in-memory rate", in_memory / from_file, 0.8)

    long, short = (
        peak_megabytes("from qiht_native._cli import main", f"main({arguments(name)})")[0]
        for name in ("long.npy", "short.npy")
    )
    bench.figure("qiht reconstruct: peak MB", long, 500, most=True)
    bench.figure(
        "qiht reconstruct: peak over that on a tenth of the signals", long / short, 1.1, most=True
    )


def cluster(bench: Bench, work: Workload) -> None:
    y = da.from_array(
        np.resize(work.quantizer.encode(work.y), (bench.signals(16_000), work.size.m)), (500, -1)
    )
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    values = {}
    with distributed.Client(n_workers=2, **options) as client:
        workers = list(client.nthreads())

        def on(count: int) -> None:
            # A new graph each time: the scheduler may still hold the last one's restrictions.
            lazy = qn.dask.solve(qn.qiht, work.op, y, work.k, work.quantizer)
            values[count] = lazy.values.compute(workers=workers[:count])

        warnings.filterwarnings("ignore", "Sending large graph")
        contenders = {"one worker": lambda: on(1), "two workers": lambda: on(2)}
        one, two = bench.race(f"{len(y)} signals on Dask", contenders, rounds=2).values()
    np.testing.assert_array_equal(values[1], values[2])
    bench.figure("two Dask workers over one", one / two, 1.6)


def run(bench: Bench) -> None:
    work = Workload(SMALL[1], bench.signals(4096))
    with tempfile.TemporaryDirectory() as folder:
        command_line(bench, work, Path(folder))
    cluster(bench, work)
