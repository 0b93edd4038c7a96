"""Ends a run that cannot become consistent: the step falls, and the iterates are averaged."""

import numpy as np

from .._support.checks import Array
from .._support.parts import split_parts
from ._plan import Schedule


class Settling:
    """The course of one signal's default step."""

    best: Array
    #: The best loss when the step began to fall, how far it has, and the sums for the mean.
    plateau: float
    fall: float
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
        return self.fall < 0.2

    def factor(self) -> float:
        """Return what the step is multiplied by."""
        if self.options.search and not self.plateau and self.count >= 40:
            return (1.6, 1.3, 1.0, 0.7, 0.4)[self.count // 20 % 5]
        return self.fall * (1 if self.count < 3 or self.nearly else self.options.boost)

    def observe(self, x: Array, residual: Array, loss: float, cost: float) -> None:
        """Take an iterate, its residual, the norm of that, and its cost if that is smooth."""
        self.count, self.goes_back = self.count + 1, False
        self.records = self.records + 1 if cost < self.least_cost else 0
        self.least_cost = min(self.least_cost, cost)
        if loss < 0.9999 * self.least_loss or self.count == 1:
            self.best, self.least_loss = x, loss
            # With few mismatches, a long wander may still end in a consistent point.
            few = 0.08 * len(residual) / int(np.count_nonzero(residual))
            parts = split_parts(residual)
            self.nearly = bool(100 * np.count_nonzero(parts) < parts.size)
            self.patience = max(self.options.patience, min(3 * few * few, 60))
            if 2 * loss < self.plateau:
                self._wander()
        elif self.records >= 4:  # A descent is no stall, however slow.
            self.patience = max(self.patience, self.options.patience)
        elif self.plateau:
            self.fall *= 0.88
        else:
            self.patience -= 1
            if self.patience <= 0:
                self.plateau = self.least_loss
                self.goes_back = self.drifts or loss > 1.5 * self.least_loss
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
