"""The posterior mean: on a working set, and for what outgrows that by message passing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.posterior import Posterior, Solver
from .._problem.problem import Problem
from .._quantizer import Quantizer
from .._result import Fields, Result
from .._support.checks import Array
from ._channel import Channel
from ._message_passing import pass_messages
from ._priors import SparsePrior
from ._working_set import WorkingSet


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
    """Find the posterior mean; the twin of `qiht_native.recover`."""
    job = Posterior(Problem(A, y, real), quantizer, dither, noise, flips, tol, max_iter)
    n = job.problem.n
    working_set = _one_by_one(job, lambda: n, lambda channel: WorkingSet(job, channel).solve())
    message_passing = _one_by_one(
        job,
        lambda: len(job.stretch),
        lambda channel: pass_messages(job, channel, SparsePrior(job.stretch)),
    )
    return job.result(job.solve(slice(0, job.problem.count), working_set, message_passing))


def _one_by_one(
    job: Posterior, length: Callable[[], int], solve: Callable[[Channel], dict[str, Any]]
) -> Solver:
    def solver(codes: Array, dither: Array | None) -> Fields:
        count, problem = len(codes), job.problem
        fields: Fields = {
            "x": np.zeros((count, length()), problem.signal_dtype),
            "std": np.zeros((count, length()), problem.real_dtype),
            "status": np.zeros(count, np.int8),
            **{name: np.zeros(count) for name in ("noise", "flips")},
            **{name: np.zeros(count, np.int64) for name in ("iterations", "mismatches")},
        }
        for i in range(count):
            shift = 0 if dither is None else dither[i % len(dither)].astype(float)
            with np.errstate(all="ignore"):
                for name, value in solve(Channel(job, codes[i], shift)).items():
                    fields[name][i] = value
        return fields

    return solver
