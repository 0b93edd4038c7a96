"""SciPy sparse matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import split_parts
from ._base import Operator

if TYPE_CHECKING:
    from .._support.core_types import _Operator


class Sparse(Operator):
    """A sparse matrix, kept as a private CSR copy."""

    def __init__(self, matrix: Any) -> None:
        if len(matrix.shape) != 2:
            raise ValueError(f"A must be a matrix with two axes, got shape {matrix.shape}")
        super().__init__(matrix.shape, checks.precision(matrix.dtype))
        self._rows = validated_copy(matrix).astype(self.dtype, copy=False).tocsr()
        self._rows.sum_duplicates()
        checks.finite("the data of A", self._rows.data)

    def to_dense(self) -> Array:
        size = self.shape[0] * self.shape[1] * self.dtype.itemsize
        require_memory(size, f"a dense matrix of shape {self.shape}")
        return np.asarray(self._rows.toarray())

    def _forward(self, x: Array) -> Array:
        return np.asarray(self._rows @ x.T).T

    def _adjoint(self, r: Array) -> Array:
        return np.asarray(self._rows.T @ r.conj().T).T.conj()

    def _column_norms(self) -> Array:
        magnitudes = np.abs(self._rows.data).astype(float)
        peak = magnitudes.max(initial=0) or 1.0
        squares = np.bincount(self._rows.indices, (magnitudes / peak) ** 2, self.shape[1])
        return np.asarray(peak * np.sqrt(squares))

    def _kernel(self, adjoint_of: Operator | None) -> _Operator | None:
        if adjoint_of is not None:
            return None
        return native.kernels(self.dtype).sparse(_lines(self._rows.tocsc()), _lines(self._rows))


def validated_copy(matrix: Any) -> Any:
    """Copy a matrix and check its indices: SciPy's own conversions trust them."""
    try:
        copy = matrix.copy()
        if hasattr(copy, "check_format"):
            copy.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"A is a damaged sparse matrix: {error}") from None
    return copy


def _lines(matrix: Any) -> tuple[Array, Array, Array]:
    return (
        checks.contiguous(matrix.indptr, np.int64),
        checks.contiguous(matrix.indices, np.int32),
        split_parts(checks.contiguous(matrix.data, matrix.dtype)),
    )
