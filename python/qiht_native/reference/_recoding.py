"""Tells whether a signal's codes are in another convention than the numbers of their bins."""

import numpy as np

from .._problem.doubt import Doubt
from .._quantizer import Quantizer
from .._quantizer.codings import CODINGS, bins_of
from .._result import Fields
from .._support.checks import Array
from .._support.norms import normalised
from .._support.parts import join_parts
from ..operators._base import Operator
from ..operators._internal import adjoint, forward

# Explained in cpp/qiht/doubt/recoding.hpp.
_COLUMNS = 8
_CLEAR_NATS = 20
_HEAD_START = 1.15
_LEAST_REACH = 1 / 6
_WEAK_COLUMN = 1e-3

#: A flag that is added to the field ``doubt`` if another coding would explain the histogram.
MAY_BE_RECODED = 0x80


def check_codings(
    fields: Fields,
    op: Operator,
    column_norms: Array,
    quantizer: Quantizer,
    codes: Array,
    missing: Array | None = None,
) -> None:
    """Take `MAY_BE_RECODED` out of the field ``doubt``, and test the signals that had it."""
    doubts = fields["doubt"]
    for i in np.flatnonzero(doubts >= MAY_BE_RECODED):
        absent = None if missing is None else missing[[i]]
        (fields["coding"][i],) = _best_codings(op, column_norms, quantizer, codes[[i]], absent)
        doubts[i] = Doubt.RECODED if fields["coding"][i] > 0 else doubts[i] - MAY_BE_RECODED


def _best_codings(
    op: Operator, column_norms: Array, quantizer: Quantizer, codes: Array, missing: Array | None
) -> Array:
    """Return each signal's index in `CODINGS`: 0, unless its own codes clearly show another.

    Under each coding, the levels y are fitted by ``z = A H_k(A^H y)``, with unit columns. If the
    best multiple of z leaves r, the log-likelihood is ``-count * log(norm(r) / norm(y))``.
    """
    (m, n), signals = op.shape, np.arange(len(codes))
    k = max(1, min(_COLUMNS, m // 16, n // 8))
    sizes = np.maximum(column_norms, _WEAK_COLUMN * column_norms.max() or 1)
    present = np.ones((len(codes), m), bool) if missing is None else ~missing
    rows = present.sum(axis=1, keepdims=True)

    def centred(values: Array) -> Array:
        values = normalised(values * present)
        return normalised((values - values.sum(axis=1, keepdims=True) / rows) * present)

    readings, peaks = [], []
    for coding in CODINGS:
        y = centred(join_parts(quantizer.levels[bins_of(coding, quantizer.bits)][codes]))
        overlaps = adjoint(op, y) / sizes
        np.put_along_axis(overlaps, np.argpartition(np.abs(overlaps), -k)[:, :-k], 0, axis=1)
        readings.append(y)
        peaks.append(overlaps)
    # The adjoints pick the one alternative that is worth a fit. For most signals there is none.
    strengths = np.sum(np.abs(peaks) ** 2, axis=2)
    strengths[0] *= _HEAD_START
    best = strengths.argmax(axis=0)
    if not best.any():
        return np.asarray(best)

    def fit(y: Array, overlaps: Array) -> tuple[Array, Array]:
        """Return the unit vector z, and the residual of y after its projection on z."""
        z = centred(forward(op, overlaps / sizes))
        return z, y - z * np.sum(z.conj() * y, axis=1, keepdims=True)

    _, as_read = fit(readings[0], peaks[0])
    z, alternative = fit(np.array(readings)[best, signals], np.array(peaks)[best, signals])
    count = (
        rows[:, 0] * codes.shape[2] * np.minimum(_independence(as_read), _independence(alternative))
    )
    nats = count / 2 * np.log(_energy(as_read) / _energy(alternative))
    reaches = _LEAST_REACH * rows[:, 0] * np.sum(np.abs(z) ** 4, axis=1) < 1
    return np.where((nats > _CLEAR_NATS) & reaches, best, 0)


def _energy(residual: Array) -> Array:
    """Return the residual's share of the energy of y. It is kept above zero, for ratios."""
    return np.asarray(np.maximum(np.sum(np.abs(residual) ** 2, axis=1), np.finfo(float).eps))


def _independence(residual: Array) -> Array:
    """Return the share of the entries that count as independent, as for an AR(1) process.

    That is ``(1 - c**2) / (1 + c**2)`` for a sum of squares, if neighbours have the correlation c.
    It is small for the samples of a smooth signal, which any coding leaves smooth.
    """
    c = np.abs(np.sum(residual[:, 1:].conj() * residual[:, :-1], axis=1)) / _energy(residual)
    return np.asarray((1 - c**2) / (1 + c**2))
