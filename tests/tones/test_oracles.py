"""`tones` beside a general optimiser, beside its twin on many tones, and its bound."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import qiht_native as qn
from helpers import allows_doubt, normal
from tone_scenes import converted, noise_of, sources_at, tones_at

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("times", "count", "dtype", "bits", "options"),
    [
        (np.arange(200)[None], 2, float, 2, {}),
        (np.arange(400)[None], 10, complex, 2, {}),
        (np.indices((12, 15)).reshape(2, -1), 3, complex, 3, {"ndim": 2}),
        (np.indices((5, 6, 7)).reshape(3, -1), 2, float, 4, {"ndim": 3}),
        (TIMES := RNG.uniform(0, 150, (1, 200)), 3, complex, 2, {"positions": TIMES[0]}),
    ],
)
def test_a_general_optimiser_finds_the_same_maximum_of_the_plain_likelihood(
    times, count, dtype, bits, options
):
    rng, axes = np.random.default_rng(1), len(times)
    span = np.ptp(times, axis=1)
    frequencies = (
        0.05 + 0.4 * (np.arange(count)[:, None] + rng.uniform(0.3, 0.7, (count, axes))) / count
    )
    amplitudes = np.linspace(1, 0.6, count) * np.exp(2j * np.pi * rng.random(count))

    def samples(p):
        moves, re, im = np.split(p[1:], [count * axes, count * (axes + 1)])
        own = frequencies + moves.reshape(count, axes) / span
        z = (re + 1j * im) @ np.exp(2j * np.pi * own @ (times - times.mean(axis=1, keepdims=True)))
        return own, z if dtype is complex else z.real

    truth = np.r_[
        np.log(0.3 * count**0.5), np.zeros(count * axes), amplitudes.real, amplitudes.imag
    ]
    z = samples(truth)[1] + np.exp(truth[0]) * normal(rng, times.shape[1], dtype)
    y, q = converted(z, bits)
    edges = np.r_[-np.inf, q.thresholds, np.inf]
    codes = np.searchsorted(q.thresholds, z.view(float))

    def cost(p):
        mean = np.ascontiguousarray(samples(p)[1]).view(float)
        low, high = (norm.cdf(edges[codes + i], mean, np.exp(p[0])) for i in (0, 1))
        return -np.log(high - low + 1e-300).sum()

    best = minimize(cost, truth, method="BFGS").x
    shape = span.astype(int) + 1 if "ndim" in options else -1
    found = qn.tones(y.reshape(shape), q, **options)
    listed, deviations = (a.reshape(count, axes) for a in (found.frequencies, found.frequency_std))
    order = np.argsort(listed[:, 0])
    assert np.all(np.abs(listed[order] - samples(best)[0]) < 0.25 * deviations[order])
    assert qn.snr(samples(best)[1], found.signal.ravel(), angular=False) > 33
    assert found.noise == pytest.approx(np.exp(best[0]), rel=0.05)


def many(count, shape, snr, snapshots=1):
    rng = np.random.default_rng(count)
    waves = np.exp(2j * np.pi * np.tensordot(rng.random((count, len(shape))), np.indices(shape), 1))
    z = np.tensordot(
        np.geomspace(1, 0.2, count) * np.exp(2j * np.pi * rng.random((snapshots, count))), waves, 1
    )
    return z / z.real.std() + 10 ** (-snr / 20) * normal(rng, z.shape, complex)


T = np.arange(512)
TWO = tones_at([0.11, 0.37], T, sizes=[1, 0.4])
NOISE = 0.2 * normal(RNG, 512, complex)
#: Each takes a part of the search that a few tones in white noise do not.
SCENES = {
    "a block at one bit": (many(14, (40, 33), 10), 1, {"ndim": 2, "snapshots": True}),
    "a real block on two antennas": (
        many(12, (24, 50), 15, 2).real,
        2,
        {"ndim": 2, "snapshots": True},
    ),
    "a cube with an offset": (many(10, (7, 8, 16), 15)[0] + 0.3, 3, {"ndim": 3, "offset": True}),
    "more tones than places": (many(30, (1000,), 20)[0], 4, {"max_count": 18}),
    "red noise": (TWO.real / 3 + noise_of("red", (512,), float), 6, {}),
    "a floor that leaks": (
        1e-2 * tones_at([0.4], T) + noise_of("butterworth", (512,), complex),
        None,
        {},
    ),
    "a comb": (tones_at(0.1 + 3 * np.arange(12) / 512, T) + NOISE, None, {}),
    "a sweep": (np.exp(2e-4j * T**2 + 1j * T) + NOISE, 2, {}),
    "a gap": (np.ma.array(TWO.real + NOISE.real, mask=abs(T - 256) < 190), None, {}),
    "a band": (TWO + NOISE, 2, {"band": (0.3, 0.45)}),
    "positions": (
        tones_at([0.11, 0.37], TIMES[0]).real + NOISE[:200].real,
        2,
        {"positions": TIMES[0]},
    ),
    "uneven channels": (
        sources_at([20], range(8), 50, 1, 0.05)[0] * np.exp(0.2j * RNG.normal(size=8)),
        None,
        {"snapshots": True},
    ),
}


@pytest.mark.parametrize("name", SCENES)
@allows_doubt
def test_the_twin_agrees(name):
    z, bits, options = SCENES[name]
    found, twin = (solver.tones(*converted(z, bits), **options) for solver in (qn, qn.reference))
    assert (found.count, found.doubtful) == (twin.count, twin.doubtful)
    assert found.count > 0 or name == "a sweep"
    assert np.all(np.abs(found.frequencies - twin.frequencies) < 0.05 * twin.frequency_std)
    np.testing.assert_allclose(found.frequency_std, twin.frequency_std, rtol=0.01)
    np.testing.assert_allclose(found.amplitudes, twin.amplitudes, rtol=0.02)


@pytest.mark.parametrize(
    ("count", "bits", "snr", "holds"),
    [
        (30, 2, 30, False),
        (10, 1, 30, False),
        (30, 2, 10, True),
        (10, 2, 20, True),
        (30, 6, 25, True),
    ],
)
def test_the_bound_holds_or_says_that_it_does_not(count, bits, snr, holds):
    rng, q, noise, t = (
        np.random.default_rng(0),
        qn.Quantizer.lloyd_max(bits),
        10 ** (-snr / 20),
        np.arange(256),
    )
    ratios, said = [], []
    for _ in range(300 // count):
        frequencies = (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count - 0.5
        amplitudes = np.exp(2j * np.pi * rng.random(count)) * (2 / count) ** 0.5
        z = amplitudes @ np.exp(2j * np.pi * np.outer(frequencies, t)) + noise * normal(
            rng, 256, complex
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            bound = qn.theory.tone_bound(256, frequencies, amplitudes, q, noise)
            said.append(any("not a bound" in str(warning.message) for warning in caught))
            ratios.append(
                (np.sort(qn.tones(q(z), q, count=count).frequencies) - frequencies) / bound
            )
    assert said == [not holds] * len(said)
    assert (10 * np.log10(np.median(np.square(ratios)) / 0.455) > -1.5) == holds


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "gain"), [(1, 8), (2, 7)])
def test_on_a_real_radar_joint_maps_moving_targets_far_better_than_the_fft(shared_data, bits, gain):
    cube = (
        np.load(shared_data / "radar_cube_int16.npy")
        .astype(float)
        .view(complex)[..., 0]
        .swapaxes(0, 1)
    )
    q, A = qn.Quantizer.lloyd_max(bits, cube.real.std()), qn.operators.fourier((128, 128))
    result = qn.recover(A, q(cube).reshape(8, -1), q, prior=qn.priors.Joint())
    window = np.outer(np.hanning(128), np.hanning(128))
    true, plain, ours = (
        np.fft.fft2((z - z.mean(axis=1, keepdims=True)) * window)[:, 3:-2].ravel()
        for z in (cube, q(cube), A.forward(result.x).reshape(cube.shape))
    )
    assert qn.snr(true, ours) > qn.snr(true, plain) + gain
    assert not result.doubtful.any()
