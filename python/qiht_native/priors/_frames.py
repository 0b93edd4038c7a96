"""Priors for samples, which have few large coefficients in a redundant frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._support import checks
from ._base import Prior, Traits

if TYPE_CHECKING:
    from .._support.core_types import _Precision, _Prior


Range = tuple[float | None, float | None]


class _Samples(Prior):
    """A prior for samples. The last of its `_arguments` is their range, or None."""

    @property
    def range(self) -> Range | None:
        """The least and the largest value of a sample, if either was given."""
        limits: Range | None = self._arguments[-1]
        return limits

    def _limits(self) -> tuple[float, float]:
        low, high = self.range or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _range_words(self) -> list[str]:
        return [] if self.range is None else [f"range={self.range}"]


class Waveform(_Samples):
    """The signal is samples in time, such as an ECG, a sound or a vibration.

    It may be real or complex, and of any length. Each signal is denoised in the frame that suits it
    better: shift-invariant wavelets for pulses and edges, or short-time spectra for oscillations.

    Parameters
    ----------
    range : (low, high), optional
        Declares that the samples are real and lie in this interval. Either end may be None.
    """

    def __init__(self, range: Range | None = None) -> None:
        self._keep(_checked_range(range))

    def _traits(self, n: int) -> Traits:
        return Traits(grid=(n,), real=self.range is not None)

    def _kernel(self, core: type[_Precision], n: int) -> _Prior:
        return core.waveform_prior(n, *self._limits())

    def __repr__(self) -> str:
        return f"Waveform({''.join(self._range_words())})"


class Image(_Samples):
    """The signal is a picture, flattened in C order: smooth regions, with edges between them.

    Parameters
    ----------
    shape : sequence of int
        The height and width, of any size. A third axis may hold colours, or the slices of a volume.
    range : (low, high), optional
        Declares that the pixels are real and lie in this interval. Either end may be None.
    """

    def __init__(self, shape: int | Sequence[int], range: Range | None = None) -> None:
        self._keep(checks.grid(shape, 3), _checked_range(range))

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
        return Traits(grid=self.shape, real=self.range is not None)

    def _kernel(self, core: type[_Precision], n: int) -> _Prior:
        return core.image_prior(self.shape, *self._limits())

    def __repr__(self) -> str:
        return f"Image({', '.join([str(self.shape), *self._range_words()])})"


def _checked_range(value: object) -> Range | None:
    if value is None:
        return None
    limits = checks.interval("range", value, open_ends=True)
    return None if limits == (None, None) else limits
