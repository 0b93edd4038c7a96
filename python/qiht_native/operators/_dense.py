"""Dense matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.norms import norms
from .._support.parts import join_parts, real_dtype, split_parts
from ._base import Operator

if TYPE_CHECKING:
    from .._support.core_types import _Operator


def require_dense_memory(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a matrix whose prepared operator, with its copies, cannot fit in memory."""
    require_memory(3 * shape[0] * shape[1] * dtype.itemsize, f"a dense operator of shape {shape}")


class Dense(Operator):
    """A matrix, kept as real planes of shape (m, 1 or 2, n), which the native operator reads.

    With `borrow`, a matrix that already has that layout is not copied, and must not change.
    """

    def __init__(self, matrix: Array, *, borrow: bool) -> None:
        if matrix.ndim != 2:
            raise ValueError(f"A must be a matrix with two axes, got shape {matrix.shape}")
        super().__init__((matrix.shape[0], matrix.shape[1]), checks.precision(matrix.dtype))
        require_dense_memory(self.shape, self.dtype)
        planes = split_parts(matrix).transpose(0, 2, 1)
        self._planes = checks.contiguous(planes, real_dtype(self.dtype))
        if not borrow and np.may_share_memory(self._planes, matrix):
            self._planes = self._planes.copy()

        with np.errstate(all="ignore"):
            squares = np.einsum("ipj,ipj->j", self._planes, self._planes)
        self._norms = np.sqrt(squares, dtype=float)
        # Outside this range a sum of squares may have overflowed, underflowed or met a NaN.
        doubtful = ~((squares > np.finfo(squares.dtype).tiny ** 0.5) & (squares < np.inf))
        if doubtful.any():
            columns = self._planes[..., doubtful].reshape(-1, doubtful.sum()).T
            with np.errstate(all="ignore"):
                self._norms[doubtful] = norms(columns.astype(float))[:, 0]
            if not np.isfinite(self._norms).all():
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

    def _kernel(self, adjoint_of: Operator | None) -> _Operator:
        other = self if adjoint_of is None else adjoint_of
        assert isinstance(other, Dense)
        return native.kernels(self.dtype).dense(self._planes, other._planes)
