"""Reconstruction as a posterior mean."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.spectrum import Spectrum
from .._problem.posterior import Posterior
from .._problem.problem import Problem
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields, Result
from .._support import native
from .._support.checks import Array
from ..operators._internal import callback_kernel
from .batch import Report, run_batch, thread_count

#: Which signals share a product must not depend on the threads, so neither do the chunks.
_CHUNK_THREADS = 4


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
    random. The estimate is the posterior mean, under a prior that is learned for each signal. A
    sparse signal is solved on a working set of a few dozen columns, and any other by generalised
    vector approximate message passing.

    Signs without dither carry no amplitude. The estimate then has the amplitude for which the
    quantizer's levels are those of Lloyd-Max, unless `noise` is given and so sets the scale.

    Parameters
    ----------
    A : operator, shape (m, n)
        Anything that `as_operator` accepts. Message passing factors a dense one, which a prepared
        operator keeps for later calls.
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
        Stop when an update is smaller than this share of the estimate's posterior uncertainty. A
        round on the working set counts as 10 to 25 updates.
    max_iter : int
        The most rounds for one signal, and the most updates if it goes on to message passing.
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
    job = Posterior(Problem(A, y, real), quantizer, dither, noise, flips, tol, max_iter)
    return job.result(_solve(job, threads, progress))


def _solve(job: Posterior, threads: int | None, progress: bool) -> Fields:
    problem, options = job.problem, job.options
    workers = thread_count(threads, problem.op, problem.count)
    core, table = native.kernels(problem.real_dtype), native_quantizer(job.quantizer, np.dtype("d"))

    def solve(rows: slice, report: Report) -> Fields:
        def working_set(codes: Array, dither: Array | None) -> Fields:
            dictionary = problem.analysis.dictionary
            data = codes, table, dither, options
            return core.working_set(dictionary, dictionary.kernel, *data, workers, report)

        def message_passing(
            codes: Array, dither: Array | None, spectrum: Spectrum, stretch: Array
        ) -> Fields:
            before = rows.stop - rows.start - len(codes)
            products = callback_kernel(spectrum.unit) if spectrum.unit else None
            prior = (
                core.soft_prior(len(stretch)) if spectrum.annealed else core.sparse_prior(stretch)
            )
            bar = report and (lambda done: report(before + done))
            return core.message_passing(
                spectrum, products, prior, codes, table, dither, options, workers, bar
            )

        return job.solve(rows, working_set, message_passing)

    return run_batch(problem.count, problem.chunks(threads=_CHUNK_THREADS), solve, progress)
