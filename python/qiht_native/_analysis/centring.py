"""Subtracts the mean row from an operator in which it holds much of the energy, as in 0/1 masks.

The mean row adds the same constant to every measurement, which cannot be told apart from an unknown
offset. So a solver that learns an offset does better without that row.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.norms import norms
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._derived import deflated
from ..operators._internal import adjoint
from .analysis import analysis_of

#: The mean row is subtracted if its share of the energy is above this, and above `_OVER_CHANCE`
#: times the 1 / m that independent entries give it.
_LEAST_SHARE, _OVER_CHANCE = 0.1, 4
#: From this share on, almost nothing of the operator would be left.
_MOST_SHARE = 0.998


def centred_operator(op: Operator) -> Operator | None:
    """Return the operator without its mean row, or None if it is best left as it is."""
    return analysis_of(op).kept("centred", _centred)


def centred_matrices(matrices: Array) -> tuple[Array, Array]:
    """Centre each matrix of an array ``(count, m, n)``, and also return the subtracted rows."""
    count, m, n = matrices.shape
    with np.errstate(all="ignore"):  # The core reports a matrix that is zero or not finite.
        means = matrices.mean(axis=1)
        share = m * (norms(means) / norms(matrices.reshape(count, m * n))) ** 2
    means = np.where(_is_much(share, m), means, 0)
    return matrices - means[:, None], means


def _centred(op: Operator) -> Operator | None:
    if isinstance(op, Dense):
        (matrix,), mean = centred_matrices(op.to_dense()[None])
        return Dense(matrix, borrow=True) if mean.any() else None
    m, n = op.shape
    constant = np.full((1, m), 1 / math.sqrt(m), op.dtype)
    share = (norms(adjoint(op, constant)) / analysis_of(op).column_sizes().typical) ** 2 / n
    return deflated(op, constant, np.ones(1)) if _is_much(share, m).all() else None


def _is_much(share: Array, m: int) -> Array:
    """Tell if the mean row holds much of the energy, but not all."""
    return np.asarray((max(_LEAST_SHARE, _OVER_CHANCE / m) < share) & (share < _MOST_SHARE))
