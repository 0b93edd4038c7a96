"""The operator pair and the step that a thresholding solver runs with."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._support.checks import Array
from .._support.lazy import lazy
from ..operators._base import Kernel, Operator
from ..operators._internal import adjoint, forward, is_native, kernel
from .probing import probes


class Products:
    """Predict with `op`, and update with the adjoint of `adjoint_of`, if that is given."""

    def __init__(self, op: Operator, adjoint_of: Operator | None = None) -> None:
        self.op, self.adjoint_of = op, adjoint_of

    @property
    def kernel(self) -> Kernel:
        """The pair of products, for the core."""
        return self._native or kernel(self.op, self.adjoint_of)

    @lazy
    def _native(self) -> Kernel | None:
        """One that calls back is not kept, since it could make a cycle that Python cannot see."""
        native = is_native(self.op) and is_native(self.adjoint_of or self.op)
        return kernel(self.op, self.adjoint_of) if native else None


@dataclass(frozen=True)
class Plan:
    """Iterate on ``u = scales * x``, where None stands for ones."""

    products: Products
    scales: Array | None = None
    #: What the paper's bracket is multiplied by.
    gain: float = 1.0
    #: Thresholding makes steady progress, as it does on a Gaussian matrix.
    benign: bool = False
    #: The paper's step is known to be stable.
    stable: bool = False
    #: The step is `gain`, for any k.
    fixed: bool = False
    _steps: dict[int, float] = field(default_factory=dict)

    @lazy
    def has_weak_columns(self) -> bool:
        """Whether some columns were under a tenth as strong as most, before `scales`."""
        return self.scales is not None and 10 * self.scales.min() < np.quantile(self.scales, 0.75)

    def step(self, k: int) -> float:
        """Return the default step for `k` entries."""
        if k not in self._steps:
            step = self.gain * (1 if self.fixed else paper_bracket(self.products.op.shape[0], k))
            self._steps[k] = step if self.stable else _stable_step(self.products, step, k)
        return self._steps[k]


def paper_bracket(m: int, k: int) -> float:
    """Return the paper's ``1 - sqrt(2k/m)``, floored where it would reach zero."""
    return max(1 - math.sqrt(2 * k / m), 0.1)


def _stable_step(products: Products, step: float, k: int) -> float:
    """Lower a step that would amplify errors on the columns that the iteration tends to choose.

    Averages over all columns miss small groups of similar ones, such as neighbouring frequencies.
    Those are what a sparse signal's first update picks, so measure the gain on them.
    """
    op, other = products.op, products.adjoint_of or products.op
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
