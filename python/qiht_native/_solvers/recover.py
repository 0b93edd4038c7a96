"""``recover``: reconstruction as a posterior mean."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import instrument_of
from .._problem.posterior import RecoverJob
from .._problem.problem import Problem
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields, Result
from .._support import native
from .._support.machine import memory_limit, require_memory
from ..operators import _internal as operators
from ..priors._base import Prior
from ..priors._internal import kernel
from .batch import Report, run_batch, threads_for

#: Chunks are sized as if for this many threads. A fixed number keeps the grouping of signals into
#: products, and so the result, independent of the actual thread count.
_CHUNK_THREADS = 4
#: A solver keeps about this many numbers for each real entry of a signal, and of its measurements.
_NUMBERS_PER_ENTRY, _NUMBERS_PER_MEASUREMENT = 24, 8
#: More signals at once than any machine has threads for. It stands in for no limit.
_MOST_AT_ONCE = 1024


def recover(
    A: Any,
    y: ArrayLike,
    quantizer: Quantizer | None,
    *,
    prior: Prior | None = None,
    offset: bool = False,
    dither: ArrayLike | None = None,
    noise: float | None = None,
    flips: float | None = None,
    tol: float = 0.02,
    max_iter: int = 100,
    real: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Reconstruct sparse signals, waveforms or pictures from noisy, quantized measurements.

    The model is ``y = Q(A x + offset + dither + noise)``, after which a fraction `flips` of the
    codes is corrupted at random. The estimate is the posterior mean of x, under a prior whose
    parameters are learned from each signal. So the sparsity k need not be known.

    `A` need not be random. The fast methods are tried first, and a method's estimate is accepted
    only if its assumptions hold for that signal. Signals that remain get a regularised
    least-squares fit, which only approximates the posterior mean.

    One-bit measurements without dither do not determine the amplitude of x. If `noise` is given, it
    sets the scale. Otherwise the estimate is scaled so that the quantizer's two levels are the
    Lloyd-Max levels for ``A x``.

    Parameters
    ----------
    A : operator, shape (m, n), or array_like, shape (..., m, n)
        As for `qiht`. Message passing factorises a dense matrix. To keep the factors for later
        calls, prepare `A` with `as_operator`.
    y : array_like, shape (..., m)
        Levels or codes, as for `qiht`. In a masked array, the masked measurements are missing.
    quantizer : Quantizer or None
        The quantizer that produced `y`, or None if `y` is not quantized.
    prior : object of `qiht_native.priors`, optional
        What kind of signal x is. The default is `priors.Sparse`. With `Waveform`, `Image`,
        `Learned` or `Denoiser`, x is the samples themselves, so `A` should include no sparsity
        basis. A prior for real signals implies ``real=True``. `Symbols` fixes the amplitude of x,
        so `A` must have the right scale.
    offset : bool
        Whether to learn a constant that was added before the quantizer. Each signal has its own,
        which is complex for complex data.
    dither : array_like, shape (m,) or (..., m), optional
        As for `qiht`.
    noise : float, optional
        The standard deviation of Gaussian noise before the quantizer; for complex data, in each
        part. By default it is learned.
    flips : float, optional
        The fraction of corrupted codes, below 0.5. By default it is learned, except by the fit,
        which then reports zero.
    tol : float
        Stop when an update of message passing moves the estimate by less than `tol` times its
        posterior uncertainty. Methods that work on a few columns go further in each round, so they
        stop at 10 to 25 times `tol`. The fit stops at twice `tol` or, for a waveform or a picture,
        after a fixed schedule.
    max_iter : int
        The most iterations in one run of a method's main loop. A signal may go through several
        methods, and a few rounds of preparation are not counted.
    real, threads, progress
        As for `qiht`.

    Returns
    -------
    Result
        It has `std`, `noise` and `flips`, and no `support`. With ``offset=True`` it has `offset`,
        and with `Symbols` it has `symbols` and `llr`.

    Raises
    ------
    MemoryError
        If one signal, or one group under `Joint`, needs more memory than the machine has.

    Warns
    -----
    ConvergenceWarning
        If a signal diverged.
    AccuracyWarning
        If an estimate is `Result.doubtful`.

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
    problem = Problem(A, y, real, masked=True, stacks=True)
    job = RecoverJob(problem, quantizer, prior, offset, dither, noise, flips, tol, max_iter)
    return job.result(_solve(job, threads, progress))


def _solve(job: RecoverJob, threads: int | None, progress: bool) -> Fields:
    problem, options = job.problem, job.options
    core = native.kernels(problem.real_dtype)
    table = None if job.quantizer is None else native_quantizer(job.quantizer, np.dtype(float))
    sample_prior = kernel(job.prior, core, problem.n)
    thread_safe = job.traits.thread_safe and (
        problem.is_dense or operators.is_thread_safe(problem.op)
    )
    at_once = min(problem.count if thread_safe else 1, _signals_that_fit(job))
    workers = threads_for(threads, at_once, problem)
    instrument = None if problem.is_dense else instrument_of(problem.op, job.traits.keeps_units)

    def solve(rows: slice, report: Report, room: Fields) -> Fields:
        arguments = sample_prior, *job.observed(rows), table, options, workers, report, room
        if instrument is not None:
            fields = core.recover((operators.kernel(instrument.op), None), instrument, *arguments)
        else:
            with problem.operands(rows) as operands:
                fields = core.recover(operands, None, *arguments)
        return job.shaped(fields, rows)

    chunks = problem.solved_chunks(options.group, _CHUNK_THREADS)
    return run_batch(problem.count, chunks, solve, progress)


def _signals_that_fit(job: RecoverJob) -> int:
    """Return how many signals fit in memory at once, or raise MemoryError if none does."""
    problem = job.problem
    numbers = _NUMBERS_PER_ENTRY * problem.n * problem.signal_parts
    numbers += _NUMBERS_PER_MEASUREMENT * problem.m * problem.parts
    size = numbers * job.options.group * problem.real_dtype.itemsize
    if problem.count > 0:
        require_memory(size, f"recovering signals of {problem.n:,} entries")
    return max(int(min(memory_limit() / size, _MOST_AT_ONCE)), 1)
