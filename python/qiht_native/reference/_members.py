"""The entries of the working set. A Gaussian term stands in for the prior of each."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._channel import positive_half


class SpikeAndSlab(NamedTuple):
    """The prior of an entry whose column has a stretch of one."""

    rate: float
    slab: float
    nonnegative: bool


@dataclass
class Member:
    """An entry in the set, or a candidate. Its vectors have one value for each part."""

    column: int
    stretch: float
    odds: float
    #: Its columns in real form, as (parts, measurements).
    lines: Array
    mean: Array
    #: Its Gaussian term, while it is inside.
    centre: Array
    precision: float = 0.0
    inside: bool = False

    def judge(self, prior: SpikeAndSlab, information: float, evidence: Array) -> None:
        """Find the posterior from what the measurements say: a precision, and that times a mean."""
        slab, parts = prior.slab * self.stretch, len(evidence)
        self.information, self.evidence = information, evidence
        self.gain = slab / (1 + slab * information)
        self.score = self.gain * float(evidence @ evidence)
        # If present, it has this mean and variance, in units of the gain.
        mean, spread = evidence * math.sqrt(self.gain), float(parts)
        if prior.nonnegative:
            favour, mean, (spread,) = positive_half(mean)
            self.score += 2 * favour[0]
        against = (1 / prior.rate - 1) / self.odds * (1 + slab * information) ** (parts / 2)
        self.presence = p = 1 / (1 + against * np.exp(-min(self.score / 2, 600)))
        self.estimate = p * math.sqrt(self.gain) * mean
        self.second_moment = p * self.gain * (spread + float(mean @ mean))
        self.variance = p * self.gain * (spread + (1 - p) * float(mean @ mean))

    def term(self, prior: SpikeAndSlab) -> tuple[float, Array]:
        """Return the precision and the centre that give the posterior's mean and variance."""
        least, information = 1 / (prior.slab * self.stretch), self.information
        kept = self.presence * self.gain * information
        steady = information * (1 - kept) / (kept + 4)  # Keeps the centre near the estimate.
        matching = len(self.mean) / self.variance - information
        precision = np.clip(max(matching, steady), least, least + 1e3 * information)
        return precision, (self.estimate * (precision + information) - self.evidence) / precision


def update(
    members: list[Member], gram: Array, gradient: Array, prior: SpikeAndSlab, trust: float
) -> tuple[int, Array]:
    """Admit the candidates, the best first, and refit every term.

    Return how many were admitted with no doubt, and the covariance of all the unknowns.
    """
    parts = len(members[0].mean)

    def posterior() -> tuple[Array, Array]:
        inside = np.repeat([m.inside for m in members], parts)
        precision = np.repeat([m.precision for m in members], parts)
        pull = precision * np.concatenate([m.centre - m.mean for m in members])
        covariance, block = np.zeros_like(gram), np.ix_(inside, inside)
        covariance[block] = np.linalg.pinv((gram + np.diag(precision))[block], 0, hermitian=True)
        return covariance, covariance @ (gradient + pull)

    def judge(j: int, trust: float = 1) -> Member:
        member, own = members[j], slice(j * parts, (j + 1) * parts)
        if member.inside:  # Take its own term out.
            total = 1 / covariance[own, own].diagonal().mean()
            evidence = (member.mean + step[own]) * total - member.precision * member.centre
            member.judge(prior, max(total - member.precision, 1e-9 * total), evidence)
        else:  # The Schur complement: what it adds to the set.
            left = (gram[own, own] - gram[own] @ covariance @ gram[:, own]).diagonal().mean()
            member.judge(prior, max(left, 0) * trust, gradient[own] - gram[own] @ step)
        return member

    sure = 0
    covariance, step = posterior()
    while candidates := [judge(j) for j, member in enumerate(members) if not member.inside]:
        best = max(candidates, key=lambda member: member.score + 2 * math.log(member.odds))
        if not best.presence >= 0.04 and len(candidates) < len(members):
            break
        (best.precision, best.centre), best.inside = best.term(prior), True
        sure += best.presence > 0.9
        covariance, step = posterior()

    for j in range(len(members)):
        if not (member := judge(j, trust)).inside:
            continue
        precision, centre = member.term(prior)
        mean, total = (
            member.mean + step[j * parts : (j + 1) * parts],
            member.information + precision,
        )
        pull = precision * (centre - mean) - member.precision * (member.centre - mean)
        if not (abs(precision - member.precision) < 0.01 * total and pull @ pull < 1e-3 * total):
            member.precision, member.centre = precision, centre
            covariance, step = posterior()

    # The likeliest stays whatever its odds, so that the prior is always learned from something.
    least = min(0.03, max(member.inside * member.presence for member in members))
    for member, move in zip(members, step.reshape(-1, parts), strict=True):
        if member.inside:
            member.estimate = member.mean = member.mean + move
        member.inside &= member.presence >= least
    return sure, covariance


def odds_of_flat(members: list[Member], stretch: Array) -> float:
    """Return the log-odds that the entries found are alike, and not in proportion to `stretch`."""
    if len(sure := [member for member in members if member.presence >= 0.9]) < 2:
        return 0.0
    own = np.maximum(stretch[[member.column for member in sure]], 1e-30)
    energies = np.array([member.estimate @ member.estimate for member in sure])
    odds = np.log(own).sum() + len(sure) * np.log(np.sum(energies / own) / energies.sum())
    return float(len(sure[0].mean) * odds / 2)


def compressibility(members: list[Member], prior: SpikeAndSlab) -> float:
    """Return the log-odds that the entries which were found follow a power law, not the slab."""
    odds = 0.0
    for member in (member for member in members if member.presence >= 0.5):
        parts = len(member.mean)
        widening = 1 + prior.slab * member.stretch * member.information
        # Both laws are cut off where an entry has even odds.
        least = 2 * math.log(1 / prior.rate - 1) + parts * math.log(widening) + 1e-9
        ratio = max(member.evidence @ member.evidence / member.information / least, 1)
        cut = least / widening
        if parts == 1:
            tail = np.float64(math.erfc(math.sqrt(cut / 2)))
            odds += cut * ratio / 2 - np.log(ratio * math.sqrt(2 * cut / math.pi) / tail)
        else:
            odds += cut * (ratio - 1) / 2 - np.log(ratio**1.5 * cut)
    return odds
