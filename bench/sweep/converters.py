"""Analogue-to-digital converters, each set up for the values that it is about to see."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import qiht_native as qn


@dataclass(frozen=True)
class Converter:
    design: Callable[[np.ndarray], qn.Quantizer]
    noise: float  #: Ahead of the quantizer, over the standard deviation of the values.

    def convert(self, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, qn.Quantizer]:
        """Return the levels of `z`, and the quantizer. It serves every signal and both parts."""
        parts = np.ascontiguousarray(z).view(float)
        noisy = rng.normal(parts, self.noise * parts.std())
        quantizer = self.design(noisy.ravel())
        return quantizer(noisy.view(z.dtype)), quantizer


def mapped(unit: qn.Quantizer, curve: Callable[[np.ndarray], np.ndarray]) -> qn.Quantizer:
    return qn.Quantizer(curve(unit.thresholds), curve(unit.levels))


def uniform(bits: int, low: float, high: float) -> qn.Quantizer:
    return mapped(qn.Quantizer.uniform(bits, 2.0**-bits), lambda u: low + (high - low) * (u + 0.5))


def gain_control(values: np.ndarray) -> qn.Quantizer:
    """Two bits, which would be optimal if the values were Gaussian."""
    return mapped(qn.Quantizer.lloyd_max(2), lambda u: values.mean() + values.std() * u)


def mu_law(values: np.ndarray) -> qn.Quantizer:
    """Eight bits, as in a telephone: the bins widen away from the median."""
    middle = np.median(values)
    peak = np.abs(values - middle).max()
    unit = qn.Quantizer.uniform(8, 2 / 256)
    return mapped(unit, lambda u: middle + peak * np.sign(u) * (256 ** np.abs(u) - 1) / 255)


def with_headroom(values: np.ndarray) -> qn.Quantizer:
    """Twelve bits, of whose range the values fill the middle half."""
    margin = np.ptp(values) / 2
    return uniform(12, values.min() - margin, values.max() + margin)


CONVERTERS = {
    "2 AGC": Converter(gain_control, 0.05),
    "3 fitted": Converter(lambda values: qn.Quantizer.fit(values, 3), 0.03),
    "4 full": Converter(lambda values: uniform(4, values.min(), values.max()), 0),
    "6 clipped": Converter(lambda values: uniform(6, *np.quantile(values, [0.015, 0.985])), 0.01),
    "8 mu-law": Converter(mu_law, 0.02),
    "12 headroom": Converter(with_headroom, 0.002),
}
