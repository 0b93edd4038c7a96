"""Reconstruction by message passing."""

import copy
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.attempts import best_attempt
from .._problem.posterior import Iterate, RecoverSetup
from .._problem.problem import Problem
from .._problem.sparser import Solvers, prefer_sparser
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields, Result
from .._support import native
from .._support.checks import Array
from ..operators._internal import callback_kernel
from .batch import Report, run_batch, thread_count
from .thresholding import qiht


def recover(
    A: Any,
    y: ArrayLike,
    quantizer: Quantizer,
    *,
    dither: ArrayLike | None = None,
    noise: float | None = None,
    flips: float | None = None,
    tol: float = 0.02,
    max_iter: int = 100,
    real: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Reconstruct sparse or compressible signals, with no k and no step, from unreliable bits.

    The model is ``y = Q(A x + dither + noise)``, with a share of the codes then corrupted at
    random. The estimate is the posterior mean, found by generalised vector approximate message
    passing, under a prior that is learned for each signal. It is not exactly sparse.

    Signs without dither carry no amplitude. The estimate then has the amplitude for which the
    quantizer's levels are those of Lloyd-Max, unless `noise` is given and so sets the scale.

    Parameters
    ----------
    A : operator, shape (m, n)
        Anything that `as_operator` accepts. A dense one needs an SVD, which a prepared operator
        keeps for later calls.
    y : array_like, shape (..., m)
        Levels or codes, as for `qiht`.
    quantizer : Quantizer
        The one that produced `y`.
    dither : array_like, shape (m,) or (..., m), optional
        As for `qiht`.
    noise : float, optional
        The standard deviation of Gaussian noise before the quantizer; for complex data, in each
        part. By default it is learned.
    flips : float, optional
        The share of corrupted codes, below 0.5. By default it is learned.
    tol : float
        Stop when an update is smaller than this share of the estimate's posterior uncertainty.
    max_iter : int
        The most updates for one signal.
    real, threads, progress
        As for `qiht`.

    Returns
    -------
    Result
        With `std`, `noise` and `flips`, and no `support`.

    Warns
    -----
    ConvergenceWarning
        If a signal diverged.

    References
    ----------
    P. Schniter, S. Rangan and A. K. Fletcher, "Vector Approximate Message Passing for the
    Generalized Linear Model", 2016.

    Examples
    --------
    >>> import qiht_native as qn
    >>> A = qn.operators.gaussian(128, 256, seed=0)
    >>> x = qn.sparse_signals(256, k=4, count=20, seed=1)
    >>> quantizer = qn.Quantizer.lloyd_max(bits=2)
    >>> result = qn.recover(A, quantizer(A.forward(x)), quantizer)
    >>> bool(qn.snr(x, result.x).mean() > 25)
    True
    """
    problem = Problem(A, y, real)
    workers = thread_count(threads, problem.op, problem.count)
    setup = RecoverSetup(problem, quantizer, dither, noise, flips, tol, max_iter)
    block = _block(setup)
    solvers = Solvers(functools.partial(qiht, threads=workers), lambda s: _iteration(s, 1, None))

    def solve(rows: slice, report: Report) -> Fields:
        data = setup.read(rows)
        fields = best_attempt(setup, *data, _iteration(setup, workers, report), block)
        prefer_sparser(setup, *data, fields, solvers, block)
        return fields

    return setup.result(run_batch(problem.count, problem.chunks(block, workers), solve, progress))


def _block(setup: RecoverSetup) -> int:
    return 32 if setup.spectrum.unit is None else callback_kernel(setup.spectrum.unit).block


def _iteration(setup: RecoverSetup, workers: int, report: Report) -> Iterate:
    core, unit = native.kernels(setup.problem.real_dtype), setup.spectrum.unit
    model = (
        setup.spectrum,
        callback_kernel(unit) if unit else None,
        core.sparse_prior(setup.stretch),
    )
    table = native_quantizer(setup.quantizer, np.dtype(float))

    def iterate(codes: Array, dither: Array | None, flips: float | None) -> Fields:
        options = copy.copy(setup)
        options.flips = flips
        bar = report if flips == setup.flips else None  # A second attempt is no progress.
        data = setup.row_scales, codes, table, dither
        return core.recover(*model, *data, options, _block(setup), workers, bar)

    return iterate
