"""Dense matrices."""

from typing import Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.norms import norms
from .._support.parts import join_parts, real_dtype, split_parts
from ._base import Kernel, Operator, Svd

#: The SVD of a matrix with more entries would take many seconds.
_MOST_FACTORED = 2**22


def require_dense_memory(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a matrix whose prepared operator, with its copies, cannot fit in memory."""
    require_memory(3 * shape[0] * shape[1] * dtype.itemsize, f"a dense operator of shape {shape}")


class Dense(Operator):
    """A matrix, kept as real planes of shape (m, 1 or 2, n), which the native operator reads.

    With `borrow`, a matrix that already has that layout is not copied, and must not change.
    """

    def __init__(self, matrix: Array, *, borrow: bool) -> None:
        if matrix.ndim != 2:
            stacks = "; a stack goes to qiht, iht, biht or recover as it is" * (matrix.ndim > 2)
            raise ValueError(f"A must be a matrix with two axes, got shape {matrix.shape}{stacks}")
        super().__init__((matrix.shape[0], matrix.shape[1]), checks.precision(matrix.dtype))
        require_dense_memory(self.shape, self.dtype)
        planes = split_parts(matrix).transpose(0, 2, 1)
        self._planes = checks.contiguous(planes, real_dtype(self.dtype))
        if not borrow and np.may_share_memory(self._planes, matrix):
            self._planes = self._planes.copy()
        self._norms = native.kernels(self.dtype).matrix_norms(self._planes)
        if self._norms is None:
            checks.not_finite("A", matrix, self.dtype)

    def to_dense(self) -> Array:
        return join_parts(self._planes.transpose(0, 2, 1).copy())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("an operator's matrix is only given out as a copy")
        return np.asarray(self.to_dense(), dtype)

    def _forward(self, x: Array) -> Array:
        if self.dtype.kind != "c":
            return np.asarray(x @ self._planes[:, 0].T)
        rows = self._planes.reshape(-1, self.shape[1])
        both = np.concatenate([x.real, x.imag]) @ rows.T
        from_real, from_imaginary = both.view(self.dtype).reshape(2, len(x), self.shape[0])
        return np.asarray(from_real + 1j * from_imaginary)

    def _adjoint(self, r: Array) -> Array:
        if self.dtype.kind != "c":
            return np.asarray(r @ self._planes[:, 0])
        # The real part of A^H r is the real dot product with r, and the imaginary part with -i r.
        pairs = np.ascontiguousarray(np.concatenate([r, -1j * r])).view(self._planes.dtype)
        both = pairs @ self._planes.reshape(-1, self.shape[1])
        return join_parts(np.stack([both[: len(r)], both[len(r) :]], axis=-1))

    def _column_norms(self) -> Array:
        return np.asarray(self._norms)

    def _row_norms(self) -> Array:
        return norms(self._planes.reshape(self.shape[0], -1).astype(float))[:, 0]

    def _svd(self, nearly: bool) -> Svd | None:
        if self.shape[0] * self.shape[1] > _MOST_FACTORED:
            return None
        matrix = self.to_dense().astype(np.result_type(self.dtype, float), copy=False)
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        u, v = (Dense(part.astype(self.dtype), borrow=True) for part in (left, right.conj().T))
        return Svd(u, values, v)

    def _scaled(self, factor: complex) -> Operator:
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = self.to_dense() * factor
        return Dense(checks.entries("the scaled operator", matrix, self.dtype), borrow=True)

    @property
    def _calls_back(self) -> bool:
        return False

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        planes = checks.contiguous(self._planes, precision)
        return native.kernels(precision).dense(planes, planes)

    def _packed(self, precision: np.dtype[Any]) -> Kernel:
        """Make a kernel that is fastest on many vectors at once."""
        return native.kernels(precision).packed(checks.contiguous(self._planes, precision))
