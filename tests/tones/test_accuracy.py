"""How well `tones` counts and places them."""

import numpy as np
import pytest
import scipy.io.wavfile
from scipy.stats import norm

import qiht_native as qn
from helpers import allows_doubt, normal
from qiht_native import Quantizer


def scenes(count, n, sizes, snr, seed=0, real=False):
    """Draw tones at least two bins apart, in noise, with unit variance in each part."""
    rng, frequencies = np.random.default_rng(seed), []
    while len(frequencies) < count:
        drawn = rng.uniform(*((2 / n, 0.5 - 2 / n) if real else (-0.5, 0.5)), len(sizes))
        if (apart(drawn[:, None], drawn) + np.eye(len(sizes))).min() > 2 / n:
            frequencies.append(drawn)
    noise = (1 + 10 ** (snr / 10)) ** -0.5
    amplitudes = sizes * np.exp(2j * np.pi * rng.random((count, len(sizes))))
    amplitudes *= np.sqrt(2 * (1 - noise**2)) / np.linalg.norm(sizes)
    z = np.einsum("ck,ckt->ct", amplitudes, waves(np.array(frequencies), n))
    z += noise * normal(rng, z.shape, complex)
    return np.array(frequencies), amplitudes, noise, z.real if real else z


def waves(frequencies, n):
    return np.exp(2j * np.pi * frequencies[..., None] * np.arange(n))


def apart(a, b):
    return np.abs((a - b + 0.5) % 1 - 0.5)


def nearest(frequencies, found):
    """Return each true tone's error, and the index of the tone that stands for it."""
    errors = np.nan_to_num(apart(frequencies[..., None], found[..., None, :]), nan=1)
    return errors.min(axis=-1), errors.argmin(axis=-1)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("bits", "n", "snr"), [(1, 256, 10), (1, 1024, 20), (2, 256, 10), (3, 301, 20), (4, 64, 20)]
)
@allows_doubt
def test_the_count_is_right_and_the_frequencies_reach_the_bound(bits, n, snr, real):
    n *= 1 + real
    frequencies, amplitudes, noise, z = scenes(200, n, [1, 0.7, 0.4], snr, real=real)
    found = qn.tones((q := Quantizer.lloyd_max(bits))(z), q)
    right = found.count == 3
    assert right.mean() >= 0.97
    assert found.doubtful.mean() < 0.02
    errors, index = nearest(frequencies[right], found.frequencies[right])
    pairs = zip(frequencies[right], amplitudes[right], strict=True)
    bounds = [qn.theory.tone_bound(n, f, a, q, noise, real=real) for f, a in pairs]
    assert abs(10 * np.log10(np.mean((errors / bounds) ** 2))) < 1
    assert (
        0.9 < np.mean(errors < 2 * np.take_along_axis(found.frequency_std[right], index, 1)) < 0.98
    )
    sizes = np.take_along_axis(found.amplitudes[right], index, 1)
    assert qn.snr(amplitudes[right], sizes, angular=False).mean() > 15
    assert np.median(found.noise) == pytest.approx(noise, rel=0.15)


@pytest.mark.parametrize("bits", [None, 1, 3])
@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((200,), complex, {}),
        ((200,), float, {}),
        ((8,), complex, {}),
        ((16,), float, {"offset": True}),
        ((24, 16), complex, {"snapshots": True}),
        ((12, 20), complex, {"ndim": 2}),
    ],
)
def test_noise_yields_a_tone_about_as_often_as_was_asked(bits, shape, dtype, options):
    z, q = (
        normal(np.random.default_rng(0), (1000, *shape), dtype),
        bits and Quantizer.lloyd_max(bits),
    )
    share = np.mean(qn.tones(q(z) if q else z, q, false_alarm=0.05, **options).count > 0)
    assert 0.002 < share < 0.1


