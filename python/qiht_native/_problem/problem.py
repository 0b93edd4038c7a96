"""The checked arguments of a solver that has an operator, or a stack of matrices."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import analysis_of, centred_operator, factorise
from .._support import checks
from .._support.checks import Array
from .._support.parts import real_dtype, split_parts
from ..operators._base import Operator
from ..operators._convert import is_array_like, prepare
from ..operators._dense import Dense
from ..operators._internal import forward, kernel, takes_real_signals
from .measurements import Measurements, RowReader
from .stack import MatrixStack

if TYPE_CHECKING:
    from .._support.core_types import _Operands


class Problem(Measurements):
    """A batch of measurements, and either one operator `op` or a `stack` of matrices."""

    op: Operator
    stack: MatrixStack | None = None
    #: The user's operator, if `centre` has replaced `op` by one without its mean row.
    _uncentred: Operator | None = None

    def __init__(
        self, A: Any, y: ArrayLike, real: object = False, masked: bool = False, stacks: bool = False
    ) -> None:
        """Check the arguments. `A` may have leading axes only if `stacks` is true."""
        if stacks and is_array_like(A) and (A := checks.numeric("A", A)).ndim > 2:
            m, self.n = checks.operator_shape(A.shape[-2:])
            self.dtype = checks.precision(A.dtype)
            super().__init__(y, m, self.n, real_dtype(self.dtype), masked, A.shape[:-2])
            self.stack = MatrixStack(A, self.leading)
        else:
            self.op = prepare(A, borrow=True)
            self.dtype, self.n = self.op.dtype, self.op.shape[1]
            super().__init__(y, *self.op.shape, real_dtype(self.dtype), masked)
        if self.dtype.kind == "c":
            if self.parts == 1 and self.count:
                raise TypeError(
                    f"A is {self.dtype}, so y must be complex too, got dtype {self.y.dtype}; "
                    "from separate codes, pass quantizer.decode(i) + 1j * quantizer.decode(q)"
                )
            self.parts = 2
        real = checks.flag("real", real) or (not self.stack and takes_real_signals(self.op))
        self.signal_parts = 1 if real else self.parts

    @property
    def signal_dtype(self) -> np.dtype[Any]:
        """The type of an estimate."""
        return self._dtype(self.signal_parts)

    @property
    def is_dense(self) -> bool:
        """Whether each signal's operator is a matrix."""
        return self.stack is not None or isinstance(self.op, Dense)

    @property
    def block(self) -> int:
        """How many signals share a product."""
        return 1 if self.is_dense else kernel(self.op).block

    def solved_chunks(self, block: int, threads: int) -> list[slice]:
        """Cut the batch as `chunks` does, with equally many signals for each matrix of a chunk."""
        if self.stack is None:
            return self.chunks(block, threads)
        return self.stack.chunks(self._chunk_size(block, threads), threads)

    def operands(self, rows: slice) -> "contextlib.AbstractContextManager[_Operands]":
        """Give the operator or the matrices of a chunk, as the core takes them."""
        if self.stack is None:
            return contextlib.nullcontext(analysis_of(self.op).analysed)
        return _matrices_by_name(self.stack, rows)

    def operators(self) -> Iterator[tuple[slice, Operator]]:
        """Yield each operator in turn, and the signals that it has measured."""
        if self.stack is None:
            yield slice(0, self.count), self.op
            return
        for first in range(0, self.count, self.stack.each):
            rows = slice(first, first + self.stack.each)
            self.stack.refuse_unusable(rows, zeros=False)
            yield rows, Dense(self.stack.matrices(rows)[0], borrow=True)

    def centre(self) -> None:
        """Subtract the mean row from each operator in which that row holds much of the energy."""
        if self.stack is not None:
            self.stack.centred = True
        elif (centred := centred_operator(self.op)) is not None:
            self._uncentred, self.op = self.op, centred

    def common_part(self, x: Array, rows: slice) -> Array:
        """Return ``mean_row @ x`` for each estimate: the constant that `centre` removed."""
        if self.stack is not None:
            common = np.sum(self.stack.lost_rows(rows) * x, axis=1)
        elif self._uncentred is not None:
            common = forward(self._uncentred, x).mean(axis=1)
        else:
            common = np.zeros(len(x))
        return np.asarray(common, self.measurement_dtype)

    def start(self, x0: ArrayLike | None) -> RowReader | None:
        """Check the ``x0`` argument, and return a reader of it."""
        if x0 is None:
            return None
        array = self._per_signal("x0", x0, self.n, "columns")
        if array.dtype.kind == "c" and self.signal_parts == 1:
            raise TypeError(f"x0 is {array.dtype}, but the estimate is real")
        return self._reader("x0", array, self.signal_parts)


@contextlib.contextmanager
def _matrices_by_name(stack: MatrixStack, rows: slice) -> "Iterator[_Operands]":
    """Yield a chunk's matrices for the core. If it refuses one, raise an error that names it."""
    try:
        yield split_parts(stack.matrices(rows)), factorise
    except ValueError as error:
        stack.refuse_unusable(rows, zeros="all zeros" in str(error))
        raise
