"""The checked arguments of a solver that has an operator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._analysis import analysis_of
from .._support import checks
from .._support.checks import Array
from .._support.parts import real_dtype
from ..operators._base import Operator
from ..operators._convert import prepare
from ..operators._internal import takes_real_signals
from .measurements import Measurements, RowReader


class Problem(Measurements):
    """An operator and a batch of measurements that fit it."""

    def __init__(self, A: Any, y: ArrayLike, real: object = False, masked: bool = False) -> None:
        self.op = prepare(A, borrow=True)
        self.analysis, self.n = analysis_of(self.op), self.op.shape[1]
        super().__init__(y, *self.op.shape, real_dtype(self.op.dtype), masked)
        if self.op.dtype.kind == "c":
            if self.parts == 1 and self.count:
                raise TypeError(
                    f"A is {self.op.dtype}, so y must be complex too, got dtype {self.y.dtype}; "
                    "from separate codes, pass quantizer.decode(i) + 1j * quantizer.decode(q)"
                )
            self.parts = 2
        self.signal_parts = (
            1 if checks.flag("real", real) or takes_real_signals(self.op) else self.parts
        )

    @property
    def signal_dtype(self) -> np.dtype[Any]:
        """The type of an estimate."""
        return self._dtype(self.signal_parts)

    def centre(self) -> Operator | None:
        """Take a large mean out of the operator's rows. If there was one, return the operator."""
        if (centred := self.analysis.centred) is None:
            return None
        uncentred, self.op, self.analysis = self.op, centred, analysis_of(centred)
        return uncentred

    def start(self, x0: ArrayLike | None, scales: Array | None) -> RowReader | None:
        """Check the ``x0`` argument, and return a reader of it, multiplied by `scales`."""
        if x0 is None:
            return None
        array = self._per_signal("x0", x0, self.n, "columns")
        if array.dtype.kind == "c" and self.signal_parts == 1:
            raise TypeError(f"x0 is {array.dtype}, but the estimate is real")
        return self._reader("x0", array, self.signal_parts, scales)
