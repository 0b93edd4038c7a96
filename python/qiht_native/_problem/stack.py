"""A stack of matrices, read a chunk at a time. Nothing the size of the whole stack is copied."""

import math
from typing import Any

import numpy as np

from .._analysis import centred_matrices
from .._support import checks
from .._support.checks import Array
from ..operators._dense import require_dense_memory

#: Where matrices have to be converted, a chunk has about this many entries of them.
_CHUNK_ENTRIES = 2**20


class MatrixStack:
    """The matrices of a batch. Each matrix measures `each` consecutive signals."""

    def __init__(self, array: Array, leading: tuple[int, ...]) -> None:
        """Take an array ``(..., m, n)`` that broadcasts to the batch's `leading` shape."""
        self.shape, self.dtype = array.shape, checks.precision(array.dtype)
        require_dense_memory(array.shape[-2:], self.dtype)
        spread = np.broadcast_to(array, (*leading, *array.shape[-2:]))
        # Trailing axes along which the matrix does not change index the signals that share it.
        own = len(leading)
        while own > 0 and (leading[own - 1] == 1 or spread.strides[own - 1] == 0):
            own -= 1
        self.each = max(math.prod(leading[own:]), 1)
        self._matrices: Array = np.zeros((0, *array.shape[-2:]), self.dtype)
        if spread.size:
            self._matrices = spread[(slice(None),) * own + (0,) * (len(leading) - own)]
        self._leading = leading
        #: Whether a large mean row is subtracted from each matrix.
        self.centred = False

    def chunks(self, size: int, threads: int) -> list[slice]:
        """Cut the batch into runs of about `size` signals: whole matrices, or parts of one."""
        count, each = math.prod(self._leading), self.each
        if each > size:
            starts = ((first, at) for first in range(0, count, each) for at in range(0, each, size))
            return [slice(first + at, first + min(at + size, each)) for first, at in starts]
        most = size // each
        if not self._is_ready:
            most = min(most, max(threads, _CHUNK_ENTRIES // math.prod(self.shape[-2:])))
        return [slice(at, min(at + most * each, count)) for at in range(0, count, most * each)]

    def matrices(self, rows: slice) -> Array:
        """Return the matrices of the signals in `rows`, contiguous, as ``(count, m, n)``."""
        matrices = checks.contiguous(self._given(rows), self.dtype)
        return centred_matrices(matrices)[0] if self.centred else matrices

    def lost_rows(self, rows: slice) -> Array:
        """Return, for each signal in `rows`, the mean row that centring takes from its matrix."""
        means = centred_matrices(checks.contiguous(self._given(rows), self.dtype))[1]
        owners = np.arange(rows.start, rows.stop) // self.each
        return np.asarray(means[owners - rows.start // self.each])

    def refuse_unusable(self, rows: slice, zeros: bool) -> None:
        """Raise for the first matrix of `rows` that is not finite or, with `zeros`, is all zero."""
        for number, matrix in enumerate(self._given(rows), rows.start // self.each):
            checks.converted(self._name(number), matrix, self.dtype)
            if zeros and not matrix.any():
                raise ValueError(f"{self._name(number)} is all zeros") from None

    def _name(self, number: int) -> str:
        """Return how the user would index a matrix."""
        place = np.unravel_index(number * self.each, self._leading)[2 - len(self.shape) :]
        own = (str(i if size > 1 else 0) for i, size in zip(place, self.shape, strict=False))
        return f"A[{', '.join(own)}]"

    @property
    def _is_ready(self) -> bool:
        """Whether the core can read the user's own memory."""
        flags: Any = self._matrices.flags
        same = self._matrices.dtype == self.dtype and not self.centred
        return bool(same and flags.c_contiguous and flags.aligned)

    def _given(self, rows: slice) -> Array:
        first, end = rows.start // self.each, -(-rows.stop // self.each)
        matrices = self._matrices
        if matrices.ndim <= 3 or matrices.flags.c_contiguous:
            return matrices.reshape(-1, *self.shape[-2:])[first:end]
        return np.asarray(matrices[np.unravel_index(np.arange(first, end), matrices.shape[:-2])])
