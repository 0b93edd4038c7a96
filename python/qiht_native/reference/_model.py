"""One signal's model, ``y = Q(A x + offset + noise)``, in real numbers, and its linear algebra."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._problem.measurements import Observed
from .._problem.posterior import RecoverJob
from .._support.checks import Array
from ._channel import edge_moments

# Explained in cpp/qiht/posterior/learning.hpp.
FIRST_FLIPS = 0.01
_MOST_FLIPS = 0.4
_HARMLESS_EXCESS = 1.5
_STANDARD_ERRORS = 4

# Explained in cpp/qiht/posterior/levels.hpp.
_LEAST = 1e-12
_SLACK = 3

# Explained in cpp/qiht/posterior/call.hpp.
_REFUTING = 3
_HARMLESS_FACTOR = 3

#: No measurement is taken to be more precise than this share of the levels' power.
LEAST_VARIANCE = 1e-13


@dataclass
class Estimate:
    """A method's answer, in the units of its model."""

    x: Array
    #: The posterior variance of each entry, with its parts together.
    variances: Array
    offset: Array
    #: The variance of the noise.
    noise: float
    flips: float
    iterations: int
    settled: bool
    #: Noise with less variance than this would not show.
    resolution: float = 0.0
    #: The variance of the logarithm of the estimate's size.
    amplitude_variance: float = 0.0
    #: Under symbols: the chance of each point for each entry, and whether they fit too badly.
    chances: Array | None = None
    off_points: bool = False


class Likelihood(NamedTuple):
    """The logarithm of each bin's chance, and its first two derivatives by the mean of z."""

    logs: Array
    slopes: Array
    #: Minus the second derivatives.
    curvatures: Array
    #: The chance that a code was not replaced at random, and the expected share of wrong codes.
    intact: Array
    corrupted: float


class Model:
    """Each part of a complex number is a row or a column, and a missing measurement has no row.

    The levels have a mean square of one, and so have the norms of the columns of `A`.
    """

    def __init__(self, job: RecoverJob, A: Array, scale: float, signal: Observed) -> None:
        """Take the user's matrix divided by `scale`, and a batch of one signal."""
        self.options = options = job.options
        self.parts, parts = options.signal_parts, job.problem.parts
        seen = slice(None) if signal.missing is None else np.repeat(~signal.missing[0], parts)
        self.A, self.codes = A[seen], signal.codes.ravel()[seen]
        #: Its columns are what an offset of one adds to each part. Without an offset it has none.
        self.constants = np.tile(np.eye(parts), (job.problem.m, 1))[seen, : parts * options.offset]
        dither = 0 if signal.dither is None else signal.dither.ravel()[seen].astype(float)
        self.dithered = signal.dither is not None
        if (quantizer := job.quantizer) is None:
            self.bins, table = 0, np.array([self.codes] * 3, float) - dither
        else:
            edges = np.concatenate([[-np.inf], quantizer.thresholds, [np.inf]])
            self.bins = len(quantizer.levels)
            table = np.array([edges[:-1], quantizer.levels, edges[1:]])[:, self.codes] - dither
        if self.bins == 2 and not options.signs_only and self.codes.size:
            table[1] = _calibrated(table, self.dithered, options.offset)
        size = float(np.abs(table[1]).max(initial=0)) or options.unit
        #: The factor from a measurement to the user's units. `entry_unit` is that for an entry.
        self.unit = size * (float(np.sqrt(mean((table[1] / size) ** 2))) or 1)
        if options.points is not None:  # The points fix the size of the entries.
            self.unit = scale * float(np.abs(options.points).max() * np.sqrt(A.shape[1] / len(A)))
        self.entry_unit = self.unit / scale
        self.lower, self.levels, self.upper = table / self.unit
        self.noise = None  # Its variance, if given. Signs alone have no unit to give it in.
        if options.noise is not None and not options.signs_only:
            self.noise = min(options.noise * options.unit / self.unit, 1e15) ** 2

        # An outer bin is given a finite width, which puts its level in the middle.
        self.sides = np.isinf(self.upper) * 1 - np.isinf(self.lower)
        below, above = self.levels - self.lower, self.upper - self.levels
        widths = np.where(self.sides, 2 * np.minimum(below, above), below + above)
        self.half_widths = np.clip(widths / 2, _LEAST, 1e12)
        #: The variance of the rounding in a bin of the typical width, and that of the levels.
        self.rounding = float(np.exp(2 * mean(np.log(self.half_widths)))) / 3
        self.variance = max(mean((self.levels - mean(self.levels)) ** 2), self.rounding, 1e-12)

    def likelihood(self, means: Array, variances: Array, flips: float) -> Likelihood:
        """Return the likelihood of the bins, given that z + noise is N(means, variances)."""
        sigma = np.sqrt(variances)
        low, high = (np.clip((e - means) / sigma, -1e9, 1e9) for e in (self.lower, self.upper))
        if not self.bins:  # A plain number has a density.
            return Likelihood(-np.log(sigma) - low**2 / 2, low / sigma, sigma**-2, sigma**0, 0)
        logs, (first, second) = edge_moments(low, high, 2)
        intact, corrupted = np.ones(len(logs)), 0.0
        if flips > 0:  # P(code) = (1 - flips) P(bin) + flip_chance (1 - P(bin)).
            flip_chance, chances = flips / (self.bins - 1), np.exp(logs)
            total = (1 - flips - flip_chance) * chances + flip_chance
            logs, intact = np.log(total), 1 - flip_chance / total
            corrupted = mean((1 - intact) * (1 - chances))
        truncated_mean = intact * first
        variance_reduction = truncated_mean**2 - intact * second
        return Likelihood(
            logs, truncated_mean / sigma, variance_reduction / variances, intact, corrupted
        )

    def amplitude_variance(self, means: Array, variances: Array, flips: float) -> float:
        """Return one over the Fisher information of log c, where c multiplies z and the noise."""
        _, g, h, _, _ = self.likelihood(means, variances, flips)
        return 1 / float(np.sum((g * means + (g**2 - h) * variances) ** 2) + 1e-30)

    def slack(self, z: Array) -> Array:
        """Return the variance to add to a level, where z is beyond the width of its outer bin."""
        return np.asarray(
            _SLACK * np.maximum(self.sides * (z - self.levels) - self.half_widths, 0) ** 2
        )

    def offset(self, residual: Array, weights: Array) -> Array:
        """Return the offset that fits a residual best: the weighted mean of each part."""
        shares = self.constants * weights[:, None]
        return np.asarray((shares / shares.sum(axis=0)).T @ residual)

    def whiten(self, values: Array, weights: Array) -> Array:
        """Subtract the offset that fits a vector or matrix, and give its rows unit variance."""
        if self.options.offset:
            values = values - self.constants @ self.offset(values, weights)
        return np.asarray((values.T * np.sqrt(weights)).T)


