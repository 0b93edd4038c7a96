"""Sensing operators and sparsity bases.

The seeded operators map a unit-norm signal to measurements of unit variance, and a seed gives the
same operator in every release. The bases are orthonormal, and map coefficients to a flattened
signal, so a signal that is sparse in a basis is sensed by ``sensing @ basis``. The others
describe an instrument from its parts: masks, gains, blurs, stacks and Kronecker products.
"""

from . import _algebra  # noqa: F401 - It gives operators their `@`, `*` and `.H`.
from ._base import Operator
from ._convert import dot_test
from ._convolution import convolution
from ._diagonal import diagonal, select
from ._identity import identity
from ._kronecker import kron
from ._seeded import dct, gaussian, hadamard, rademacher, sparse_binary
from ._stacks import hstack, vstack
from ._transforms import cosine, fourier, wavelet
from ._walsh import walsh

__all__ = [
    "Operator",
    "convolution",
    "cosine",
    "dct",
    "diagonal",
    "dot_test",
    "fourier",
    "gaussian",
    "hadamard",
    "hstack",
    "identity",
    "kron",
    "rademacher",
    "select",
    "sparse_binary",
    "vstack",
    "walsh",
    "wavelet",
]
