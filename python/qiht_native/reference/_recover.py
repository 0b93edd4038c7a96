"""The posterior mean, by the first of these methods whose assumptions hold for the signal.

1. Message passing, `_vamp`: any prior, behind an operator that makes its errors white.
2. The support search, `_support_search`: a few entries, behind any operator.
3. The fit, `_fit`: no assumption.

Gaussian entries and symbols have one method of their own, `_propagation`.

The core first tries its working set, which is a fast way to the result of message passing for a
few entries. If the columns do not suit the working set, the core tries the support search before
message passing. See docs/algorithms.md for each method.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.measurements import Observed
from .._problem.posterior import RecoverJob
from .._problem.problem import Problem
from .._quantizer import Quantizer
from .._result import Fields, Result
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.norms import norms
from ..operators._base import Operator
from ..priors._base import Prior
from ._denoisers import denoiser_of
from ._finish import finish, unmeasured
from ._fit import fit_samples, fit_sparse
from ._model import Estimate, Model, is_spread
from ._priors import SparsePrior
from ._propagation import propagate
from ._recoding import check_codings
from ._support_search import search_support
from ._vamp import Balanced, is_uncorrelated, pass_messages

# Explained in cpp/qiht/support_search/solver.hpp.
_UNVOTED = 0.03

#: The core's numbers for the methods.
_SEARCH, _MESSAGE_PASSING, _FIT, _PROPAGATION = 1, 2, 3, 4
#: About this many arrays as large as the matrix exist at once.
_COPIES = 8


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
    """Find the posterior mean by the method of `qiht_native.recover`, in dense linear algebra.

    The two agree within the posterior's uncertainty, and not bit by bit. This one builds the matrix
    of `A` and factors it, so it suits signals of up to a few thousand entries.
    """
    problem = Problem(A, y, real, masked=True, stacks=True)
    job = RecoverJob(problem, quantizer, prior, offset, dither, noise, flips, tol, max_iter)
    count = problem.count
    fields: Fields = {
        "x": np.zeros((count, problem.n), problem.signal_dtype),
        "std": np.zeros((count, problem.n), problem.real_dtype),
        **{name: np.zeros(count) for name in ("noise", "flips")},
        **{name: np.zeros(count, np.int64) for name in ("iterations", "mismatches")},
        **{name: np.zeros(count, np.int8) for name in ("status", "method")},
        "doubt": np.zeros(count, np.uint8),
        "coding": np.full(count, -1, np.int8),
        **({"offset": np.zeros((count, problem.parts))} if job.options.offset else {}),
    }
    if (points := job.options.points) is not None:
        fields["symbols"] = np.zeros((count, problem.n), np.int64)
        if len(points).bit_count() == 1:
            bits = len(points).bit_length() - 1
            fields["llr"] = np.zeros((count, problem.n, bits), problem.real_dtype)
    with np.errstate(all="ignore"):
        for rows, op in problem.operators():
            _solve_all(job, op, job.observed(rows), {name: a[rows] for name, a in fields.items()})
    return job.result(job.shaped(fields, slice(0, count)))


def _solve_all(job: RecoverJob, op: Operator, observed: Observed, fields: Fields) -> None:
    """Fill the fields of the signals behind one operator."""
    group, driver = job.options.group, _Driver(job, op)
    for first in range(0, len(fields["x"]), group):
        signals = range(first, first + group)
        models = [Model(job, driver.A, driver.scale, observed.some([i])) for i in signals]
        method, estimates = driver.solve([model for model in models if model.codes.size])
        fields["method"][signals] = method
        for i, model in zip(signals, models, strict=True):
            estimate = estimates.pop(0) if model.codes.size else unmeasured(model)
            for name, value in finish(job, model, estimate).items():
                fields[name][i] = value
    if job.quantizer is not None:
        sizes = norms(op.to_dense().T)[:, 0]
        check_codings(fields, op, sizes, job.quantizer, observed.codes, observed.missing)


class _Driver:
    def __init__(self, job: RecoverJob, op: Operator) -> None:
        problem, self.job = job.problem, job
        shape = problem.m * problem.parts, problem.n * problem.signal_parts
        require_memory(
            8 * _COPIES * math.prod(shape), f"reference.recover, with A as {shape} numbers,"
        )
        A = op.to_dense()
        if not A.any():
            raise ValueError("A is all zeros, so y says nothing about the signal")
        # The entry a + ib becomes the block [[a, -b], [b, a]], or as much of it as there is.
        blocks = np.eye(2), np.array([[0.0, -1], [1, 0]])
        of_real, of_imaginary = (block[: problem.parts, : problem.signal_parts] for block in blocks)
        peak = float(np.abs(A).max())
        self.A = (np.kron(A.real, of_real) + np.kron(A.imag, of_imaginary)) / peak
        norm = float(np.linalg.norm(self.A)) / math.sqrt(shape[1])
        self.A, self.scale = self.A / norm, peak * norm
        self.odds = np.ones(problem.n) if job.options.odds is None else job.options.odds
        self._balanced: tuple[Array, Balanced] | None = None

    def solve(self, models: list[Model]) -> tuple[int, list[Estimate]]:
        """Return the method that answers a group of signals, and their estimates."""
        if not models:
            return _FIT, []
        model, grid = models[0], self.job.traits.grid
        if not self.job.traits.sparse:
            return _PROPAGATION, [propagate(model)]
        # Message passing takes each measurement for a sum of many small terms.
        spread = is_spread(model.A / (np.linalg.norm(model.A, axis=1, keepdims=True) + 1e-100))
        if grid is not None:
            prior, dtype = self.job.prior, self.job.problem.real_dtype
            # An operator that makes errors white also scrambles smooth samples.
            if spread and is_uncorrelated(model.levels, self.job.problem.parts):
                balanced = self._balance(model)
                denoiser = denoiser_of(prior, model.entry_unit / balanced.columns[0], dtype)
                if passed := pass_messages(models, [balanced], denoiser):
                    return _MESSAGE_PASSING, passed
            return _FIT, [fit_samples(model, grid, denoiser_of(prior, model.entry_unit, dtype))]
        passed = self._pass_sparse_messages(models) if spread else None
        # An answer with an expected SNR under 10 dB may have taken noise for signal, so the search
        # is tried too. Under 3 dB, even a support that is not decisive is the better guess.
        if passed and _expected_snr(passed) > 10:
            return _MESSAGE_PASSING, passed
        found, decisive = self._search(models)
        if decisive or (passed and _expected_snr(passed) < 2 < _expected_snr(found)):
            return _SEARCH, found
        if passed:
            return _MESSAGE_PASSING, passed
        return _FIT, [fit_sparse(model, self.odds) for model in models]

    def _search(self, models: list[Model]) -> tuple[list[Estimate], bool]:
        odds = [self.odds] * len(models)
        if len(models) > 1:  # The other signals vote for the entries that they find alone.
            found = np.zeros((len(models), len(self.odds)))
            for own, model in zip(found, models, strict=True):
                own[list(search_support(model, self.odds)[1])] = 1
            votes = (found.sum(axis=0) - found) ** 2
            odds = [
                (1 - _UNVOTED) * v / v.mean() + _UNVOTED if v.any() else self.odds for v in votes
            ]
        estimates, _, stand = zip(*map(search_support, models, odds), strict=True)
        return list(estimates), 2 * sum(stand) > len(models)

    def _pass_sparse_messages(self, models: list[Model]) -> list[Estimate] | None:
        balanced = [self._balance(model) for model in models]
        # Balancing multiplies an entry by the scale of its column, and so its prior too.
        scales = balanced[0].columns[:: models[0].parts] ** 2
        prior = SparsePrior(scales / scales.mean(), self.odds, self.job.options.nonnegative)
        return pass_messages(models, balanced, prior)

    def _balance(self, model: Model) -> Balanced:
        """Factor the matrix, unless the signal before had the same rows."""
        if self._balanced is None or not np.array_equal(self._balanced[0], model.A):
            self._balanced = model.A, Balanced(model, self.job.traits.grid is not None)
        return self._balanced[1]


def _expected_snr(estimates: list[Estimate]) -> float:
    return float(min(own.x @ own.x / own.variances.sum() for own in estimates))
