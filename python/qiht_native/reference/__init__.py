"""The mathematics in plain NumPy, one signal at a time, written to be read.

Each function is the twin of the native one of the same name, and takes the same arguments;
``threads`` and ``progress`` have no effect. The twins share the checking of arguments and the
choice of the default step with the native solvers, and none of their arithmetic.
"""

from ._kernels import consistency_cost, decode, encode, hard_threshold, quantize
from ._recover import recover
from ._thresholding import biht, iht, qiht, single_threshold
from ._tones import tones

__all__ = [
    "biht",
    "consistency_cost",
    "decode",
    "encode",
    "hard_threshold",
    "iht",
    "qiht",
    "quantize",
    "recover",
    "single_threshold",
    "tones",
]
