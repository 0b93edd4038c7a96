"""What is not a sum of steady tones is doubtful, and what is, is not."""

import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, normal
from tone_scenes import converted, is_right, sources_at, tones_at

N, TRIALS = 1024, 40
T = np.arange(N) / N


def slow(rng, cycles):
    """Return random waveforms of unit variance, with up to so many cycles in a frame."""
    spectrum = normal(rng, (TRIALS, N + 1), complex) * (np.arange(N + 1) <= 2 * cycles)
    wave = np.fft.irfft(spectrum)[:, :N]
    return wave / wave.std()


#: Each multiplies a carrier.
UNSTEADY = {
    **{
        f"sweep of {b} bins": lambda rng, b=b: np.exp(1j * np.pi * b * T**2)
        for b in (2, 8, 16, 40, 200)
    },
    **{f"fading by {d}": lambda rng, d=d: np.exp(-d * T) for d in (0.34, 1, 10)},
    "AM": lambda rng: 1 + 0.5 * slow(rng, 30),
    "narrow FM": lambda rng: np.exp(2j * np.pi * 6 * np.cumsum(slow(rng, 3), axis=1) / N),
    "wide FM": lambda rng: np.exp(2j * np.pi * 30 * np.cumsum(slow(rng, 15), axis=1) / N),
    "QPSK": lambda rng: np.repeat(1j ** rng.integers(0, 4, (TRIALS, 32)), 32, axis=1),
    "half a frame": lambda rng: T < 0.5,
}


def received(envelope, snr, dtype, bits):
    rng = np.random.default_rng(1)
    z = envelope * tones_at(rng.uniform(0.15, 0.25, (TRIALS, 1)), np.arange(N))
    z = z / z.real.std() + 10 ** (-snr / 20) * normal(rng, z.shape, complex)
    return converted(z if dtype is complex else z.real, bits)


@pytest.mark.parametrize("name", UNSTEADY)
@pytest.mark.parametrize(("snr", "dtype", "bits"), [(18, complex, 3), (40, float, None)])
def test_a_signal_that_is_not_steady_is_doubtful_after_few_tones(name, snr, dtype, bits):
    with pytest.warns(qn.AccuracyWarning, match="a sweep, a modulated carrier"):
        found = qn.tones(*received(UNSTEADY[name](np.random.default_rng(0)), snr, dtype, bits))
    assert found.doubtful.mean() >= 0.9
    assert found.count.mean() < 16


@pytest.mark.parametrize(
    ("bins", "sizes"), [([0, 0.7], 1), ([0, 1], [1, 0.1]), ([0, 1.4, 2.8], 1), (range(0, 12, 2), 1)]
)
@pytest.mark.parametrize(("snr", "dtype", "bits"), [(20, complex, 6), (40, float, None)])
@allows_doubt
def test_steady_tones_that_are_close_are_not(bins, sizes, snr, dtype, bits):
    envelope = tones_at(np.tile(bins, (TRIALS, 1)), T, 2, sizes)
    found = qn.tones(*received(envelope, snr, dtype, bits))
    assert np.mean((found.count == len(bins)) & ~found.doubtful) >= 0.9


@pytest.mark.parametrize(
    ("n", "count", "gap"), [(1024, 12, 3), (1024, 40, 5), (256, 50, 5), (32, 6, 5)]
)
@allows_doubt
def test_tones_of_equal_strength_do_not_hide_each_other(n, count, gap):
    rng = np.random.default_rng(0)
    frequencies = (rng.uniform(1, 2, (TRIALS, 1)) + gap * np.arange(count)) / n - 0.5
    z = tones_at(frequencies, np.arange(n)) + 0.05 * count**0.5 * normal(rng, (TRIALS, n), complex)
    found = qn.tones(z, None)
    assert np.mean(is_right(found, frequencies, 0.2 / n) & ~found.doubtful) >= 0.9


def test_the_pulses_of_a_real_radio_are_doubtful(shared_data):
    capture = qn.io.load_capture(shared_data / "modes1_cu8.bin", "cu8")
    with pytest.warns(qn.AccuracyWarning, match="a modulated carrier"):
        found = qn.tones(capture.samples.reshape(-1, 2048), capture.quantizer)
    assert (found.doubtful | (found.count == 0)).all()


