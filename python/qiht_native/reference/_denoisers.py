"""Which NumPy denoiser stands for which prior."""

import math
from typing import Any

import numpy as np

from .. import priors
from ..priors._base import Prior as Given
from ..priors._internal import arguments
from ._frames import ImagePrior, WaveformPrior
from ._patches import PatchPrior
from ._priors import ClippedPrior, ExternalPrior, Prior


def limits_of(prior: Given) -> tuple[float, float]:
    """Return the least and the largest value that a prior allows."""
    if isinstance(prior, priors.Sparse | priors.Joint) and prior.nonnegative:
        return 0, math.inf
    ranged = prior.range if isinstance(prior, priors.Waveform | priors.Image) else None
    low, high = ranged or (None, None)
    return -math.inf if low is None else low, math.inf if high is None else high


def denoiser_of(prior: Given, unit: float, dtype: np.dtype[Any]) -> Prior:
    """Return the denoiser of a prior for samples. Its values times `unit` are the user's."""
    if isinstance(prior, priors.Denoiser):
        return ExternalPrior(prior, unit, dtype)
    if isinstance(prior, priors.Learned):
        return PatchPrior(*arguments(prior))
    if isinstance(prior, priors.Image | priors.Waveform):
        frame = ImagePrior(prior.shape) if isinstance(prior, priors.Image) else WaveformPrior()
        low, high = limits_of(prior)
        return ClippedPrior(frame, low / unit, high / unit)
    raise TypeError(f"the reference has no denoiser for {prior!r}")
