"""Priors under which most entries are zero, or small."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ._base import Prior, Traits


class _Mixture(Prior):
    """Each entry is zero, or is drawn from one of three Gaussians whose parameters are learned."""

    @property
    def nonnegative(self) -> bool:
        """Whether no entry is below zero."""
        return bool(self._arguments[0])


class Sparse(_Mixture):
    """Most entries are zero or small. The number and size of the others are learned.

    This is the default of ``recover``.

    Parameters
    ----------
    nonnegative : bool
        Declares that the entries are real and not negative.
    weights : array_like, shape (n,), optional
        The relative prior odds that each entry is not zero. A weight of zero forces its entry to
        zero.
    """

    def __init__(self, nonnegative: bool = False, weights: ArrayLike | None = None) -> None:
        checked = None if weights is None else _checked_weights(weights)
        self._keep(checks.flag("nonnegative", nonnegative), checked)

    @property
    def weights(self) -> Array | None:
        """The relative odds, if any were given."""
        return None if self._arguments[1] is None else np.asarray(self._arguments[1]).view()

    def _traits(self, n: int) -> Traits:
        odds = self.weights
        if odds is not None:
            if len(odds) != n:
                raise ValueError(f"prior has {len(odds)} weights, but A has {n} columns")
            odds = odds / odds.max()
            odds /= odds.mean()
        return Traits(real=self.nonnegative, nonnegative=self.nonnegative, odds=odds)

    def __repr__(self) -> str:
        words = ["nonnegative=True"] * self.nonnegative
        words += [] if self.weights is None else [f"weights=<{len(self.weights)} values>"]
        return f"Sparse({', '.join(words)})"


class Joint(_Mixture):
    """The signals along axis -2 of y are channels that share one support.

    Each channel has its own amplitudes, noise and flips. If the signals are only approximately
    sparse, their large entries are in the same positions.

    Parameters
    ----------
    nonnegative : bool
        Declares that the entries are real and not negative.
    """

    def __init__(self, nonnegative: bool = False) -> None:
        self._keep(checks.flag("nonnegative", nonnegative))

    def _traits(self, n: int) -> Traits:
        return Traits(joint=True, real=self.nonnegative, nonnegative=self.nonnegative)

    def __repr__(self) -> str:
        return f"Joint({'nonnegative=True' * self.nonnegative})"


def _checked_weights(weights: ArrayLike) -> Array:
    array = checks.numeric("weights", weights)
    if array.dtype.kind == "c":
        raise TypeError(f"weights must be real, got dtype {array.dtype}")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"weights must have shape (n,), got {array.shape}")
    array = checks.converted("weights", array, np.dtype(float)).copy()
    if array.min() < 0 or array.max() == 0:
        raise ValueError(
            "weights must be odds: none negative, and some positive, got values from "
            f"{array.min():g} to {array.max():g}"
        )
    return array
