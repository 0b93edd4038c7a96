"""Batches beside the compiled peers. Each is left out where it is not installed.

They fit the levels by least squares on k columns, and are told k. All get the same float32 matrix,
prepared as each likes it.
"""

import importlib
import os
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

import qiht_native as qn

from ..harness import Bench, one_blas_thread
from ..workloads import SMALL, Estimates, RealWorkload, Size, geometric_mean, one_by_one

Contender = Callable[[], Estimates]


def unit_columns(work: RealWorkload) -> tuple[np.ndarray, np.ndarray]:
    A = work.op.to_dense().astype("f4")
    norms = np.linalg.norm(A, axis=0)
    return np.asfortranarray(A / norms), norms


def spams_omp(spams: ModuleType, work: RealWorkload) -> Contender:
    (A, norms), y = unit_columns(work), np.asfortranarray(work.y.T, "f4")
    options = {
        "L": work.k,
        "eps": 0.0,
        "lambda1": 0.0,
        "numThreads": 1,
    }  # It has no sound defaults.
    return lambda: Estimates(spams.omp(y, A, **options).T.toarray() / norms, work.k)


def sklearn_omp(models: ModuleType, work: RealWorkload) -> Contender:
    (A, norms), y = unit_columns(work), work.y.T.astype("f4")
    gram, options = A.T @ A, {"n_nonzero_coefs": work.k, "copy_Gram": False}
    return lambda: Estimates(models.orthogonal_mp_gram(gram, A.T @ y, **options).T / norms, work.k)


def abess_splicing(abess: ModuleType, work: RealWorkload) -> Contender:
    A = np.asfortranarray(work.op.to_dense())  # It computes in float64 alone.

    def solve(y: np.ndarray) -> Estimates:
        model = abess.LinearRegression(support_size=[work.k], fit_intercept=False, thread=1)
        return Estimates(model.fit(A, y).coef_, 0)

    return lambda: one_by_one(solve, work.y)


#: Each one's module, its contender, and by how much its batches are cut short.
PEERS = {
    "SPAMS, OMP": ("spams", spams_omp, 1),
    "scikit-learn, OMP": ("sklearn.linear_model", sklearn_omp, 16),
    "abess": ("abess", abess_splicing, 64),
}


def installed(blas_kernel: str) -> dict[str, ModuleType]:
    """Import the peers. SPAMS has an older OpenBLAS, which takes a new processor for an old one."""
    modules = {}
    if blas_kernel.startswith("openblas"):
        os.environ["OPENBLAS_CORETYPE"] = blas_kernel.split()[-1]
    for name, (module, _, _) in PEERS.items():
        try:
            modules[name] = importlib.import_module(module)
        except ImportError:
            print(f"\n{name} is left out, since it is not installed.")
    os.environ.pop("OPENBLAS_CORETYPE", None)
    return modules


def recover(size: Size, count: int, kind: str) -> Callable[[], qn.Result]:
    work = RealWorkload(size, count, kind)
    op, y = work.in_single_precision(), work.y.astype("f4")
    return lambda: qn.recover(op, y, work.quantizer, threads=1)


def race(bench: Bench, modules: dict[str, ModuleType], size: Size, kind: str) -> dict[str, Any]:
    """Return the row of each contender. A slow peer has a race of its own, on fewer signals."""
    rows = {}
    for cut in sorted({1, *(PEERS[name][2] for name in modules)}):
        count = max(bench.signals(2048) // cut, 2)
        work = RealWorkload(size, count, kind)
        contenders = {
            name: PEERS[name][1](m, work) for name, m in modules.items() if PEERS[name][2] == cut
        }
        if cut == 1:
            contenders |= bench.versions(recover, size, count, kind)
            contenders["ours, qiht"] = work.ours(work.in_single_precision(), step=None)
        title = f"{'recover' if cut == 1 else next(iter(contenders))} at {size}, {kind}"
        bench.race(title, contenders, work.x, rounds=2)
        rows |= bench.report["races"][title]
    return rows


def run(bench: Bench) -> None:
    modules = installed(bench.report["machine"]["blas_kernel"])
    with one_blas_thread():  # The peers have brought their own.
        races = [
            race(bench, modules, size, kind) for kind in ("clean", "noise 0.1") for size in SMALL
        ]
    for name in [*modules, *["the other version"] * bool(bench.other)]:
        ratios = [rows[name]["seconds"] / rows["ours"]["seconds"] for rows in races]
        gains = [rows["ours"]["snr_db"] - rows[name]["snr_db"] for rows in races]
        peer = name in PEERS
        bench.figure(f"recover over {name}", geometric_mean(ratios), None if peer else 1.5)
        bench.figure("  on its worst row", min(ratios), 1 if peer else None)
        bench.figure("  the least dB that it gains", min(gains), 0 if peer else -0.4)
