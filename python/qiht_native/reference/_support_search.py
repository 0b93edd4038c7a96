"""The posterior of a sparse signal behind any operator, by a search for its support.

Gaussian sites stand in for the bins, with the weights W and the targets t. A support S, whose
entries have the prior variances V, then has the evidence

    p(t | S) = N(t; 0, W^-1 + A_S V A_S^H)        (Tipping and Faul, 2003).

In each round, entries are added, dropped and swapped while p(t | S) p(S) rises. Then `_sites` fits
the sites to the new posterior. The answer is accepted if a few entries are well clear of the noise.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._model import Estimate, Model, is_spread, mean
from ._sites import Sites

# Explained in cpp/qiht/support_search/solver.hpp.
_MOST_ROUNDS = 30
_OF_MATRIX = 4
_FEW_ENTRIES = 8
_UPDATES_PER_ROUND = 10
_MARGINAL = 4
_MOST_LOAD_TIMES_ERROR = 0.012
_MOST_ENTRIES_PER_MEASUREMENT = 1 / 3
_MOST_MARGINAL = 0.4

# Explained in cpp/qiht/support_search/moves.hpp.
_MOST_SWEEPS = 4
_PARSIMONY = 0.5
_OVER_GEOMETRIC_MEAN = 2

#: The prior variance of each entry of a support, by its column.
Support = dict[int, float]

_MOST_ENTRIES = 128


class Regression:
    """The sites as ``t = B x + N(0, I)``, where B is complex if x is."""

    def __init__(self, model: Model, sites: Sites, odds: Array, slab: float) -> None:
        targets, weights = sites.targets, sites.weights
        self.parts, self.nonnegative = model.parts, model.options.nonnegative
        self.B = _joined(model.whiten(model.A[:, :: self.parts], weights).T, self.parts).T
        self.matched = _joined(model.whiten(targets, weights), self.parts) @ self.B.conj()
        self.energies = np.sum(np.abs(self.B) ** 2, axis=0) + 1e-30
        self.gram: dict[int, Array] = {}
        self.log_odds, self.slab = np.log(odds), slab

    def posterior(self, support: Support) -> tuple[Array, Array, Array]:
        """Return the rows G of B^H B, the covariance (G_S + 1 / v)^-1, and the mean."""
        for j in support.keys() - self.gram.keys():
            self.gram[j] = self.B[:, j].conj() @ self.B
        S = list(support)
        G = np.reshape([self.gram[j] for j in S], (len(S), len(self.energies)))
        precisions = 1 / np.array([*support.values()]) + 1e-14 * self.energies[S]
        covariance = np.linalg.inv(G[:, S] + np.diag(precisions))
        return G, covariance, covariance @ self.matched[S]

    def candidates(self, support: Support) -> tuple[Array, Array, Array, Array]:
        """For each column that could join, return the rise of the log-evidence, v, s and q.

        With C the covariance of t, a column b has s = b^H C^-1 b and q = b^H C^-1 t. With p parts
        of prior variance v, it adds (|q|^2 v / (1 + s v) - p log(1 + s v)) / 2. A large entry may
        have a v above the slab's, at the price log(v / slab) / 2.
        """
        (G, covariance, means), p = self.posterior(support), self.parts
        s = self.energies - np.sum(G.conj() * (covariance @ G), axis=0).real
        s, q = np.maximum(s, 1e-12 * self.energies), self.matched - means @ G.conj()
        v = np.maximum((np.abs(q) ** 2 - p * s) / ((p + 1) * s**2), self.slab)
        log_evidence = (
            np.abs(q) ** 2 * v / (1 + s * v) - p * np.log1p(s * v) - np.log(v / self.slab)
        ) / 2
        if self.nonnegative:  # Only the positive half of the prior counts, and that twice.
            log_evidence += np.where(q > 0, math.log(2), -np.inf)
        log_evidence[list(support)] = -np.inf
        return log_evidence + self.log_odds, v, s, q

    def cost(self, count: int) -> float:
        """Return the log-odds against one more entry, if all counts are about equally likely."""
        return math.log(max(len(self.energies) - count, 1) / (count + 1)) + _PARSIMONY

    def joined_by_best(self, support: Support) -> Support:
        """Add the column that raises the evidence most, if it is worth its cost."""
        log_evidence, v, _, _ = self.candidates(support)
        j = int(log_evidence.argmax())
        return {**support, j: v[j]} if log_evidence[j] > self.cost(len(support)) else support

    def improve(self, support: Support, capacity: int) -> Support:
        """Add entries, and then keep, drop or replace each in turn."""
        for _ in range(_MOST_SWEEPS):
            before = set(support)
            while len(support) < capacity and (more := self.joined_by_best(support)) != support:
                support = more
            if support:  # The geometric mean does not follow a few huge entries.
                _, covariance, means = self.posterior(support)
                squares = np.abs(means) ** 2 / self.parts + np.abs(covariance.diagonal())
                self.slab = _OVER_GEOMETRIC_MEAN * math.exp(mean(np.log(squares)))
            for j in list(support):
                support = self.joined_by_best(_without(support, j))
            if set(support) == before:
                break
        return support

    def is_incoherent(self, support: Support) -> bool:
        """Tell whether each column of the support correlates with any other by at most a half."""
        bounds = np.outer(self.energies[list(support)], self.energies) / 4
        return bool(np.sum(np.abs(self.posterior(support)[0]) ** 2 > bounds) <= len(support))

    def marginal_share(self, support: Support) -> float:
        """Return the share of the entries that are under twice the least detectable size."""
        log_evidence = [self.candidates(_without(support, j))[0][j] for j in support]
        return mean(np.array(log_evidence) < _MARGINAL * self.cost(max(len(support) - 1, 0)))

    def average(self, support: Support) -> tuple[Array, Array]:
        """Return the mean and the variances over the supports that are one move away.

        Each place of the support, and one more, holds some column or none, with the odds of the
        evidence. The places are taken to be independent, so their effects add up.
        """
        best = np.zeros_like(self.matched)
        best[list(support)] = self.posterior(support)[2]
        x, variances = best.copy(), np.zeros(len(best))
        for rest in [support, *(_without(support, j) for j in support)]:
            log_evidence, v, s, q = self.candidates(rest)
            chances = np.exp(
                log_evidence - np.logaddexp.reduce([self.cost(len(rest)), *log_evidence])
            )
            u, variance = q / (s + 1 / v), self.parts / (s + 1 / v)
            own, squares = chances * u, chances * np.abs(u) ** 2
            # A column that joins with the value u moves the other entries by -fits u.
            G, covariance, means = self.posterior(rest)
            fits = covariance @ G
            shifts = fits @ own
            x += own - best
            x[list(rest)] += means - shifts
            variances += squares + chances * variance - np.abs(own) ** 2
            variances[list(rest)] += np.abs(fits) ** 2 @ squares - np.abs(shifts) ** 2
        return split_parts(x).ravel(), np.maximum(variances, 0)


def search_support(model: Model, odds: Array) -> tuple[Estimate, list[int], bool]:
    """Return the estimate, the best support, and whether the measurements single it out."""
    options, p, n, count = model.options, model.parts, len(odds), len(model.levels)
    capacity = min(int(_OF_MATRIX * math.sqrt(n)), count // (2 * p), _MOST_ENTRIES)
    sites, support, slab = Sites(model), Support(), model.variance * count / (_FEW_ENTRIES * p)
    # The signs of a few tones have harmonics. Those fade only if the tones are fitted first.
    slowly = model.bins == 2 and is_spread(model.A)
    for rounds in range(1, options.max_iter + 1):
        regression, was_discounted = Regression(model, sites, odds, slab), sites.discounts_noise
        room = min(capacity, 1 + len(support) * 5 // 4) if slowly else capacity
        support, slab = regression.improve(support, room), regression.slab

        _, covariance, means = regression.posterior(support)
        B = regression.B[:, list(support)]
        A = model.A.reshape(count, n, p)[:, list(support)].reshape(count, -1)
        leverages = np.repeat(np.sum(B @ covariance * B.conj(), axis=1).real, p)
        anchored = not (is_spread(A) and regression.is_incoherent(support))
        change = sites.update(A @ split_parts(means).ravel(), leverages, anchored, len(support))
        sites.discounts_noise &= len(support) < capacity

        crowded = not was_discounted and n > len(support) >= capacity
        still = not was_discounted and (
            change < _UPDATES_PER_ROUND * options.tol or rounds == _MOST_ROUNDS
        )
        if (settled := still and options.tol > 0) or crowded:
            break

    x, errors = regression.average(support)
    estimate = Estimate(x, errors, sites.offset, sites.noise, sites.flips, rounds, settled)
    estimate.resolution = mean(leverages / sites.weights)
    estimate.amplitude_variance = sites.amplitude_variance
    # The entries of a compressible signal go on down into the noise, so many are marginal. And the
    # more entries there are for each measurement, the more supports fit by chance.
    S, load = list(support), len(support) * p / count
    precise = load * errors[S].sum() ** 0.5 < _MOST_LOAD_TIMES_ERROR * np.linalg.norm(
        x.reshape(n, p)[S]
    )
    decisive = (
        precise
        and load < _MOST_ENTRIES_PER_MEASUREMENT
        and regression.marginal_share(support) <= _MOST_MARGINAL
    )
    return estimate, S, bool(decisive and not crowded)


def _joined(values: Array, parts: int) -> Array:
    return join_parts(values.reshape(*values.shape[:-1], -1, parts))


def _without(support: Support, column: int) -> Support:
    return {j: v for j, v in support.items() if j != column}
