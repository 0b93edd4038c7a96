"""What every prior has in common."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior


class Traits(NamedTuple):
    """What a solver has to know of a prior, for signals of one length."""

    #: The shape of a signal that consists of samples. It is None under any other prior.
    grid: tuple[int, ...] | None = None
    #: The signals along axis -2 are solved together.
    joint: bool = False
    real: bool = False
    nonnegative: bool = False
    #: Each entry's odds of not being zero, with a mean of one.
    odds: Array | None = None
    thread_safe: bool = True
    #: False if the entries are Gaussian or, where `points` is given, drawn from those points.
    sparse: bool = True
    points: Array | None = None

    @property
    def keeps_units(self) -> bool:
        """Whether all entries share one prior variance, which rescaling columns would break."""
        return self.grid is not None or (not self.sparse and self.points is None)


class Prior(abc.ABC):
    """The base of the priors. Two priors are equal if their types and arguments are."""

    _arguments: tuple[Any, ...] = ()

    def _keep(self, *arguments: Any) -> None:
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument.flags.writeable = False
        vars(self)["_arguments"] = arguments

    @abc.abstractmethod
    def _traits(self, n: int) -> Traits:
        """Describe the prior for signals of length `n`, or raise if it does not fit that length."""

    def _kernel(self, core: type[_Precision], n: int) -> _Prior | None:
        """Build the core's denoiser, or return None if `_traits` describes the prior fully."""
        return None

    def _key(self) -> tuple[Any, ...]:
        return tuple(a.tobytes() if isinstance(a, np.ndarray) else a for a in self._arguments)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash((type(self), self._key()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a prior is immutable, so {name} cannot be set; make a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a prior is immutable, so {name} cannot be deleted")
