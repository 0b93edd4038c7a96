"""What every operator has in common."""

from __future__ import annotations

import abc
import math
import numbers
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import complex_dtype, join_parts, real_dtype, split_parts

if TYPE_CHECKING:
    from .._support.core_types import _Operator

    #: An operator in the core.
    Kernel: TypeAlias = _Operator
else:
    Kernel = object

#: Attributes that cache results. They are neither copied nor pickled.
_CACHES = ("_analysis", "_kernels")
#: A block of signals has about this many entries, so that it stays in the cache.
_BLOCK_ENTRIES = 2**15


class Algebra(NamedTuple):
    """The functions that combine operators.

    They build subclasses of `Operator`, so `_algebra` supplies them, which avoids a circular
    import.
    """

    adjoint: Callable[[Operator], Operator]
    product: Callable[[Any, Any], Operator]
    scaled: Callable[[Operator, complex], Operator]


class Svd(NamedTuple):
    """``A = left @ diag(values) @ right.H``, where both operators have orthonormal columns.

    If `left` is None, the SVD is approximate: ``A.H @ A`` is roughly proportional to
    ``right @ diag(values**2) @ right.H``. That is enough for a preconditioner.
    """

    left: Operator | None
    values: Array
    right: Operator


class Operator(abc.ABC):
    """A linear map from signals of length n to m measurements, prepared for many solves.

    Get one from ``as_operator`` or from this module. ``a @ b`` is the product of two operators,
    and ``2.5 * a`` a multiple of one. An operator is immutable, can be pickled and shared by
    threads, and works in the solvers of SciPy. For PyLops, wrap it:
    ``pylops.aslinearoperator(op)``.

    Attributes
    ----------
    shape : tuple of int
        ``(m, n)``.
    dtype : numpy.dtype
        float32, float64, complex64 or complex128. It sets the precision of a solve.
    """

    __array_ufunc__ = None  # Makes ``ndarray @ operator`` come to __rmatmul__.

    _algebra: ClassVar[Algebra]
    #: The cached `Analysis` of this operator.
    _analysis: Any = None
    #: The constant c if A A^H = c I is known to hold, and otherwise None.
    _row_energy: float | None = None
    #: False if products run a user's code.
    _thread_safe = True
    #: True for a complex operator that is linear over real signals only.
    _real_domain = False

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any]) -> None:
        self._shape = checks.operator_shape(shape)
        self._dtype = dtype

    @property
    def shape(self) -> tuple[int, int]:
        """``(m, n)``."""
        return self._shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._dtype

    def forward(self, x: ArrayLike) -> Array:
        """Apply the operator to each signal.

        Parameters
        ----------
        x : array_like, shape (..., n)

        Returns
        -------
        ndarray, shape (..., m)
            In the operator's precision.
        """
        return self._checked_product("x", x, self._forward, 1)

    def adjoint(self, r: ArrayLike) -> Array:
        """Apply the conjugate transpose to each vector of measurements.

        Parameters
        ----------
        r : array_like, shape (..., m)

        Returns
        -------
        ndarray, shape (..., n)
            In the operator's precision.
        """
        return self._checked_product("r", r, self._adjoint, 0)

    def to_dense(self) -> Array:
        """Build the matrix.

        Returns
        -------
        ndarray, shape (m, n)
            A new array.
        """
        m, n = self.shape
        require_memory(m * n * self.dtype.itemsize, f"a dense matrix of shape {self.shape}")
        matrix = np.empty(self.shape, self.dtype)
        by_rows = m < n and not self._real_domain
        lines = matrix if by_rows else matrix.T
        for start in range(0, len(lines), self._block):
            units = np.eye(min(self._block, len(lines) - start), len(lines), start, self.dtype)
            product = self._adjoint(units).conj() if by_rows else self._forward(units)
            lines[start : start + self._block] = product
        return matrix

    def matvec(self, x: ArrayLike) -> Array:
        """Multiply as SciPy does, with vectors in columns.

        Parameters
        ----------
        x : array_like, shape (n,) or (n, count)

        Returns
        -------
        ndarray, shape (m,) or (m, count)
        """
        return self.forward(checks.numeric("x", x).T).T

    def rmatvec(self, r: ArrayLike) -> Array:
        """Multiply by the conjugate transpose as SciPy does, with vectors in columns.

        Parameters
        ----------
        r : array_like, shape (m,) or (m, count)

        Returns
        -------
        ndarray, shape (n,) or (n, count)
        """
        return self.adjoint(checks.numeric("r", r).T).T

    matmat = matvec
    rmatmat = rmatvec
    # PyLops looks for these when it wraps an operator.
    _matvec = matvec
    _rmatvec = rmatvec

    @property
    def H(self) -> Operator:
        """The conjugate transpose, as an operator."""
        return self._algebra.adjoint(self)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple) and np.ndim(other) == 1:
            return self.forward(other)
        return self._algebra.product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple) and np.ndim(other) == 1:
            return self.adjoint(np.conj(other)).conj()
        return self._algebra.product(other, self)

    def __mul__(self, factor: Any) -> Operator:
        if isinstance(factor, np.ndarray) and factor.ndim == 0:
            factor = factor.item()
        if not isinstance(factor, numbers.Complex):
            raise TypeError(
                f"an operator can be scaled by a number, got {checks.describe(factor)}; "
                "use @ for a product, and operators.diagonal for a factor on each entry"
            )
        try:
            number = float(factor) if isinstance(factor, numbers.Real) else complex(factor)
        except OverflowError:
            number = math.inf
        return self._algebra.scaled(self, number)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Operator:
        if not isinstance(divisor, numbers.Complex):
            raise TypeError(
                f"an operator can be divided by a number, got {checks.describe(divisor)}"
            )
        if divisor == 0:
            raise ValueError("an operator cannot be divided by zero")
        return self * (1 / (divisor.item() if isinstance(divisor, np.generic) else divisor))

    def __neg__(self) -> Operator:
        return self * -1

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # PyLops' solvers call these two, and PyLops can provide them.
            if name in ("eigs", "apply_columns") and "pylops" in sys.modules:
                return getattr(sys.modules["pylops"].aslinearoperator(self), name)
            raise AttributeError(f"an Operator has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator: {self.shape[0]} x {self.shape[1]}, {self.dtype}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            # An array unpickled from a separate buffer, as Dask sends them, may be misaligned.
            is_array = isinstance(value, np.ndarray)
            vars(self)[name] = checks.contiguous(value, value.dtype) if is_array else value
        vars(self).pop("_cache", None)  # Pickles of format version 1 have one, which is empty.

    @abc.abstractmethod
    def _forward(self, x: Array) -> Array:
        """Map ``(count, n)`` to ``(count, m)``, both of this dtype, and leave `x` as it is."""

    @abc.abstractmethod
    def _adjoint(self, r: Array) -> Array:
        """Map ``(count, m)`` to ``(count, n)``, both of this dtype, and leave `r` as it is."""

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        """Build the core's operator in float32 or float64. By default it calls back into Python."""

        def callback(product: Callable[[Array], Array]) -> Callable[[Array, int], Array]:
            def call(block: Array, parts: int) -> Array:
                with np.errstate(over="ignore", invalid="ignore"):  # The solver reports these.
                    result = split_parts(self._apply(product, join_parts(block)))
                if result.shape[-1] < parts:
                    result = np.concatenate([result, np.zeros_like(result)], axis=-1)
                return result[..., :parts].astype(precision, copy=False)

            return call

        planes = 2 if self.dtype.kind == "c" else 1
        products = callback(self._forward), callback(self._adjoint)
        return native.kernels(precision).callback(*self.shape, planes, *products, self._block)

    @property
    def _calls_back(self) -> bool:
        """Whether the core needs Python for its products."""
        return True

    def _kernel(self, like: np.dtype[Any]) -> Kernel:
        """Return the core's operator, in the precision of `like`.

        It is cached unless it calls back into Python, since that could form a reference cycle that
        the garbage collector cannot see.
        """
        precision, kept = real_dtype(like), vars(self).setdefault("_kernels", {})
        kernel: Kernel | None = kept.get(precision.char)
        if kernel is None:
            kernel = self._build(precision)
            if not self._calls_back:
                kernel = kept.setdefault(precision.char, kernel)
        return kernel

    @property
    def _isometry_scale(self) -> float | None:
        """The scale s if the operator is known to be s times a unitary matrix, and else None."""
        square = self.shape[0] == self.shape[1]
        return math.sqrt(self._row_energy) if square and self._row_energy is not None else None

    def _column_norms(self) -> Array | None:
        """Return the norm of each column, where that is cheap."""
        return (
            None if self._isometry_scale is None else np.full(self.shape[1], self._isometry_scale)
        )

    def _row_norms(self) -> Array | None:
        """Return the norm of each row, where that is cheap."""
        energy = self._row_energy
        return None if energy is None else np.full(self.shape[0], math.sqrt(energy))

    def _svd(self, nearly: bool) -> Svd | None:
        """Return the SVD as fast operators, if known. `nearly` admits an approximate `Svd`."""
        return None

    def _scaled(self, factor: complex) -> Operator | None:
        """Return ``factor * self`` if that has a faster form than a product, and else None."""
        return None

    @property
    def _block(self) -> int:
        return max(1, min(64, _BLOCK_ENTRIES // max(self.shape)))

    def _apply(self, product: Callable[[Array], Array], block: Array) -> Array:
        """Apply `_forward` or `_adjoint` to a real or complex block."""
        if block.dtype.kind == "c" and self.dtype.kind != "c":
            both = product(np.concatenate([block.real, block.imag], dtype=self.dtype))
            return join_parts(np.stack([both[: len(block)], both[len(block) :]], axis=-1))
        return product(block.astype(self.dtype, copy=False))

    def _checked_product(
        self, name: str, value: ArrayLike, product: Callable[[Array], Array], axis: int
    ) -> Array:
        array = checks.numeric(name, value)
        checks.last_axis(name, array, self.shape[axis], ("rows", "columns")[axis])
        dtype = complex_dtype(self.dtype) if array.dtype.kind == "c" else self.dtype
        shape = (*array.shape[:-1], self.shape[1 - axis])
        if array.size == 0:
            return np.zeros(shape, dtype)
        size = array.size // self.shape[axis] * max(self.shape) * dtype.itemsize
        require_memory(size, f"the product with {name}, of shape {array.shape},")
        block = checks.converted(name, array, dtype).reshape(-1, self.shape[axis])
        with np.errstate(over="ignore", invalid="ignore"):
            result = self._apply(product, block)
        if not checks.all_finite(result):
            raise ValueError(f"the product of A with {name} is not finite in {dtype}")
        return result.reshape(shape)
