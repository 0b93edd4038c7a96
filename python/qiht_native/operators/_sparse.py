"""SciPy sparse matrices."""

from typing import Any

import numpy as np

from .._support import checks, native
from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import split_parts
from ._base import Kernel, Operator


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
        return self._norms(self._rows.indices, self.shape[1])

    def _row_norms(self) -> Array:
        m = self.shape[0]
        return self._norms(np.repeat(np.arange(m), np.diff(self._rows.indptr)), m)

    def _norms(self, lines: Array, count: int) -> Array:
        """Return the norms of `count` rows or columns. `lines` tells which each entry is in."""
        magnitudes = np.abs(self._rows.data).astype(float)
        peak = magnitudes.max(initial=0) or 1.0
        return np.asarray(peak * np.sqrt(np.bincount(lines, (magnitudes / peak) ** 2, count)))

    @property
    def _calls_back(self) -> bool:
        return False

    def _build(self, precision: np.dtype[Any]) -> Kernel:
        columns, rows = (_lines(matrix, precision) for matrix in (self._rows.tocsc(), self._rows))
        return native.kernels(precision).sparse(columns, rows)


def validated_copy(matrix: Any) -> Any:
    """Copy a matrix and check its indices: SciPy's own conversions trust them."""
    try:
        copy = matrix.copy()
        if hasattr(copy, "check_format"):
            copy.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"A is a damaged sparse matrix: {error}") from None
    return copy


def _lines(matrix: Any, precision: np.dtype[Any]) -> tuple[Array, Array, Array]:
    return (
        checks.contiguous(matrix.indptr, np.int64),
        checks.contiguous(matrix.indices, np.int32),
        checks.contiguous(split_parts(checks.contiguous(matrix.data, matrix.dtype)), precision),
    )
