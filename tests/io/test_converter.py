"""The step and the rails of a converter, in whatever container its samples were saved."""

import warnings

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from qiht_native._support import native
from qiht_native.io import load_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CYCLES, SIZES = np.array([0.0731, 0.1917]), np.array([1, 0.5])


def counts_of(bits, gain, length=4096, noise=0.01, seed=0):
    """Return what a converter gives for two tones, of which the first has `gain` full scales."""
    rng, half = np.random.default_rng(seed), 2 ** (bits - 1)
    wave = np.cos(2 * np.pi * np.outer(np.arange(length), CYCLES) + 1) @ SIZES
    return np.clip(
        np.round(half * (gain * wave + noise * rng.normal(size=length))), -half, half - 1
    )


def opened(path, *args, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return load_capture(path, *args, **options), " ".join(str(w.message) for w in said)


def saved(folder, values, dtype):
    if dtype.startswith("%"):
        np.savetxt(path := folder / "a.csv", values, dtype)
    else:
        np.save(path := folder / "a.npy", values.astype(dtype))
    return path


#: The bits of the converter, the step and the offset that its counts were saved with, and the type.
CONTAINERS = [
    (8, 1 / 128, 0, "f4"),
    (8, 1 / 127, 0, "f4"),
    (8, 1 / 127.5, 0.5 / 127.5, "f4"),
    (8, 1 / 128, 0.6 / 128, "f4"),
    (12, 1 / 2047, 0, "f8"),
    (16, 1 / 32767, 0, "f4"),
    (10, 3.3 / 1023, 1.65, "%.4f"),
    (8, 0.04, -1.2, "%.2e"),
    (8, 256, 0, "i2"),
    (12, 16, 0, "i2"),
    (14, 4, 0, "i2"),
    (12, 1, 0, "i2"),
    (8, 257, 128, "i2"),
    (12, 1, 0, "i4"),
    (16, 65536, 0, "i4"),
    (10, 1, 512, "i8"),
]


@pytest.mark.parametrize("length", [1024, 100_000])
@pytest.mark.parametrize("gain", [0.3, 1.1])
@pytest.mark.parametrize(("bits", "step", "offset", "dtype"), CONTAINERS)
def test_the_step_and_the_rails_are_found(bits, step, offset, dtype, gain, length, tmp_path):
    capture, _ = opened(saved(tmp_path, counts_of(bits, gain, length) * step + offset, dtype))
    levels, half = capture.quantizer.levels, 2 ** (bits - 1)
    assert (levels[-1] - levels[0]) / (len(levels) - 1) == pytest.approx(step, rel=1e-3)
    if gain > 1:
        assert len(levels) == 2**bits
    elif len(levels) < 2**16:
        assert levels[0] < capture.samples.min() < capture.samples.max() < levels[-1]
    found = qn.tones(capture.samples[-1024:], capture.quantizer, offset=True)
    np.testing.assert_allclose(found.frequencies, CYCLES, atol=1e-4)
    np.testing.assert_allclose(abs(found.amplitudes), gain * SIZES * half * step, rtol=0.02)


@pytest.mark.parametrize("noise", [1e-2, 1e-5])
@pytest.mark.parametrize("subtype", ["PCM_24", "PCM_32", "FLOAT"])
def test_clipping_is_modelled_beyond_sixteen_bits(subtype, noise, tmp_path):
    path, unit = tmp_path / "a.wav", {"PCM_24": 2**23, "PCM_32": 2**31, "FLOAT": 1}[subtype]
    soundfile.write(path, counts_of(24, 1.1, noise=noise) / 2**23, 1000, subtype)
    with pytest.warns(UserWarning, match="clipped at"):
        capture = load_capture(path)
    found = qn.tones(capture.samples, capture.quantizer, false_alarm=1e-4)
    np.testing.assert_allclose(abs(found.amplitudes), 1.1 * SIZES * unit, rtol=5e-3)
    soundfile.write(path, counts_of(24, 0.6, noise=noise) / 2**23, 1000, subtype)
    assert load_capture(path).quantizer is None


def test_too_many_clipped_values_for_a_quantizer_get_a_remedy(tmp_path):
    capture, said = opened(saved(tmp_path, counts_of(24, 1.1, 10**5), "i4"))
    assert capture.quantizer is None
    assert "Quantizer.uniform(16, range=(-8388608, 8388607))" in said


@pytest.mark.parametrize(("bits", "step", "offset", "dtype"), CONTAINERS[::3])
@pytest.mark.parametrize("place", [7, 90_000])
def test_one_stray_value_hides_no_lattice(bits, step, offset, dtype, place, tmp_path):
    values = counts_of(bits, 1.1, 10**5) * step + offset
    clean = opened(saved(tmp_path, values, dtype))[0].quantizer
    values[place] = 30_000 if step == 1 else values[place] * 0 + offset + 2.5 * step
    capture, said = opened(saved(tmp_path, values, dtype))
    np.testing.assert_allclose(capture.quantizer.levels, clean.levels, atol=0.05 * step)
    assert np.flatnonzero(capture.samples.mask).tolist() == [place]
    assert f"sample {place:,}" in said


@pytest.mark.parametrize("length", [200, 2**16])
def test_a_zero_among_signs_is_missing(length, tmp_path):
    values = np.sign(counts_of(12, 0.1, length) + 0.5)
    values[150] = 0
    with pytest.warns(UserWarning, match="sample 150 is none of the converter's levels"):
        capture = load_capture(saved(tmp_path, values, "i1"))
    assert capture.quantizer.levels.tolist() == [-1, 1]


def test_a_rare_burst_over_faint_noise_is_no_stray(tmp_path):
    values = np.clip(np.round(0.6 * np.random.default_rng(0).normal(size=10**6)), -1, 1)
    values[500_000:500_020] = counts_of(8, 0.6, 20)
    capture = load_capture(saved(tmp_path, values, "i1"))
    assert (len(capture.quantizer.levels), np.ma.is_masked(capture.samples)) == (256, False)


@pytest.mark.parametrize(("step", "dtype"), [(16, "i2"), (1, "i2"), (1 / 2048, "f4")])
@pytest.mark.parametrize("before", [0, 0.001, 0.3])
def test_what_comes_late_in_a_file_counts(step, dtype, before, tmp_path):
    values = np.append(counts_of(12, before, 10**5, before / 9), counts_of(12, 1.1, 5000))
    capture, _ = opened(saved(tmp_path, values * step, dtype))
    np.testing.assert_array_equal(capture.quantizer.levels, np.arange(-2048, 2048) * step)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("length", [5, 20, 300, 50_000])
def test_floats_that_no_converter_gave_have_no_quantizer(dtype, length, tmp_path):
    rng, t = np.random.default_rng(length), np.arange(length)
    sparse = rng.normal(size=length) * (t % 7 < 4)
    for values in rng.normal(size=length), np.cos(0.37 * t), np.cos(2 * np.pi * t / 48), sparse:
        capture = load_capture(saved(tmp_path, values, dtype))
        assert (capture.quantizer, np.ma.is_masked(capture.samples)) == (None, False)


def test_a_channel_that_is_clipped_within_the_range_of_another_gets_a_notice(tmp_path):
    values = np.stack([counts_of(8, 1.1) * 0.01, counts_of(8, 0.6) * 0.04], axis=1)
    with pytest.warns(UserWarning, match="channel 0 .* clipped"):
        load_capture(saved(tmp_path, values, "%.2f"))


@pytest.mark.parametrize("lost", [slice(0, 200), slice(300, 301), slice(70_000, 70_500)])
@pytest.mark.parametrize("name", ["cf32", "rf32_be", "rf64"])
def test_nan_is_a_missing_sample(name, lost, tmp_path):
    values = counts_of(8, 0.6, 2 * 10**5) / 128
    values[lost] = np.nan
    values.astype({"cf32": "<f4", "rf32_be": ">f4", "rf64": "<f8"}[name]).tofile(tmp_path / "a.bin")
    parts = 1 + (name == "cf32")
    with pytest.warns(UserWarning, match=f"sample {lost.start // parts:,} is empty or NaN"):
        capture = load_capture(tmp_path / "a.bin", name)
    np.testing.assert_array_equal(capture.samples.mask, np.isnan(values).reshape(-1, parts).any(1))
    assert len(capture.quantizer.levels) == 256


@pytest.mark.parametrize(("gain", "length"), [(0.005, 2), (0.005, 30), (0.6, 30)])
@pytest.mark.parametrize("place", [300, 400_000])
def test_a_run_of_the_lowest_count_gets_a_notice(gain, length, place, tmp_path):
    values = counts_of(16, gain, 500_000, 1e-4).reshape(-1, 1).repeat(2, axis=1)
    values[place : place + length, 1] = -32768
    values.astype("<i2").tofile(tmp_path / "a.dat")
    with pytest.warns(UserWarning, match=f"sample {place:,}, channel 1 begins a run of the lowest"):
        load_capture(tmp_path / "a.dat", "ri16", channels=2)


@given(
    st.sampled_from(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"]),
    st.integers(1, 9000),
    st.integers(1, 9000),
    st.sampled_from([1, 2, 3, 4]),
    st.sampled_from([None, 1, np.nan, np.inf]),
)
def test_the_scan_agrees_with_numpy(dtype, count, size, step, spoiler):
    rng = np.random.default_rng(count)
    values = (rng.integers(0, 30, count) * step + 5).astype(dtype)
    if spoiler == 1 or (spoiler is not None and dtype[0] == "f"):
        values[rng.integers(count)] += spoiler
    rows = np.split(values, range(size, count, size))
    for row, found in zip(rows, native.core.scan(values, size, (5, step, 0.01)), strict=True):
        finite = np.isfinite(row).all()
        assert found[4] == (not finite or ((row - 5) % step).any())
        if finite:
            ends = [row.min(), row.max()]
            assert found[:4].tolist() == [*ends, *(np.sum(row == end) for end in ends)]


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 3, 200, 20_000, 70_000]),
            st.sampled_from([0, 0.4, 3, 60, 3000]),
            st.sampled_from([1, 2, 16, 0.37, 1e-30, 1e30]),
            st.sampled_from([1, 50, np.inf]),
        ),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(["i2", "i4", "f4", "f8"]),
)
def test_every_sample_is_a_level_or_is_said_to_be_missing(tmp_path, pieces, dtype):
    rng = np.random.default_rng(0)
    values = [
        np.clip(np.round(rng.normal(0, spread, count)), -rail, rail) * step
        for count, spread, step, rail in pieces
    ]
    values = np.concatenate(values)
    values = values if dtype[0] == "f" else np.clip(values, -32768, 32767)
    capture, said = opened(saved(tmp_path, values, dtype))
    np.testing.assert_array_equal(np.asarray(capture.samples), values.astype(dtype))
    missing = np.ma.getmaskarray(capture.samples)
    assert missing.sum() <= max(1, len(values) / 1000)
    assert missing.any() == ("missing" in said)
    if capture.quantizer is not None:
        present = np.asarray(capture.samples, float)[~missing]
        tolerance = np.diff(capture.quantizer.levels).min() / 20
        np.testing.assert_allclose(capture.quantizer(present), present, rtol=1e-6, atol=tolerance)
