"""Other shapes, sizes off the vector width, and matrices on which screening cannot pay."""

import numpy as np

import qiht_native as qn
from qiht_native._support import native

from .. import baselines
from ..harness import Bench
from ..workloads import Size, Workload, geometric_mean

SHAPES = (
    Size(3, 100, 300, 4),
    Size(6, 150, 1000, 10),
    Size(5, 333, 777, 20),
    Size(1, 700, 500, 8),
    Size(2, 1000, 2500, 30),
    Size(4, 1300, 1500, 50),
    Size(1, 2000, 2000, 25),
)


def run(bench: Bench) -> None:
    ratios = []
    for size in SHAPES:
        work = Workload(size, bench.signals(48 if size.m < 1000 else 8))
        contenders = {"NumPy loop": baselines.plain_numpy(work), "ours, float64": work.ours()}
        plain, ours = bench.race(f"QIHT at {size}", contenders, work.x).values()
        ratios.append(plain / ours)
    bench.figure("other shapes: float64 over a NumPy loop", geometric_mean(ratios), 60)

    works = [Workload(Size(2, 512 + d, 1024 + d, 16), bench.signals(512)) for d in (0, -1, 1)]
    contenders = {str(work.size): work.ours(max_iter=30) for work in works}
    even, *odd = bench.race(
        "30 iterations, on and off the vector width", contenders, rounds=3
    ).values()
    bench.figure("sizes one off the vector width: share of the rate", even / max(odd))

    work = Workload(Size(2, 512, 1024, 16), bench.signals(64))
    matrix = work.op.to_dense()
    matrix[0] *= 1e4  # One huge row makes every column's step coarse, and so the bounds loose.
    screened, plain = qn.as_operator(matrix), qn.as_operator(matrix)
    planes = plain._planes
    vars(plain)["_kernels"] = {"d": native.core.double.dense(planes, planes, False)}
    work.y = work.quantizer(work.x @ matrix.T)
    options = {"max_iter": 100, "step": work.step * 1e-4}
    contenders = {"plain": work.ours(plain, **options), "ours": work.ours(screened, **options)}
    times = bench.race("A matrix with loose bounds", contenders, rounds=3)
    bench.figure("loose bounds: share of the plain path's rate", float(np.divide(*times.values())))
