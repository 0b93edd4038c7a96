"""Measures how an operator differs from a Gaussian matrix, with a few products."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.norms import norms
from ..operators._base import Operator
from ..operators._dense import Dense
from ..operators._internal import (
    adjoint,
    forward,
    known_column_norms,
    row_energy,
)
from .probing import column_norms, probes


@dataclass(frozen=True)
class Diagnosis:
    """What the default step needs to know about an operator."""

    #: The root mean square of the norms of the columns.
    column_norm: float
    #: Their norms are as even as those of a Gaussian matrix.
    even: bool
    #: Further, they are as uncorrelated on average as the paper's rule needs.
    suits_rule: bool
    #: Further, nothing tells the operator from a matrix of independent entries.
    independent: bool


class Columns(NamedTuple):
    """The norms of an operator's columns."""

    #: Their root mean square.
    typical: float
    #: They are as even as those of a Gaussian matrix.
    even: bool
    #: Exact where they are known, and otherwise off by about a quarter.
    norms: Array


def diagnose(op: Operator, columns: Columns | None = None, count: int = 8) -> Diagnosis:
    """Test an operator on `count` probes, with margins that a Gaussian matrix stays within."""
    m, n = op.shape
    column_norm, even, _ = columns or measure_columns(op)
    if not even:
        return Diagnosis(column_norm, even, suits_rule=False, independent=False)
    if row_energy(op) is not None:
        return Diagnosis(column_norm, even, suits_rule=True, independent=False)

    # With G = A A^H, correlation is tr(G^2) over its value for independent entries.
    total = 0.0
    for block in probes(op, count, m):
        back = adjoint(op, block) / column_norm
        total += (
            np.linalg.norm(forward(op, back) / column_norm) ** 2
            / np.linalg.norm(back) ** 2
            * len(block)
        )
    correlation = total / count * m / (m + n)
    # A common offset adds up along a row, where independent entries cancel.
    ones = np.full((1, n), 1 / math.sqrt(n), op.dtype)
    offset = np.linalg.norm(forward(op, ones) / column_norm) ** 2
    noise = 1 / math.sqrt(min(m, n))
    suits_rule = bool(correlation < 1.15 + 5 * noise and offset < 2 + 40 / m)
    independent = suits_rule and isinstance(op, Dense) and bool(correlation > 1 - 2 * noise)
    return Diagnosis(column_norm, even, suits_rule, independent)


def measure_columns(op: Operator) -> Columns:
    """Take the norms of the columns, from eight products if they are not known."""
    m, n = op.shape
    exact = known_column_norms(op)
    halves = [exact] if exact is not None else [column_norms(op, 4, seed) for seed in (1, 2)]
    typical = float(norms(np.concatenate(halves))[0]) / math.sqrt(len(halves) * n)
    if not 0 < typical < math.inf:
        raise ValueError("A is all zeros" if typical == 0 else "A gives NaN or infinity")
    if exact is None:
        # The errors of two estimates are independent, so their covariance is the true variance.
        first, second = ((half / typical) ** 2 for half in halves)
        spread = np.mean(first * second) - first.mean() * second.mean()
        if (energy := row_energy(op)) is not None:
            typical = math.sqrt(energy * m / n)
        even = bool(spread < 0.05 + 4 / m + 3 / math.sqrt(n))
        return Columns(typical, even, np.hypot(halves[0], halves[1]) / math.sqrt(2))
    # A Gaussian column's squared norm is chi-squared. By Chernoff's bound, the chance that any is
    # s times its mean is below n exp(-m (s - 1 - log s) / 2).
    squares = (np.array([exact.min(), exact.max()]) / typical) ** 2
    with np.errstate(divide="ignore"):
        surprise = m * (squares - 1 - np.log(squares)) / 2
    even = bool(((surprise < math.log(n) + 16) | (np.abs(squares - 1) < 0.2)).all())
    return Columns(typical, even, exact)