@pytest.mark.parametrize("sizes", [[1], [1, 1], [1, 0.5], [1, 0.8, 0.6]])
@pytest.mark.parametrize("snr", [20, 200])
@pytest.mark.parametrize("real", [False, True])
@allows_doubt
def test_what_one_bit_adds_to_strong_tones_is_not_reported(sizes, snr, real):
    frequencies, _, _, z = scenes(100, 1024, sizes, snr, real=real)
    found = qn.tones(Quantizer.sign()(z), Quantizer.sign())
    right = (found.count == len(sizes)) & (nearest(frequencies, found.frequencies)[0] < 1e-3).all(1)
    assert right.mean() >= 0.95


def test_a_weak_tone_that_one_bit_cannot_tell_from_its_aliases_is_doubted():
    frequencies, _, _, z = scenes(100, 256, [1, 0.15], 40)
    with pytest.warns(qn.AccuracyWarning, match="its product with a strong one"):
        found = qn.tones(Quantizer.sign()(z), Quantizer.sign())
    wrong = (found.count > 1) & (nearest(frequencies, found.frequencies)[0] > 1 / 256).any(axis=1)
    assert wrong.sum() > 10
    assert np.mean(wrong & ~found.doubtful) < 0.06


@pytest.mark.parametrize("n", [64, 500])
def test_two_tones_half_a_bin_apart_are_told_apart(n):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(-0.4, 0.4, (100, 1)) + np.array([0, 0.5 / n])
    z = np.sum(waves(frequencies, n) * np.exp(2j * np.pi * rng.random((100, 2, 1))), axis=1)
    z += 10**-1.25 * normal(rng, z.shape, complex)
    found = qn.tones((q := Quantizer.lloyd_max(4))(z), q)
    right = (found.count == 2) & (nearest(frequencies, found.frequencies)[0] < 0.2 / n).all(axis=1)
    assert right.mean() > 0.95


def test_dozens_of_tones_are_found_up_to_max_count():
    frequencies, _, _, z = scenes(2, 4096, np.linspace(1, 0.4, 40), 20)
    found = qn.tones((q := Quantizer.lloyd_max(3))(z), q, false_alarm=1e-4)
    assert found.count.tolist() == [40, 40]
    assert nearest(frequencies, found.frequencies)[0].max() < 0.05 / 4096
    with pytest.warns(qn.AccuracyWarning, match="more tones than max_count"):
        assert qn.tones(q(z), q, max_count=10).frequencies.shape == (2, 10)


def test_sources_are_found_from_the_snapshots_of_a_one_bit_array():
    rng, frequencies = np.random.default_rng(0), scenes(60, 16, [1, 1, 1], 10)[0]
    z = normal(rng, (60, 64, 3), complex) @ waves(frequencies, 16) / 3**0.5
    z += 0.1**0.5 * normal(rng, z.shape, complex)
    found = qn.tones((q := Quantizer.lloyd_max(1, 1.1**0.5))(z), q, snapshots=True)
    assert np.mean(found.count == 3) > 0.95
    assert np.mean(nearest(frequencies, found.frequencies)[0] < 0.1 / 16) > 0.95
    assert found.amplitudes.shape[:2] == (60, 64)
    assert qn.snr(z.reshape(60, -1), found.signal.reshape(60, -1)).mean() > 5


@pytest.mark.parametrize("real", [False, True])
def test_a_block_has_a_pair_of_frequencies_for_each_tone(real):
    rows, columns = np.indices((21, 40))
    clean = np.exp(2j * np.pi * (-0.31 * rows + 0.123 * columns) + 0.5j)
    clean += 0.6 * np.exp(2j * np.pi * (0.2 * rows + 0.123 * columns))
    z = clean + 0.3 * normal(np.random.default_rng(0), clean.shape, complex)
    clean, z = (clean.real, z.real) if real else (clean, z)
    found = qn.tones((q := Quantizer.lloyd_max(2))(z), q, ndim=2, rate=(10, 1000))
    assert (np.abs(found.frequencies - [[-3.1, 123], [2, 123]]) < 3.5 * found.frequency_std).all()
    assert (found.frequency_std < [0.02, 1]).all()
    np.testing.assert_allclose(found.amplitudes, [np.exp(0.5j), 0.6], atol=0.12)
    assert qn.snr(clean.ravel(), found.signal.ravel(), angular=False) > 22


