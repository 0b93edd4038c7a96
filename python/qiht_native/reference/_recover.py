"""The posterior mean: on a working set, and for what outgrows that by message passing."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.spectrum import Spectrum
from .._problem.posterior import Posterior
from .._problem.problem import Problem
from .._quantizer import Quantizer
from .._result import Fields, Result
from .._support.checks import Array
from ._channel import Channel
from ._exchange import Exchange
from ._message_passing import anneal, pass_messages
from ._priors import SoftPrior, SparsePrior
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

    def working_set(codes: Array, dither: Array | None) -> Fields:
        return _one_by_one(job, job.problem.n, codes, dither, lambda c: WorkingSet(job, c).solve())

    def message_passing(
        codes: Array, dither: Array | None, spectrum: Spectrum, stretch: Array
    ) -> Fields:
        def solve(channel: Channel) -> dict[str, Any]:
            if spectrum.annealed:
                return anneal(Exchange(job, spectrum, channel, len(stretch)), SoftPrior())
            return pass_messages(
                Exchange(job, spectrum, channel, len(stretch)), SparsePrior(stretch)
            )

        return _one_by_one(job, len(stretch), codes, dither, solve)

    return job.result(job.solve(slice(0, job.problem.count), working_set, message_passing))


def _one_by_one(
    job: Posterior,
    n: int,
    codes: Array,
    dither: Array | None,
    solve: Callable[[Channel], dict[str, Any]],
) -> Fields:
    count, problem = len(codes), job.problem
    fields: Fields = {
        "x": np.zeros((count, n), problem.signal_dtype),
        "std": np.zeros((count, n), problem.real_dtype),
        "status": np.zeros(count, np.int8),
        **{name: np.zeros(count) for name in ("noise", "flips", "misfit")},
        **{name: np.zeros(count, np.int64) for name in ("iterations", "mismatches")},
    }
    for i in range(count):
        shift = 0 if dither is None else dither[i % len(dither)].astype(float)
        with np.errstate(all="ignore"):
            for name, value in solve(Channel(job, codes[i], shift)).items():
                fields[name][i] = value
    return fields
