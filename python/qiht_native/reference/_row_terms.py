"""The measurements' side of the working set: a Gaussian term for each, fitted to its bin."""

import numpy as np

from .._problem.posterior import Options
from .._support.checks import Array
from ._channel import Channel

_LEAST_SHARE, _TINY = 0.02, 1e-30


class RowTerms:
    """Around the prediction z, term i is ``exp(slope_i d - weight_i d^2 / 2)``.

    Beyond the uncertainty of the set, a measurement varies by the noise, and by the `lack`: what
    the other columns add.
    """

    def __init__(self, channel: Channel, options: Options) -> None:
        self.channel, self.options = channel, options
        zeros: Array = np.zeros(channel.gains.shape)
        self.z = self.weights = self.slopes = self.centre = self.spread = zeros
        # Signs show the noise only relative to the signal, so there it is learned even if given.
        given = options.noise or 0.0
        self.learns_noise = options.noise is None or (options.signs_only and given > 0)
        self.noise = channel.first_noise if self.learns_noise else given * given
        self.lack = self.variance = channel.power
        self.flips = self.information = self.leverage = self.least_spread = 0.0

    def predict(self, z: Array, variances: Array) -> None:
        """Take the posterior of z, and remove from each row what its own term has contributed."""
        own = np.maximum(variances, 0)
        self.slopes, self.z = self.slopes - self.weights * (z - self.z), z
        self.spread = own / np.maximum(1 - self.weights * own, _LEAST_SHARE)
        self.centre = z - self.spread * self.slopes
        self.least_spread = 0.6 * own.mean()

    def weigh(self) -> None:
        self.added = self.lack + self.noise * self.channel.gains
        self.total = self.added + np.maximum(self.spread, self.least_spread)
        self.verdicts = self.channel.weigh(self.centre, self.total, self.flips)

    def learn(self, least_lack: float) -> bool:
        """Step towards the likeliest lack, noise and flips. Tell whether the verdicts hold."""
        self.weigh()
        informing, of_lack = np.maximum(self.verdicts.narrowing, 0), self.lack / self.added
        own, informed = informing * self.added / self.total, informing.sum() + _TINY
        self.variance = informed / (np.sum(informing / self.total) + _TINY)
        self.leverage = 1 - (own.sum() + _TINY) / informed

        least_lack = max(least_lack, 1e-14 * self.channel.power)
        lack_factor = max(self._factor(of_lack), least_lack / self.lack)
        noise_factor = self._factor(1 - of_lack) if self.learns_noise else 1
        self.lack, self.noise, old = self.lack * lack_factor, self.noise * noise_factor, self.flips
        if self.flips > 0 and self.options.flips is None:
            self.flips = np.clip(self.verdicts.corrupted, 1e-9, 0.4)
        moved = np.sum(own * (of_lack * lack_factor + (1 - of_lack) * noise_factor - 1))
        steady = abs(self.flips - old) <= 0.3 * old + 1 / own.size
        return bool(abs(moved) < 0.2 * informed and steady)

    def refit(self, share: float) -> None:
        """Move each term a share of the way to the one that fits its verdict."""
        curvature = self.verdicts.narrowing / self.total
        # A doubtful row has a negative curvature, which the others make up for.
        h = np.maximum(curvature, 0)
        h *= max((curvature.sum() + _TINY) / (h.sum() + _TINY), 0.5)
        before, self.information = self.information, float(h.sum())
        if 2 * self.information < before:  # Rows that repeat would all give up their say at once.
            share, self.information = 0.5, (self.information + before) / 2
        slope = self.verdicts.shift / np.sqrt(self.total) + (self.centre - self.z) * h
        rest = share / np.maximum(1 - h * self.spread, _LEAST_SHARE)
        self.weights = h * rest + (1 - share) * self.weights
        self.slopes = slope * rest + (1 - share) * self.slopes

    def rescale(self, factor: float) -> None:
        self.z, self.slopes = self.z * factor, self.slopes / factor
        self.weights, self.information = self.weights / factor**2, self.information / factor**2
        self.lack, self.noise, self.variance = (
            value * factor**2 for value in (self.lack, self.noise, self.variance)
        )

    def _factor(self, shares: Array) -> float:
        """Return what to multiply a variance by, which makes up these shares of the rows'."""
        shift, narrowing, _ = self.verdicts
        moved, excess = np.sum(shares * shift**2), shift**2 - narrowing
        # Upwards, the step that is exact for fine bins. Downwards, Fisher scoring.
        if (rise := np.sum(shares * excess)) > 0:
            whole = moved / max(moved - rise, moved / 3)
        else:
            whole = max(1 + 2 * rise / (np.sum(shares * excess**2) + _TINY), 1 / 6)
        informing = shares * np.maximum(narrowing, 0)
        reach = (informing.sum() + _TINY) / (np.sum(informing * self.added / self.total) + _TINY)
        return float(np.clip(1 + (whole - 1) * reach, 0.03, 30))
