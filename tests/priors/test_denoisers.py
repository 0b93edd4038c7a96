"""What holds for the kernel of every prior."""

from types import SimpleNamespace

import numpy as np
import pytest
import pywt

from qiht_native import priors
from qiht_native._support import native
from qiht_native.priors._internal import kernel, traits
from qiht_native.reference._denoisers import denoiser_of
from qiht_native.reference._priors import SparsePrior

ECG = pywt.data.ecg().astype(float)
LEARNED = priors.Learned.fit(ECG)


def smooth(noisy, sigma):
    return (np.roll(noisy, 1, -1) + 2 * noisy + np.roll(noisy, -1, -1)) / 4


def spikes(rng, n):
    return np.where(np.arange(n) % 9 == 4, np.abs(12 * rng.standard_normal(n)), 0)


def heartbeat(rng, n):
    return (np.resize(ECG[100:], n) + 60) / 6


def tone(rng, n):
    return 5 * np.cos(2 * np.arange(n) + rng.random())


def picture(*shape):
    corner = pywt.data.camera()[100::4, 150::4][: shape[0], : shape[1]] / 25
    return priors.Image(shape), lambda rng, n: np.repeat(corner, n // corner.size)


def odds(n):
    return np.resize([1, 0, 1, 2, 9, 1, 1, 0.1, 1], n)


#: Each gives a prior and a signal for it, in units of the noise.
CASES = {
    "sparse": (300, priors.Sparse(), spikes),
    "nonnegative": (301, priors.Sparse(True), spikes),
    "weighted": (299, priors.Sparse(weights=odds(299)), spikes),
    "joint": (250, priors.Joint(), spikes),
    "joint, nonnegative": (250, priors.Joint(True), spikes),
    "pulses": (1000, priors.Waveform(), heartbeat),
    "tone": (777, priors.Waveform(), tone),
    "image": (64 * 47, *picture(64, 47)),
    "strip": (5 * 90, *picture(5, 90)),
    "colours": (33 * 40 * 3, *picture(33, 40, 3)),
    "learned": (1001, LEARNED, heartbeat),
    "function": (1024, priors.Denoiser(smooth), heartbeat),
}


def both(prior, noisy, variances, calls=3):
    """Return what the kernel gives, and what its twin does."""
    count, n, _ = noisy.shape
    own, core = traits(prior, n), native.kernels(noisy.dtype)
    group = count if own.joint else 1
    variance_scales = np.linspace(0.8, 1.2, n, dtype=noisy.dtype)
    entries = SimpleNamespace(**own._asdict(), group=group)
    twins = []
    for first in range(0, count, group):
        if own.grid is None:
            twin = SparsePrior(
                variance_scales, 1 if own.odds is None else own.odds, own.nonnegative
            )
        else:
            twin = denoiser_of(prior, 1.0, noisy.dtype)
        values = noisy[first : first + group].astype(float)
        twin.begin(np.mean(values**2, axis=(1, 2)), 1)
        with np.errstate(divide="ignore"):
            twins += [
                [twin.denoise(values, variances[first : first + group]) for _ in range(calls)]
            ]
    gathered = [np.concatenate([calls[-1][i] for calls in twins]) for i in range(3)]
    ours = kernel(prior, core, n) or core.sparse_prior(variance_scales, entries)
    return ours.denoise(noisy, variances, calls), gathered


def drawn(name, parts, dtype=float):
    n, prior, signal = CASES[name]
    if parts == 2 and traits(prior, n).real:
        pytest.skip("this prior is for real signals")
    rng, sigma = np.random.default_rng(0), np.array([1, 0.01, 30.0])[:, None, None]
    clean = np.array([signal(rng, n) for _ in sigma])[..., None] * [1, -0.5][:parts] * sigma
    noisy = clean + sigma * rng.standard_normal(clean.shape)
    return prior, clean, noisy.astype(dtype), sigma.ravel() ** 2


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("parts", [1, 2])
class TestEveryDenoiser:
    @pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-7), ("f4", 3e-3)])
    def test_it_agrees_with_its_twin(self, name, parts, dtype, tolerance):
        prior, _, noisy, variances = drawn(name, parts, dtype)
        ours, twin = both(prior, noisy, variances)
        units = np.sqrt(variances)[:, None, None], variances[:, None], 1
        for own, other, unit in zip(ours, twin, units, strict=True):
            np.testing.assert_allclose(own / unit, other / unit, atol=tolerance)

    def test_it_removes_noise_and_knows_how_much_is_left(self, name, parts):
        prior, clean, noisy, variances = drawn(name, parts)
        (estimate, errors, divergences), _ = both(prior, noisy, variances, calls=8)
        left = np.mean((estimate - clean) ** 2, axis=(1, 2)) / variances
        assert (left < 0.6).all()
        np.testing.assert_allclose(errors.mean(axis=1) / parts, divergences * variances)
        assert 0.6 < left.mean() / divergences.mean() < 1.5

    def test_its_divergence_is_its_derivative(self, name, parts):
        prior, _, noisy, variances = drawn(name, parts)
        (estimate, _, divergences), _ = both(prior, noisy, variances)
        nudges = np.random.default_rng(1).choice([-1e-4, 1e-4], (8, *noisy.shape))
        nudges *= np.sqrt(variances)[:, None, None]
        changes = [both(prior, noisy + nudge, variances)[0][0] - estimate for nudge in nudges]
        measured = np.mean(changes * nudges / nudges**2)
        assert divergences.mean() == pytest.approx(measured, rel=0.15)


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 9, 17, 33, 63, 65, 130, 513])
@pytest.mark.parametrize("kind", ["waveform", "image", "learned"])
def test_any_length_agrees_with_the_twin_and_is_kept_without_noise(kind, n):
    size = n * 3 if kind == "image" else n
    prior = {"waveform": priors.Waveform(), "image": priors.Image((n, 3)), "learned": LEARNED}[kind]
    noisy = np.random.default_rng(n).standard_normal((2, size, 1)).cumsum(axis=1)
    ours, twin = both(prior, noisy, np.array([1, 1e-14]))
    np.testing.assert_allclose(ours[0], twin[0], atol=1e-6)
    np.testing.assert_allclose(ours[0][1], noisy[1], atol=1e-5)


@pytest.mark.parametrize("prior", [priors.Waveform(), priors.Image((32, 32)), LEARNED], ids=repr)
def test_the_two_ends_are_not_taken_to_meet(prior):
    ramp = np.linspace(0, 60, 1024)[None, :, None]
    noisy = ramp + np.random.default_rng(0).standard_normal((8, 1024, 1))
    (estimate, _, _), _ = both(prior, noisy, np.ones(8))
    assert np.mean((estimate - ramp)[:, [0, 1, 2, -3, -2, -1]] ** 2) < 0.5


@pytest.mark.parametrize(
    "prior", [priors.Waveform(range=(1, 6)), priors.Image((32, 32), range=(None, 6))], ids=repr
)
def test_a_range_clips_the_estimate_and_lowers_its_divergence(prior):
    noisy = np.linspace(0, 8, 1024)[:, None] + np.random.default_rng(0).normal(size=(2, 1024, 1))
    unlimited = priors.Waveform() if isinstance(prior, priors.Waveform) else priors.Image((32, 32))
    (free, _, divergences), _ = both(unlimited, noisy, np.ones(2))
    expected = np.clip(free, *prior.range)
    for estimate, _, own in both(prior, noisy, np.ones(2)):
        np.testing.assert_allclose(estimate, expected, atol=1e-7)
        np.testing.assert_allclose(own, divergences * np.mean(expected == free, axis=(1, 2)), 1e-6)
