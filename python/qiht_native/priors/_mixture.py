"""Fits a mixture of centred Gaussians to the patches of examples (Zoran and Weiss, 2011)."""

import numpy as np

from .._support.checks import Array

#: The length of a patch. It is a multiple of four, which the core relies on.
_WIDTH = 64
_MOST_COMPONENTS = 24
_MOST_PATCHES = 24_000
_ROUNDS = 15
#: The variance of the noise that is assumed when patches are assigned to components, relative to
#: the patches' power.
_NOISE = 3e-3
#: A patch with a smaller responsibility is left out of a component's covariance.
_NEGLIGIBLE = 1e-3


def fit_mixture(examples: Array) -> tuple[Array, Array, Array]:
    """Fit the mixture by expectation maximisation, and return ``(weights, variances, axes)``.

    For each component, `variances` has the eigenvalues of its covariance in descending order, and
    `axes` has the eigenvectors as rows.
    """
    patches = _patches(examples)
    count = int(np.clip(len(patches) // patches.shape[1], 1, _MOST_COMPONENTS))
    # To start, sort the patches by norm, and split them into groups with equal sums of norms.
    sizes = np.linalg.norm(patches, axis=1)
    order, labels = np.argsort(sizes, kind="stable"), np.empty(len(patches), int)
    labels[order] = np.minimum(np.cumsum(sizes[order]) / sizes.sum() * count, count - 1)
    shares = np.equal.outer(np.arange(count), labels).astype(float)
    for _ in range(_ROUNDS):
        shares = shares[shares.sum(axis=1) > 0.5]
        weights = shares.sum(axis=1)
        covariances = [
            (patches[s > _NEGLIGIBLE].T * s[s > _NEGLIGIBLE]) @ patches[s > _NEGLIGIBLE]
            for s in shares
        ]
        variances, axes = np.linalg.eigh(np.array(covariances) / weights[:, None, None])
        variances = np.maximum(variances, 0)
        for row, weight, own, turn in zip(shares, weights, variances + _NOISE, axes, strict=True):
            whitened = patches @ (turn / np.sqrt(own))
            row[:] = np.log(weight) - (np.sum(whitened**2, axis=1) + np.log(own).sum()) / 2
        shares = np.exp(np.maximum(shares - shares.max(axis=0), -100))
        shares /= shares.sum(axis=0)
    return weights / weights.sum(), variances[:, ::-1], axes[:, :, ::-1].transpose(0, 2, 1)


def _patches(examples: Array) -> Array:
    """Draw patches, remove their means, and scale each example's to a mean square of one."""
    width = min(_WIDTH, examples.shape[1] // 8 * 4)
    examples = examples[(examples != examples[:, :1]).any(axis=1)]
    if len(examples) == 0:
        raise ValueError("examples are all constant, so there is nothing to learn from them")
    windows = np.lib.stride_tricks.sliding_window_view(examples, width, axis=1)
    total = windows.shape[0] * windows.shape[1]
    # Steps of the golden ratio cover the examples evenly, and cannot lock on to a period in them.
    drawn = np.arange(min(total, _MOST_PATCHES))
    if total > _MOST_PATCHES:
        drawn = np.sort((drawn * (5**0.5 - 1) / 2 % 1 * total).astype(int))
    source, start = np.divmod(drawn, windows.shape[1])
    patches = windows[source, start] / np.abs(examples).max(axis=1)[source, None]
    patches -= patches.mean(axis=1, keepdims=True)
    powers = np.bincount(source, np.mean(patches**2, axis=1))[source] / np.bincount(source)[source]
    if not powers.any():
        raise ValueError("examples are constant nearly everywhere, so there is nothing to learn")
    return np.asarray(patches[powers > 0] / np.sqrt(powers[powers > 0, None]))
