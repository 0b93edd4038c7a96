"""The paper's problem at several sizes."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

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


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))
