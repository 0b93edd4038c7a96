"""Reading a long capture, and searching it from the command line."""

import tempfile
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


def reading(bench: Bench, name: str, path: Path, pieces: int, dtype: np.dtype) -> None:
    count = PIECE // dtype.itemsize

    def in_pieces() -> None:
        for i in range(pieces):
            qn.io.load_capture(path, start=i * count // 2, count=count // 2)

    def numpy_in_pieces() -> None:
        for i in range(pieces):
            np.fromfile(path, dtype, count, offset=i * PIECE)

    contenders = {
        "fromfile, whole": lambda: np.fromfile(path, dtype).size,
        "fromfile, in pieces": numpy_in_pieces,
        "load_capture, in pieces": in_pieces,
    }
    whole, in_cache, ours = bench.race(f"{pieces * PIECE >> 20} MB of {name}", contenders).values()
    bench.figure(f"load_capture, {name}: share of the rate of fromfile", whole / ours, 0.5)
    bench.figure(f"load_capture, {name}: share of that in pieces", in_cache / ours)


def run(bench: Bench) -> None:
    pieces, rng = bench.signals(512), np.random.default_rng(0)
    z = rng.normal(size=PIECE) + np.exp(0.77j * np.arange(PIECE // 2)).view(float)
    with tempfile.TemporaryDirectory() as folder:
        for name, suffix, values in (
            ("cu8", "cu8", (20 * z + 128).astype("u1")),
            ("two bits in ci8", "cs8", qn.Quantizer.uniform(2, 2.0)(z).astype("i1")),
            ("ci16_le", "cs16", (999 * z[: PIECE // 2]).astype("<i2")),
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
