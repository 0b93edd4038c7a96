"""`tones` with gaps, at given positions, within a band, and in three dimensions."""

import pickle

import dask.array as da
import numpy as np
import pytest

import qiht_native as qn
from helpers import allows_doubt, normal
from tone_scenes import converted, is_right, tones_at

TRIALS = 40


def drawn(times, count, snr, dtype, bits, band=(0.02, 0.23)):
    """Return the frequencies of tones that are spread over a band, the levels, and a quantizer."""
    rng = np.random.default_rng(0)
    places = (np.arange(count) + rng.uniform(0.15, 0.85, (TRIALS, count))) / count
    frequencies = band[0] + places * (band[1] - band[0])
    z = tones_at(frequencies, times, 1, np.geomspace(1, 0.5, count))
    z = z / z.real.std() + 10 ** (-snr / 20) * normal(rng, z.shape, complex)
    return frequencies, *converted(z if dtype is complex else z.real, bits)


def masked(y, there):
    return np.ma.array(y, mask=np.broadcast_to(~there, y.shape))


@pytest.mark.parametrize(("share", "count"), [(0.3, 3), (0.1, 3), (0.04, 1)])
@pytest.mark.parametrize(("dtype", "bits"), [(float, None), (complex, 4)])
@allows_doubt
def test_a_long_gap_does_not_split_a_tone(share, count, dtype, bits):
    t = np.arange(2048)
    frequencies, y, q = drawn(t, count, 25, dtype, bits)
    found = qn.tones(masked(y, np.minimum(t, 2047 - t) < share * 2048), q)
    right = is_right(found, frequencies, 0.1 / 2048)
    assert np.mean(right & ~found.doubtful) >= 0.9
    assert np.mean(~right & ~found.doubtful) <= 0.05


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("period", [2, 3])
def test_an_alias_that_a_mask_allows_is_doubtful_unless_a_band_rules_it_out(dtype, period):
    t = np.arange(600)
    frequencies, y, q = drawn(t, 2, 15, dtype, 3, (0.02, 0.15))
    with pytest.warns(qn.AccuracyWarning, match="an alias that the gaps"):
        assert qn.tones(masked(y, t % period == 0), q).doubtful.all()
    found = qn.tones(masked(y, t % period == 0), q, band=(0, 0.16), false_alarm=1e-4)
    assert is_right(found, frequencies, 0.1 / 600).all()


RNG = np.random.default_rng(3)
#: The times, where the tones are, and the band to give.
TIMES = {
    "at random": (RNG.uniform(0, 500, 500), (0.02, 0.4), None),
    "far above their mean rate": (RNG.uniform(-100, 200, 300), (1, 4.5), (0.5, 5)),
    "seconds since 1970": (1.7e9 + np.arange(400) + RNG.normal(0, 0.1, 400), (0.02, 0.4), None),
    "at night": (
        (24 * np.arange(40)[:, None] + RNG.uniform(0, 8, (40, 8))).ravel(),
        (0.02, 0.23),
        None,
    ),
    "in nanoseconds, each twice": (1e-9 * np.repeat(np.arange(200), 2), (2e7, 4e8), None),
}


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize(("dtype", "bits"), [(float, None), (complex, 2)])
@allows_doubt
def test_tones_at_any_times_have_honest_errors(name, dtype, bits):
    times, where, band = TIMES[name]
    frequencies, y, q = drawn(times, 3, 12, dtype, bits, where)
    found = qn.tones(y, q, positions=times, band=band)
    right = is_right(found, frequencies, 0.2 / np.ptp(times))
    assert np.mean(right & ~found.doubtful) >= 0.85
    assert np.mean(~right & ~found.doubtful) <= 0.05
    order = np.argsort(found.frequencies[right, :3])
    own, deviations = (
        np.take_along_axis(a[right, :3], order, 1) for a in (found.frequencies, found.frequency_std)
    )
    assert 0.75 < np.std((own - frequencies[right]) / deviations) < 1.25
    assert qn.snr(y, found.signal)[right].min() > 6


def test_positions_may_have_any_order_and_the_phase_is_at_position_zero():
    times = np.random.default_rng(0).uniform(50, 80, 100)
    y = 2 * np.cos(2 * np.pi * 0.71 * times + 0.4)
    for order in np.arange(100), np.argsort(times):
        found = qn.tones(y[order], None, positions=times[order].tolist())
        np.testing.assert_allclose(
            [*found.frequencies, *found.amplitudes], [0.71, 2 * np.exp(0.4j)], 1e-6
        )
        np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).signal, y[order], atol=1e-6)


