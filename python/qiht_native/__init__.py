"""Reconstruction of sparse signals from coarsely quantized measurements.

Signals lie along the last axis of every array. ``recover`` finds sparse signals, waveforms and
pictures, ``tones`` finds sinusoids, and ``qiht`` is the paper's method.
"""

from . import dask, experiments, io, operators, priors, reference, theory
from ._info import __version__, build_info
from ._metrics import consistency_cost, hamming_distance, snr
from ._packing import pack_codes, unpack_codes
from ._problem.found import Tones
from ._quantizer import Quantizer
from ._result import AccuracyWarning, ConvergenceWarning, History, Result, Status
from ._signals import hard_threshold, sparse_signals
from ._solvers.bpdn import bpdn
from ._solvers.recover import recover
from ._solvers.thresholding import biht, iht, qiht, single_threshold
from ._solvers.tones import tones
from ._stream import solve_stream
from .operators._convert import as_operator

__all__ = [
    "AccuracyWarning",
    "ConvergenceWarning",
    "History",
    "Quantizer",
    "Result",
    "Status",
    "Tones",
    "__version__",
    "as_operator",
    "biht",
    "bpdn",
    "build_info",
    "consistency_cost",
    "dask",
    "experiments",
    "hamming_distance",
    "hard_threshold",
    "iht",
    "io",
    "operators",
    "pack_codes",
    "priors",
    "qiht",
    "recover",
    "reference",
    "single_threshold",
    "snr",
    "solve_stream",
    "sparse_signals",
    "theory",
    "tones",
    "unpack_codes",
]
