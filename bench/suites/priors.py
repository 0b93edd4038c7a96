"""Each prior beside the default one, on recordings and pictures that it was not tuned on."""

import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pywt

import qiht_native as qn
from qiht_native import operators, priors

from .. import recordings
from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import geometric_mean

#: Rows of (bits, m).
WAVEFORM_ROWS = [(1, 2048), (2, 1024), (4, 512), (2, 512), (4, 256)]
HARD_ROWS = [(1, 128), (1, 256), (2, 128), (3, 96)]


def unit(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(axis=-1, keepdims=True)
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def solver(A: Any, y: np.ndarray, q: qn.Quantizer, prior: Any, basis: Any = None) -> Callable:
    def solve() -> SimpleNamespace:
        result = qn.recover(A, y, q, prior=prior, threads=1)
        x = result.x if basis is None else basis.forward(result.x)
        x = x.reshape(-1, x.shape[-1])
        return SimpleNamespace(x=x, iterations=result.iterations, doubtful=result.doubtful)

    solve()  # The operator is prepared.
    return solve


def compare(bench: Bench, name: str, races: dict[str, tuple[dict, np.ndarray]]) -> None:
    """Keep each prior's mean gain and time, over those of the first contender."""
    for title, (contenders, x) in races.items():
        bench.race(f"{name}, {title}", contenders, x.reshape(-1, x.shape[-1]))
    tables = [bench.report["races"][f"{name}, {title}"] for title in races]
    first, *others = tables[0]
    for prior in others:
        gain = np.mean([table[prior]["snr_db"] - table[first]["snr_db"] for table in tables])
        bench.figure(f"{name}: {prior} over {first}, dB", float(gain))
        bench.figure("  its time over that", geometric_mean(1 / t[prior]["ratio"] for t in tables))


def waveform(bench: Bench, name: str, windows: np.ndarray, examples: np.ndarray) -> None:
    start, learned = time.perf_counter(), priors.Learned.fit(examples)
    bench.figure(f"{name}: fitting {len(examples)} examples, s", time.perf_counter() - start)
    basis, races = operators.wavelet(1024, "db4", 6, dtype="f4"), {}
    for bits, m in WAVEFORM_ROWS:
        A, q = operators.gaussian(m, 1024, 0, dtype="f4"), qn.Quantizer.lloyd_max(bits)
        y = q(A.forward(windows))
        contenders = {
            "db4": solver(qn.as_operator((A @ basis).to_dense()), y, q, None, basis),
            "Waveform": solver(A, y, q, priors.Waveform()),
            "Learned": solver(A, y, q, learned),
        }
        races[f"{bits} bits, m = {m}"] = contenders, windows
    compare(bench, name, races)


def picture(size: int) -> np.ndarray:
    camera = pywt.data.camera().astype(float)
    if size > 512:
        return unit(np.kron(camera, np.ones((size // 512,) * 2)).reshape(1, -1))
    return unit(camera.reshape(size, -1, size, 512 // size).mean(axis=(1, 3)).reshape(1, -1))


def image(bench: Bench) -> None:
    def sensed(x: np.ndarray, bits: int, share: int) -> tuple[Any, np.ndarray, qn.Quantizer]:
        A = operators.hadamard(x.size // share, x.size, 0, dtype="f4")
        return A, (q := qn.Quantizer.lloyd_max(bits))(A.forward(x)), q

    basis, rows = operators.wavelet((256, 256), "db4", 5, dtype="f4"), [(1, 1), (3, 4)]
    for name, pixels in recordings.pictures().items():
        x, races = unit(pixels.reshape(1, -1)), {}
        for bits, share in rows:
            A, y, q = sensed(x, bits, share)
            contenders = {
                "db4": solver(A @ basis, y, q, None, basis),
                "Image": solver(A, y, q, priors.Image((256, 256))),
            }
            races[f"{bits} bits, m = n/{share}"] = contenders, x
        compare(bench, name, races)
    growth = []
    for bits, share in rows:
        contenders = {
            str(side): solver(*sensed(picture(side), bits, share), priors.Image((side, side)))
            for side in (256, 1024)
        }
        times = bench.race(f"Image as it grows, {bits} bits, m = n/{share}", contenders)
        growth.append(times["1024"] / times["256"])
    bench.figure("Image: time at 1024 x 1024 over 256 x 256", max(growth), 25, most=True)
    setup = """
        A, q = qn.operators.hadamard(2**20, 2**20, 0), qn.Quantizer.lloyd_max(2)
        x = np.kron(np.random.default_rng(0).standard_normal((32, 32)), np.ones((32, 32))) / 1024
        y = q(A.forward(x.ravel()))
    """
    peak = peak_megabytes(setup, "qn.recover(A, y, q, prior=qn.priors.Image((1024, 1024)))")[0]
    bench.figure("Image: MB at 1024 x 1024, in float64 with m = n", peak, 1000, most=True)
    for name, make in {
        "hadamard": "hadamard(2**20, 2**20, 0,",
        "identity": "identity(2**20,",
    }.items():
        single = setup.replace("hadamard(2**20, 2**20, 0", f"{make} dtype='f4'")
        added = peak_megabytes(single, "qn.recover(A, y, q, prior=qn.priors.Image((1024, 1024)))")[
            1
        ]
        bench.figure(f"Image: bytes a pixel in float32, behind {name}", added, 120, most=True)


def channels(bench: Bench, name: str, x: np.ndarray, prior: Any, rows: list) -> None:
    races = {}
    for bits, m in rows:
        A, q = operators.gaussian(m, x.shape[-1], 0, dtype="f4"), qn.Quantizer.lloyd_max(bits)
        y = q(A.forward(x))
        contenders = {"Sparse()": solver(A, y, q, None), repr(prior): solver(A, y, q, prior)}
        races[f"{bits} bits, m = {m}"] = contenders, x
    compare(bench, name, races)


def run(bench: Bench) -> None:
    rng = np.random.default_rng(0)
    x = (qn.sparse_signals(1024, 16, bench.signals(32), 1) != 0)[:, None]
    x = x * rng.standard_normal((len(x), 8, 1024))
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    channels(bench, "eight channels", x, priors.Joint(), HARD_ROWS)
    channels(bench, "non-negative", abs(x), priors.Sparse(nonnegative=True), HARD_ROWS)
    image(bench)
    for name, windows in recordings.waveforms().items():
        tested = min(len(windows) // 3, 16)  # The rest are the examples.
        waveform(bench, name, unit(windows[:tested]), unit(windows[tested:]))
    rows = [(2, 256), (4, 128), (1, 512)]
    eeg = operators.wavelet(800, "db4", 5).adjoint(unit(recordings.eeg()))
    channels(bench, "four EEG channels", eeg[None], priors.Joint(), rows)
    colours = np.array([x.reshape(-1, 3).T for x in recordings.photographs(32).values()])
    colours = operators.wavelet((32, 32), "db4", 2).adjoint(unit(colours))
    channels(bench, "the three colours of small pictures", colours, priors.Joint(), rows)
