"""One trial of the study: a new matrix and signal, and the SNR of each method on them."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from .._metrics import snr
from .._quantizer import Quantizer
from .._result import AccuracyWarning, ConvergenceWarning
from .._signals import sparse_signals
from .._solvers.bpdn import bpdn
from .._solvers.thresholding import iht, qiht, single_threshold
from ..operators._convert import prepare

#: The paper's signals have N entries, of which K are not zero.
N = 1024
K = 16


def run_trials(
    bits: int, budget: int, methods: Sequence[str], trials: int, seed: int
) -> list[list[float]]:
    """Return the SNR of each method in each trial. A trial depends on nothing but its own seed."""
    m, quantizer = budget // bits, Quantizer.lloyd_max(bits)
    # The paper's step size, with a floor because its formula is not positive for m <= 2 K.
    step = max(1 - math.sqrt(2 * K / m), 0.1) / m
    table: list[list[float]] = [[] for _ in methods]
    for trial in range(trials):
        rng = np.random.default_rng([seed, bits, budget, trial])
        matrix, x = rng.standard_normal((m, N)), sparse_signals(N, K, seed=rng)
        op, z = prepare(matrix, borrow=True), matrix[:, x != 0] @ x[x != 0]
        y = quantizer(z)
        for method, row in zip(methods, table, strict=True):
            # With the paper's step IHT sometimes diverges, and small budgets fail. The study
            # measures these failures, so they need no warning.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", AccuracyWarning)
                if method == "qiht":
                    result = qiht(op, y, K, quantizer, step=step)
                elif method == "iht":
                    result = iht(op, y, K, step=step)
                elif method == "bpdn":
                    result = bpdn(op, y, np.linalg.norm(y - z))
                else:
                    result = single_threshold(op, y, K)
            row.append(float(snr(x, result.x)))
    return table
