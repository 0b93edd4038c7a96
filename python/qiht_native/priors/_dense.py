"""Priors whose entries are independent and identically distributed, and not sparse."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from ._base import Prior, Traits

_MOST_POINTS = 2**16


class Gaussian(Prior):
    """The entries are independent zero-mean Gaussians, with a common variance that is learned.

    It suits a signal with no structure, such as a channel with many paths. Such a signal needs at
    least as many measurements as it has entries.
    """

    def _traits(self, n: int) -> Traits:
        return Traits(sparse=False)

    def __repr__(self) -> str:
        return "Gaussian()"


class Symbols(Prior):
    """Each entry is a point of a known constellation, and all points are equally likely.

    The result then has `Result.symbols` and `Result.llr`. The points fix the amplitude of x, so `A`
    must be scaled such that ``A x`` is in the units of the quantizer's thresholds and of `noise`.

    Parameters
    ----------
    points : array_like, shape (count,)
        From 2 to 65,536 distinct numbers, real or complex. The label of point ``i`` is the binary
        form of ``i``, most significant bit first.

    Examples
    --------
    >>> import qiht_native as qn
    >>> prior = qn.priors.Symbols.qam(4)
    >>> H = qn.operators.gaussian(64, 4, seed=0, dtype=complex)
    >>> signs = qn.Quantizer.sign()
    >>> qn.recover(H, signs(H.forward(prior.points[[3, 0, 2, 1]])), signs, prior=prior).symbols
    array([3, 0, 2, 1])
    """

    def __init__(self, points: ArrayLike) -> None:
        array = checks.numeric("points", points)
        if array.ndim != 1 or not 2 <= len(array) <= _MOST_POINTS:
            raise ValueError(
                f"points must have shape (count,), with 2 to {_MOST_POINTS} of them, got "
                f"{array.shape}"
            )
        array = (
            checks.converted(
                "points", array, np.dtype(complex if array.dtype.kind == "c" else float)
            )
            + 0.0
        )
        if len(np.unique(array)) < len(array):
            raise ValueError("points must all differ, or no measurement could tell them apart")
        if not 1e-100 < (largest := np.abs(array.view(float)).max()) < 1e100:
            raise ValueError(f"points must reach between 1e-100 and 1e100, got {largest:g}")
        self._keep(array)

    @classmethod
    def qam(cls, order: int) -> Symbols:
        """Return square QAM of unit mean energy, with the labels of 3GPP TS 38.211, section 5.1.

        Parameters
        ----------
        order : int
            4, 16, 64, 256 or a higher power of four.
        """
        order = checks.integer("order", order, 4, _MOST_POINTS)
        if order.bit_count() != 1 or (bits := order.bit_length() - 1) % 2:
            raise ValueError(
                f"order must be a power of four, such as 16, got {order}; for another "
                "constellation, use Symbols.psk or Symbols(points)"
            )
        # The bits take turns between I and Q. With s = 1 - 2 b for those of one axis, 64-QAM has
        # the amplitudes s0 (4 - s1 (2 - s2)).
        signs = 1 - 2 * (np.arange(order)[:, None] >> np.arange(bits)[::-1] & 1)
        amplitudes = np.zeros((order, 2))
        for depth, pair in enumerate(np.split(signs, bits // 2, axis=1)[::-1]):
            amplitudes = pair * (2**depth - amplitudes)
        return cls(amplitudes.view(complex)[:, 0] / np.sqrt(2 * (order - 1) / 3))

    @classmethod
    def psk(cls, order: int) -> Symbols:
        """Return phase-shift keying: evenly spaced points on the unit circle, starting at 1.

        If `order` is a power of two, they have Gray labels. Otherwise they are in the order of
        their angles.

        Parameters
        ----------
        order : int
            The number of points, at least 2. Two gives the real points 1 and -1.
        """
        order = checks.integer("order", order, 2, _MOST_POINTS)
        places = np.arange(order)
        if order.bit_count() == 1:
            places = np.argsort(places ^ (places >> 1))
        quarters, rest = np.divmod(4 * places, order)  # So the points on the axes are exact.
        points = np.array([1, 1j, -1, -1j])[quarters] * np.exp(0.5j * np.pi * rest / order)
        return cls(points.real if order == 2 else points)

    @property
    def points(self) -> Array:
        """The constellation. The index of a point is its label."""
        return np.asarray(self._arguments[0]).view()

    def _key(self) -> tuple[object, ...]:
        return self.points.dtype.kind, self.points.tobytes()

    def _traits(self, n: int) -> Traits:
        points = self.points
        return Traits(real=not points.imag.any(), sparse=False, points=points.astype(complex))

    def __repr__(self) -> str:
        return f"Symbols(<{len(self.points)} points>)"
