"""The paper's problem at several sizes, and the same on real input."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pywt

import qiht_native as qn


class Size(NamedTuple):
    bits: int
    m: int
    n: int
    k: int

    def __str__(self) -> str:
        return str(tuple(self))


SMALL = (Size(1, 1024, 1024, 16), Size(2, 512, 1024, 16), Size(4, 256, 1024, 16))
LARGE = Size(2, 4096, 8192, 64)
INPUTS = ("clean", "noise 0.1", "3% flipped", "ECG")
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RECORD = DATA / "mitbih_100.npy"


class Estimates(NamedTuple):
    x: np.ndarray
    iterations: np.ndarray


def one_by_one(solve: Callable[[np.ndarray], Any], y: np.ndarray) -> Estimates:
    results = [solve(row) for row in y]
    return Estimates([r.x for r in results], [r.iterations for r in results])


class Workload:
    """A Gaussian matrix, sparse signals, their Lloyd-Max measurements, and the paper's step."""

    def __init__(self, size: Size, count: int, dtype: type = np.float64) -> None:
        bits, m, n, self.k = self.size = size
        self.op = qn.operators.gaussian(m, n, seed=0, dtype=dtype)
        self.x = qn.sparse_signals(n, self.k, count, seed=1)
        scale = 1.0
        if self.op.dtype.kind == "c":
            self.x = self.x * np.exp(2j * np.pi * np.random.default_rng(2).random(self.x.shape))
            scale = math.sqrt(0.5)
        self.quantizer = qn.Quantizer.lloyd_max(bits, scale)
        self.y = self.quantizer(self.op.forward(self.x))
        self.step = max(1 - math.sqrt(2 * self.k / m), 0.1) / m

    def reference(self, **options: Any) -> qn.Result:
        return qn.reference.qiht(self.op, self.y, self.k, self.quantizer, step=self.step, **options)

    def ours(self, op: Any = None, **options: Any) -> Callable[[], qn.Result]:
        """Return a contender on a prepared operator: one that has built whatever it will use."""
        op = self.op if op is None else op
        options = {"step": self.step, "threads": 1, **options}
        warm_up = np.resize(self.y, (8, self.y.shape[1]))
        qn.qiht(op, warm_up, self.k, self.quantizer, step=options["step"], max_iter=1)
        return lambda: qn.qiht(op, self.y, self.k, self.quantizer, **options)

    def in_single_precision(self) -> qn.operators.Operator:
        return qn.as_operator(
            self.op.to_dense().astype(self.op.dtype.char.replace("d", "f").replace("D", "F"))
        )


class RealWorkload(Workload):
    """The same matrix and quantizer, on one of the `INPUTS`."""

    def __init__(self, size: Size, count: int, kind: str) -> None:
        super().__init__(size._replace(k=48) if kind == "ECG" else size, count)
        rng = np.random.default_rng(2)
        if kind == "ECG":
            self.x = qn.operators.wavelet(size.n, "db4", 6).adjoint(ecg_windows(count, size.n))
        z = self.op.forward(self.x)
        self.y = self.quantizer(z + rng.normal(0, 0.1 * (kind == "noise 0.1"), z.shape))
        self.y[rng.random(z.shape) < 0.03 * (kind == "3% flipped")] *= -1


def ecg_windows(count: int, length: int) -> np.ndarray:
    """Cut centred windows of unit norm from MIT-BIH record 100, or else from PyWavelets' ECG."""
    if RECORD.exists():
        record = np.load(RECORD).astype(float)
    else:
        print(f"{RECORD.name} is absent, so the ECG is that of PyWavelets")
        record = np.tile(pywt.data.ecg().astype(float), 2 + length // 1024)
    starts = np.linspace(0, len(record) - length, count).astype(int)
    windows = record[starts[:, None] + np.arange(length)]
    windows -= windows.mean(axis=1, keepdims=True)
    return windows / np.linalg.norm(windows, axis=1, keepdims=True)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))
