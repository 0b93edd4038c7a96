"""The posterior mean: on a working set, and for what outgrows that by message passing."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import priors
from .._analysis.spectrum import Spectrum
from .._problem.measurements import Observed
from .._problem.posterior import Options, Posterior
from .._problem.problem import Problem
from .._quantizer import Quantizer
from .._result import Fields, Result
from ..priors._base import Prior as Given
from ..priors._base import Setting
from ..priors._internal import arguments
from ._channel import Channel
from ._exchange import Exchange
from ._frames import ImagePrior, WaveformPrior
from ._message_passing import alternate, anneal, pass_messages, run_team
from ._patches import PatchPrior
from ._priors import ExternalPrior, Prior, SoftPrior, SparsePrior
from ._working_set import WorkingSet


def recover(
    A: Any,
    y: ArrayLike,
    quantizer: Quantizer,
    *,
    prior: Given | None = None,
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
    """Find the posterior mean; the twin of `qiht_native.recover`."""
    problem = Problem(A, y, real, masked=True)
    job = Posterior(problem, quantizer, prior, offset, dither, noise, flips, tol, max_iter)

    def channels(observed: Observed, balance: Any) -> list[Channel]:
        return [Channel(job, balance, observed.some([i])) for i in range(len(observed.codes))]

    def working_set(observed: Observed, options: Options) -> Fields:
        own = channels(observed, problem.analysis.balance)
        return _gathered(
            job, problem.n, len(own), (WorkingSet(job, options, c).solve() for c in own)
        )

    def message_passing(observed: Observed, spectrum: Spectrum, setting: Setting) -> Fields:
        n, own = len(setting.stretch), channels(observed, spectrum.balance)
        course = (alternate if job.traits.grid else anneal) if spectrum.annealed else pass_messages

        def solve() -> Iterable[dict[str, Any]]:
            for first in range(0, len(own), setting.team):
                team = [Exchange(job, spectrum, c, n) for c in own[first : first + setting.team]]
                twin = twin_of(job.prior, setting)
                twin.begin(np.array([one.from_prior[1] for one in team]), team[0].ratio)
                yield from run_team([course(one) for one in team], twin)

        return _gathered(job, n, len(own), solve())

    return job.result(job.solve(slice(0, problem.count), working_set, message_passing))


def twin_of(prior: Given, setting: Setting) -> Prior:
    """Return the NumPy twin of a prior's kernel."""
    if isinstance(prior, priors.Sparse | priors.Joint):
        return (SoftPrior if setting.annealed else SparsePrior)(setting, prior.nonnegative)
    if isinstance(prior, priors.Denoiser):
        return ExternalPrior(prior, setting)
    twins = {priors.Waveform: WaveformPrior, priors.Image: ImagePrior, priors.Learned: PatchPrior}
    twin: Prior = twins[type(prior)](*arguments(prior))
    return twin


def _gathered(job: Posterior, n: int, count: int, solved: Iterable[dict[str, Any]]) -> Fields:
    problem = job.problem
    fields: Fields = {
        "x": np.zeros((count, n), problem.signal_dtype),
        "std": np.zeros((count, n), problem.real_dtype),
        "status": np.zeros(count, np.int8),
        **{name: np.zeros(count) for name in ("noise", "flips", "misfit")},
        **{name: np.zeros(count, np.int64) for name in ("iterations", "mismatches")},
        **({"offset": np.zeros((count, problem.parts))} if job.options.offset else {}),
    }
    with np.errstate(all="ignore"):
        for i, own in enumerate(solved):
            for name in own.keys() & fields.keys():
                fields[name][i] = own[name]
    return fields
