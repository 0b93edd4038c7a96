"""Some tones, and the likelihood of the samples around them.

The model is ``z = offset + sum_k a_k exp(i w_k . t)``, or its real part. Time runs from the middle
of the samples. Arrays of samples have the shape (snapshots, samples, parts).
"""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._problem.tones import Options
from .._support.checks import Array
from ._channel import Channel, edge_moments

# Explained in cpp/qiht/tones/fit.hpp.
RESOLVED_BINS = 1.5
SKIRT_BINS = 8
COHERENT = 0.5

# Explained in cpp/qiht/tones/likelihood.hpp.
_CONCENTRATED = 0.5
_UNEVEN = 0.8
_SAMPLES_PER_UNKNOWN = 20


@dataclass(eq=False)
class Tone:
    """One tone, and what is known of it."""

    #: In radians per sample, along each axis.
    frequency: Array
    #: One for each snapshot.
    amplitudes: Array
    #: Of each part of an amplitude: the learned prior variance, and that of the posterior.
    prior_variance: float = 1.0
    variance: float = 0.0
    #: The noise's spectrum at this frequency, over that of white noise.
    relative_floor: float = 1.0
    #: The factor on the threshold that allows for the error of `relative_floor`.
    margin: float = 1.0
    #: How far the floor next to the tone is above that on both sides.
    hump: float = 1.0
    #: The Fisher information on each part of an amplitude, if the tone were alone in white noise.
    information: float = 0.0
    deviation: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def power(self) -> float:
        """The mean square of each part of the amplitudes."""
        return float(np.mean(np.abs(self.amplitudes) ** 2)) / 2

    @property
    def score(self) -> float:
        """What its peak would score if it were left out, and the others stayed as they are."""
        precision = self.information / self.relative_floor + 1 / self.prior_variance
        return len(self.amplitudes) * (self.power * precision + 1)

    def coherence(self, other: "Tone") -> float:
        """Return the squared correlation of their amplitudes over the snapshots."""
        product = abs(np.mean(self.amplitudes.conj() * other.amplitudes))
        return float(product**2 / max(4 * self.power * other.power, 1e-300))


class Expansion(NamedTuple):
    """The log-likelihood to second order, in z and in t, where 1 + t divides the noise."""

    value: float
    slopes: Array
    weights: Array
    couplings: Array
    t_slope: float
    t_weight: float

    @property
    def effective_samples(self) -> float:
        """The number of equal weights that would hold the information as evenly as these do."""
        return float(self.weights.sum() ** 2 / max(np.sum(self.weights**2), 1e-300))


@dataclass
class Fit:
    """Some tones, with any offset as one more that stays at frequency zero."""

    tones: list[Tone]
    offset: list[Tone]
    noise: float
    expansion: Expansion = field(init=False)
    #: The log-likelihood, plus the exponent of the amplitudes' prior.
    posterior: float = 0.0
    #: What integrating the amplitudes out subtracts from `posterior`.
    log_occam_factor: float = 0.0
    #: How many numbers the samples have decided.
    degrees_of_freedom: float = 0.0
    #: Twice what another Newton step would add to `posterior`.
    decrement: float = 0.0
    converged: bool = False
    #: The index of a frequency that a refinement keeps fixed, counted by tone and axis.
    held: int | None = None

    @property
    def waves(self) -> list[Tone]:
        return self.tones + self.offset

    @property
    def penalty(self) -> float:
        """Minus the exponent of the amplitudes' prior."""
        return sum(
            len(t.amplitudes) * t.power * t.relative_floor / t.prior_variance for t in self.tones
        )

    @property
    def least_relative_floor(self) -> float:
        return min([1.0, *(tone.relative_floor for tone in self.tones)])

    @property
    def strongest_share(self) -> float:
        """The share of the strongest tone in the power of the tones and the noise."""
        powers = [tone.power for tone in self.tones]
        return max(powers, default=0) / (sum(powers) + self.noise**2)

    def copy(self) -> "Fit":
        """Return a copy whose tones can be changed. Their arrays are replaced, never written to."""
        other = copy.copy(self)
        other.tones, other.offset = (
            [replace(t) for t in some] for some in (self.tones, self.offset)
        )
        return other

    def log_odds(self, other: "Fit", relative_floor: float) -> float:
        """Return the log-odds over another fit, which differs where the floor is as given."""
        return (self.posterior - other.posterior) / relative_floor - (
            self.log_occam_factor - other.log_occam_factor
        )