def test_dither_an_offset_and_missing_samples_go_together():
    frequencies, amplitudes, _, z = scenes(50, 512, [1, 0.6], 15)
    rng, q = np.random.default_rng(1), Quantizer([0], [-1, 1])
    dither = 1e-3 * rng.uniform(-2, 2, 1024).view(complex)
    y = np.ma.array(q(1e-3 * (z + 0.4 - 0.2j) + dither), mask=rng.random(z.shape) < 0.3)
    found = qn.tones(y, q, dither=dither, offset=True)
    assert np.mean(found.count == 2) > 0.95
    errors, index = nearest(frequencies, found.frequencies)
    assert np.mean(errors < 2 * np.take_along_axis(found.frequency_std, index, 1)) > 0.88
    assert np.median(errors) < 0.03 / 512
    assert np.nanmedian(np.abs(found.amplitudes[:, :2] / amplitudes)) == pytest.approx(
        1e-3, rel=0.05
    )
    assert np.median(np.abs(found.offset - (0.4 - 0.2j) * 1e-3)) < 1e-4


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1, 1e4])
@pytest.mark.parametrize("dithered", [False, True])
@pytest.mark.parametrize("count", [1, 20])
def test_a_threshold_or_a_dither_sets_the_scale_of_nominal_signs(scale, dithered, count):
    _, amplitudes, _, z = scenes(count, 1024, [1, 0.6], 8)
    dither = scale * np.random.default_rng(1).uniform(-2, 2, 2048).view(complex)
    q = Quantizer([0 if dithered else 0.7 * scale], [-1, 1])
    found = qn.tones(q(scale * z + dither * dithered), q, dither=dither if dithered else None)
    sizes = np.abs(found.amplitudes[:, :2] / amplitudes)
    assert np.median(sizes) == pytest.approx(scale, rel=0.1)
    assert not found.doubtful.any()


@pytest.mark.parametrize("width", [0, 0.01, 0.1, 0.3, 1])
@allows_doubt
def test_a_dither_too_faint_to_show_the_amplitudes_is_doubted(width):
    _, amplitudes, _, z = scenes(40, 256, [1, 0.6], 15)
    dither = width * np.random.default_rng(1).uniform(-1, 1, 512).view(complex)
    found = qn.tones(Quantizer.sign()(z + dither), Quantizer.sign(), dither=dither)
    wrong = np.abs(np.log2(np.abs(found.amplitudes[:, 0] / amplitudes[:, 0]))) > 1
    assert not (wrong & ~found.doubtful).any()
    assert width < 1 or not found.doubtful.any()


@pytest.mark.parametrize("bits", [None, 16])
def test_fine_samples_give_fine_frequencies(bits):
    frequencies, amplitudes, _, z = scenes(20, 50, [1, 0.1, 1e-3], 300)
    q = bits and Quantizer.uniform(bits, 2**-13)
    found = qn.tones(q(z) if q else z, q, false_alarm=1e-4)
    assert (found.count == 3).all()
    np.testing.assert_allclose(found.frequencies, frequencies, atol=2e-4 if q else 1e-6)
    np.testing.assert_allclose(found.amplitudes, amplitudes, atol=1e-4 if q else 1e-6)


