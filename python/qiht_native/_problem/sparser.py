"""Challenges a posterior with a sparser explanation of the same measurements.

Message passing takes its errors for white noise. Those of a structured operator can be spikes: the
sidelobes of an oversampled transform, or the harmonics that one bit adds to a few tones. It then
keeps them as entries, and is sure of them. Hard thresholding has no room for them, so it is run at
growing k. Where that describes the measurements more briefly, its support stands.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._result import Fields, Result, Status
from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts
from ..operators._internal import (
    forward,
)
from .attempts import best_attempt, dither_of
from .posterior import Iterate, RecoverSetup
from .problem import Problem, known_codes

_SPARSITIES = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32)
#: An estimate with more entries than this is of a signal that is only compressible.
_MOST_ENTRIES = 256
_FEW_TONES = 4


class Solvers(NamedTuple):
    """The native solvers, or their twins."""

    qiht: Callable[..., Result]
    iteration: Callable[[RecoverSetup], Iterate]


def prefer_sparser(
    setup: RecoverSetup,
    codes: Array,
    dither: Array | None,
    fields: Fields,
    solvers: Solvers,
    block: int,
) -> None:
    """Replace in `fields` each posterior that loses to a sparser one."""
    problem = setup.problem
    doubtful = (fields["status"] > Status.TOLERANCE) | setup.annealed
    if not (doubtful.any() or setup.signs_only):
        return
    if (diagnosis := problem.analysis.diagnosis).independent:
        return
    if setup.signs_only and diagnosis.suits_rule:
        # The signs of many tones are nearly those of noise, and have no strong harmonics.
        doubtful |= np.sum(np.abs(normalised(fields["x"])) ** 4, axis=1) > 1 / _FEW_TONES
    # Block by block, since rounding may depend on the company that a signal has.
    for start in range(0, len(codes), block):
        signals = start + np.flatnonzero(doubtful[start : start + block])
        supports = _sparser_supports(setup, codes, dither, fields, signals, solvers)
        for signal, support in supports.items():
            one = np.array([signal])
            rival = _posterior_on(support, setup, codes[one], dither_of(dither, one), solvers)
            if rival["status"][0] != Status.DIVERGED:
                for name, array in fields.items():
                    array[signal] = rival[name][0]


def _sparser_supports(
    setup: RecoverSetup,
    codes: Array,
    dither: Array | None,
    fields: Fields,
    signals: Array,
    solvers: Solvers,
) -> dict[int, Array]:
    problem = setup.problem
    size = problem.m * problem.parts
    entries = _entries(fields["x"][signals], fields["std"][signals])
    allowed = fields["mismatches"][signals]
    diverged = fields["status"][signals] == Status.DIVERGED
    entries[diverged], allowed[diverged] = _MOST_ENTRIES, size // 10
    shortest = _description_length(problem, entries, allowed)
    supports: dict[int, Array] = {}
    for k in _SPARSITIES:
        can_win = (entries <= _MOST_ENTRIES) & (k < entries)
        can_win &= _description_length(problem, k, 0 * allowed) < shortest
        if not can_win.any() or 4 * k > min(size, problem.n):
            break
        tried = np.flatnonzero(can_win)
        shifts = dither_of(dither, signals[tried])
        result = solvers.qiht(
            problem.op,
            known_codes(codes[signals[tried]]),
            k,
            setup.quantizer,
            dither=None if shifts is None else join_parts(shifts),
            max_iter=300 if setup.annealed else 50,
            real=problem.signal_parts == 1,
        )
        lengths = _description_length(problem, k, result.mismatches)
        wins = (lengths < shortest[tried]) & (result.mismatches <= allowed[tried])
        wins &= result.values.all(axis=1)  # An entry of zero says nothing about the support.
        shortest[tried[wins]] = lengths[wins]
        supports.update(zip(signals[tried[wins]].tolist(), result.support[wins], strict=True))
    return supports


def _entries(x: Array, std: Array) -> Array:
    """Count the entries that stand out, or those that hold 99% of the energy if they are more."""
    small = np.cumsum(np.sort(np.abs(normalised(x)), axis=1) ** 2, axis=1) <= 0.01
    return np.asarray(np.maximum(np.sum(np.abs(x) / 3 > std, axis=1), np.sum(~small, axis=1)))


def _description_length(problem: Problem, entries: Array | int, mismatches: Array) -> Array:
    """Return the nats that name the entries, their values, and the measurements that they miss."""
    size = problem.m * problem.parts
    per_entry = math.log(problem.n) + problem.signal_parts / 2 * math.log(size)
    per_mismatch = 1 + np.log(size / np.maximum(mismatches, 1))
    return np.asarray(entries * per_entry + mismatches * per_mismatch)


def _posterior_on(
    support: Array, setup: RecoverSetup, codes: Array, dither: Array | None, solvers: Solvers
) -> Fields:
    """Run message passing for one signal on some of the columns alone."""
    op, n = setup.problem.op, setup.problem.n
    columns = np.concatenate([forward(op, np.eye(1, n, j, op.dtype)) for j in support]).T
    inner = RecoverSetup(
        Problem(columns, known_codes(codes), setup.problem.signal_parts == 1),
        setup.quantizer,
        None if dither is None else join_parts(dither),
        setup.given_noise,
        setup.flips,
        setup.tol,
        setup.max_iter,
    )
    fields = best_attempt(inner, codes, dither, solvers.iteration(inner), 1)
    x, std = np.zeros((1, n), fields["x"].dtype), np.empty((1, n), fields["std"].dtype)
    # One more entry, too small to be seen, may be anywhere.
    std[:] = np.median(fields["std"]) / math.sqrt(n)
    x[:, support], std[:, support] = fields["x"], fields["std"]
    return {**fields, "x": x, "std": std}
