"""QIHT and its relatives, all on the one native thresholding iteration."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.problem import Problem
from .._problem.thresholding import Job, single_step
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields, Result
from .._support import native
from .batch import Report, run_batch, threads_for

_DOUBLE = np.dtype(float)


def qiht(
    A: Any,
    y: ArrayLike,
    k: int,
    quantizer: Quantizer,
    *,
    dither: ArrayLike | None = None,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Reconstruct k-sparse signals by Quantized Iterative Hard Thresholding.

    The model is ``y = Q(A x + dither)``, and the iteration is
    ``x <- H_k(x + step * A^H (y - Q(A x + dither)))``, where ``H_k`` keeps the k entries of largest
    magnitude.

    Parameters
    ----------
    A : operator, shape (m, n), or array_like, shape (..., m, n)
        Anything that `as_operator` accepts, or a stack of matrices, whose leading axes broadcast
        against those of `y` as in `numpy.matmul`. Its dtype sets the precision of the solve.
    y : array_like, shape (..., m)
        Floats are the quantizer's levels, and integers are its codes. With two levels, -1/+1, 0/1
        and booleans work too.
    k : int
        The number of non-zero entries, from 1 to n.
    quantizer : Quantizer
        The quantizer that produced `y`.
    dither : array_like, shape (m,) or (..., m), optional
        What was added before quantizing: one vector for all signals, or one for each.
    step : float, optional
        If a step is given, the result is the last iterate of exactly the recursion above. The
        default step starts as the paper's ``max(1 - sqrt(2k/m), 0.1)``, divided by the mean squared
        column norm. An operator that this step does not suit is preconditioned. If no consistent
        estimate is found, the default step then decreases, and the result is an average of the last
        iterates.
    x0 : array_like, shape (n,) or (..., n), optional
        The initial estimate; by default, zero. If every measurement lies in the bin that contains
        zero, then zero is already consistent and is returned. At one bit without dither, that
        happens when every sign is positive.
    tol : float
        Stop when ``norm(x_new - x) < tol * norm(x_new)``. A consistent estimate stops at once. With
        the default step and ``tol <= 1e-4``, the update must also be too small to reduce the
        residual, so that finely quantized measurements keep their precision. With ``tol=0``, the
        default step never decreases.
    max_iter : int
        The most updates for one signal.
    real : bool
        Keep the estimate real although the measurements are complex.
    history : bool
        Record the cost and the mismatches of every iterate.
    threads : int, optional
        The number of threads; by default, one for each core that this process may use. The result
        does not depend on it.
    progress : bool
        Show a progress bar. This needs the extra ``tqdm``.

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        If a signal diverged.
    AccuracyWarning
        If an estimate is `Result.doubtful`.

    References
    ----------
    L. Jacques, K. Degraux and C. De Vleeschouwer, "Quantized Iterative Hard Thresholding: Bridging
    1-bit and High-Resolution Quantized Compressed Sensing", SampTA 2013.

    Examples
    --------
    >>> import qiht_native as qn
    >>> A = qn.operators.gaussian(512, 1024, seed=0)
    >>> x = qn.sparse_signals(1024, k=16, count=100, seed=1)
    >>> quantizer = qn.Quantizer.lloyd_max(bits=2)
    >>> result = qn.qiht(A, quantizer(A.forward(x)), 16, quantizer)
    >>> bool(qn.snr(x, result.x).mean() > 25)
    True
    """
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history)
    job.from_quantized(quantizer, dither)
    return job.result(_solve(job, threads, progress))


def biht(
    A: Any,
    y: ArrayLike,
    k: int,
    *,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Reconstruct the direction of k-sparse signals from signs, by Binary IHT.

    This is `qiht` with ``Quantizer.sign()``. Signs carry no amplitude, so each estimate is scaled
    to unit norm. If every sign is positive, zero is already consistent and is returned.

    Parameters
    ----------
    A : operator, shape (m, n), or array_like, shape (..., m, n)
        As for `qiht`.
    y : array_like, shape (..., m)
        The signs of ``A x``: -1/+1, 0/1, booleans, or any two opposite levels.
    k : int
        The number of non-zero entries, from 1 to n.
    step, x0, tol, max_iter, real, history, threads, progress
        As for `qiht`. With the default step, only the direction of `x0` counts.

    Returns
    -------
    Result
    """
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history).from_signs()
    return job.result(_solve(job, threads, progress))


def iht(
    A: Any,
    y: ArrayLike,
    k: int,
    *,
    step: float | None = None,
    x0: ArrayLike | None = None,
    tol: float = 1e-4,
    max_iter: int = 1000,
    real: bool = False,
    history: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Reconstruct k-sparse signals by Iterative Hard Thresholding.

    The iteration is ``x <- H_k(x + step * A^H (y - A x))``. It is sure to converge if
    ``step * norm(A)**2 < 1``, and usually does with the much larger default step. A signal whose
    residual grows a millionfold has diverged.

    Parameters
    ----------
    A : operator, shape (m, n), or array_like, shape (..., m, n)
        As for `qiht`.
    y : array_like, shape (..., m)
        The values of the measurements, quantized or not. Decode codes first.
    k : int
        The number of non-zero entries, from 1 to n.
    step, x0, tol, max_iter, real, history, threads, progress
        As for `qiht`.

    Returns
    -------
    Result
        With no `mismatches`.
    """
    job = Job(Problem(A, y, real, stacks=True), k, step, x0, tol, max_iter, history).from_values()
    return job.result(_solve(job, threads, progress))


def single_threshold(A: Any, y: ArrayLike, k: int) -> Result:
    """Estimate k-sparse signals from signs in one step: ``H_k(A^H y) / (q0**2 m)``.

    Here ``q0 = sqrt(2/pi)`` and ``y = q0 sign(A x)``. The scale is right for a unit-norm signal
    and a matrix of standard normal entries.

    Parameters
    ----------
    A : operator, shape (m, n), or array_like, shape (..., m, n)
        As for `qiht`.
    y : array_like, shape (..., m)
        The signs of ``A x``, in any form that `biht` takes.
    k : int
        The number of non-zero entries, from 1 to n.

    Returns
    -------
    Result
        With one iteration, and the status ``CONSISTENT`` or else ``TOLERANCE``.
    """
    job = single_step(Problem(A, y, stacks=True), k)
    return job.result(_solve(job, None, False))


def _solve(job: Job, threads: int | None, progress: bool) -> Fields:
    problem, quantizer = job.problem, job.quantizer
    workers = threads_for(threads, problem.count, problem)
    threshold = native.kernels(problem.real_dtype).threshold
    own = None if quantizer is None else native_quantizer(quantizer, problem.real_dtype)
    table = None if quantizer is None else native_quantizer(quantizer, _DOUBLE)

    def solve(rows: slice, report: Report, room: Fields) -> Fields:
        y, dither, start = job.read(rows)
        with problem.operands(rows) as operands:
            fields = threshold(operands, y, own, table, dither, start, job.options, workers, report)
        return job.shaped(fields)

    chunks = problem.solved_chunks(problem.block, workers.signals)
    return run_batch(problem.count, chunks, solve, progress)
