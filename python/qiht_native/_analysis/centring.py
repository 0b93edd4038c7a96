"""Takes the mean of its rows out of an operator, if that is much of it, as it is in masks.

An unknown offset explains the same as that mean, so a solver that learns one is better off without.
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


def centred_operator(op: Operator) -> Operator | None:
    """Return the operator without its mean row, or None if it is best left as it is."""
    return analysis_of(op).kept("centred", _centred)


def centred_matrices(matrices: Array) -> tuple[Array, Array]:
    """Do the same for an array ``(count, m, n)``. Also return the row that each matrix has lost."""
    count, m, n = matrices.shape
    with np.errstate(all="ignore"):  # The core names a matrix that is zero or not finite.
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
    """Tell if the mean holds much of the energy, but not all. By chance it holds about 1 / m."""
    return np.asarray((max(0.1, 4 / m) < share) & (share < 0.998))
