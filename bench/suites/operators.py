"""Fast transforms, and an image."""

from collections.abc import Callable

import numpy as np

import qiht_native as qn
from qiht_native import operators

from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import Estimates, one_by_one

ITERATIONS = 30
QUANTIZER = qn.Quantizer.lloyd_max(2)


def walsh_hadamard(x: np.ndarray) -> np.ndarray:
    """Transform in NumPy. Pairing neighbours at every stage keeps each loop long."""
    half, out = len(x) // 2, np.empty_like(x)
    for _ in range(half.bit_length()):
        np.add(x[::2], x[1::2], out=out[:half])
        np.subtract(x[::2], x[1::2], out=out[half:])
        x, out = out, x
    return x


def hadamard(bench: Bench) -> None:
    m, n, k = 16_384, 65_536, 256
    op, x = operators.hadamard(m, n, seed=0), qn.sparse_signals(n, k, bench.signals(16), seed=1)
    y, step = QUANTIZER(op.forward(x)), (1 - np.sqrt(2 * k / m)) / m

    def numpy_loop(y: np.ndarray) -> Estimates:
        estimate = np.zeros(n)
        for iteration in range(ITERATIONS):
            z, r = walsh_hadamard(estimate * op._signs)[op._rows], np.zeros(n)
            r[op._rows] = y - QUANTIZER.levels[QUANTIZER.thresholds.searchsorted(z, "right")]
            if not r.any():
                return Estimates(estimate, iteration)
            update = estimate + step * op._signs * walsh_hadamard(r)
            support, estimate = np.abs(update).argpartition(-k)[-k:], np.zeros(n)
            estimate[support] = update[support]
        return Estimates(estimate, ITERATIONS)

    contenders = {
        "NumPy loop": lambda: one_by_one(numpy_loop, y),
        "ours": lambda: qn.qiht(
            op, y, k, QUANTIZER, step=step, tol=0, max_iter=ITERATIONS, threads=1
        ),
    }
    loop, ours = bench.race(f"Hadamard, {m} x {n}", contenders, x).values()
    bench.figure("hadamard over a NumPy loop", loop / ours, 5)


def against_reference(bench: Bench, name: str, op: operators.Operator, k: int, count: int) -> float:
    x = qn.sparse_signals(op.shape[1], k, bench.signals(count), seed=1)
    z = op.forward(x)
    quantizer = qn.Quantizer.lloyd_max(2, z.real.std())
    arguments = (op, quantizer(z), k, quantizer)
    qn.qiht(*arguments, max_iter=1)
    contenders = {
        "NumPy reference": lambda: qn.reference.qiht(*arguments, max_iter=ITERATIONS),
        "ours": lambda: qn.qiht(*arguments, max_iter=ITERATIONS, threads=1),
    }
    reference, ours = bench.race(f"{name}, {op.shape[0]} x {op.shape[1]}", contenders, x).values()
    return reference / ours


def image_operator(shape: tuple[int, int]) -> operators.Operator:
    n = shape[0] * shape[1]
    return operators.dct(n, n, seed=0) @ operators.wavelet(shape, "db4", 5)


def image_iterations(shape: tuple[int, int]) -> Callable[[], qn.Result]:
    op = image_operator(shape)
    n = op.shape[1]
    y = QUANTIZER(op.forward(qn.sparse_signals(n, n // 32, seed=0)))
    return lambda: qn.qiht(op, y, n // 32, QUANTIZER, step=0.75 / n, max_iter=8)


def run(bench: Bench) -> None:
    hadamard(bench)
    rows = np.random.default_rng(0).permutation(2048)[:1024]
    ratios = [
        against_reference(bench, "Fourier", operators.fourier((64, 32), rows), 16, 64),
        against_reference(bench, "Fourier, one signal", operators.fourier((64, 32), rows), 16, 1),
        against_reference(
            bench, "DCT and wavelet", operators.dct(512, 1024, 0) @ operators.wavelet(1024), 16, 64
        ),
        against_reference(bench, "DCT and wavelet, an image", image_operator((512, 512)), 8000, 1),
    ]
    bench.figure("FFT and wavelet operators over the reference, least", min(ratios), 1)

    contenders = {f"{h} x {w}": image_iterations((h, w)) for h, w in ((512, 512), (1280, 2048))}
    small, large = bench.race("8 iterations on an image", contenders).values()
    bench.figure("ten times the pixels: time per iteration", large / small, 15, most=True)
    work = """
        import pywt
        basis, q = qn.operators.wavelet((512, 512), "db4", 5), qn.Quantizer.sign()
        sensor = qn.operators.dct(512**2, 512**2, seed=0)
        qn.qiht(sensor @ basis, q(sensor.forward(pywt.data.camera().ravel())), 8000, q, max_iter=10)
    """
    bench.figure(
        "a 512 x 512 image: peak MB of the process", peak_megabytes("", work)[0], 500, most=True
    )
