"""Deblurring beside total variation, and one picture on two threads. In float32."""

import itertools
from collections.abc import Callable

import numpy as np
import pywt
import scipy.fft

import qiht_native as qn
from qiht_native import operators

from .. import recordings
from ..harness import Bench
from ..workloads import geometric_mean
from .transforms import repeated

BYTES = qn.Quantizer.uniform(8, range=(0, 1))
RADIUS = np.hypot(*np.mgrid[-6:7, -6:7])
BLURS = {
    "a Gaussian": np.exp(-(RADIUS**2) / 8),
    "a disc": np.clip(4.5 - RADIUS, 0, 1),
    "a box": np.ones((9, 9)),
    "motion": np.eye(11),
}


def picture(name: str, side: int) -> np.ndarray:
    pixels = getattr(pywt.data, name)().reshape(side, -1, side, 512 // side)
    return (pixels.mean(axis=(1, 3)) / 256).astype("f4")


def blur(name: str, side: int, mode: str) -> operators.Operator:
    return operators.convolution(BLURS[name] / BLURS[name].sum(), (side, side), mode, dtype="f4")


def decibels(x: np.ndarray, estimate: np.ndarray) -> float:
    return float(10 * np.log10(x.var() / np.mean((x.ravel() - estimate.ravel()) ** 2)))


def total_variation(y: np.ndarray, response: np.ndarray, weight: float) -> np.ndarray:
    """Minimise |h * x - y|^2 / 2 + weight TV(x) by 100 steps of ADMM, with circular ends."""
    rho, bends = 30 * weight, 2 - 2 * np.cos(2 * np.pi * np.arange(len(y), dtype="f4") / len(y))
    divisor = abs(response) ** 2 + rho * np.add.outer(bends, bends[: len(y) // 2 + 1])
    x, dual, pulled = y, np.zeros((2, *y.shape), "f4"), response.conj() * scipy.fft.rfft2(y)
    for _ in range(100):
        slopes = np.stack([np.roll(x, -1, axis) - x for axis in (0, 1)]) + dual
        dual = slopes * np.minimum(weight / rho / (np.hypot(*slopes) + 1e-12), 1)
        spread = sum(np.roll(part, 1, axis) - part for axis, part in enumerate(slopes - 2 * dual))
        x = scipy.fft.irfft2((pulled + rho * scipy.fft.rfft2(spread)) / divisor, y.shape)
    return x


def restorer(op: operators.Operator, x: np.ndarray, q: qn.Quantizer, threads: int = 1) -> Callable:
    y, prior = q(op.forward(x.ravel())), qn.priors.Image(x.shape)
    return lambda: qn.recover(op, y, q, prior=prior, threads=threads)


def deblurring(bench: Bench) -> None:
    costs, gains = {"circular": [], "same": []}, []
    pictures = recordings.pictures()
    cases = list(itertools.product(pictures, BLURS))
    for name, kind in cases[: 1 if bench.quick else None]:
        x, op = pictures[name].astype("f4"), blur(kind, 256, "circular")
        trips = repeated(lambda x=x: scipy.fft.irfft2(scipy.fft.rfft2(x), x.shape), 500)
        ours = {mode: restorer(blur(kind, 256, mode), x, BYTES) for mode in costs}
        times = bench.race(f"{name} behind {kind}", {"500 round trips": trips, **ours})
        for mode, ratios in costs.items():
            ratios.append(times[mode] / times["500 round trips"])
        y = BYTES(op.forward(x.ravel())).reshape(x.shape)
        response = scipy.fft.rfft2(op.forward(np.eye(1, x.size)).reshape(x.shape))
        weights = np.geomspace(5e-6, 8e-5, 9).tolist()
        best = max(decibels(x, total_variation(y, response, weight)) for weight in weights)
        gains.append(decibels(x, ours["circular"]().x) - best)
        print(f"  {gains[-1]:+.2f} dB over the best total variation, which has {best:.2f} dB")
    for mode, ratios in costs.items():
        name = f"deblurring 256 x 256, {mode}: time over 500 round trips"
        bench.figure(name, geometric_mean(ratios), 1, most=True)
    bench.figure("  dB over the best total variation, circular", float(np.mean(gains)), 0)


def two_threads(bench: Bench) -> None:
    x, n = picture("camera", 512), 512**2
    for name, (op, q) in {
        "hadamard": (operators.hadamard(n // 2, n, 0, dtype="f4"), qn.Quantizer.lloyd_max(2, 300)),
        "identity": (operators.identity(n, dtype="f4"), qn.Quantizer.uniform(4, range=(0, 1))),
        "a blur": (blur("a Gaussian", 512, "circular"), BYTES),
    }.items():
        contenders = {f"threads={count}": restorer(op, x, q, count) for count in (1, 2)}
        one, two = bench.race(f"512 x 512 behind {name}", contenders, rounds=5).values()
        bench.figure(f"two threads on one 512 x 512 picture, behind {name}", one / two, 1.6)


def run(bench: Bench) -> None:
    deblurring(bench)
    two_threads(bench)
