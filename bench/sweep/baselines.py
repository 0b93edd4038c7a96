"""Textbook methods in NumPy and SciPy, which take the levels as plain numbers.

Each yields its estimates along the whole path of its parameter, and the scoring picks the best by
the truth. No user could tune them so well. Like `recover`, they know only the kind of signal.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pywt
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import aslinearoperator

Path = Iterator[np.ndarray]


def tikhonov(A: np.ndarray, y: np.ndarray, order: int) -> Path:
    """Minimise ``|y - A x|**2 + weight * |D x|**2``, where D takes differences of this order."""
    D = np.diff(np.eye(A.shape[1]), order, axis=0)
    gram = A.conj().T @ A
    gram_scale = gram.diagonal().real.mean()
    # One basis makes both terms diagonal: the first is `seen`, and the second 1 - `seen`.
    seen, basis = linalg.eigh(gram, gram + gram_scale * D.T @ D)
    seen, projections = seen.clip(0, 1), y @ (A @ basis).conj()
    for weight in np.geomspace(1e-8, 1e4, 25):
        yield (projections / (seen + weight * (1 - seen))) @ basis.T


def lasso(A: np.ndarray, y: np.ndarray) -> Path:
    """Minimise ``|y - A x|**2 / 2 + weight * |x|_1`` by ADMM, and refit each support too."""
    gram, correlations = A.conj().T @ A, y @ A.conj()
    curvatures, axes = linalg.eigh(gram)
    x, dual = np.zeros_like(correlations), np.zeros_like(correlations)
    for share in np.geomspace(0.5, 1e-4, 16):
        weight = share * np.abs(correlations).max(axis=1, keepdims=True)
        rho = curvatures.mean() * math.sqrt(share)
        inverse = ((axes / (curvatures + rho)) @ axes.conj().T).T
        for _ in range(40):
            fitted = (correlations + rho * x - dual) @ inverse
            unshrunk = fitted + dual / rho
            x = unshrunk * (1 - weight / np.maximum(rho * np.abs(unshrunk), weight))
            dual += rho * (fitted - x)
        yield x
        refitted = x.copy()
        for row, target in zip(refitted, y, strict=True):
            if 0 < len(support := np.flatnonzero(row)) <= len(A) // 2:
                row[support] = linalg.lstsq(A[:, support], target, lapack_driver="gelsy")[0]
        yield refitted


def orthogonal_matching_pursuit(A: np.ndarray, y: np.ndarray) -> Path:
    """Add the column that is most like the residual, and fit all chosen columns again."""
    gram = A.conj().T @ A
    norms, correlations = np.sqrt(gram.diagonal().real), y @ A.conj()
    x, chosen = np.zeros_like(correlations), np.empty((len(y), 0), int)
    for count in range(1, min(A.shape) // 3):
        likeness = np.abs(correlations - x @ gram.T) / norms
        np.put_along_axis(likeness, chosen, -1, axis=1)
        chosen = np.column_stack([chosen, likeness.argmax(axis=1)])
        blocks = gram[chosen[:, :, None], chosen[:, None]] + 1e-12 * norms.max() ** 2 * np.eye(
            count
        )
        values = np.linalg.solve(blocks, np.take_along_axis(correlations, chosen, 1)[..., None])
        x = np.zeros_like(x)
        np.put_along_axis(x, chosen, values[..., 0], axis=1)
        yield x


def for_sparse(A: np.ndarray, y: np.ndarray) -> Path:
    yield from tikhonov(A, y, 0)
    yield from lasso(A, y)
    yield from orthogonal_matching_pursuit(A, y)


def for_waveform(A: np.ndarray, y: np.ndarray) -> Path:
    """Try three kinds of smoothness, and sparsity in cosines and in wavelets."""
    for order in range(3):
        yield from tikhonov(A, y, order)
    eye = np.eye(A.shape[1])
    wavelets = np.hstack(pywt.wavedec(eye, "db4", "periodization", level=4))
    for basis in fft.dct(eye, norm="ortho"), wavelets:
        for coefficients in lasso(A @ basis, y):
            yield coefficients @ basis.T


def for_picture(A: Any, y: np.ndarray) -> Path:
    """Penalise the squared gradient, and then the total variation, of one square picture.

    Total variation is minimised by lagged diffusivity: a squared penalty, in which each pixel is
    weighted by the inverse of its gradient in the estimate before.
    """
    A, n = aslinearoperator(A), A.shape[1]
    side = math.isqrt(n)
    step = sparse.diags([np.r_[-np.ones(side - 1), 0], np.ones(side - 1)], [0, 1])
    eye = sparse.identity(side)
    D = sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)], "csr")
    D_transposed, back_projection = D.T.tocsr(), A.rmatvec(y[0]).real

    def descend(x: np.ndarray, weights: np.ndarray | float, steps: int) -> np.ndarray:
        """Take steps of conjugate gradients on the normal equations."""

        def normal(v: np.ndarray) -> np.ndarray:
            return A.rmatvec(A.matvec(v)).real + D_transposed @ (weights * (D @ v))

        direction = residual = back_projection - normal(x)
        for _ in range(steps):
            if (energy := residual @ residual) <= 1e-24 * (back_projection @ back_projection):
                break
            image = normal(direction)
            length = energy / (direction @ image)
            x, residual = x + length * direction, residual - length * image
            direction = residual + (residual @ residual) / energy * direction
        return x

    probe = np.random.default_rng(0).choice([-1.0, 1.0], n)
    gram_scale = np.linalg.norm(A.matvec(probe)) ** 2 / n
    x = np.zeros(n)
    for weight in gram_scale * np.geomspace(10, 1e-5, 10):
        x = descend(x, weight, side // 2)
        yield x[None]
    x = descend(x, gram_scale, side)
    for weight in gram_scale * np.geomspace(0.2, 1e-5, 10):
        for _ in range(5):
            slopes = np.hypot(*(D @ x).reshape(2, n))
            x = descend(x, np.tile(weight / np.hypot(slopes, 0.003), 2), side // 3)
            yield x[None]


def estimates(kind: str, A: Any, y: np.ndarray, row_gains: np.ndarray | None) -> Path:
    method = {"sparse": for_sparse, "waveform": for_waveform, "picture": for_picture}[kind]
    yield from method(A, y)
    if row_gains is not None:
        yield from method(aslinearoperator(sparse.diags(1 / row_gains)) @ A, y / row_gains)
