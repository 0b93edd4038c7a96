"""Reading a long capture, and searching it from the command line."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import qiht_native as qn

from ..harness import Bench
from ..memory import peak_megabytes

#: Of a piece that is read at once, and of one that is written.
PIECE = 2**22


def write(path: Path, pieces: int, values: np.ndarray) -> None:
    with path.open("wb") as file:
        for _ in range(pieces):
            values.tofile(file)


def reader(path: str, pieces: int, count: int) -> Callable[[], None]:
    def in_pieces() -> None:
        for i in range(pieces):
            qn.io.load_capture(path, start=i * count, count=count)

    return in_pieces


def piped(bench: Bench, path: Path, values: np.ndarray) -> None:
    """Compare the command on a pipe, once Python has started, with the function in memory."""
    write(path, max(bench.signals(8), 1), values)
    capture = qn.io.load_capture(path)
    command = [sys.executable, "-m", "qiht_native", "tones", "-", "--format", "cu8", "--rate", "1"]
    command += ["--frame", "2048", "--threads", "1", "--json", "-o", "-"]
    shares = []
    for _ in range(bench.rounds):
        start = time.perf_counter()
        qn.tones(capture.samples.reshape(-1, 2048), capture.quantizer, threads=1)
        in_memory = time.perf_counter() - start
        done = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=True)
        shares.append(in_memory / json.loads(done.stderr.splitlines()[-1])["seconds"])
    bench.figure("qiht tones on a pipe: share of the rate in memory", np.median(shares), 0.8)


def reading(bench: Bench, name: str, path: Path, pieces: int, dtype: np.dtype) -> None:
    count = PIECE // dtype.itemsize

    def numpy_in_pieces() -> None:
        for i in range(pieces):
            np.fromfile(path, dtype, count, offset=i * PIECE)

    contenders = {
        "fromfile, whole": lambda: np.fromfile(path, dtype).size,
        "fromfile, in pieces": numpy_in_pieces,
        **bench.versions(reader, str(path), pieces, count // 2),
    }
    times = bench.race(f"{pieces * PIECE >> 20} MB of {name}", contenders).values()
    whole, in_cache, *other, ours = times
    if other:
        bench.figure(f"load_capture, {name}: over the other version", other[0] / ours, 1)
    bench.figure(f"load_capture, {name}: share of the rate of fromfile", whole / ours, 0.5)
    bench.figure(f"load_capture, {name}: share of that in pieces", in_cache / ours)


def run(bench: Bench) -> None:
    pieces, rng = bench.signals(512), np.random.default_rng(0)
    z = rng.normal(size=PIECE) + np.exp(0.77j * np.arange(PIECE // 2)).view(float)
    with tempfile.TemporaryDirectory() as folder:
        piped(bench, Path(folder, "b.cu8"), (20 * z + 128).astype("u1"))
        for name, suffix, values in (
            ("cu8", "cu8", (20 * z + 128).astype("u1")),
            ("two bits in ci8", "cs8", qn.Quantizer.uniform(2, 2.0)(z).astype("i1")),
            ("ci16_le", "cs16", (999 * z[: PIECE // 2]).astype("<i2")),
            ("eight bits in cf32_le", "fc32", (np.round(20 * z[: PIECE // 4]) / 127).astype("<f4")),
            ("cf32_le", "cf32", z[: PIECE // 4].astype("<f4")),
        ):
            write(path := Path(folder, f"a.{suffix}"), pieces, values)
            reading(bench, name, path, pieces, values.dtype)
            if suffix == "cf32":
                search = ["--frame", "1024", "--tones", "1", "-o", f"{folder}/t.csv", "--plot"]
                for command, *flags in ["info"], ["tones", "--rate", "1e6", *search]:
                    work = f"assert main({[command, str(path), *flags]}) == 0"
                    peak = peak_megabytes("from qiht_native._cli import main", work)[0]
                    bench.figure(f"qiht {command} on that: peak MB", peak, 200, most=True)
            path.unlink()
