"""Reconstruction as a posterior mean."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.spectrum import Spectrum
from .._problem.measurements import Observed
from .._problem.posterior import Options, Posterior
from .._problem.problem import Problem
from .._quantizer import Quantizer, native_quantizer
from .._result import Fields, Result
from .._support import native
from ..operators._internal import callback_kernel
from ..priors._base import Prior, Setting
from ..priors._internal import kernel
from .batch import Report, run_batch, thread_count

#: Which signals share a product must not depend on the threads, so neither do the chunks.
_CHUNK_THREADS = 4


def recover(
    A: Any,
    y: ArrayLike,
    quantizer: Quantizer,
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
    """Reconstruct sparse signals, waveforms or pictures, with no k, from unreliable bits.

    The model is ``y = Q(A x + offset + dither + noise)``, with a share of the codes then corrupted
    at random. The estimate is the posterior mean, under a prior that adapts to each signal. A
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
        Levels or codes, as for `qiht`. In a masked array, the masked measurements are missing.
    quantizer : Quantizer
        The one that produced `y`.
    prior : object of `qiht_native.priors`, optional
        What kind of signal it is; by default, sparse. With `Waveform`, `Image`, `Learned` or
        `Denoiser`, `A` measures the samples themselves, and the estimate is samples. A prior for
        real signals implies `real`.
    offset : bool
        Learn a constant that was added before the quantizer, for each signal and part.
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
        With `std`, `noise`, `flips` and, if it was learned, `offset`, and no `support`.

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
    problem = Problem(A, y, real, masked=True)
    job = Posterior(problem, quantizer, prior, offset, dither, noise, flips, tol, max_iter)
    return job.result(_solve(job, threads, progress))


def _solve(job: Posterior, threads: int | None, progress: bool) -> Fields:
    problem, options = job.problem, job.options
    workers = thread_count(threads, problem.op, problem.count if job.traits.thread_safe else 1)
    core, table = native.kernels(problem.real_dtype), native_quantizer(job.quantizer, np.dtype("d"))

    def solve(rows: slice, report: Report) -> Fields:
        def working_set(observed: Observed, settings: Options) -> Fields:
            dictionary = problem.analysis.dictionary
            data = observed, table, settings
            return core.working_set(dictionary, dictionary.kernel, *data, workers, report)

        def message_passing(observed: Observed, spectrum: Spectrum, setting: Setting) -> Fields:
            before = rows.stop - rows.start - len(observed.codes)
            products = callback_kernel(spectrum.unit) if spectrum.unit else None
            prior = kernel(job.prior, setting)
            bar = report and (lambda done: report(before + done))
            return core.message_passing(
                spectrum, products, prior, observed, table, options, workers, bar
            )

        return job.solve(rows, working_set, message_passing)

    return run_batch(problem.count, problem.chunks(job.team, _CHUNK_THREADS), solve, progress)
