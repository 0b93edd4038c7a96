"""Priors for samples: shrinkage in tight frames. Vectors have their parts along a last axis.

A coefficient with the energy e, in units of the noise, is multiplied by the shrinkage
``e^4 / (e^4 + T^4)``, where T is a threshold. In a spline frame, e is averaged over neighbouring
coefficients, and T is lower in a band with more signal.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._priors import Estimates, Prior

# Explained in cpp/qiht/priors/frames/spline_bands.hpp.
_LINEAR_THRESHOLD = 5.7
_CUBIC_THRESHOLD = 10

# Explained in cpp/qiht/priors/frames/spectra.hpp.
_SPECTRAL_THRESHOLD = 6

# Explained in cpp/qiht/priors/frames/frame.hpp.
_MOST = 1e4

# Explained in cpp/qiht/priors/waveform.hpp.
_CHOOSE_AGAIN = 2


class Spline(NamedTuple):
    """Framelets of a B-spline (Ron and Shen, 1997), undecimated, with mirrored ends."""

    filters: Array
    threshold: float


_ROOT2, _ROOT6 = math.sqrt(2), math.sqrt(6)
LINEAR = Spline(np.array([[1, 2, 1], [_ROOT2, 0, -_ROOT2], [-1, 2, -1]]) / 4, _LINEAR_THRESHOLD)
_CUBIC = [[1, 4, 6, 4, 1], [2, 4, 0, -4, -2], [_ROOT6, 0, -2 * _ROOT6, 0, _ROOT6]]
CUBIC = Spline(np.array([*_CUBIC, [2, -4, 0, 4, -2], [1, -4, 6, -4, 1]]) / 16, _CUBIC_THRESHOLD)
WINDOWS = (64, 256, 1024)


class ImagePrior(Prior):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        sigma = np.sqrt(variances[0])
        return _scaled(*in_splines(noisy[0] / sigma, self.shape, LINEAR), sigma)


class WaveformPrior(Prior):
    """Uses the frame of least risk by Stein's estimate, and chooses again as the variance falls."""

    def __init__(self) -> None:
        self.chosen_at, self.window = math.inf, 0

    def denoise(self, noisy: Array, variances: Array) -> Estimates:
        sigma, n = np.sqrt(variances[0]), noisy.shape[1]
        values = noisy[0] / sigma

        def shrunk(window: int) -> tuple[Array, Array]:
            if window:
                return in_spectra(values, window)
            return in_splines(values, (n,), CUBIC)

        def risk(window: int) -> float:
            clean, errors = shrunk(window)
            return float(np.mean((clean - values) ** 2) + 2 * errors.mean())

        if not variances[0] > self.chosen_at / _CHOOSE_AGAIN:
            self.window = min((window for window in (0, *WINDOWS) if window < 2 * n), key=risk)
            self.chosen_at = variances[0]
        return _scaled(*shrunk(self.window), sigma)


def _scaled(clean: Array, errors: Array, sigma: float) -> Estimates:
    return clean[None] * sigma, errors[None] * sigma**2 * clean.shape[1], errors.mean()[None]


