"""Operators from other libraries, or the user's own."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support import checks
from .._support.checks import Array
from .._support.norms import norms
from ._base import Operator


class External(Operator):
    """Anything with ``shape``, ``matvec`` and ``rmatvec``.

    It gets one flat vector at a time, from one thread: that is all such code can be assumed to
    handle.
    """

    _thread_safe = False

    def __init__(self, source: Any) -> None:
        if not (isinstance(source.shape, tuple | list) and len(source.shape) == 2):
            raise ValueError(f"A.shape must be (m, n), got {source.shape!r}")
        m, n = (checks.integer("A.shape", size, 1, checks.MAX_LENGTH) for size in source.shape)
        dtype = getattr(source, "dtype", None)
        if dtype is None:
            dtype = checks.numeric("A.matvec(x)", source.matvec(np.zeros(n))).dtype
        super().__init__((m, n), checks.precision(np.dtype(dtype)))
        self._source = source
        self._real_domain = self.dtype.kind == "c" and self._takes_real_signals()

    def _takes_real_signals(self) -> bool:
        """Tell whether a complex operator takes real signals only, by probing it.

        Raise ValueError if it takes complex signals but is not linear over the complex numbers.
        """
        rng = np.random.default_rng(0)
        x, r = (
            rng.standard_normal((1, 2 * size)).view(complex).astype(self.dtype)
            for size in self.shape[::-1]
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # For example, about a discarded imaginary part.
            if not (back := self._adjoint(r)).imag.any() and back.any():
                return True
            z, turned = self._forward(x), self._forward(1j * x)
            if z.any() and not self._forward(1j * x.imag).any():  # It ignores the imaginary part.
                return True
        if norms(turned - 1j * z)[0, 0] > 1e-3 * norms(z)[0, 0]:
            raise ValueError(
                "A is only real-linear, though its input is complex: A(1j * x) is not 1j * A(x). "
                "Pass a real operator on the real and the imaginary parts of x, side by side"
            )
        return False

    def _forward(self, x: Array) -> Array:
        return self._each(
            "matvec", self._source.matvec, x.real if self._real_domain else x, self.shape[0]
        )

    def _adjoint(self, r: Array) -> Array:
        return self._each("rmatvec", self._source.rmatvec, r, self.shape[1])

    def _each(self, name: str, product: Callable[[Array], Any], block: Array, size: int) -> Array:
        out = np.empty((len(block), size), self.dtype)
        for vector, row in zip(block, out, strict=True):
            result = checks.numeric(f"the result of A.{name}", product(vector.copy()))
            if result.size != size:
                raise ValueError(
                    f"A.{name} returned shape {result.shape}, but A.shape is {self.shape}, "
                    f"so {size} entries were expected"
                )
            if result.dtype.kind == "c" and self.dtype.kind != "c":
                if result.imag.any():
                    raise TypeError(
                        f"A.{name} returned complex values, but A.dtype is {self.dtype}"
                    )
                result = result.real
            row[:] = result.ravel()
        return out
