"""Runs message passing, and again where its first fixed point may be a poor one."""

import numpy as np

from .._result import Fields, Status
from .._support.checks import Array
from .._support.norms import norms
from .posterior import Iterate, RecoverSetup

#: A fit that needs this share of corrupted measurements has explained nothing.
_HOPELESS_FLIPS = 0.35
#: An estimate whose relative uncertainty is below this has not merely been bent to fit.
_SURE = 0.05


def best_attempt(
    setup: RecoverSetup, codes: Array, dither: Array | None, iterate: Iterate, block: int
) -> Fields:
    """Return the fields of a result for some signals, which `iterate` takes in blocks.

    Measurements that are rare and large, as from a sparse matrix, can pass for corrupted ones. So
    where corruption is learned, trusting every measurement is tried too, and wins if it fits much
    better and is sure of its estimate.
    """
    fields = setup.in_user_units(iterate(codes, dither, setup.flips), codes, dither, block)
    if setup.flips is not None:
        return fields

    suspect = fields["flips"] * setup.problem.m * setup.problem.parts > 0.5
    if suspect.any():
        # Whole blocks, since rounding depends on the company that a signal has in its block.
        blocks = np.arange(len(codes)) // block
        again = np.flatnonzero(np.isin(blocks, blocks[suspect]))
        codes, dither = codes[again], dither_of(dither, again)
        trusting = setup.in_user_units(iterate(codes, dither, 0.0), codes, dither, block)
        hopeless = fields["flips"][again] > _HOPELESS_FLIPS
        sure = _doubt(trusting) < np.maximum(_doubt(fields)[again], _SURE)
        better = (2 * trusting["mismatches"] < fields["mismatches"][again]) & (hopeless | sure)
        better &= suspect[again] & (trusting["status"] != Status.DIVERGED)
        for name, array in fields.items():
            array[again[better]] = trusting[name][better]
    fields["status"][fields["flips"] > _HOPELESS_FLIPS] = Status.DIVERGED
    return fields


def dither_of(dither: Array | None, signals: Array) -> Array | None:
    """Return the dither of some signals, where one row may serve them all."""
    return dither if dither is None or len(dither) == 1 else dither[signals]


def _doubt(fields: Fields) -> Array:
    """Return the posterior uncertainty of each estimate, relative to its size."""
    with np.errstate(all="ignore"):
        return np.asarray(np.arctan2(norms(fields["std"]), norms(fields["x"]))[:, 0])
