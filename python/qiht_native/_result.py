"""What a solver returns."""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ._support.checks import Array
from ._support.machine import require_memory


class Status(enum.IntEnum):
    """Why a solver stopped on a signal.

    Attributes
    ----------
    CONSISTENT
        The estimate reproduces every measurement.
    TOLERANCE
        The last update was smaller than the tolerance. With the default step of a thresholding
        solver, it may also mean that the iterates stopped improving and were averaged. In
        ``recover``, it may also mean that a method came to the end of its own schedule.
    MAX_ITER
        The iterations ran out. That is common with an explicit step, and the estimate is often
        good: see ``Result.mismatches``.
    DIVERGED
        The iteration blew up or, in ``recover``, the estimate explained none of the measurements.
        The estimate is the last finite one, and is not to be trusted.
    """

    CONSISTENT = 0
    TOLERANCE = 1
    MAX_ITER = 2
    DIVERGED = 3


_STATUSES = tuple(Status)

#: The arrays of a result by name, each with one row per signal.
Fields = dict[str, Array]

#: The names of a result's arrays, apart from its history.
FIELDS = (
    "x",
    "support",
    "values",
    "iterations",
    "status",
    "mismatches",
    "std",
    "noise",
    "flips",
    "offset",
    "doubtful",
    "symbols",
    "llr",
)


class ConvergenceWarning(UserWarning):
    """Warns that a signal diverged. A call gives at most one such warning."""


class AccuracyWarning(UserWarning):
    """Warns that some estimates are doubtful.

    A call gives at most one such warning. It names the likely cause, and what to try.
    """


class History(NamedTuple):
    """The progress of each signal, in arrays of shape ``(..., T + 1)`` for at most ``T`` updates.

    Entry ``t`` describes the estimate after ``t`` updates. A signal that stopped earlier repeats
    its last entry.

    Attributes
    ----------
    cost : ndarray
        The consistency cost; for ``iht``, half the squared norm of the residual.
    mismatches : ndarray or None
        The number of measurements that the estimate puts in the wrong bin; None for ``iht``.
    """

    cost: Array
    mismatches: Array | None


