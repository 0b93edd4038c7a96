"""The transforms beside the libraries, and the solvers beside their transforms. In float32."""

import itertools
import math
import textwrap
from collections.abc import Callable

import numpy as np
import pywt
import scipy.fft

import qiht_native as qn
from qiht_native import operators

from ..harness import Bench
from ..memory import peak_megabytes
from ..workloads import geometric_mean

QUANTIZER = qn.Quantizer.lloyd_max(2)
SIGNALS = ("16 entries", "n / 64 entries", "a picture")


def repeated(work: Callable[[], object], times: int = 20) -> Callable[[], None]:
    def run() -> None:
        for _ in range(times):
            work()

    return run


def pair(op: operators.Operator, x: np.ndarray) -> Callable[[], None]:
    return repeated(lambda: op.adjoint(op.forward(x)))


def beside_libraries(bench: Bench) -> None:
    x = np.random.default_rng(0).standard_normal(2 * 65_536).astype("f4")
    line, square = x[:65_536], x.view("c8").reshape(256, 256)

    def with_pywavelets() -> np.ndarray:
        return pywt.waverec(pywt.wavedec(line, "db4", "periodization"), "db4", "periodization")

    def with_scipy() -> np.ndarray:
        return scipy.fft.fft2(scipy.fft.ifft2(square, norm="ortho"), norm="ortho")

    for name, rival, op, values, target in [
        (
            "a db4 pair at n = 65,536",
            with_pywavelets,
            operators.wavelet(65_536, dtype="f4"),
            line,
            5,
        ),
        (
            "a pair of 256 x 256 FFTs",
            with_scipy,
            operators.fourier((256, 256), dtype="f4"),
            square,
            1,
        ),
    ]:
        contenders = {"the library": repeated(rival), "ours": pair(op, values.ravel())}
        theirs, ours = bench.race(f"20 times {name}", contenders, rounds=5).values()
        bench.figure(f"{name}, over the library", theirs / ours, target)


def scene(sensor: str, n: int, signals: str) -> tuple[operators.Operator, np.ndarray, int]:
    """Return an operator with half as many rows as columns, wavelet coefficients, and their k."""
    side, count = math.isqrt(n), max(2, 65_536 // n)
    basis = operators.wavelet((side, side) if signals == "a picture" else n, dtype="f4")
    op = getattr(operators, sensor)(n // 2, n, 0, dtype="f4") @ basis
    if signals != "a picture":
        k = 16 if signals == "16 entries" else n // 64
        return op, qn.sparse_signals(n, k, count, seed=1), k
    pixels = pywt.data.camera().reshape(side, -1, side, 512 // side).mean(axis=(1, 3)).ravel()
    return op, basis.adjoint((pixels - 128) / (74 * side))[None].repeat(count, axis=0), n // 32


def solver(name: str, *arguments: object) -> Callable[[], qn.Result]:
    op, x, k = scene(*arguments)
    y, options = QUANTIZER(op.forward(x)), [k] * (name == "qiht")
    solve = getattr(qn, name)
    solve(op, y, *options, QUANTIZER, max_iter=2)  # The operator is prepared.
    return lambda: solve(op, y, *options, QUANTIZER, threads=1)


def solvers(bench: Bench) -> None:
    cases = list(itertools.product(("hadamard", "dct"), (4096, 65_536), SIGNALS))
    for name in ("qiht", "recover"):
        gains, costs = [], []
        for case in cases[:: 5 if bench.quick else 1]:
            op, x, _ = scene(*case)
            title = f"{name}, {case[0]} @ wavelet, n = {case[1]}, {case[2]}"
            times = bench.race(title, bench.versions(solver, name, *case), x)
            bare = (
                bench.race(f"20 pairs, {title}", {"pairs": pair(op, x[0].astype("f4"))})["pairs"]
                / 20
            )
            costs.append(times["ours"] / bench.report["races"][title]["ours"]["iterations"] / bare)
            gains.append(next(iter(times.values())) / times["ours"])
        bench.figure(
            f"{name}: an iteration, in pairs of products", geometric_mean(costs), 2, most=True
        )
        if bench.other:
            bench.figure(f"{name} on transforms, over the other version", geometric_mean(gains), 4)


def growth(bench: Bench) -> None:
    """Ten iterations on about ten times the samples."""
    setup = """
        n = 8192 * {factor}
        op = qn.operators.dct(n // 2, n, 0, dtype="f4") @ qn.operators.wavelet(n, dtype="f4")
        q = qn.Quantizer.lloyd_max(2)
        y = q(op.forward(qn.sparse_signals(n, n // 64, seed=1)))
    """
    for name, k in (("qiht", "n // 64, "), ("recover", "")):
        call = f"qn.{name}(op, y, {k}q, tol=0, max_iter=10, threads=1)"
        contenders, megabytes = {}, []
        for factor in (8, 80):
            names = {"qn": qn}
            exec(textwrap.dedent(setup.format(factor=factor)), names)
            contenders[f"n = {names['n']}"] = lambda call=call, names=names: eval(call, names)
            contenders[f"n = {names['n']}"]()
            megabytes.append(peak_megabytes("", setup.format(factor=factor) + f"    {call}")[1])
        small, large = bench.race(f"{name} as it grows", contenders).values()
        bench.figure(f"{name}, ten times the samples: time", large / small, 14, most=True)
        bench.figure("  and memory", megabytes[1] / megabytes[0], 11, most=True)


def run(bench: Bench) -> None:
    beside_libraries(bench)
    solvers(bench)
    growth(bench)
