"""A prior that is given by a user's function."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._base import Prior, Traits

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior

#: The step of the finite difference that estimates the divergence, in units of the noise.
_NUDGE = 0.2


class Denoiser(Prior):
    """Any function that removes white Gaussian noise, such as BM3D or a neural network.

    The function is called twice in each update. The second call, on slightly perturbed values,
    estimates its divergence (the Onsager coefficient), so the function should be deterministic. It
    runs only on the calling thread. For Dask, it must be picklable.

    Parameters
    ----------
    function : callable
        ``function(noisy, sigma)`` returns the clean signals. `noisy` has shape ``(batch, n)``, is
        in the units of the estimate, and may be overwritten. `sigma` has shape ``(batch,)``, and is
        the standard deviation of the noise; for complex signals, in each part.

    Examples
    --------
    >>> import numpy as np
    >>> import qiht_native as qn
    >>> def soft(noisy, sigma):
    ...     return np.sign(noisy) * np.maximum(abs(noisy) - 2 * sigma[:, None], 0)
    >>> qn.priors.Denoiser(soft)
    Denoiser(soft)
    """

    def __init__(self, function: Callable[[Array, Array], Any]) -> None:
        if not callable(function):
            raise TypeError(
                f"function must be callable as function(noisy, sigma), got "
                f"{checks.describe(function)}"
            )
        self._keep(function)

    @property
    def function(self) -> Callable[[Array, Array], Any]:
        """The function that was given."""
        function: Callable[[Array, Array], Any] = self._arguments[0]
        return function

    def _traits(self, n: int) -> Traits:
        return Traits(grid=(n,), thread_safe=False)

    def _kernel(self, core: type[_Precision], n: int) -> _Prior:
        return core.callback_prior(n, functools.partial(denoise_with_divergence, self))

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"Denoiser({name})"


def denoise_with_divergence(
    prior: Denoiser, noisy: Array, variances: Array, units: Array
) -> tuple[Array, Array]:
    """Return the estimates of `noisy`, which is (batch, n, parts), and the divergence of each.

    The divergence is ``mean(b * (f(r + h b) - f(r))) / h``, for the noisy values r, random signs b
    and a small step h. Multiplying signal i by ``units[i]`` converts it to the user's units.
    """
    sigma, probe, unit = np.sqrt(variances), _probe(noisy.shape[1:]), units[:, None, None]
    clean, nudged = (
        noisy.copy(),
        noisy + (_NUDGE * sigma[:, None, None] * probe).astype(noisy.dtype),
    )
    # Signals that have diverged are kept from the function, which would be blamed for their NaNs.
    with np.errstate(all="ignore"):
        sane = np.isfinite((nudged * unit).astype(noisy.dtype)).all(axis=(1, 2)) & (sigma > 0)
    for values in (clean, nudged) if sane.any() else ():
        scaled = join_parts((values[sane] * unit[sane]).astype(noisy.dtype))
        values[sane] = split_parts(_call(prior, scaled, (sigma * units)[sane])) / unit[sane]
    with np.errstate(all="ignore"):
        slopes = np.mean((nudged - clean) * probe, axis=(1, 2), dtype=float) / (_NUDGE * sigma)
    return clean, np.clip(slopes, 1e-4, 1)


@functools.lru_cache(1)
def _probe(shape: tuple[int, ...]) -> Array:
    """Return random signs. They are the same in every call, so that the iteration can converge."""
    return np.where(np.random.RandomState(0).random_sample(shape) < 0.5, -1, 1).astype(np.int8)


def _call(prior: Denoiser, noisy: Array, sigma: Array) -> Array:
    shape, dtype = noisy.shape, noisy.dtype
    try:
        returned = prior.function(noisy, sigma)
    except Exception as error:
        note = (
            f"The function of the prior {prior} raised this, when it was called with noisy of "
            f"shape {shape} and dtype {dtype}, and sigma of shape {sigma.shape}."
        )
        vars(error).setdefault("__notes__", []).append(note)
        raise
    name = f"what the function of the prior {prior} returned"
    clean = checks.numeric(name, returned)
    if clean.shape != shape:
        raise ValueError(f"{name} has shape {clean.shape}, but must have that of noisy, {shape}")
    if clean.dtype.kind == "c" and dtype.kind != "c":
        raise TypeError(f"{name} is {clean.dtype}, but the signals are real")
    return checks.converted(name, clean, dtype)