class Result:
    """The estimates of a solver, with their status and diagnostics.

    Every field has the leading shape of the measurements, ``y.shape[:-1]``. For a single signal,
    the fields with one value per signal are scalars. A field that a solver does not produce is
    None.

    Attributes
    ----------
    x : ndarray, shape (..., n)
        The estimates. For the k-sparse solvers, it is built from `support` and `values` on first
        use.
    support, values : ndarray, shape (..., k)
        From the k-sparse solvers: the indices of the k entries, in ascending order, and their
        values.
    iterations : ndarray of int
        The number of updates made.
    status : ndarray of int, or Status
        Why the solver stopped, as values of `Status`.
    converged : ndarray of bool
        Whether the status is ``CONSISTENT`` or ``TOLERANCE``.
    doubtful : ndarray of bool
        True where the estimate, or its `std`, should not be trusted, even if it converged. It is
        None in a result loaded from a file or pickle that lacks this field.
    mismatches : ndarray of int
        From the solvers that take a quantizer or signs: the number of measurements that the
        estimate puts in the wrong bin. The real and imaginary parts of a complex measurement count
        separately.
    history : History
        With ``history=True``: the cost and the mismatches of every iterate.
    std : ndarray, shape (..., n)
        From ``recover``: the posterior standard deviation of each entry.
    noise, flips : ndarray of float
        From ``recover``: the standard deviation of the noise, and the fraction of codes that were
        corrupted. Each is the value that was given, or else the one that was learned.
    offset : ndarray of float or complex
        From ``recover`` with ``offset=True``: the constant that was added before the quantizer.
    symbols : ndarray of int, shape (..., n)
        With ``priors.Symbols``: for each entry, the index of its most probable point.
    llr : ndarray, shape (..., n, bits)
        With ``priors.Symbols``, if the number of points is a power of two: the log-likelihood ratio
        ``log(P(0) / P(1))`` of each bit of that index, most significant first. Its magnitude
        saturates at about 70 or more.
    """

    # Defaults for pickles that lack these fields.
    doubtful: Any = None
    offset: Any = None
    symbols: Any = None
    llr: Any = None

    def __init__(self, n: int, leading: tuple[int, ...], rows: Mapping[str, Array]) -> None:
        """Reshape `rows`, whose arrays have one row per signal. Only solvers call this."""
        fields: dict[str, Any] = {
            name: array.reshape(leading + array.shape[1:]) if leading else array[0]
            for name, array in rows.items()
        }
        self._n = n
        self._x: Array | None = fields.get("x")
        self.support: Any = fields.get("support")
        self.values: Any = fields.get("values")
        self.iterations: Any = fields["iterations"]
        self.status: Any = fields["status"] if leading else _STATUSES[fields["status"]]
        self.doubtful = fields.get("doubtful")
        self.mismatches: Any = fields.get("mismatches")
        self.std: Any = fields.get("std")
        self.noise: Any = fields.get("noise")
        self.flips: Any = fields.get("flips")
        self.offset = fields.get("offset")
        self.symbols = fields.get("symbols")
        self.llr = fields.get("llr")
        self.history: History | None = None
        if "cost_history" in fields:
            self.history = History(fields["cost_history"], fields.get("mismatch_history"))

    @property
    def x(self) -> Array:
        """The estimates, with shape ``(..., n)``."""
        if self._x is None:
            shape = (*self.support.shape[:-1], self._n)
            if len(shape) == 1:  # For one signal, put_along_axis is slow beside the solve.
                x = np.zeros(shape, self.values.dtype)
                x[self.support] = self.values
            else:
                require_memory(math.prod(shape) * self.values.itemsize, f"x, of shape {shape},")
                x = np.zeros(shape, self.values.dtype)
                np.put_along_axis(x, self.support, self.values, axis=-1)
            self._x = x
        return self._x

    @property
    def converged(self) -> Any:
        """Whether each status is ``CONSISTENT`` or ``TOLERANCE``."""
        return np.less_equal(self.status, int(Status.TOLERANCE))

    def __repr__(self) -> str:
        sizes = f"n={self._n}" + ("" if self.support is None else f", k={self.support.shape[-1]}")
        if isinstance(self.status, Status):
            tail = "" if self.mismatches is None else f", {self.mismatches} mismatches"
            tail += ", doubtful" if self.doubtful else ""
            return f"<Result: {sizes}, {self.status.name} after {self.iterations} iterations{tail}>"
        counts = np.bincount(self.status.ravel(), minlength=len(Status))
        words = [f"{self.status.size} signals", sizes]
        words += [f"{count} {Status(code).name}" for code, count in enumerate(counts) if count]
        if doubted := np.count_nonzero(self.doubtful):
            words.append(f"{doubted} doubtful")
        if self.status.size:
            words.append(f"median {np.median(self.iterations):g} iterations")
        return f"<Result: {', '.join(words)}>"


def fields_of(result: Result) -> Fields:
    """Return the `FIELDS` that a result has, as arrays with its leading shape."""
    fields = {name: getattr(result, name) for name in FIELDS}
    fields["status"] = np.asarray(result.status, np.int8)
    return {name: np.asarray(value) for name, value in fields.items() if value is not None}


def result_from(n: int, fields: Mapping[str, Array]) -> Result:
    """Undo `fields_of`."""
    leading = np.shape(fields["status"])
    rows = {
        name: np.reshape(array, (math.prod(leading), *np.shape(array)[len(leading) :]))
        for name, array in fields.items()
    }
    return Result(n, leading, rows)


def place(fields: Fields, rows: slice | Array, part: Fields) -> None:
    """Write `part`, the fields of some signals, into those `rows` of a batch's `fields`.

    Where two histories differ in length, the shorter is extended with its last value.
    """
    for name, array in part.items():
        if name.endswith("_history"):
            width = max(array.shape[1], fields[name].shape[1])
            fields[name], array = _lengthened(fields[name], width), _lengthened(array, width)
        fields[name][rows] = array


def _lengthened(history: Array, width: int) -> Array:
    missing = width - history.shape[1]
    return np.pad(history, ((0, 0), (0, missing)), mode="edge") if missing else history
