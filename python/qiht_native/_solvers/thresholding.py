"""QIHT and its relatives, all on the one native thresholding iteration."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .. import _native, _parts
from .._problem import Problem, RowReader
from .._quantizer import Quantizer, checked_quantizer
from .._result import Fields, Result
from .._thresholding_setup import SIGN, Setup, settle_single_step, sign_codes, single_step
from .batch import Report, run_batch, thread_count
from .repeat import remember, repeat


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
    ``x <- H_k(x + step * A^H (y - Q(A x + dither)))``.

    Parameters
    ----------
    A : operator, shape (m, n)
        Anything that `as_operator` accepts. It sets the precision.
    y : array_like, shape (..., m)
        Floats are the quantizer's levels, and integers are its codes. With two levels, -1/+1, 0/1
        and booleans work too.
    k : int
        The number of non-zero entries, from 1 to n.
    quantizer : Quantizer
        The one that produced `y`.
    dither : array_like, shape (m,) or (..., m), optional
        What was added before quantizing: one vector for all signals, or one for each.
    step : float, optional
        With a step, the result is the last iterate of exactly the recursion above. By default it
        is the paper's ``max(1 - sqrt(2k/m), 0.1)`` over the mean squared column norm, and an
        operator that this does not suit is preconditioned; the result is then the best iterate.
    x0 : array_like, shape (n,) or (..., n), optional
        The start. By default, zero, which is also the result if every measurement lies in the bin
        of zero: at one bit without dither, if every sign is positive.
    tol : float
        Stop when ``norm(x_new - x) < tol * norm(x_new)``. A consistent estimate stops at once.
    max_iter : int
        The most updates for one signal.
    real : bool
        Keep the estimate real although the measurements are complex.
    history : bool
        Record the cost and the mismatches of every iterate.
    threads : int, optional
        By default, the cores that this process may use. The result does not depend on it.
    progress : bool
        Show a bar; this needs the extra ``tqdm``.

    Returns
    -------
    Result

    Warns
    -----
    ConvergenceWarning
        If a signal diverged.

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
    arguments = (k, quantizer, dither, step, x0, tol, max_iter, real, history, threads, progress)
    if (result := repeat(A, y, arguments)) is not None:
        return result
    problem = Problem(A, y, real)
    codes, shifts = problem.codes(checked_quantizer(quantizer)), problem.dither(dither)
    setup = Setup(problem, k, step, x0, tol, max_iter, history)
    setup.suit_levels(quantizer, codes, shifts)
    fields = _quantized(setup, codes, quantizer, shifts, threads, progress)
    if not progress:
        remember(setup, quantizer, arguments)
    return setup.result(fields)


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
    to unit norm. Where every sign is positive, zero is consistent already and is returned.

    Parameters
    ----------
    A : operator, shape (m, n)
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
    problem = Problem(A, y, real)
    codes = sign_codes(problem)
    setup = Setup(problem, k, step, x0, tol, max_iter, history)
    setup.suit_start_to_signs()
    return setup.result(_quantized(setup, codes, SIGN, None, threads, progress), unit_norm=True)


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
    A : operator, shape (m, n)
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
    problem = Problem(A, y, real)
    values = problem.measurements()
    setup = Setup(problem, k, step, x0, tol, max_iter, history, quantized=False)
    solve = _native.kernels(problem.real_dtype).solve_linear
    fields = _run(
        setup, solve, lambda rows: (values(rows), _read(setup.start, rows)), threads, progress
    )
    return setup.result({name: rows for name, rows in fields.items() if "mismatch" not in name})


def single_threshold(A: Any, y: ArrayLike, k: int) -> Result:
    """Estimate k-sparse signals from signs in one step: ``H_k(A^H y) / (q0**2 m)``.

    Here ``q0 = sqrt(2/pi)`` and ``y = q0 sign(A x)``. The scale is right for a unit-norm signal
    and a matrix of standard normal entries.

    Parameters
    ----------
    A : operator, shape (m, n)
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
    problem = Problem(A, y)
    codes = sign_codes(problem)
    setup = single_step(problem, k)
    solve = _native.kernels(problem.real_dtype).solve_signs
    fields = _run(setup, solve, lambda rows: (codes(rows),), None, False)
    return setup.result(settle_single_step(fields))


def _read(reader: RowReader | None, rows: slice) -> Any:
    return None if reader is None else reader(rows)


def _quantized(
    setup: Setup,
    codes: RowReader,
    quantizer: Quantizer,
    dither: RowReader | None,
    threads: int | None,
    progress: bool,
) -> Fields:
    table = quantizer._kernel(setup.problem.real_dtype)

    def arguments(rows: slice) -> tuple[Any, ...]:
        return codes(rows), table, _read(dither, rows), _read(setup.start, rows)

    solve = _native.kernels(setup.problem.real_dtype).solve_quantized
    return _run(setup, solve, arguments, threads, progress)


def _run(
    setup: Setup,
    solve: Callable[..., Fields],
    arguments: Callable[[slice], tuple[Any, ...]],
    threads: int | None,
    progress: bool,
) -> Fields:
    """Call ``solve(operator, *arguments(chunk), options, report)`` on every chunk."""
    problem, plan = setup.problem, setup.plan
    workers = thread_count(threads, plan.op, problem.count)
    kernel = plan.op._kernel(plan.adjoint_of)
    options = setup.native_options(workers)

    def solve_chunk(rows: slice, report: Report) -> Fields:
        fields = solve(kernel, *arguments(rows), options, report)
        fields["values"] = _parts.join(fields["values"])
        return fields

    return run_batch(problem.count, problem.chunks(kernel.block, workers), solve_chunk, progress)
