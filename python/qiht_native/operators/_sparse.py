"""SciPy sparse matrices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _native, _parts
from .._checks import Array
from .._machine import require_memory
from ._base import Operator

if TYPE_CHECKING:
    from .._core_baseline import _Operator


class Sparse(Operator):
    """A sparse matrix, kept as a private CSR copy."""

    def __init__(self, matrix: Any) -> None:
        if len(matrix.shape) != 2:
            raise ValueError(f"A must be a matrix with two axes, got shape {matrix.shape}")
        super().__init__(matrix.shape, _checks.precision(matrix.dtype))
        self._rows = validated_copy(matrix).astype(self.dtype, copy=False).tocsr()
        self._rows.sum_duplicates()
        _checks.finite("the data of A", self._rows.data)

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

    def _kernel(self, adjoint_of: Operator | None = None) -> _Operator:
        if adjoint_of is not None:
            return self._callback_kernel(adjoint_of)
        build = _native.kernels(self.dtype).SparseOperator
        return self._cached("kernel", lambda: build(_lines(self._rows.tocsc()), _lines(self._rows)))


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
        _checks.contiguous(matrix.indptr, np.int64),
        _checks.contiguous(matrix.indices, np.int32),
        _parts.split(_checks.contiguous(matrix.data, matrix.dtype)),
    )
