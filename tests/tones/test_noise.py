"""`tones` in noise that is not white."""

import numpy as np
import pytest
from scipy.signal import freqz

import qiht_native as qn
from helpers import allows_doubt, normal
from tone_scenes import FILTERS, converted, is_right, noise_of, tones_at


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize(
    ("n", "dtype", "bits"),
    [
        (1024, float, None),
        (1024, complex, None),
        (512, complex, 2),
        (2000, float, 1),
        (777, float, 8),
    ],
)
@allows_doubt
def test_noise_of_a_smooth_spectrum_rarely_yields_a_tone_or_a_doubt(name, n, dtype, bits):
    found = qn.tones(*converted(noise_of(name, (300, n), dtype), bits))
    assert np.mean(found.count > 0) <= 0.03
    assert found.doubtful.mean() <= 0.03


@pytest.mark.parametrize("name", ["blue", "receiver"])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((4, 512), {"snapshots": True}),
        ((32, 256), {"snapshots": True}),
        ((32, 128), {"ndim": 2}),
        ((4, 8, 64), {"ndim": 3}),
        ((1024,), {"band": (0.05, 0.2)}),
    ],
)
@allows_doubt
def test_so_does_it_in_blocks_and_snapshots(name, shape, options):
    found = qn.tones(*converted(noise_of(name, (100, *shape), complex), 3), **options)
    assert np.mean((found.count > 0) | found.doubtful) <= 0.04


@pytest.mark.parametrize("chance", [0.002, 0.05, 0.3])
@allows_doubt
def test_the_false_alarms_follow_what_is_asked(chance):
    found = qn.tones(noise_of("red", (1000, 1024), float), None, false_alarm=chance)
    assert chance / 10 - 0.001 < np.mean(found.count > 0) < 1.5 * chance + 0.003


@pytest.mark.parametrize(
    ("name", "frequency", "dtype", "bits"),
    [
        ("red", 0.4, float, None),
        ("red", 0.3, complex, 8),
        ("blue", 0.04, float, None),
        ("butterworth", 0.36, complex, None),
    ],
)
@allows_doubt
def test_a_weak_tone_over_a_low_part_of_the_floor_is_found(name, frequency, dtype, bits):
    n, rng = 2048, np.random.default_rng(1)
    gains = np.abs(freqz(*FILTERS[name], 1000)[1]) ** 2
    low = gains[int(2000 * frequency)] / gains.mean()
    # Its peak is a hundred times the floor around it, and under the threshold for white noise.
    assert 100 * low < 10
    frequencies = frequency + rng.uniform(-3, 3, (100, 1)) / n
    tone = np.sqrt(100 * low * (2 if dtype is complex else 4) / n) * tones_at(
        frequencies, np.arange(n)
    )
    z = noise_of(name, (100, n), dtype) + (tone if dtype is complex else tone.real)
    found = qn.tones(*converted(z, bits))
    right = is_right(found, frequencies, 0.3 / n) & ~found.doubtful
    assert right.mean() >= 0.93
    errors = (found.frequencies[right, 0] - frequencies[right, 0]) / found.frequency_std[right, 0]
    assert 0.6 < errors.std() < 1.25


def test_a_noise_that_is_given_counts_without_a_quantizer():
    t = np.arange(256)
    y = 1e-3 * np.cos(0.7 * t) * [[1], [1e4]] + 1e-4 * normal(np.random.default_rng(0), 256, float)
    assert qn.tones(y, None).count.tolist() == [1, 1]
    found = qn.tones(y, None, noise=0.1)
    assert found.count.tolist() == [0, 1]
    bound = qn.theory.tone_bound(256, [0.7 / (2 * np.pi)], [10], None, 0.1, real=True)
    assert found.frequency_std[1] == pytest.approx(bound, rel=0.01)


@allows_doubt
def test_a_gnss_front_end_shows_its_three_spurs_and_not_its_filter(shared_data):
    capture = qn.io.load_capture(shared_data / "gps_l1_4MHz_IQ_int8.bin", "ci8")
    y = capture.samples[: 9 * 8192].reshape(9, -1)
    powers = np.mean(np.abs(np.fft.fft(y)) ** 2, axis=0)
    spurs = np.fft.fftfreq(8192)[
        powers
        > 4
        * np.median(
            np.lib.stride_tricks.sliding_window_view(np.pad(powers, 50, "wrap"), 101), axis=1
        )
    ]
    found = qn.tones(y, capture.quantizer)
    listed = found.frequencies[np.isfinite(found.frequencies)]
    assert np.abs(listed[:, None] - spurs).min(axis=1).max() < 1 / 8192
    assert found.count.min() >= 3
    assert not found.doubtful.any()
