"""The other solvers and complex data, and the table of which solver to use."""

import numpy as np

import qiht_native as qn

from ..harness import Bench
from ..workloads import SMALL, Size, Workload, geometric_mean


def relatives(bench: Bench) -> None:
    work = Workload(SMALL[2], bench.signals(256))
    arguments = (work.op, work.y, work.k)
    qn.iht(*arguments)
    contenders = {
        "NumPy reference": lambda: qn.reference.iht(*arguments, step=work.step),
        "ours": lambda: qn.iht(*arguments, step=work.step, threads=1),
    }
    reference, ours = bench.race(f"IHT at {work.size}", contenders, work.x).values()
    bench.figure("iht over its reference", reference / ours, 8)

    signs = Workload(SMALL[0], bench.signals(256))
    contenders = {
        "qiht": signs.ours(),
        "biht": lambda: qn.biht(signs.op, signs.y, signs.k, step=signs.step, threads=1),
    }
    qiht, biht = bench.race(f"One bit at {signs.size}", contenders, signs.x, rounds=3).values()
    bench.figure("biht: share of the rate of one-bit qiht", qiht / biht)


def complex_dense(bench: Bench, size: Size) -> float:
    work = Workload(size, bench.signals(24), np.complex128)
    contenders = {"NumPy reference": work.reference, "ours": work.ours()}
    reference, ours = bench.race(f"Complex QIHT at {size}", contenders, work.x).values()
    return reference / ours


def dithered(bench: Bench) -> None:
    work = Workload(SMALL[1], bench.signals(32))
    dither = np.random.default_rng(0).uniform(-0.5, 0.5, work.y.shape)
    work.y = work.quantizer(work.op.forward(work.x) + dither)
    contenders = {
        "NumPy reference": lambda: work.reference(dither=dither),
        "ours": work.ours(dither=dither),
    }
    reference, ours = bench.race(f"Dithered QIHT at {work.size}", contenders, work.x).values()
    bench.figure("dithered over its reference", reference / ours)


def which_solver(bench: Bench, size: Size) -> float:
    work = Workload(size, bench.signals(64))
    op, y, q = work.op, work.y, work.quantizer
    single, epsilon = work.in_single_precision(), np.linalg.norm(y - op.forward(work.x), axis=1)
    qn.recover(single, y[:1], q), qn.recover(op, y[:1], q)
    contenders = {
        "NumPy QIHT reference": work.reference,
        "qiht": work.ours(step=None),
        "iht": lambda: qn.iht(op, y, work.k, threads=1),
        "recover, float64": lambda: qn.recover(op, y, q, threads=1),
        "recover, float32": lambda: qn.recover(single, y, q, threads=1),
        "bpdn": lambda: qn.bpdn(op, y, epsilon),
    }
    times = bench.race(f"Solvers at {size}", contenders, work.x)
    return times["NumPy QIHT reference"] / times["recover, float32"]


def run(bench: Bench) -> None:
    relatives(bench)
    dithered(bench)
    ratios = [complex_dense(bench, size) for size in SMALL]
    bench.figure("complex dense over its reference", geometric_mean(ratios), 50)
    ratios = [which_solver(bench, size) for size in SMALL]
    bench.figure("recover in float32 over the NumPy QIHT reference, least", min(ratios), 3)
