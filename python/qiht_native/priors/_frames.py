"""Priors for samples, which have few large coefficients in a redundant frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._support import checks
from ._base import Prior, Setting, Traits

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior


class Waveform(Prior):
    """The signal is samples in time, such as an ECG, a sound or a vibration.

    It may be real or complex, and of any length. Each signal gets the frame that suits it best:
    shift-invariant wavelets for pulses and edges, or short-time spectra for what oscillates.
    """

    def _traits(self, n: int) -> Traits:
        return Traits(grid=(n,))

    def _kernel(self, core: type[_Precision], setting: Setting) -> _Prior:
        return core.waveform_prior(len(setting.stretch))

    def __repr__(self) -> str:
        return "Waveform()"


class Image(Prior):
    """The signal is a picture, flattened in C order: smooth regions, with edges between them.

    Parameters
    ----------
    shape : sequence of int
        Any height and width. A third axis may hold colours, or the slices of a volume.
    """

    def __init__(self, shape: int | Sequence[int]) -> None:
        self._keep(checks.grid(shape, 3))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the picture."""
        return tuple(self._arguments[0])

    def _traits(self, n: int) -> Traits:
        if (size := math.prod(self.shape)) != n:
            raise ValueError(
                f"prior is for a picture of shape {self.shape}, which has {size} entries, but A "
                f"has {n} columns"
            )
        return Traits(grid=self.shape)

    def _kernel(self, core: type[_Precision], setting: Setting) -> _Prior:
        return core.image_prior(self.shape)

    def __repr__(self) -> str:
        return f"Image({self.shape})"
