"""Signals and noises for the tests of `tones`, from formulas alone."""

import numpy as np
from scipy.signal import butter, firwin, lfilter

from helpers import normal
from qiht_native import Quantizer

#: The coefficients (b, a) of the filters that colour the noise.
FILTERS = {
    "white": ([1], [1]),
    "red": ([1], [1, -0.9]),
    "blue": ([1, -0.8], [1]),
    "resonant": ([1], [1, -0.9, 0.72]),
    "receiver": (firwin(63, 0.6), [1]),
    "butterworth": butter(4, 0.3),
}


def noise_of(name, shape, dtype, seed=0):
    """Return noise that is coloured along the last axis, with unit variance in each part."""
    white = normal(np.random.default_rng(seed), (*shape[:-1], shape[-1] + 200), dtype)
    z = lfilter(*FILTERS[name], white)[..., 200:]
    return z / z.real.std()


def converted(z, bits):
    """Return the levels of a converter that suits z, and its quantizer."""
    quantizer = bits and Quantizer.uniform(bits, scale=z.real.std())
    return quantizer(z) if bits else z, quantizer


def tones_at(frequencies, times, seed=0, sizes=1):
    """Return, for each row of frequencies, the sum of its tones with random phases."""
    phases = np.random.default_rng(seed).random((*np.shape(frequencies), 1))
    turns = np.multiply.outer(frequencies, times) + phases
    return np.sum(np.reshape(sizes, (-1, 1)) * np.exp(2j * np.pi * turns), axis=-2)


def sources_at(degrees, places, snapshots, trials, noise, seed=0):
    """Return snapshots of independent sources, at antennas whose places are in half wavelengths."""
    rng = np.random.default_rng(seed)
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), places))
    z = normal(rng, (trials, snapshots, len(degrees)), complex) / 2**0.5 @ steering
    return z + noise * normal(rng, z.shape, complex)


def is_right(found, frequencies, within):
    """Tell for each signal whether it has exactly these frequencies."""
    wanted = np.sort(np.broadcast_to(frequencies, (len(found.count), np.shape(frequencies)[-1])))
    return np.array(
        [
            count == len(true) and np.all(np.abs(np.sort(own[:count]) - true) < within)
            for count, own, true in zip(found.count, found.frequencies, wanted, strict=True)
        ]
    )
