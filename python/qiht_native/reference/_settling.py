"""Ends a run that cannot become consistent: the step falls, and the iterates are averaged."""

import numpy as np

from .._support.checks import Array
from .._support.parts import split_parts
from ._plan import Schedule

# Explained in cpp/qiht/thresholding/settling.hpp.
_SEARCH_FROM = 40
_SAWTOOTH = (1.6, 1.3, 1.0, 0.7, 0.4)
_HOLD = 20
_UNBOOSTED = 3
_NEARLY = 100
_LAST_FACTOR = 0.2
_PROGRESS = 0.9999
_HIGH_PLATEAU = 0.08
_PATIENCE_AT_PLATEAU = 3
_MOST_PATIENCE = 60
_DESCENT = 4
_DECAY = 0.88
_DRIFTED = 1.5


class Settling:
    """Varies the default step of one signal as its run goes on."""

    best: Array
    #: The least loss when the step began to fall, or zero before that.
    plateau: float
    #: The factor by which the step has fallen since.
    fall: float
    #: The weighted sum of the iterates since, and the sum of the weights.
    total: Array
    weight: float
    #: The best iterate is nearly consistent.
    nearly = False

    def __init__(self, options: Schedule) -> None:
        self.options, self.count, self.least_loss, self.patience = options, 0, 0.0, 0.0
        self.drifts = options.search
        #: The least cost, and how many of the last iterates each lowered it.
        self.least_cost, self.records = np.inf, 0
        self._wander()

    @property
    def settled(self) -> bool:
        return self.fall < _LAST_FACTOR

    def factor(self) -> float:
        """Return what the step is multiplied by."""
        if self.options.search and not self.plateau and self.count >= _SEARCH_FROM:
            return _SAWTOOTH[self.count // _HOLD % len(_SAWTOOTH)]
        return self.fall * (1 if self.count < _UNBOOSTED or self.nearly else self.options.boost)

    def observe(self, x: Array, residual: Array, loss: float, cost: float) -> None:
        """Take an iterate, its residual, the residual's norm, and the smooth cost or infinity."""
        self.count, self.goes_back = self.count + 1, False
        self.records = self.records + 1 if cost < self.least_cost else 0
        self.least_cost = min(self.least_cost, cost)
        if loss < _PROGRESS * self.least_loss or self.count == 1:
            self.best, self.least_loss = x, loss
            # With few mismatches, a long run at a constant step may still become consistent.
            few = _HIGH_PLATEAU * len(residual) / int(np.count_nonzero(residual))
            parts = split_parts(residual)
            self.nearly = bool(_NEARLY * np.count_nonzero(parts) < parts.size)
            self.patience = max(
                self.options.patience, min(_PATIENCE_AT_PLATEAU * few * few, _MOST_PATIENCE)
            )
            if 2 * loss < self.plateau:
                self._wander()
        elif self.records >= _DESCENT:  # The cost is still falling, so this is no stall.
            self.patience = max(self.patience, self.options.patience)
        elif self.plateau:
            self.fall *= _DECAY
        else:
            self.patience -= 1
            if self.patience <= 0:
                self.plateau = self.least_loss
                self.goes_back = self.drifts or loss > _DRIFTED * self.least_loss
        if self.plateau and not self.goes_back:
            self.total, self.weight = self.total + self.fall * x, self.weight + self.fall

    def steer(self, update: Array) -> Array:
        """Replace the next iterate: by the best if the run has drifted, or at last by the mean."""
        if self.settled:
            return (self.total / self.weight).astype(update.dtype)
        return self.best if self.goes_back else update

    def _wander(self) -> None:
        self.plateau, self.fall, self.goes_back = 0.0, 1.0, False
        self.total, self.weight = np.zeros(1), 0.0
