"""`recover` against the exact posterior of tiny sparse problems, by enumeration of the supports.

The oracle knows the true prior: one, two or three entries, each standard normal. `recover` has to
learn its prior from the one signal, so it can come near the oracle but cannot equal it.
"""

import functools
import itertools

import numpy as np
import pytest
from scipy.special import log_ndtr, logsumexp

import qiht_native as qn
from helpers import allows_doubt

M, N, SIZES, SIGNALS = 48, 16, (1, 2, 3), 24


def log_chance(low, high):
    """Of a standard normal value in a bin, which is mirrored into the lower tail for precision."""
    low, high = np.minimum(low, -high), np.minimum(high, -low)
    return log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high)))


def gaussian_posteriors(columns, y, variance):
    """For y = columns x + N(0, variance): each support's log-evidence, mean and covariance."""
    covariances = np.linalg.inv(
        columns.swapaxes(1, 2) @ columns / variance + np.eye(columns.shape[2])
    )
    pulls = y @ columns / variance
    means = np.einsum("sij,sj->si", covariances, pulls)
    return (
        (np.sum(pulls * means, axis=1) + np.linalg.slogdet(covariances)[1]) / 2,
        means,
        covariances,
    )


def sampled(columns, bins, noise, means, covariances, draws):
    """Do the same under the exact likelihood, by importance sampling from a wider Gaussian."""
    u = np.random.default_rng(0).standard_normal((draws // 2, means.shape[1]))
    u, roots = np.concatenate([u, -u]), np.linalg.cholesky(2 * covariances)
    x = means[:, None] + u @ roots.swapaxes(1, 2)
    z = x @ columns.swapaxes(1, 2)
    logs = log_chance((bins[0] - z) / noise, (bins[1] - z) / noise).sum(axis=2)
    logs += (np.sum(u**2, axis=1) - np.sum(x**2, axis=2)) / 2 + np.linalg.slogdet(roots)[1][:, None]
    total = logsumexp(logs, axis=1)
    weights = np.exp(logs - total[:, None])
    means = np.einsum("sd,sdi->si", weights, x)
    deviations = x - means[:, None]
    return (
        total - np.log(draws),
        means,
        (weights[..., None] * deviations).swapaxes(1, 2) @ deviations,
    )


def exact_posterior(A, y, quantizer, noise):
    """Return the mean and the variance of each entry."""
    logs, firsts, seconds = [], [], []
    for size in SIZES:
        supports = np.array(list(itertools.combinations(range(N), size)))
        columns = A[:, supports].swapaxes(0, 1)
        if quantizer is None:
            evidence, means, covariances = gaussian_posteriors(columns, y, noise**2)
        else:
            edges, codes = np.r_[-np.inf, quantizer.thresholds, np.inf], quantizer.encode(y)
            bins, rounding = (edges[codes], edges[codes + 1]), np.ptp(edges[1:3]) ** 2 / 12
            _, *guesses = gaussian_posteriors(columns, y, noise**2 + rounding)
            evidence, means, covariances = sampled(columns, bins, noise, *guesses, draws=16)
            # Those that matter are done again, with more draws.
            best = np.argsort(evidence)[-24:]
            again = sampled(columns[best], bins, noise, *(own[best] for own in guesses), draws=400)
            evidence[best], means[best], covariances[best] = again
        first, second = np.zeros((2, len(supports), N))
        np.put_along_axis(first, supports, means, axis=1)
        np.put_along_axis(second, supports, means**2 + np.einsum("sii->si", covariances), axis=1)
        logs, firsts, seconds = (
            [*logs, evidence - np.log(len(supports))],
            [*firsts, first],
            [*seconds, second],
        )
    logs = np.concatenate(logs)
    chances = np.exp(logs - logsumexp(logs))
    mean = chances @ np.concatenate(firsts)
    return mean, chances @ np.concatenate(seconds) - mean**2


@functools.cache
def solved(kind, bits):
    """Return a problem that is drawn from the prior, its signals, and their exact posteriors."""
    rng, noise = np.random.default_rng(0), 0.2
    if kind == "random":
        A = rng.standard_normal((M, N))
    else:  # Neighbouring columns have a correlation of 0.94.
        A = 2 * np.exp(-0.5 * ((np.linspace(-2, N + 1, M)[:, None] - np.arange(N)) / 2) ** 2)
    x = np.zeros((SIGNALS, N))
    for row, size in zip(x, itertools.cycle(SIZES)):
        row[rng.choice(N, size, replace=False)] = rng.standard_normal(size)
    y = x @ A.T + noise * rng.standard_normal((SIGNALS, M))
    quantizer = bits and qn.Quantizer.uniform(bits, range=(-abs(y).max(), abs(y).max()))
    y = quantizer(y) if quantizer else y
    means, variances = np.swapaxes([exact_posterior(A, own, quantizer, noise) for own in y], 0, 1)
    return (A, y, quantizer, noise), x, means, variances


def test_the_sampled_oracle_meets_the_closed_form_where_bins_are_thin():
    (A, y, _, noise), _, means, variances = solved("coherent", None)
    fine = qn.Quantizer.uniform(14, range=(-20, 20))
    for i in range(3):
        mean, variance = exact_posterior(A, fine(y[i]), fine, noise)
        assert np.sum((mean - means[i]) ** 2) < 0.01 * variances[i].sum()
        assert variance.sum() == pytest.approx(variances[i].sum(), rel=0.15)


@pytest.mark.parametrize("bits", [None, 4])
@pytest.mark.parametrize("kind", ["random", "coherent"])
@allows_doubt
class TestAgainstTheExactPosterior:
    @pytest.fixture(params=["given", "learned"])
    def result(self, request, kind, bits):
        A, y, quantizer, noise = solved(kind, bits)[0]
        known = {"noise": noise, "flips": 0} if request.param == "given" else {}
        return qn.recover(A, y, quantizer, **known)

    def test_the_oracle_foretells_its_own_errors(self, kind, bits):
        _, x, means, variances = solved(kind, bits)
        assert 0.5 < np.mean(np.sum((means - x) ** 2, axis=1) / variances.sum(axis=1)) < 2

    def test_the_mean_is_near_the_exact_one(self, kind, bits, result):
        """An estimate's expected squared error is the exact variance plus its squared distance."""
        _, _, means, variances = solved(kind, bits)
        excess = np.sum((result.x - means) ** 2, axis=1) / variances.sum(axis=1)
        assert np.median(excess) < 0.25  # One decibel.
        assert np.mean(np.log10(1 + excess)) < 0.2  # Two.

    def test_std_tells_the_expected_error(self, kind, bits, result):
        _, _, means, variances = solved(kind, bits)
        expected = variances + (result.x - means) ** 2
        ratios = np.sqrt(np.sum(result.std**2, axis=1) / expected.sum(axis=1))
        # Behind similar columns, the manual promises `std` only to a factor of two.
        least, share = (1 / 2, 0.25) if kind == "coherent" else (2 / 3, 0.1)
        assert least < np.median(ratios) < 3 / 2
        assert np.mean((ratios < 1 / 3) & ~result.doubtful) < share
        clear = means**2 > 9 * variances
        assert least < np.median(result.std[clear] / np.sqrt(expected[clear])) < 3 / 2
