"""The operator pair and the step that a thresholding solver runs with."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Operator
from ..operators._internal import adjoint, callback_kernel, forward, kernel
from .probing import probes

if TYPE_CHECKING:
    from .._support.core_types import _Operator


class Plan:
    """Iterate on ``u = scales * x``: predict with `op`, and update with `adjoint_of`'s adjoint.

    None stands for `op` itself, and for scales of one.
    """

    def __init__(
        self, op: Operator, adjoint_of: Operator | None = None, scales: Array | None = None
    ) -> None:
        self.op, self.adjoint_of, self.scales = op, adjoint_of, scales

    @property
    def kernel(self) -> "_Operator":
        """The pair of products, for the core."""
        return self._native or callback_kernel(self.op, self.adjoint_of)

    @lazy
    def _native(self) -> "_Operator | None":
        return kernel(self.op, self.adjoint_of)


def paper_bracket(m: int, k: int) -> float:
    """Return the paper's ``1 - sqrt(2k/m)``, floored where it would reach zero."""
    return max(1 - math.sqrt(2 * k / m), 0.1)


def stable_step(plan: Plan, step: float, k: int) -> float:
    """Lower a step that would amplify errors on the columns that the iteration tends to choose.

    Averages over all columns miss small groups of similar ones, such as neighbouring frequencies.
    Those are what a sparse signal's first update picks, so measure the gain on them.
    """
    op, other = plan.op, plan.adjoint_of or plan.op
    n = op.shape[1]

    def update(x: Array) -> Array:
        return adjoint(other, forward(op, x)) * step

    x = next(probes(op, 1, n))
    x[:, np.random.default_rng(0).permutation(n)[k:]] = 0
    x = update(x)
    chosen = np.zeros(n, bool)
    chosen[np.argsort(-np.abs(x[0]), kind="stable")[: 2 * k]] = True
    gain = 0.0
    for _ in range(6):
        x = x * chosen
        if not (size := np.linalg.norm(x)) > 0:
            break
        x = update(x / size)
        gain = float(np.linalg.norm(x * chosen))
    return step if gain < 1.8 else step * 1.3 / gain