def test_even_positions_give_what_a_rate_gives():
    _, y, q = drawn(np.arange(300), 3, 10, complex, 2)
    placed, even = (
        qn.tones(y, q, false_alarm=1e-5, **o)
        for o in ({"positions": np.arange(300) / 50}, {"rate": 50})
    )
    assert np.all(np.abs(placed.frequencies - even.frequencies) < 0.2 * even.frequency_std)
    np.testing.assert_allclose(placed.amplitudes, even.amplitudes, atol=0.02)


@pytest.mark.parametrize("bins_outside", [0.4, 2.2, 30, 200])
@allows_doubt
def test_a_strong_tone_outside_the_band_is_not_reported_and_neither_are_its_sidelobes(bins_outside):
    rng, t = np.random.default_rng(0), np.arange(1000)
    z = tones_at(np.tile([0.15, 0.2 + bins_outside / 1000], (TRIALS, 1)), t, 0, [1, 30]).real
    found = qn.tones(z + 0.1 * normal(rng, z.shape, float), None, band=(100, 200), rate=1000)
    assert np.mean(is_right(found, [150], 0.02) & ~found.doubtful) >= 0.9


@pytest.mark.parametrize(
    ("dtype", "band", "frequency"),
    [
        (complex, (0, 1), 0.8),
        (complex, (0.45, 0.6), 0.53),
        (float, (0.5, 1), 0.8),
        (float, (-0.3, 0.3), 0.2),
    ],
)
def test_a_band_names_the_alias_that_is_meant(dtype, band, frequency):
    z = (1 - 2j) * np.exp(2j * np.pi * frequency * np.arange(200))
    found = qn.tones(z if dtype is complex else z.real, None, band=band)
    np.testing.assert_allclose([*found.frequencies, *found.amplitudes], [frequency, 1 - 2j], 1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_cube_has_three_frequencies_for_each_tone(dtype):
    frequencies, amplitudes = (
        np.array([[0.2, -0.3, 0.123], [-0.41, 0.1, 0.123], [0.2, 0.15, 0.4]]),
        np.array([1j, 0.7, -0.5]),
    )
    clean = np.tensordot(
        amplitudes, np.exp(2j * np.pi * np.tensordot(frequencies, np.indices((15, 6, 22)), 1)), 1
    )
    z = clean + 0.3 * normal(np.random.default_rng(0), clean.shape, complex)
    clean, z = (clean, z) if dtype is complex else (clean.real, z.real)
    y, q = converted(z, 2)
    found = qn.tones(y, q, ndim=3, rate=(1, 2, 100))
    assert np.all(np.abs(found.frequencies - frequencies * [1, 2, 100]) < 3.5 * found.frequency_std)
    np.testing.assert_allclose(found.amplitudes, amplitudes, atol=0.15)
    assert qn.snr(clean.ravel(), found.signal.ravel(), angular=False) > 25
    moving = qn.tones(y, q, ndim=3, band=[(0.1, 0.3), None, (0.3, 0.5)])
    np.testing.assert_allclose(moving.frequencies, frequencies[2:], atol=0.01)
    lazy = qn.dask.solve(
        qn.tones, None, da.from_array(np.stack([y, y]), 4), q, ndim=3, rate=(1, 2, 100)
    )
    np.testing.assert_array_equal(lazy.compute().frequencies, [found.frequencies] * 2)


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        (
            {"positions": np.arange(7)},
            ValueError,
            r"positions has shape \(7,\), but y has 8 samples",
        ),
        ({"positions": [*range(7), np.nan]}, ValueError, "positions must be finite"),
        ({"positions": [*range(7), np.inf]}, ValueError, "positions must be finite"),
        ({"positions": np.ones(8)}, ValueError, "positions must spread over a range"),
        ({"positions": 1j * np.arange(8)}, TypeError, "positions must be real"),
        ({"positions": "soon"}, TypeError, "positions must be an array of numbers"),
        ({"positions": np.arange(8), "rate": 2}, ValueError, "positions .* but rate is given too"),
        ({"positions": np.arange(8), "ndim": 2}, ValueError, "positions .* but ndim is 2"),
        ({"positions": [*range(7), 1e12]}, ValueError, "too many frequencies to search"),
        ({"band": (0.3, 0.1)}, ValueError, "band must be .* with low below high"),
        ({"band": 0.3}, TypeError, "band must be two real numbers"),
        ({"band": (0.3, 0.7)}, ValueError, "band .* crosses a multiple of half the rate"),
        ({"band": (-0.3, -0.1)}, ValueError, "real tones have no negative frequency"),
        ({"band": (0, 2), "y": np.ones(8, complex)}, ValueError, "band .* is wider than the rate"),
        ({"band": [None] * 3, "ndim": 2}, ValueError, "band has 3 ranges, but ndim is 2"),
    ],
)
def test_bad_positions_and_bands_are_named(options, error, text):
    with pytest.raises(error, match=text):
        qn.tones(**{"y": np.ones((2, 8)), "quantizer": None, **options})
