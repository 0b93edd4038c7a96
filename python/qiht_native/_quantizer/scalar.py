"""Scalar quantizers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, native
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from . import design

if TYPE_CHECKING:
    from .._support.core_types import _Quantizer

MAX_BITS = 16


class Quantizer:
    """A scalar quantizer: values in the bin ``[thresholds[i-1], thresholds[i])`` get ``levels[i]``.

    A value on a threshold goes to the upper bin. The real and imaginary parts of complex data are
    quantized separately. A quantizer is immutable.

    Parameters
    ----------
    thresholds : array_like, shape (L - 1,)
        Finite and increasing.
    levels : array_like, shape (L,)
        Finite and increasing; from 2 to 65,536 of them.

    Examples
    --------
    >>> q = Quantizer([-1, 0, 1], [-1.5, -0.5, 0.5, 1.5])
    >>> q([-2.0, 0.0, 0.3])
    array([-1.5,  0.5,  0.5])
    >>> q.encode([-2.0, 0.0, 0.3])
    array([0, 2, 2], dtype=uint8)
    """

    def __init__(self, thresholds: ArrayLike, levels: ArrayLike) -> None:
        self._thresholds = _increasing("thresholds", thresholds)
        self._levels = _increasing("levels", levels)
        count = len(self._levels)
        if not 2 <= count <= 2**MAX_BITS:
            raise ValueError(f"levels must have between 2 and {2**MAX_BITS} entries, got {count}")
        if len(self._thresholds) != count - 1:
            raise ValueError(
                f"thresholds must have {count - 1} entries for {count} levels, "
                f"got {len(self._thresholds)}"
            )
        self._hash = hash((count, self._levels[0], self._levels[-1]))
        self._kernels: dict[str, _Quantizer] = {}

    @classmethod
    def lloyd_max(cls, bits: int, scale: float = 1.0) -> Quantizer:
        """Design the quantizer of least mean squared error for ``N(0, scale**2)``.

        Parameters
        ----------
        bits : int
            From 1 to 16.
        scale : float
            The standard deviation of the values; for complex data, of each part.

        Returns
        -------
        Quantizer
        """
        bits = checks.integer("bits", bits, 1, MAX_BITS)
        return cls._scaled(design.lloyd_max_levels(bits), "scale", checks.number("scale", scale))

    @classmethod
    def uniform(
        cls,
        bits: int,
        step: float | None = None,
        scale: float = 1.0,
        *,
        range: tuple[float, float] | None = None,
    ) -> Quantizer:
        """Design a uniform, mid-rise quantizer that saturates.

        Parameters
        ----------
        bits : int
            From 1 to 16.
        step : float, optional
            The width of a bin. The default minimises the mean squared error for ``N(0, scale**2)``.
        scale : float
            The standard deviation of the values. It is ignored if `step` or `range` is given.
        range : (float, float), optional
            The converter's input range ``(low, high)``, in place of `step`. It is cut into
            ``2**bits`` equal bins, with the levels in their middles. Values beyond it go to the
            outer bins.

        Returns
        -------
        Quantizer

        Examples
        --------
        >>> q = Quantizer.uniform(2, range=(0, 4))
        >>> q.thresholds, q.levels
        (array([1., 2., 3.]), array([0.5, 1.5, 2.5, 3.5]))
        """
        bits = checks.integer("bits", bits, 1, MAX_BITS)
        scale = checks.number("scale", scale)
        units = np.arange(2**bits) - (2**bits - 1) / 2
        if range is not None:
            if step is not None:
                raise ValueError("step and range both set the width of a bin; give only one")
            return cls._across(units, *checks.interval("range", range))
        if step is None:
            return cls._scaled(units, "scale", design.uniform_step(bits) * scale)
        return cls._scaled(units, "step", checks.number("step", step))

    @classmethod
    def sign(cls) -> Quantizer:
        """Return the one-bit quantizer with levels -1 and +1. Zero goes to +1.

        Returns
        -------
        Quantizer
        """
        return cls([0.0], [-1.0, 1.0])

    @classmethod
    def fit(cls, samples: ArrayLike, bits: int) -> Quantizer:
        """Design a Lloyd-Max quantizer for data.

        Parameters
        ----------
        samples : array_like
            Unquantized values, of any shape, with at least ``2**bits`` distinct ones. The parts of
            complex samples are pooled.
        bits : int
            From 1 to 16.

        Returns
        -------
        Quantizer
        """
        size = 2 ** checks.integer("bits", bits, 1, MAX_BITS)
        array = checks.numeric("samples", samples)
        array = checks.converted(
            "samples", array, np.dtype(complex if array.dtype.kind == "c" else float)
        )
        values, counts = np.unique(split_parts(array), return_counts=True)
        if len(values) < size:
            raise ValueError(
                f"samples has {len(values)} distinct values, but bits={bits} needs at least {size}"
            )
        levels = design.fitted_levels(values, counts, size)
        return cls(design.midpoints(levels), levels)

    @property
    def thresholds(self) -> Array:
        """The edges between the bins, read-only."""
        return self._thresholds

    @property
    def levels(self) -> Array:
        """The value of each bin, read-only."""
        return self._levels

    @property
    def bits(self) -> int:
        """The number of bits needed to store a code."""
        return (len(self._levels) - 1).bit_length()

    def __call__(self, z: ArrayLike) -> Array:
        """Replace each value by the level of its bin.

        Parameters
        ----------
        z : array_like
            Finite values, of any shape.

        Returns
        -------
        ndarray
            Like `z`; in single precision if `z` is, and otherwise in double.
        """
        return self._map("quantize", z)

    def encode(self, z: ArrayLike) -> Array:
        """Replace each value by the code of its bin, counted from 0 at the lowest.

        Parameters
        ----------
        z : array_like
            Finite values, of any shape.

        Returns
        -------
        ndarray
            Like `z`: uint8 up to 8 bits, and uint16 above. For complex `z`, each entry is a record
            of two codes, ``codes["real"]`` and ``codes["imag"]``.
        """
        return self._map("encode", z)

    def decode(self, codes: ArrayLike) -> Array:
        """Replace each code by its level.

        Parameters
        ----------
        codes : array_like of int
            As `encode` returns them.

        Returns
        -------
        ndarray
            Like `codes`; float64, or complex128 for records.
        """
        parts = checked_codes(codes, len(self._levels))
        return join_parts(native_quantizer(self, np.dtype(float)).decode(parts))[()]

    def __repr__(self) -> str:
        return (
            f"<Quantizer: {len(self._levels)} levels "
            f"from {self._levels[0]:.4g} to {self._levels[-1]:.4g}>"
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Quantizer):
            return NotImplemented
        return np.array_equal(self.thresholds, other.thresholds) and np.array_equal(
            self.levels, other.levels
        )

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._thresholds, self._levels)

    @classmethod
    def _scaled(cls, units: Array, name: str, factor: float) -> Quantizer:
        if not 1e-290 < factor < 1e290:
            raise ValueError(f"{name} must be between 1e-290 and 1e290, got {factor:g}")
        return cls(design.midpoints(units) * factor, units * factor)

    @classmethod
    def _across(cls, units: Array, low: float, high: float) -> Quantizer:
        # Counting from the middle gives a symmetric range a threshold of exactly zero.
        middle, step = low / 2 + high / 2, high / len(units) - low / len(units)
        if not 1e-290 < step < 1e290:
            raise ValueError(
                f"range must give bins between 1e-290 and 1e290 wide, but ({low:g}, {high:g}) "
                f"gives {step:g}"
            )
        thresholds, levels = middle + design.midpoints(units) * step, middle + units * step
        if not ((levels[:-1] < thresholds) & (thresholds < levels[1:])).all():
            raise ValueError(
                f"range ({low!r}, {high!r}) is too narrow beside its ends for {len(units)} "
                "distinct bins in double precision; subtract its middle from the values"
            )
        return cls(thresholds, levels)

    def _map(self, method: str, z: ArrayLike) -> Array:
        array = checks.numeric("z", z)
        dtype = checks.precision(array.dtype)
        parts = getattr(native_quantizer(self, dtype), method)(
            split_parts(checks.contiguous(array, dtype))
        )
        if parts is None:
            checks.not_finite("z", array, dtype)
        return join_parts(parts)[()]


def native_quantizer(quantizer: Quantizer, dtype: np.dtype[Any]) -> _Quantizer:
    """Return the core's quantizer in the precision of `dtype`."""
    built, key = quantizer._kernels, dtype.char.lower()
    if key not in built:
        table = checks.contiguous(np.concatenate([quantizer.levels, quantizer.thresholds]), key)
        levels = table[: len(quantizer.levels)]
        if not (np.isfinite(table).all() and (levels[1:] > levels[:-1]).all()):
            raise ValueError(
                f"the quantizer's table, {quantizer}, is too wide or too fine for float32; "
                "use double precision"
            )
        built[key] = native.kernels(dtype).Quantizer(quantizer.thresholds, quantizer.levels)
    return built[key]


