"""The score that a peak needs, from the chance of a false alarm."""

import functools
import math

from .._problem.tones import Options

# Explained in cpp/qiht/tones/threshold.hpp.
_CHANCE_SHARE = 0.6
_TRIAL_CHANCES = 20


def keep_threshold(options: Options) -> float:
    """Return the score whose evidence a tone needs in order to stay."""
    chance = _CHANCE_SHARE * options.false_alarm
    return _score(options.independent_frequencies, options.snapshots, chance)


def trial_threshold(options: Options) -> float:
    """Return the score from which on a peak is tried."""
    chance = max(min(_TRIAL_CHANCES * options.false_alarm, 0.5), options.false_alarm)
    return _score(options.independent_frequencies, options.snapshots, chance)


@functools.lru_cache(32)
def _score(bins: tuple[float, ...], snapshots: int, chance: float) -> float:
    """Return the score that noise passes with this chance, anywhere in so many bins on each axis.

    At one frequency, the score has a gamma distribution. Rice's formula counts its excursions.
    """
    spare = snapshots - 1
    low, high = float(snapshots), snapshots + 50 * math.sqrt(snapshots) + 800
    for _ in range(60):
        score = (low + high) / 2
        steepness = 1 - spare / score
        per_bin = math.sqrt(math.pi * score / 3) * steepness
        excursions = math.prod(1 + count * per_bin for count in bins) / steepness
        density = spare * math.log(score) - score - math.lgamma(snapshots)
        often = math.log(excursions) + density > math.log(-math.log1p(-chance))
        low, high = (score, high) if often else (low, score)
    return high
