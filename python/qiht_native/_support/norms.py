"""Euclidean norms that neither overflow nor underflow."""

import numpy as np

from .checks import Array


def norms(x: Array) -> Array:
    """Return the norm of each vector along the last axis, keeping that axis."""
    magnitudes = np.abs(x)
    peak = magnitudes.max(axis=-1, keepdims=True, initial=0)
    scaled = magnitudes / np.where(peak > 0, peak, 1)
    return np.asarray(peak * np.linalg.norm(scaled, axis=-1, keepdims=True))


def normalised(x: Array) -> Array:
    """Scale each vector along the last axis to unit norm; zero stays zero."""
    peak = np.abs(x).max(axis=-1, keepdims=True, initial=0)
    scaled = x / np.maximum(peak, np.finfo(x.dtype).tiny)
    size = np.linalg.norm(scaled, axis=-1, keepdims=True)
    return np.asarray(scaled / np.where(size > 0, size, 1))