def _calibrated(table: Array, dithered: bool, offset: bool) -> Array:
    """Replace two levels that the signs refute, such as -1 and +1 for millivolts.

    With levels that suit the signal at a distance g from the thresholds t, a sign has a mean of
    about -t / g. So ``-sum(sign * t) / norm(t)`` is ``norm(t) / g``, give or take one.
    """
    lower, levels, upper = table
    signs, thresholds = np.where(np.isinf(upper), 1, -1), np.where(np.isinf(upper), lower, upper)
    given = np.abs(levels - thresholds).max()
    t = (thresholds - offset * thresholds.mean()) / given
    norm = np.linalg.norm(t) + 1e-150
    agreement = -signs @ t / norm
    factor = norm / max(agreement, 1)
    refuted = abs(agreement - norm) > _REFUTING and (dithered or agreement > _REFUTING)
    off = refuted and not 1 / _HARMLESS_FACTOR < factor < _HARMLESS_FACTOR
    return np.asarray(thresholds + signs * given * factor if off else levels)


def learned_flips(corrupted: float) -> float:
    """Take the step of expectation-maximisation, from the expected share of corrupted codes."""
    return min(max(corrupted, 1e-9), _MOST_FLIPS)


def most_chi_squared(count: int) -> float:
    """Return the largest mean of `count` squared standard normal values that is accepted."""
    return _HARMLESS_EXCESS + _STANDARD_ERRORS * math.sqrt(2 / count)


def mean(values: Array) -> float:
    """Return the mean, which is zero for no values."""
    return float(np.sum(values)) / max(np.size(values), 1)


def is_spread(A: Array) -> bool:
    """Tell whether columns reach many rows. Their kurtosis is 3 if Gaussian, and m at most."""
    squares = A**2
    kurtoses = len(A) * np.sum(squares**2, axis=0) / (np.sum(squares, axis=0) ** 2 + 1e-300)
    return mean(kurtoses) < 6


def ridge_regression(B: Array, t: Array, variances: Array) -> tuple[Array, Array]:
    """Return the posterior mean of x ~ N(0, diag(variances)), given t = B x + N(0, I).

    Also return each entry's degrees of freedom, d = 1 - posterior variance / prior variance.
    """
    C = B * np.sqrt(variances)
    wide = len(B) < B.shape[1]
    gram, right = (C @ C.T, t) if wide else (C.T @ C, t @ C)
    # The second term keeps the matrix positive in spite of rounding.
    gram[np.diag_indices_from(gram)] += 1 + 1e-14 * gram.diagonal()
    inverse = np.linalg.inv(gram)
    u = inverse @ right
    for _ in range(2):  # An explicit inverse loses digits, which refinement brings back.
        u += inverse @ (right - gram @ u)
    degrees_of_freedom = np.einsum("ij,ij->j", C, inverse @ C) if wide else 1 - inverse.diagonal()
    return (u @ C if wide else u) * np.sqrt(variances), np.clip(degrees_of_freedom, 0, 1)


class Lmmse:
    """Minimises ``|t - B x|^2 + regularisation |x|^2``. All calls share one eigendecomposition."""

    def __init__(self, B: Array) -> None:
        self.B, self.wide = B, len(B) < B.shape[1]
        values, vectors = np.linalg.eigh(B @ B.T if self.wide else B.T @ B)
        kept = values > 1e-14 * values[-1]
        self.eigenvalues, self.vectors = values[kept], vectors[:, kept]

    def solve(self, t: Array, regularisation: float) -> Array:
        """Return (B^T B + c I)^-1 B^T t = B^T (B B^T + c I)^-1 t, for the regularisation c."""
        U, inverses = self.vectors, 1 / (self.eigenvalues + regularisation)
        return np.asarray(
            U @ (t @ U * inverses) @ self.B if self.wide else U @ (t @ self.B @ U * inverses)
        )

    def degrees_of_freedom(self, regularisation: float) -> float:
        """Return the degrees of freedom: the trace of the map from t to B x."""
        return float(np.sum(self.eigenvalues / (self.eigenvalues + regularisation)))
