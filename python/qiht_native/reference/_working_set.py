"""The posterior of a sparse signal, by expectation propagation on a few dozen columns.

In each round every measurement gets a Gaussian term, one adjoint proposes columns, and the exact
Gaussian posterior on the set decides which of them stay.
"""

import math
from typing import Any

import numpy as np

from .._problem.posterior import OUTGROWN, OUTGROWN_IN_OTHER_UNITS, Options, Posterior
from .._result import Status
from .._support.checks import Array
from .._support.parts import join_parts, split_parts
from ._channel import Channel
from ._members import Member, SpikeAndSlab, compressibility, odds_of_flat, update
from ._products import products
from ._row_terms import RowTerms


class WorkingSet:
    """One signal's solve, on the balanced operator with entries of mean square one."""

    def __init__(self, job: Posterior, options: Options, channel: Channel) -> None:
        self.options, self.dictionary = options, job.problem.analysis.dictionary
        self.problem = job.problem
        self.forward, self.adjoint = products(self.dictionary.op)
        scales, self.parts = self.dictionary.balance.scales, self.options.signal_parts
        self.by_column = math.sqrt(channel.gains.size) / scales
        #: The prior is the same for all entries in the user's units, or else once balanced.
        self.natural = (scales / scales.max()) ** 2 / np.mean((scales / scales.max()) ** 2)
        self.flat = np.where(scales > 1e-7 * scales.max(), 1, self.natural)
        self.channel, self.nonnegative = channel, options.nonnegative
        self.odds = np.ones(len(scales)) if options.odds is None else options.odds

    def _begin(self, stretch: Array) -> None:
        channel, n = self.channel, self.problem.n
        self.stretch, self.rows = stretch, RowTerms(channel, self.options)
        entries = min(8, n / 2)
        self.prior = SpikeAndSlab(
            entries / n, channel.power / (entries * self.parts), self.nonnegative
        )
        self.members: list[Member] = []
        #: The posterior of every entry.
        self.x: Array = np.zeros((n, self.parts))
        self.errors: Array = np.zeros(n)
        self.rounds = self.wary_since = self.admitted = 0
        self.expected = self.outside_error = 0.0

    def solve(self) -> dict[str, Any]:
        """Return the fields in the user's units, or the mark of one that outgrew the set."""
        options, mark = self.options, OUTGROWN
        rounding = max(30 * float(np.finfo(self.problem.real_dtype).eps), 1e-7)
        if ((self.channel.lower <= 0) & (self.channel.upper > 0)).all():
            return {
                "mismatches": mark
            }  # Zero explains everything, so nothing singles out an entry.
        if self.dictionary.white and (self.flat > 30 * self.natural).any():
            # Two rounds in which every column has an equal chance show the units.
            self._begin(self.flat)
            self._round()
            self._round()
            mark = OUTGROWN_IN_OTHER_UNITS if odds_of_flat(self.members, self.natural) > 3 else mark
        self._begin(self.natural if mark == OUTGROWN else self.flat)
        while True:
            rows, last = self.rows, self.x
            self._round()
            reach = (10 if self._careful() else 25) * options.tol
            allowed = reach * reach * self.errors.sum() + rounding**2 * np.sum(self.x**2)
            tested = self.wary_since and (
                self.rounds > self.wary_since or rows.flips * rows.z.size < 0.5
            )
            still = options.tol > 0 and np.sum((self.x - last) ** 2) <= allowed
            settled = bool(still and tested and not self.falling)
            if self._outgrown(done := settled or self.rounds >= options.max_iter):
                return {"mismatches": mark}
            if done:
                return self._fields(Status.TOLERANCE if settled else Status.MAX_ITER)

    def _round(self) -> None:
        self.rounds += 1
        self._fit_rows()
        self._propose()
        self._fit_members()

    def _careful(self) -> bool:
        """Tell whether scores are unreliable, or many supports are plausible."""
        ambiguous = self.rows.leverage * self.errors.sum() > 0.002 * np.sum(self.x**2)
        return bool(ambiguous and self.wary_since) or not self.dictionary.even

    def _fit_rows(self) -> None:
        rows, before, least, holds = self.rows, self.rows.variance, self.outside_error / 2, True
        if self.rounds == 1:
            rows.weigh()
        else:
            rows.predict(self.z, self.variances)
            holds = rows.learn(least) or rows.learn(least)
        self.falling = rows.variance < (0.8 if self._careful() else 0.35) * before
        # A large measurement is called corrupted only once no more columns explain it.
        slow = self.dictionary.even and self.admitted <= 2 and 2 * rows.variance > before
        stalled = self.admitted == 0 or slow
        if not self.wary_since and self.rounds > 2 and stalled:
            self.wary_since = self.rounds
            rows.flips = 0.01 if self.options.flips is None else self.options.flips
            holds = rows.learn(least) if rows.flips > 0 else holds
        if not holds:
            rows.learn(least)
        share = 0.98 if self.dictionary.even else 0.9
        rows.refit(1 if self.rounds == 1 else 0.5 if self.rounds > 10 else share)

    def _propose(self) -> None:
        """Score the outsiders as if their columns were unrelated to the set's, and try the best."""
        rows, n, careful = self.rows, self.problem.n, self._careful()
        self.members = [member for member in self.members if member.inside]
        taken = [member.column for member in self.members]
        sizes = np.abs(rows.slopes).max(axis=1, keepdims=True)
        slopes = np.where(sizes > sizes.max() / 64, rows.slopes, 0) * np.sqrt(rows.channel.gains)
        gradient = split_parts(self.adjoint(join_parts(slopes)))[:, : self.parts]
        squares = np.sum((gradient * self.by_column[:, None]) ** 2, axis=1)
        squares[taken] = 0
        spread = np.minimum(squares, 12 * np.sum(rows.slopes**2)).sum() / max(n - len(taken), 1)
        information = max(spread / self.parts, 0.3 * rows.information) * (1 - 0.15 * rows.leverage)
        # Only an entry that is pulled upwards can be positive, and that at twice the odds.
        odds = self.odds * (2 * (gradient[:, 0] > 0) if self.nonnegative else 1)

        slab = self.prior.slab * self.stretch
        gain = slab / (1 + slab * information)
        scores, favour = gain * squares, odds * (gain / slab) ** (self.parts / 2)
        against = (1 / self.prior.rate - 1) * np.exp(np.maximum(-scores / 2, -50))
        self.presence = favour / (favour + against)
        self.presence[taken] = 0
        self.errors = self.presence * gain * (scores + self.parts)

        merits = scores + 2 * np.log(self.odds)
        likely = np.flatnonzero(self.presence > (0.03 if self.rounds > 1 and not careful else 0))
        most = (10 if careful else 6) + max(len(taken) // 4, 6)
        for j in np.sort(likely[np.argsort(-merits[likely], kind="stable")[:most]]):
            zeros = np.zeros(self.parts)
            self.members.append(
                Member(j, self.stretch[j], self.odds[j], self._lines(j), zeros, zeros)
            )

    def _lines(self, j: int) -> Array:
        column = self.forward(np.eye(1, self.problem.n, j)[0]) * self.by_column[j]
        column = column.astype(complex if self.problem.parts == 2 else float)
        lines = np.stack([column, 1j * column]) if self.parts == 2 else column[None]
        return np.reshape(split_parts(lines) * np.sqrt(self.rows.channel.gains), (self.parts, -1))

    def _fit_members(self) -> None:
        rows, members, power = self.rows, self.members, self.rows.channel.power
        lines = np.concatenate([member.lines for member in members])
        gram, means = (
            lines * rows.weights.ravel() @ lines.T,
            np.concatenate([m.mean for m in members]),
        )
        if self.options.signs_only and means.any():  # A stiff term holds the amplitude.
            gram += rows.weights.sum() * np.outer(means, means) / (means @ means)
        trust = 1 - 0.3 * rows.leverage
        self.admitted, covariance = update(
            members, gram, lines @ rows.slopes.ravel(), self.prior, trust
        )

        kept = lines * np.repeat([member.inside for member in members], self.parts)[:, None]
        self.z = (np.concatenate([m.mean for m in members]) @ kept).reshape(rows.z.shape)
        self.variances = np.sum(kept * (covariance @ kept), axis=0).reshape(rows.z.shape)
        self._learn_prior()
        explained = np.mean(self.z**2)
        if self.rounds == 1:
            rows.lack = max(power - explained, 0.1 * power) / 2
        if self.options.signs_only:
            self._rescale(math.sqrt(power / (explained + rows.lack + rows.noise)))

    def _learn_prior(self) -> None:
        self.x, energy = np.zeros_like(self.x), 0.0
        for m in self.members:
            self.x[m.column], self.errors[m.column] = m.estimate, m.variance
            self.presence[m.column] = m.presence
            energy += m.second_moment / self.parts / m.stretch
        self.outside_error = np.delete(
            self.errors, [m.column for m in self.members if m.inside]
        ).sum()
        self.growth, self.expected = self.presence.sum() - self.expected, self.presence.sum()
        slab = max(energy / max(self.expected, 1e-300), 1e-12 * self.rows.channel.power)
        self.prior = self.prior._replace(
            rate=min(max(self.expected, 0.5) / self.problem.n, 0.5), slab=slab
        )

    def _rescale(self, factor: float) -> None:
        self.rows.rescale(factor)
        self.channel.move_offset((factor - 1) * self.channel.offset)
        for m in self.members:
            m.mean, m.centre, m.precision = (
                m.mean * factor,
                m.centre * factor,
                m.precision / factor**2,
            )
        self.x, self.z = self.x * factor, self.z * factor
        self.errors, self.variances = self.errors * factor**2, self.variances * factor**2
        self.outside_error *= factor**2
        self.prior = self.prior._replace(slab=self.prior.slab * factor**2)

    def _outgrown(self, done: bool) -> bool:
        rows, capacity = self.rows, self.options.capacity
        uncertainty, energy = self.errors.sum(), np.sum(self.x**2)
        # Outsiders that resemble each other all claim the same entry.
        present = sum(m.presence for m in self.members)
        entries = (
            self.expected if self.dictionary.white or self.dictionary.coarse else 0.75 * present
        )
        fits = entries <= capacity and sum(m.inside for m in self.members) <= max(capacity, 40)
        if not (fits and uncertainty + energy < 1e12):
            return True
        unexplained = rows.lack + rows.noise * rows.learns_noise
        crowded = 3 * entries > capacity and unexplained > 2 * self.outside_error
        if crowded and (done or 2 * self.admitted < self.growth):
            return True
        if not done:
            return self.dictionary.white and self.options.tol > 0 and self.rounds == 25
        if self.dictionary.coarse and unexplained > 2 * self.outside_error:
            return True
        vague = self.dictionary.white and rows.leverage * uncertainty > 0.012 * energy
        return bool(vague or compressibility(self.members, self.prior) > 2.5)

    def _fields(self, status: Status) -> dict[str, Any]:
        rows, options, channel = self.rows, self.options, self.rows.channel
        self.x = np.maximum(self.x, 0) if self.nonnegative else self.x
        z = np.sum([self.x[m.column] @ m.lines for m in self.members], axis=0).reshape(rows.z.shape)
        noise, unit = math.sqrt(max(rows.noise + rows.lack - self.outside_error, 0)), options.unit
        if options.signs_only and (size := math.sqrt(np.mean(z**2 / channel.gains))) > 0:
            shown = max(noise, math.sqrt(self.errors.sum()))
            unit *= options.noise / shown if options.noise else options.sign_scale / size
        return {
            "x": join_parts(self.x) * unit * self.by_column,
            "std": np.sqrt(self.errors) * unit * self.by_column,
            "noise": noise * unit,
            "offset": channel.offset * unit,
            "flips": rows.flips if options.flips is None else options.flips,
            "misfit": unit
            * np.linalg.norm((np.clip(z, channel.lower, channel.upper) - z) / channel.gains**0.5),
            "iterations": self.rounds,
            "status": status,
            "mismatches": np.count_nonzero((z < channel.lower) | (z >= channel.upper)),
        }
