"""Priors under which most entries are zero, or small."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ._base import Prior, Traits


class _Mixture(Prior):
    """An entry is zero, or drawn from one of three Gaussians, which are learned."""

    @property
    def nonnegative(self) -> bool:
        """Whether no entry is below zero."""
        return bool(self._arguments[0])


class Sparse(_Mixture):
    """Most entries are zero, or small. How many, and how large the others are, is learned.

    This is the default of ``recover``.

    Parameters
    ----------
    nonnegative : bool
        The entries are real, and none is below zero.
    weights : array_like, shape (n,), optional
        The odds that each entry is not zero, relative to the others. Zero rules an entry out.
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
    """The signals along axis -2 are channels that share one support.

    Each channel has its own amplitudes, noise and flips. Where the signals are only compressible,
    the channels share which entries are large.

    Parameters
    ----------
    nonnegative : bool
        The entries are real, and none is below zero.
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
