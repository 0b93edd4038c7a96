"""All that the rest of the package asks of a prior."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._support import checks
from ._base import Prior, Traits
from ._sparse import Joint

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior


def traits(prior: object, n: int) -> Traits:
    """Check the ``prior`` argument for signals of length `n`, and describe it."""
    if isinstance(prior, Prior):
        return prior._traits(n)
    hint = ""
    if isinstance(prior, type) and issubclass(prior, Prior):
        hint = f"; make one of it, as in {prior.__name__}(...)"
    elif callable(prior):
        hint = "; wrap a function in priors.Denoiser"
    raise TypeError(
        f"prior must come from qiht_native.priors, such as priors.Waveform(), got "
        f"{checks.describe(prior)}{hint}"
    )


def is_joint(prior: object) -> bool:
    """Tell whether `prior` needs all the signals along axis -2 of y at once."""
    return isinstance(prior, Joint)


def kernel(prior: Prior, core: type[_Precision], n: int) -> _Prior | None:
    """Build the core's denoiser for `n` samples, or return None if the prior is not for samples."""
    return prior._kernel(core, n)


def arguments(prior: Prior) -> tuple[Any, ...]:
    """Return the arguments that a prior was constructed with."""
    return prior._arguments
