"""The evenly spaced levels that a converter leaves in its samples, however they were scaled."""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array

#: Up to this many evenly spaced values are all the levels of a coarse converter.
FEW = 16
#: A quantizer has no more levels, so a finer lattice is not looked for.
MOST_LEVELS = 2**16
#: Printed decimals move a value by up to this share of a step. A few values must lie closer, since
#: they could be that near to some lattice by chance.
_SLACK, _SLACK_OF_FEW = 0.1, 0.02


class Lattice(NamedTuple):
    """The values ``origin + k * step``, for whole k."""

    origin: float
    step: float

    def nearest(self, values: Array | float) -> Array:
        """Return k of the nearest point."""
        return np.asarray(np.rint((values - self.origin) / self.step))

    def holds(self, values: Array, slack: float = _SLACK) -> Array:
        """Tell which values are within `slack` steps of a point."""
        place = (np.asarray(values, float) - self.origin) / self.step
        return np.asarray(np.abs(place - np.rint(place)) <= slack)

    def at(self, index: Array | float) -> Array:
        """Return the points with these k."""
        return np.asarray(self.origin + index * self.step)


def fit_lattice(
    values: Array, strays: Array, allowance: int, *, whole: bool
) -> tuple[Lattice, Array] | None:
    """Return the coarsest lattice of some distinct, rising values, and which of them are on it.

    Up to `allowance` samples may be off it. `strays` has the samples that each value would cost.
    With `whole`, the values were stored as integers.
    """
    if len(values) < 2 or not values[-1] / 2 - values[0] / 2 < 1e300:
        return None
    gaps = np.diff(values)
    if whole and np.count_nonzero(gaps == 1) > max(2 * allowance, FEW):
        return Lattice(values[0], 1.0), np.ones(len(values), bool)  # A stray spoils only two gaps.
    # The step is the usual gap if most levels occur, and else one of the smallest.
    ranks = sorted({0, min(2, len(gaps) - 1), len(gaps) // 2})
    trials = [(step, values) for step in set(np.partition(gaps, ranks)[ranks].tolist())]
    if len(common := values[strays > allowance]) > 1:
        trials.append((np.diff(common).min(), common))
    if whole and len(values) > FEW and values[-1] - values[0] < 2**53:
        trials.append((float(np.gcd.reduce(gaps.astype(np.int64))), values))
    span = values[-1 - min(allowance, len(gaps) // 2)] - values[min(allowance, len(gaps) // 2)]
    for step, among in sorted(trials, key=lambda trial: -trial[0]):
        if step < max(span / MOST_LEVELS, 1e-27):
            break
        if lattice := _grown(values, strays, allowance, _seed(among, step)):
            on = lattice.holds(values) & (np.abs(lattice.nearest(values)) <= MOST_LEVELS)
            supported = len(common) > 1 or len(values) > FEW or on.all()
            if supported and strays[~on].sum() <= allowance and _is_evident(lattice, values[on]):
                return lattice, on
    return None


def _seed(values: Array, step: float) -> Lattice:
    """Start in the middle of the values that are about one step apart, with their mean gap."""
    gaps = np.diff(values)
    if not len(near := np.flatnonzero(np.abs(gaps - step) <= 2 * _SLACK * step)):
        return Lattice(values[0], step)
    return Lattice(values[near[len(near) // 2]], step + np.mean(gaps[near] - step))


def _grown(values: Array, strays: Array, allowance: int, lattice: Lattice) -> Lattice | None:
    """Fit ever more of the values by least squares, so that no index is ever in doubt."""
    for reach in 2 * 4 ** np.arange(9):
        first, end = np.searchsorted(values, lattice.at(np.array([-reach - 0.5, reach + 0.5])))
        on = lattice.holds(values[first:end], 3 * _SLACK)
        if strays[first:end][~on].sum() > allowance:
            return None
        near = values[first:end][on]
        index = lattice.nearest(near)
        errors = near - lattice.at(index)
        if errors.any() and index[-1] > index[0]:
            centred = index - index.mean()
            slope = centred @ errors / (centred @ centred)
            origin = lattice.origin + errors.mean() - slope * index.mean()
            lattice = Lattice(origin, lattice.step + slope)
        if end - first == len(values):
            break
    return lattice


def _is_evident(lattice: Lattice, values: Array) -> bool:
    """Tell whether values that are near the lattice are there by more than chance."""
    gaps = np.diff(lattice.nearest(values))
    if len(gaps) == 0 or gaps.min() == 0:  # A converter has one value for each level.
        return False
    if len(values) > FEW:
        return True
    neighbours = np.count_nonzero(gaps == 1)
    dense = neighbours == len(gaps) or neighbours >= max(3, len(gaps) / 2)
    dense = dense or (len(gaps) > 1 and neighbours == len(gaps) - 1 and gaps.max() > 2)
    return bool(dense and lattice.holds(values, _SLACK_OF_FEW).all())