def in_splines(noisy: Array, shape: tuple[int, ...], spline: Spline) -> tuple[Array, Array]:
    """Remove noise of variance one. Also return the errors, whose mean is the divergence."""
    order = (*np.argsort(shape, kind="stable"), len(shape))  # The longest axes are the last.
    values = noisy.reshape(*shape, -1).transpose(order)
    sizes, kept, divergence = values.shape[:-1], np.zeros(values.shape[:-1]), 0.0

    # With mirrored ends, a filter multiplies each cosine by its response, which gives its noise.
    angles = [np.pi * np.arange(min(size, 4096)) / min(size, 4096) for size in sizes]

    def level(x: Array, gap: int, lowpass: list[Array]) -> Array:
        nonlocal divergence
        axes = [axis for axis, size in enumerate(sizes) if size > (8 * gap if gap > 1 else 1)]
        share = math.prod(power.mean() for power in lowpass)
        if not axes or share < 1e-3:
            kept[...] += share
            divergence += share
            return x

        def split(x: Array, chosen: dict[int, int]) -> Array:
            if len(chosen) < len(axes):
                axis, total = axes[len(chosen)], np.zeros_like(x)
                for k, taps in enumerate(spline.filters):
                    band = split(_filtered(x, taps, gap, axis), {**chosen, axis: k})
                    total += _filtered(band, taps[::-1], gap, axis, (-1) ** k)
                return total
            powers = list(lowpass)
            for axis, k in chosen.items():
                response = np.polyval(spline.filters[k], np.exp(1j * gap * angles[axis]))
                powers[axis] = powers[axis] * np.abs(response) ** 2
            return shrink(x, powers, chosen) if any(chosen.values()) else level(x, 2 * gap, powers)

        def shrink(x: Array, powers: list[Array], chosen: dict[int, int]) -> Array:
            nonlocal divergence
            noise = math.prod(power.mean() for power in powers)
            # `pull` is half the derivative of the energy along the coefficient's own atom.
            energy, pull = np.mean(x**2, axis=-1) / noise, x / noise
            activity = max(np.minimum(energy, 4).mean() / 0.92, 1)  # One for pure noise.
            for axis in (axis for axis in axes if axis >= len(sizes) - 2):
                alike = np.average(np.cos(gap * angles[axis]), weights=powers[axis])
                energy = _filtered(energy, [1, 1, 1], gap, axis) / 3
                pull = _filtered(pull, [alike, 1, alike], gap, axis, (-1) ** chosen[axis]) / 3
            shrinkage = _shrinkage(energy * activity / spline.threshold)
            own = np.mean(x * pull, axis=-1) / (energy + 1e-20) / x.shape[-1]
            divergence += noise * np.mean(shrinkage + 8 * shrinkage * (1 - shrinkage) * own)
            kept[...] += noise * shrinkage
            return np.asarray(x * shrinkage[..., None])

        return split(x, {})

    clean = level(values, 1, [np.ones_like(angle) for angle in angles])
    # Half of the error is where coefficients were kept; what was removed may have been anywhere.
    errors = max(divergence, 1e-4) * (1 + kept / kept.mean()) / 2
    back = np.argsort(order)
    return clean.transpose(back).reshape(noisy.shape), errors.transpose(back[:-1]).ravel()


def in_spectra(noisy: Array, width: int) -> tuple[Array, Array]:
    """Like `in_splines`, but in short-time spectra, with four sine windows over each sample."""
    (n, parts), hop = noisy.shape, width // 4
    mean = noisy.mean(axis=0)
    places = np.arange(-3 * hop, n, hop)[:, None] + np.arange(width)
    windows = np.sin(np.pi * (np.arange(width) + 0.5) / width) * ((places >= 0) & (places < n))
    places, noise = places % n, np.sum(windows**2, axis=1, keepdims=True)
    spectra = np.fft.fft(windows * ((noisy - mean) @ [1, 1j][:parts])[places])
    energy = np.abs(spectra) ** 2 / (noise * parts)
    shrinkage = _shrinkage(energy / _SPECTRAL_THRESHOLD)
    derivatives = shrinkage + 4 * shrinkage * (1 - shrinkage)
    divergence = (1 + np.sum(noise * derivatives) / (2 * width)) / n
    clean = np.zeros(n, complex)
    np.add.at(clean, places, windows * np.fft.ifft(shrinkage * spectra) / 2)
    return np.stack([clean.real, clean.imag][:parts], axis=1) + mean, np.full(n, divergence)


def _shrinkage(ratio: Array) -> Array:
    power = np.clip(ratio, 1e-3, _MOST) ** 4
    return np.asarray(power / (1 + power))


def _filtered(x: Array, taps: Array | list[float], gap: int, axis: int, parity: int = 1) -> Array:
    """Correlate with taps `gap` apart. Beyond an end is the mirror image times `parity`."""
    x = np.moveaxis(x, axis, 0)
    around = np.concatenate([parity * x[::-1], x, parity * x[::-1]])
    starts = len(x) + gap * (np.arange(len(taps)) - len(taps) // 2)
    total = np.zeros_like(x)
    for tap, start in zip(taps, starts, strict=True):
        total += tap * around[start : start + len(x)]
    return np.moveaxis(total, 0, axis)
