"""How much the columns of an operator resemble each other, from a few of them."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.norms import normalised, norms
from ..operators._base import Operator
from ..operators._internal import adjoint, forward

_PROBES = 12
#: By how much the cosine between two columns may stand out before message passing confuses them.
_SIDELOBE = 0.12
#: Columns that are mostly zero overlap more than that by chance, which does no harm.
_SPARSE_SIDELOBE = 0.65


class Coherence(NamedTuple):
    """Each flag holds for a quarter of the columns, weighted by their norms."""

    #: The largest cosine between two columns.
    largest: float
    #: A column's largest stands far out from its other cosines.
    has_sidelobes: bool
    #: The squared cosines add up to less than half of what independent entries give.
    nearly_orthogonal: bool
    #: A few entries hold most of a column's energy.
    sparse: bool
    #: How many entries that is, typically.
    reach: float


def measure_coherence(op: Operator, column_norms: Array, count: int = _PROBES) -> Coherence:
    """Probe `count` columns of `op`, whose columns have about these norms."""
    (m, n), sizes = op.shape, column_norms / column_norms.max()
    live = sizes > 1e-6
    ends = np.cumsum(sizes)
    chosen = np.unique(np.searchsorted(ends, (np.arange(count) + 0.5) * ends[-1] / count))
    figures, reaches, block = [], [], max(1, 2**18 // max(m, n))
    for at, j in enumerate(chosen):
        if at % block == 0:
            columns = normalised(
                forward(op, (chosen[at : at + block, None] == np.arange(n)).astype(op.dtype))
            )
            overlaps = np.abs(adjoint(op, columns))
        column, cosines = (
            columns[at % block],
            overlaps[at % block] / np.where(live, column_norms, np.inf),
        )
        cosines[j] = 0
        largest, typical = cosines.max(), np.median(cosines[live])
        reaches.append(1 / max(np.sum(np.abs(column) ** 4), 1 / m))
        sparse = m > 6 * reaches[-1]
        stands_out = largest - 6 * typical > (_SPARSE_SIDELOBE if sparse else _SIDELOBE)
        twin = largest > 0.9 and largest > typical + 0.07 and m >= 8
        figures.append((largest, stands_out or twin, 2 * m * np.sum(cosines**2) < n - 1, sparse))
    flags = np.quantile(np.array(figures, float)[:, 1:], 0.75, axis=0)
    sidelobes, orthogonal, mostly_zero = (bool(flag > 0.5) for flag in flags)
    coherence = min(float(max(figures)[0]), 1)
    return Coherence(coherence, sidelobes, orthogonal, mostly_zero, float(np.median(reaches)))


def scrambles_slow_waves(op: Operator, row_scales: Array, grid: tuple[int, ...]) -> bool:
    """Tell whether slow waves are all measured alike, and what is lost of them looks like noise.

    A choice of frequencies fails the first, and a decimation, which makes aliases, the second.
    """
    gains, ranks = [], np.argsort(np.argsort(np.negative(grid), kind="stable"))
    # The constant is left out: masks may see it far better or worse, which does no harm.
    for turns in range(1, _PROBES + 1):
        waves = [
            np.cos(np.pi * (turns // (rank + 1)) * (np.arange(size) + 0.5) / size)
            for rank, size in zip(ranks, grid, strict=True)
        ]
        wave = normalised(functools.reduce(np.multiply.outer, waves).reshape(1, -1))
        gains.append(norms(measured := forward(op, wave) / row_scales)[0, 0])
        if turns % 4 == 0:
            back = normalised(adjoint(op, normalised(measured) / row_scales))[0]
            lost = back - back.mean() - (back @ wave[0]) * wave[0]
            powers = np.abs(np.fft.fftn(lost.reshape(grid))).ravel() ** 2
            if (
                np.sum(powers**2)
                > (0.02 + 6 / len(lost)) * max(powers.sum(), 0.01 * len(lost)) ** 2
            ):
                return False
    # For independent entries, the logarithm of a gain varies by 1 / sqrt(2 m).
    return bool(min(gains) * 1.25 * math.exp(4 / math.sqrt(op.shape[0])) > max(gains))
