"""What every operator has in common."""

from __future__ import annotations

import abc
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import complex_dtype, join_parts

if TYPE_CHECKING:
    from .._support.core_types import _Operator

#: A block of signals has about this many entries, so that it stays in the cache.
_BLOCK_ENTRIES = 2**15


class Algebra(NamedTuple):
    """Makes operators of others. Those are subclasses, so their module supplies this."""

    adjoint: Callable[[Operator], Operator]
    product: Callable[[Any, Any], Operator]


class Operator(abc.ABC):
    """A linear map from signals of length n to m measurements, prepared for many solves.

    Get one from ``as_operator`` or from this module. ``a @ b`` is the product of two operators.
    An operator is immutable, can be pickled and shared by threads, and works in the solvers of
    SciPy. For PyLops, wrap it: ``pylops.aslinearoperator(op)``.

    Attributes
    ----------
    shape : tuple of int
        ``(m, n)``.
    dtype : numpy.dtype
        float32, float64, complex64 or complex128. It sets the precision of a solve.
    """

    __array_ufunc__ = None  # Makes ``ndarray @ operator`` come to __rmatmul__.

    _algebra: ClassVar[Algebra]
    #: What has been learned of this operator; it is neither copied nor pickled.
    _analysis: Any = None
    #: c, where A A^H = c I is known.
    _row_energy: float | None = None
    #: False where products run code that we do not know.
    _thread_safe = True
    #: True for a complex operator that is linear over real signals only.
    _real_domain = False

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any]) -> None:
        if not all(1 <= size <= checks.MAX_LENGTH for size in shape):
            raise ValueError(f"A must have between 1 and 2**30 rows and columns, got shape {shape}")
        self._shape = (int(shape[0]), int(shape[1]))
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

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # PyLops' solvers call these two, and PyLops can provide them.
            if name in ("eigs", "apply_columns") and "pylops" in sys.modules:
                return getattr(sys.modules["pylops"].aslinearoperator(self), name)
            raise AttributeError(f"an Operator has no attribute {name!r}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} operator: {self.shape[0]} x {self.shape[1]}, {self.dtype}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analysis"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            # An array that came in a buffer of its own, as from Dask, may lie at any address.
            is_array = isinstance(value, np.ndarray)
            vars(self)[name] = checks.contiguous(value, value.dtype) if is_array else value
        vars(self).pop("_cache", None)  # Pickles of format version 1 have one, which is empty.

    @abc.abstractmethod
    def _forward(self, x: Array) -> Array:
        """Map ``(count, n)`` to ``(count, m)``, both of this dtype, and leave `x` as it is."""

    @abc.abstractmethod
    def _adjoint(self, r: Array) -> Array:
        """Map ``(count, m)`` to ``(count, n)``, likewise."""

    def _kernel(self, adjoint_of: Operator | None) -> _Operator | None:
        """Return an operator that runs in the core; with `adjoint_of`, one with that adjoint."""
        return None

    def _column_norms(self) -> Array | None:
        """Return the norm of each column, where that is cheap."""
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
        if not np.isfinite(result).all():
            raise ValueError(f"the product of A with {name} is not finite in {dtype}")
        return result.reshape(shape)