@pytest.mark.parametrize("solver", [qn, qn.reference])
def test_a_slight_drift_leaves_one_tone_with_wider_errors(solver):
    y = np.cos(2 * np.pi * (100.3 * T + 0.01 * (T - 0.5) ** 2))
    found = solver.tones(y + 1e-3 * normal(np.random.default_rng(0), N, float), None, rate=N)
    assert (found.count, found.doubtful) == (1, False)
    assert abs(found.frequencies[0] - 100.3) < 2 * found.frequency_std[0] < 0.05
    assert abs(found.amplitudes[0]) == pytest.approx(1, abs=0.01)


@allows_doubt
@pytest.mark.parametrize("solver", [qn, qn.reference])
@pytest.mark.parametrize(("size", "bins"), [(0.02, 20), (0.02, 3), (0.006, 50), (0.1, 100)])
def test_a_slight_drift_does_not_excuse_a_faint_sweep_elsewhere(solver, size, bins):
    y = np.cos(2 * np.pi * (100.3 * T + 0.01 * (T - 0.5) ** 2))
    y = y + size * np.cos(2 * np.pi * (300 * T + bins * T**2))
    found = solver.tones(y + 1e-3 * normal(np.random.default_rng(0), (4, N), float), None, rate=N)
    assert found.doubtful.all()


@allows_doubt
def test_a_faint_source_on_a_small_array_is_trusted_if_the_noise_is_known():
    z = sources_at([20], range(4), 1000, 10, 2)
    assert directions(z).doubtful.all()
    found = directions(z, noise=2)
    assert np.mean(is_right(found, [np.sin(np.radians(20))], 0.1) & ~found.doubtful) >= 0.9


def test_no_samples_at_all_are_doubtful():
    with pytest.warns(qn.AccuracyWarning, match="too few samples"):
        found = qn.tones(np.ma.array(np.zeros(64), mask=True), None)
    assert (found.count, found.doubtful) == (0, True)


def directions(z, bits=None, **options):
    return qn.tones(*converted(z, bits), snapshots=True, **({"rate": 2} | options))


@pytest.mark.parametrize(
    ("degrees", "antennas"),
    [([-45, -10, 15, 50], 4), ([-40, 5, 30], 3), ([-50, -30, -5, 10, 25], 5)],
)
@allows_doubt
def test_as_many_sources_as_antennas_are_doubtful(degrees, antennas):
    found = directions(sources_at(degrees, range(antennas), 400, 20, 0.05))
    assert found.doubtful.mean() >= 0.9


@pytest.mark.parametrize(("antennas", "error"), [(5, 5), (8, 3), (16, 10)])
def test_channels_that_are_out_of_phase_are_doubtful(antennas, error):
    phases = np.radians(error) * np.random.default_rng(5).normal(size=(20, 1, antennas))
    with pytest.warns(qn.AccuracyWarning, match="differ in gain or phase"):
        found = directions(sources_at([20], range(antennas), 200, 20, 0.05) * np.exp(1j * phases))
    assert np.mean(found.doubtful | (found.count == 1)) >= 0.9


@pytest.mark.parametrize("bits", [None, 3])
@allows_doubt
def test_an_echo_is_no_ghost(bits):
    rng, sines = np.random.default_rng(0), np.array([0.3, -0.5])
    paths = [1, 0.3j] @ np.exp(1j * np.pi * np.outer(sines, range(12)))
    z = normal(rng, (20, 200, 1), complex) * paths + 0.15 * normal(rng, (20, 200, 12), complex)
    found = directions(z, bits)
    assert np.mean(is_right(found, sines, 0.02) & ~found.doubtful) >= 0.9


@pytest.mark.parametrize("places", [[0, 1, 2, 3, 4, 9, 14, 19], [0, 3, 5, 6, 9, 10, 12, 15]])
@allows_doubt
def test_five_sources_on_eight_spread_antennas(places):
    degrees = [-50, -25, 0, 20, 45]
    z, options = (
        sources_at(degrees, places, 100, 24, 0.22),
        {"positions": np.divide(places, 2), "band": (-1, 1), "rate": 1},
    )
    sines = np.sin(np.radians(degrees))
    assert is_right(directions(z, 3, **options), sines, 0.02).mean() >= 0.95
    signs = directions(z, 1, **options)
    assert np.mean(is_right(signs, sines, 0.04) | signs.doubtful) >= 10 / 12
