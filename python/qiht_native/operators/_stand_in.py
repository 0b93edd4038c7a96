"""For checking the arguments of a solver on an empty batch."""

import numpy as np

from .._checks import Array
from ._base import Operator


class StandIn(Operator):
    """Has the shape and type of an operator, and costs nothing to prepare."""

    _row_energy = 1.0

    def __init__(self, op: Operator) -> None:
        super().__init__(op.shape, op.dtype)
        self._real_domain = op._real_domain

    def _forward(self, x: Array) -> Array:
        return np.zeros((len(x), self.shape[0]), self.dtype)

    def _adjoint(self, r: Array) -> Array:
        return np.zeros((len(r), self.shape[1]), self.dtype)

    def _column_norms(self) -> Array:
        return np.ones(self.shape[1])
