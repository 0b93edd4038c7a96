"""QIHT without a compiler: in plain NumPy, as fast as we can make it there, and in pure Python.

Each has the paper's stop rule, and stops at once on a consistent estimate.
"""

import bisect
import heapq
import math
import operator
from collections.abc import Callable

import numpy as np

from .workloads import Estimates, Workload, one_by_one

TOL = 1e-4
MAX_ITER = 1000


def plain_numpy(work: Workload) -> Callable[[], Estimates]:
    """Run the loop that a user would write: two products in float64, and no checks."""
    A, k, step = work.op.to_dense(), work.k, work.step
    thresholds, levels = work.quantizer.thresholds, work.quantizer.levels

    def solve(y: np.ndarray) -> Estimates:
        x = np.zeros(A.shape[1])
        for iteration in range(MAX_ITER):
            r = y - levels[thresholds.searchsorted(A @ x, "right")]
            if not r.any():
                return Estimates(x, iteration)
            old, x = x, x + step * (r @ A)
            x[np.abs(x).argpartition(-k)[:-k]] = 0
            if np.linalg.norm(x - old) < TOL * np.linalg.norm(x):
                return Estimates(x, iteration + 1)
        return Estimates(x, MAX_ITER)

    return lambda: one_by_one(solve, work.y)


def sparse_numpy(work: Workload) -> Callable[[], Estimates]:
    """Multiply only the support's columns and the residual's rows."""
    rows = work.op.to_dense()
    columns = np.ascontiguousarray(rows.T)
    thresholds, levels = work.quantizer.thresholds, work.quantizer.levels
    edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
    (m, n), k, step = rows.shape, work.k, work.step

    def solve(y: np.ndarray) -> Estimates:
        codes = thresholds.searchsorted(y, "right")
        lower, upper = edges[codes], edges[codes + 1]
        x, support, values = np.zeros(n), np.arange(k), np.zeros(k)
        for iteration in range(MAX_ITER):
            z = values @ columns[support]
            (wrong,) = ((z < lower) | (z >= upper)).nonzero()
            if len(wrong) == 0:
                return Estimates(x, iteration)
            r = step * (y[wrong] - levels[thresholds.searchsorted(z[wrong], "right")])
            # Gathering rows copies them, which pays only while they are few.
            update = r @ rows[wrong] if len(wrong) < m // 4 else np.bincount(wrong, r, m) @ rows
            update += x
            support = np.abs(update).argpartition(-k)[-k:]
            values = update[support]
            change, x = x, np.zeros(n)
            x[support] = values
            change -= x
            if change @ change < TOL**2 * (values @ values):
                return Estimates(x, iteration + 1)
        return Estimates(x, MAX_ITER)

    return lambda: one_by_one(solve, work.y)


def batched_numpy(work: Workload) -> Callable[[], Estimates]:
    """Take all unfinished signals through each iteration together, by matrix products."""
    A, k = work.op.to_dense(), work.k
    thresholds, levels = work.quantizer.thresholds, work.quantizer.levels

    def solve() -> Estimates:
        x, iterations = np.zeros_like(work.x), np.zeros(len(work.y), int)
        live = np.arange(len(x))
        for _ in range(MAX_ITER):
            r = work.y[live] - levels[thresholds.searchsorted(x[live] @ A.T, "right")]
            inconsistent = r.any(axis=1)
            live, r = live[inconsistent], r[inconsistent]
            if len(live) == 0:
                break
            old = x[live]
            new = old + (work.step * r) @ A
            np.put_along_axis(new, np.abs(new).argpartition(-k, axis=1)[:, :-k], 0, axis=1)
            x[live] = new
            iterations[live] += 1
            live = live[np.linalg.norm(new - old, axis=1) >= TOL * np.linalg.norm(new, axis=1)]
        return Estimates(x, iterations)

    return solve


def pure_python(work: Workload) -> Callable[[], Estimates]:
    """Run the paper's recursion on lists."""
    matrix = work.op.to_dense()
    rows, columns = matrix.tolist(), matrix.T.tolist()
    thresholds, levels = work.quantizer.thresholds.tolist(), work.quantizer.levels.tolist()

    def dot(a: list[float], b: list[float]) -> float:
        return sum(map(operator.mul, a, b))

    def solve(y: list[float]) -> Estimates:
        x = [0.0] * len(columns)
        for iteration in range(MAX_ITER):
            predicted = (levels[bisect.bisect_right(thresholds, dot(row, x))] for row in rows)
            r = list(map(operator.sub, y, predicted))
            if not any(r):
                return Estimates(x, iteration)
            update = [v + work.step * dot(column, r) for v, column in zip(x, columns, strict=True)]
            sizes = list(map(abs, update))
            kept = set(heapq.nlargest(work.k, range(len(x)), key=sizes.__getitem__))
            old, x = x, [v if j in kept else 0.0 for j, v in enumerate(update)]
            if math.dist(old, x) < TOL * math.hypot(*x):
                return Estimates(x, iteration + 1)
        return Estimates(x, MAX_ITER)

    measurements = work.y.tolist()
    return lambda: one_by_one(solve, measurements)