@pytest.mark.parametrize(("bits", "gain"), [(1, 6), (2, 5), (4, 6)])
@allows_doubt
def test_the_mains_hum_is_closer_than_its_levels(shared_data, bits, gain):
    rate, x = scipy.io.wavfile.read(shared_data / "mains_400Hz.wav")
    x, q = x[: 16 * 1024].reshape(16, 1024), Quantizer.lloyd_max(bits)
    full = qn.tones(x, None, rate=rate).frequencies
    np.testing.assert_allclose(full[0, :2], [50.036, 150.108], atol=1e-3)
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    found = qn.tones(q(x), q, rate=rate)
    assert qn.snr(x, found.signal).mean() > qn.snr(x, q(x)).mean() + gain
    # With eight samples to a period, signs show the drift in a frame only in eighths of a cycle.
    np.testing.assert_allclose(found.frequencies[:, 0], full[:, 0], atol=rate / 1024 / 4 / bits)
    errors = np.abs(found.frequencies[:, 0] - full[:, 0]) / found.frequency_std[:, 0]
    assert bits > 2 or errors.max() < 4


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bits", [1, 2])
def test_a_tone_near_a_simple_fraction_of_the_rate_has_honest_errors(bits, real):
    rng, q = np.random.default_rng(0), Quantizer.lloyd_max(bits)
    frequencies = 1 / rng.integers(3, 11, 200) + rng.uniform(-0.2, 0.2, 200) / 512
    z = np.sqrt(2) * waves(frequencies, 512) * np.exp(2j * np.pi * rng.random((200, 1)))
    y = q(z.real if real else z)
    found, twin = qn.tones(y, q), qn.reference.tones(y[:12], q)
    errors = np.abs(found.frequencies[:, 0] - frequencies) / found.frequency_std[:, 0]
    assert np.mean(errors > 5) < 0.02
    assert np.median(errors) > 0.3
    np.testing.assert_allclose(twin.frequency_std[:, 0], found.frequency_std[:12, 0], rtol=0.01)


@pytest.mark.parametrize("bits", [1, 2, 4])
@allows_doubt
def test_a_radars_ranges_are_those_of_its_full_precision(shared_data, bits):
    cube = np.load(shared_data / "radar_cube_int16.npy")[::16].astype(float).view(complex)
    chirps = cube.reshape(-1, 128)
    powers = np.sum(np.abs(np.fft.fft(chirps * np.hanning(128), 2048)) ** 2, axis=0)
    peaks = np.flatnonzero((powers > np.roll(powers, 1)) & (powers > np.roll(powers, -1)))
    strongest = peaks[np.argsort(-powers[peaks])[:3]] / 2048
    q = Quantizer.lloyd_max(bits, chirps.real.std())
    found = qn.tones(q(chirps), q, snapshots=True, max_count=12)
    assert nearest(strongest, found.frequencies)[0].max() < 0.5 / 128


def test_the_bound_is_the_textbooks_for_exact_samples_and_for_faint_signs():
    exact = qn.theory.tone_bound(100, [20.0], [2j], None, 0.5, rate=200)
    assert exact == pytest.approx(200 * np.sqrt(12 * 0.25 / (4 * 100 * (100**2 - 1))) / (2 * np.pi))
    faint = [qn.theory.tone_bound(100, [0.1], [1e-3], q, 1) for q in (Quantizer.sign(), None)]
    assert faint[0] / faint[1] == pytest.approx(np.sqrt(np.pi / 2), rel=1e-5)
    fine = qn.theory.tone_bound(100, [20.0], [2j], Quantizer.lloyd_max(14, 2), 0.5, rate=200)
    assert fine == pytest.approx(exact, rel=2e-3)
    assert np.isinf(qn.theory.tone_bound(100, [0.1, 0.1], [1, 1], None, 1)).all()


def test_the_bound_is_the_inverse_of_a_numerical_information():
    q, t, dither = Quantizer.lloyd_max(2), np.arange(40), np.linspace(-1, 1, 40)

    def chances(p):
        z = p[1] * np.cos(2 * np.pi * p[0] * t + p[2]) + dither
        return np.diff(norm.cdf(np.r_[-np.inf, q.thresholds, np.inf], z[:, None], 0.4)).ravel()

    true = np.array([0.17, 1.2, 0.3])
    slopes = np.array([chances(true + d) - chances(true - d) for d in 1e-6 * np.eye(3)]) / 2e-6
    expected = np.linalg.inv(slopes / (chances(true) + 1e-30) @ slopes.T)[0, 0] ** 0.5
    bound = qn.theory.tone_bound(40, [0.17], [1.2 * np.exp(0.3j)], q, 0.4, real=True, dither=dither)
    assert bound == pytest.approx(expected, rel=1e-4)
