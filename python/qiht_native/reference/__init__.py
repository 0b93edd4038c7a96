"""The mathematics in plain NumPy, one signal at a time, written to be read.

Each function takes the same arguments as the native one of the same name; ``threads`` and
``progress`` have no effect. They share the checking of arguments and the choice of the default
step with the native solvers, and none of their arithmetic. All but `recover` are twins: they take
the same steps as the native function. `recover` states the method with dense matrices, for signals
of moderate length.

A tuning constant has the name that it has in C++, where its reason is given: ``_MOST_FLIPS`` is
``kMostFlips``. Where one module has two of the same name, a prefix tells them apart.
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
