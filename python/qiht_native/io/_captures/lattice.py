"""Finds the evenly spaced grid of a converter's levels, however its samples were scaled."""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array

#: If there are at most this many evenly spaced values, they are all the levels of a coarse
#: converter.
FEW = 16
#: The most levels that a quantizer can have. A lattice with more points is not looked for.
MOST_LEVELS = 2**16
#: How far a value may be from its lattice point, in steps, since printing it as decimals rounds it.
#: The limit is tighter for a few values, which could be near some lattice by chance.
_SLACK, _SLACK_OF_FEW = 0.1, 0.02


class Lattice(NamedTuple):
    """The values ``origin + k * step``, for whole k."""

    origin: float
    step: float

    def nearest(self, values: Array | float) -> Array:
        """Return the index k of the point nearest to each value."""
        return np.asarray(np.rint((values - self.origin) / self.step))

    def holds(self, values: Array, slack: float = _SLACK) -> Array:
        """Tell which values are within `slack` steps of a point."""
        place = (np.asarray(values, float) - self.origin) / self.step
        return np.asarray(np.abs(place - np.rint(place)) <= slack)

    def at(self, index: Array | float) -> Array:
        """Return the points with these indices k."""
        return np.asarray(self.origin + index * self.step)


def fit_lattice(
    values: Array, stray_cost: Array, allowance: int, *, whole: bool
) -> tuple[Lattice, Array] | None:
    """Fit the coarsest lattice to distinct values in ascending order, or return None.

    The result is the lattice, and a mask of the values that lie on it. Leaving a value off the
    lattice costs its entry of `stray_cost`, and the total may be at most `allowance`. `whole` says
    that the values were stored as integers.
    """
    if len(values) < 2 or not values[-1] / 2 - values[0] / 2 < 1e300:
        return None
    gaps = np.diff(values)
    if whole and np.count_nonzero(gaps == 1) > max(2 * allowance, FEW):
        # A stray changes only two gaps, so this many gaps of 1 prove that the step is 1.
        return Lattice(values[0], 1.0), np.ones(len(values), bool)
    # Candidates for the step: the median gap, which is right if most levels occur, and otherwise
    # one of the smallest gaps.
    ranks = sorted({0, min(2, len(gaps) - 1), len(gaps) // 2})
    trials = [(step, values) for step in set(np.partition(gaps, ranks)[ranks].tolist())]
    if len(common := values[stray_cost > allowance]) > 1:
        trials.append((np.diff(common).min(), common))
    if whole and len(values) > FEW and values[-1] - values[0] < 2**53:
        trials.append((float(np.gcd.reduce(gaps.astype(np.int64))), values))
    span = values[-1 - min(allowance, len(gaps) // 2)] - values[min(allowance, len(gaps) // 2)]
    for step, among in sorted(trials, key=lambda trial: -trial[0]):
        if step < max(span / MOST_LEVELS, 1e-27):
            break
        if lattice := _refined(values, stray_cost, allowance, _first_guess(among, step)):
            on = lattice.holds(values) & (np.abs(lattice.nearest(values)) <= MOST_LEVELS)
            supported = len(common) > 1 or len(values) > FEW or on.all()
            if (
                supported
                and stray_cost[~on].sum() <= allowance
                and _is_evident(lattice, values[on])
            ):
                return lattice, on
    return None


def _first_guess(values: Array, step: float) -> Lattice:
    """Return a rough lattice from the pairs of neighbours that are about `step` apart.

    Its origin is at the middle pair, and its step is the pairs' mean gap.
    """
    gaps = np.diff(values)
    if not len(near := np.flatnonzero(np.abs(gaps - step) <= 2 * _SLACK * step)):
        return Lattice(values[0], step)
    return Lattice(values[near[len(near) // 2]], step + np.mean(gaps[near] - step))


def _refined(values: Array, stray_cost: Array, allowance: int, lattice: Lattice) -> Lattice | None:
    """Refine a lattice by least squares, or return None if too many samples are off it.

    The fit starts near the origin, and reaches four times as far in each round. The step is thus
    always accurate enough to give each new value the right index.
    """
    for reach in 2 * 4 ** np.arange(9):
        first, end = np.searchsorted(values, lattice.at(np.array([-reach - 0.5, reach + 0.5])))
        on = lattice.holds(values[first:end], 3 * _SLACK)
        if stray_cost[first:end][~on].sum() > allowance:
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
