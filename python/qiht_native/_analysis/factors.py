"""Factorises matrices for the core, which has no eigensolver, with NumPy's LAPACK."""

import numpy as np

from .._support.checks import Array
from .._support.machine import require_memory
from .._support.parts import join_parts, split_parts

#: About this many arrays as large as the matrix exist at once, here and in the core.
_COPIES = 8


def factorise(parts: Array) -> tuple[Array, Array, Array]:
    """Factor ``B = U S V^H`` through its smaller Gram matrix, which is faster than an SVD.

    Return ``S**2``, and then ``U^H`` and ``S V^H`` if B is wide, or ``S U^H`` and ``V^H`` if it is
    tall. All three matrices have a last axis of parts.
    """
    matrix = join_parts(parts)
    require_memory(_COPIES * matrix.nbytes, f"the factors of a matrix of shape {matrix.shape}")
    tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.conj().T if tall else matrix
    square = np.ascontiguousarray(np.linalg.eigh(wide @ wide.conj().T)[1].conj().T)
    oblong = split_parts(square @ wide)
    # The Gram matrix's small eigenvalues are lost in rounding, so use the factor's squared norms.
    eigenvalues = np.einsum("ijp,ijp->i", oblong, oblong)
    left, right = (oblong, split_parts(square)) if tall else (split_parts(square), oblong)
    return eigenvalues, left, right
