"""What the instruments measure. Each function returns one signal in each row."""

import numpy as np
import pywt
import skimage.transform
from numpy.random import Generator
from scipy.signal import lfilter


def spikes(rng: Generator, count: int, n: int, k: int) -> np.ndarray:
    """Return k entries in each row that are positive and span 14 dB, among zeros."""
    heights = np.zeros((count, n))
    heights[:, :k] = 5 ** -rng.random((count, k))
    return rng.permuted(heights, axis=1)


def signed_spikes(rng: Generator, count: int, n: int, k: int) -> np.ndarray:
    return spikes(rng, count, n, k) * rng.choice([-1, 1], (count, n))


def complex_spikes(rng: Generator, count: int, n: int, k: int) -> np.ndarray:
    return spikes(rng, count, n, k) * np.exp(2j * np.pi * rng.random((count, n)))


def heartbeats(rng: Generator, count: int, n: int) -> np.ndarray:
    """Return stretches of PyWavelets' ECG. Each holds an R peak, and keeps its baseline."""
    record = pywt.data.ecg() / 100
    windows = np.lib.stride_tricks.sliding_window_view(record, n)
    return rng.choice(windows[windows.max(axis=1) > 0.8 * record.max()], count)


def vowels(rng: Generator, count: int, n: int) -> np.ndarray:
    """Return voiced speech at 8 kHz: a train of glottal pulses through three resonances."""
    rows = []
    for _ in range(count):
        pulses = np.diff(np.floor(np.arange(2 * n + 1) * rng.uniform(100, 220) / 8000))
        sound = lfilter([1, -1], [1, -1.8, 0.81], pulses + 0.005 * rng.standard_normal(2 * n))
        for formant in rng.uniform([300, 1000, 2300], [800, 2000, 3000]):
            pole = 0.96 * np.exp(2j * np.pi * formant / 8000)
            sound = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], sound)
        rows.append(sound[n:] / sound[n:].std())
    return np.array(rows)


def vibrations(rng: Generator, count: int, n: int) -> np.ndarray:
    """Return a machine with a worn bearing: harmonics of its shaft, and knocks that ring."""
    t, rows = np.arange(n), []
    for _ in range(count):
        shaft, period = rng.uniform(0.015, 0.03), rng.uniform(60, 110)
        hum = sum(np.cos(2 * np.pi * (h * shaft * t + rng.random())) / h for h in (1, 2, 3))
        since_knock = (t + period * rng.random()) % period
        rows.append(hum + np.exp(-since_knock / 9) * np.sin(1.3 * since_knock))
    return np.array(rows)


def tones(rng: Generator, count: int, n: int) -> np.ndarray:
    """Return three steady tones of unequal strength, between the bins of the DFT."""
    frequency, phase = rng.uniform(0.02, 0.35, (count, 3, 1)), rng.random((count, 3, 1))
    return np.array([1, 0.3, 0.1]) @ np.cos(2 * np.pi * (frequency * np.arange(n) + phase))


def temperatures(rng: Generator, count: int, n: int) -> np.ndarray:
    """Return degrees Celsius: a slow drift far from zero, with a few steps."""
    drift = lfilter([1], [1, -1.9, 0.9025], 0.01 * rng.standard_normal((count, n)))
    return 21 + drift + 2 * signed_spikes(rng, count, n, 4).cumsum(axis=1)


def picture(rng: Generator, pixels: np.ndarray, side: int) -> np.ndarray:
    """Return a random square of a picture, in grey, shrunk to `side` and scaled to a peak of 1."""
    grey = np.atleast_3d(pixels).mean(axis=2)
    crop = int(0.9 * min(grey.shape))
    top, left = rng.integers(np.array(grey.shape) - crop)
    square = grey[top : top + crop, left : left + crop]
    shrunk = skimage.transform.resize(square, (side, side), anti_aliasing=True)
    return shrunk.reshape(1, -1) / shrunk.max()