def checked_quantizer(quantizer: object) -> Quantizer:
    """Check the ``quantizer`` argument of a public function, and return it."""
    if not isinstance(quantizer, Quantizer):
        raise TypeError(
            "quantizer must be a Quantizer, such as Quantizer.lloyd_max(bits), "
            f"got {checks.describe(quantizer)}"
        )
    return quantizer


def checked_codes(codes: ArrayLike, count: int) -> Array:
    """Check that ``codes`` are below `count`, and return them as uint16 with an axis of parts."""
    parts = split_parts(checks.numeric("codes", codes, records=True))
    if parts.dtype.kind not in ("biu" if parts.size else "biuf"):  # An empty list is of floats.
        raise TypeError(f"codes must be integers, got dtype {np.asarray(codes).dtype}")
    if parts.size and not 0 <= int(parts.min()) <= int(parts.max()) < count:
        raise ValueError(
            f"codes must be between 0 and {count - 1}, got {parts.min()} to {parts.max()}"
        )
    return checks.contiguous(parts, np.uint16)


def _increasing(name: str, value: ArrayLike) -> Array:
    array = checks.numeric(name, value)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got dtype {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    table = checks.converted(name, array, np.dtype(float))
    if len(falls := np.flatnonzero(table[1:] <= table[:-1])):
        i = falls[0]
        raise ValueError(
            f"{name} must be strictly increasing, but {table[i]} at index {i} "
            f"is followed by {table[i + 1]}"
        )
    # An array over bytes can never be made writeable again.
    return np.frombuffer(table.tobytes())