class Samples:
    """One scene's samples, and their likelihood."""

    def __init__(self, options: Options, channel: Channel) -> None:
        self.options, self.channel, self.parts = options, channel, channel.lower.shape[1]
        self.sizes = np.array(options.sizes[: options.axes])
        self.bins = 2 * np.pi / self.sizes
        grid = np.indices(tuple(self.sizes)).reshape(options.axes, -1)
        #: (axes, samples).
        self.times = grid - (self.sizes[:, None] - 1) / 2
        if options.positions is not None:
            self.times = options.positions[None]
        self.shape = (options.snapshots, self.times.shape[1], self.parts)
        #: How much each sample counts: zero if it is missing, and under one if it is tapered.
        self.presence = np.repeat(channel.seen * 1.0, self.parts).reshape(self.shape)
        self.seen = max(float(self.presence.sum()), 1)
        # The core takes coarse bins in single precision, which sets these two limits.
        precision = float(np.finfo(np.float32 if channel.thinnest >= 1e-3 else float).eps)
        self.least_noise = 100 * max(precision, 1e-9)
        self.rounding = 100 * precision * math.sqrt(self.seen)
        #: A weight with which each sample is also drawn to its level.
        self.pull = 0.0

    def taper(self) -> None:
        """Apply Tukey's window, which rises over an eighth of the samples at each end."""
        place = (np.arange(self.shape[1]) + 0.5) / self.shape[1]
        rise = np.minimum(8 * np.minimum(place, 1 - place), 1)
        self.presence = self.presence * (1 - np.cos(np.pi * rise[:, None])) / 2
        self.seen = float(self.presence.sum())

    def in_parts(self, values: Array) -> Array:
        return np.stack([values.real, values.imag][: self.parts], axis=-1)

    def as_complex(self, values: Array) -> Array:
        return np.asarray(values @ np.array([1, 1j])[: self.parts])

    def wave(self, tone: Tone) -> Array:
        return np.asarray(np.exp(1j * tone.frequency @ self.times))

    def sum_of(self, tones: list[Tone]) -> Array:
        none = np.zeros(self.shape[:2], complex)
        return self.in_parts(sum((np.outer(t.amplitudes, self.wave(t)) for t in tones), none))

    def power_of(self, fit: Fit) -> float:
        """Return the mean square of the sum of the tones."""
        return float(np.mean(self.sum_of(fit.tones) ** 2))

    def expand(self, fit: Fit) -> Expansion:
        channel, z, presence = self.channel, self.sum_of(fit.waves), self.presence
        lower, upper = (edge.reshape(self.shape) for edge in (channel.lower, channel.upper))
        miss = channel.levels.reshape(self.shape) - z
        if channel.others:
            values, (m0, m1, m2, m3) = edge_moments(
                (lower - z) / fit.noise, (upper - z) / fit.noise, 4
            )
            weights, couplings, t_weights = np.maximum(m0**2 - m1, 0), m2 - m0 * m1, m1**2 - m3
        else:  # The samples are exact.
            m0, weights = miss / fit.noise, np.ones(self.shape)
            values, m1 = -(m0**2) / 2 - math.log(fit.noise), m0**2 - 1
            couplings, t_weights = -m0, m0**2 + 1
        # Beyond two bits the inner bins suffice, and a clipped sample may be far from its level.
        pull = self.pull * ((upper - lower < 1e17) | (channel.others < 4))
        return Expansion(
            np.sum(presence * (values - pull * miss**2 / 2)),
            presence * (m0 / fit.noise + pull * miss),
            presence * (weights / fit.noise**2 + pull),
            presence * couplings / fit.noise,
            -np.sum(presence * m1),
            np.sum(presence * t_weights),
        )

    def concentrated(self, fit: Fit) -> bool:
        """Tell whether only the samples near a threshold carry information."""
        return fit.expansion.effective_samples < _CONCENTRATED * self.seen

    def uneven(self, fit: Fit) -> bool:
        """Tell whether the weights differ so much that they may follow the tones."""
        return fit.expansion.effective_samples < _UNEVEN * self.seen

    def kept_share(self, fit: Fit) -> float:
        """Return the share of the information in plain values that the bins keep."""
        return min(float(fit.expansion.weights.sum()) * fit.noise**2 / self.seen, 1)

    def quadratic(self, fit: Fit) -> bool:
        """Tell whether the curvature holds over several deviations."""
        bearing = min(fit.expansion.effective_samples, 2 * self.kept_share(fit) * self.seen)
        return bearing > _SAMPLES_PER_UNKNOWN * fit.degrees_of_freedom

    def in_bins(self, difference: Array) -> Array:
        """Return the size of a difference of frequencies in bins, modulo 2 pi on a grid."""
        turns = difference / (2 * np.pi)
        if self.options.positions is None:
            turns = turns - np.rint(turns)
        return np.asarray(np.abs(turns) * self.sizes)

    @property
    def signs(self) -> list[int]:
        """In real samples, a frequency is its own negative too."""
        return [1, -1][: 3 - self.parts]

    def distance(self, a: Array, b: Array | float) -> float:
        """Return the distance of two frequencies in bins, on the axis where it is largest."""
        return min(float(self.in_bins(a - sign * b).max()) for sign in self.signs)

    def beyond_band(self, frequency: Array) -> float:
        """Return how many bins a frequency lies outside the band."""
        bands = self.options.band[: self.options.axes]
        if not any(bands):
            return 0
        low, high = np.array([band or (-np.pi, np.pi) for band in bands]).T
        away = [self.in_bins(sign * frequency - (low + high) / 2) for sign in self.signs]
        return max(float(np.min(np.max(away - (high - low) / 2 / self.bins, axis=1))), 0)
