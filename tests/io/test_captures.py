"""Raw captures, WAV files and arrays."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import qiht_native as qn
from helpers import damaged, damages
from qiht_native.io import load_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TYPES = [
    "i8",
    "u8",
    *map("".join, itertools.product(["i16", "u16", "i32", "u32", "f32", "f64"], ["_le", "_be"])),
]
#: The stored code of each bin, from the lowest.
CODES = {
    "offset": [0, 1, 2, 3],
    "twos-complement": [2, 3, 0, 1],
    "sign-magnitude": [3, 2, 0, 1],
    "gray": [0, 1, 3, 2],
}


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def written(tmp_path, array, name="a.bin"):
    (tmp_path / name).write_bytes(array if isinstance(array, bytes) else array.tobytes())
    return tmp_path / name


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("parts", "rc")
@pytest.mark.parametrize("name", TYPES)
def test_every_datatype_gives_its_counts(name, parts, channels, tmp_path):
    bits, kind = int(name[1:].partition("_")[0]), name[0]
    counts = np.round(noise(500, channels, 1 + (parts == "c")) * 2.0 ** (min(bits, 32) - 4))
    dtype = f"{'>' if name.endswith('be') else '<'}{kind}{bits // 8}"
    stored = (counts + (kind == "u") * 2.0 ** (bits - 1)).astype(dtype)
    expected = stored.astype(float) - (kind == "u") * (2**bits - 1) / 2
    expected = (expected @ [1, 1j] if parts == "c" else expected[..., 0]).T.squeeze()
    path = written(tmp_path, b"head!" + stored.tobytes())
    capture = load_capture(path, parts + name, channels=channels, header=5, rate=8)
    np.testing.assert_array_equal(capture.samples, expected)
    assert capture.rate == 8
    if bits > 16:
        assert capture.quantizer is None
    else:
        assert len(capture.quantizer.levels) == 2**bits
        np.testing.assert_array_equal(capture.quantizer(capture.samples), expected)
    part = load_capture(path, parts + name, channels=channels, header=5, start=7, count=3)
    np.testing.assert_array_equal(part.samples, expected[..., 7:10])
    assert (part.quantizer, part.rate) == (capture.quantizer, None)


@pytest.mark.parametrize(
    ("alias", "name"),
    {
        "cs8": "ci8",
        "CS16": "ci16_le",
        "sc16": "ci16_le",
        "cfile": "cf32_le",
        "s16": "ri16_le",
        "complex16s": "ci8",
        "complex32s": "ci16_le",
        "C16": "ci16_le",
        "C8": "ci8",
        "complex": "cf32_le",
    }.items(),
)
def test_an_alias_or_an_extension_names_a_datatype(alias, name, tmp_path):
    values = noise(400).astype("f") if "f" in name else (noise(400) * 30).astype("<i2")
    expected = load_capture(written(tmp_path, values), name).samples
    np.testing.assert_array_equal(load_capture(tmp_path / "a.bin", alias).samples, expected)
    np.testing.assert_array_equal(
        load_capture(written(tmp_path, values, f"a.{alias}")).samples, expected
    )


@pytest.mark.parametrize(
    ("name", "size"), [("i1", 8), ("i2", 4), ("u1", 8), ("u4", 2), ("c8", 0.5)]
)
def test_a_name_that_numpy_takes_otherwise_keeps_its_meaning_with_a_notice(name, size, tmp_path):
    with pytest.warns(UserWarning, match=f"is not NumPy's '{name}'"):
        assert len(load_capture(written(tmp_path, bytes(64)), name).samples) == 64 * size


@pytest.mark.parametrize(("start", "count"), [(0, 500), (1, 1), (3, 8), (2, 7), (499, 1)])
def test_dca1000_has_two_samples_as_i_i_q_q(start, count, tmp_path):
    z = np.round(99 * noise(1000)).view(complex)
    words = [v for a, b in z.reshape(-1, 2) for v in (a.real, b.real, a.imag, b.imag)]
    path = written(tmp_path, np.array(words, "<i2"))
    capture = load_capture(path, "dca1000", start=start, count=count)
    np.testing.assert_array_equal(capture.samples, z[start : start + count])
    with pytest.raises(ValueError, match="reshape the samples"):
        load_capture(path, "dca1000", channels=4)


@pytest.mark.parametrize(("name", "dtype"), [("ri8", "i1"), ("ri32_le", "<i4"), ("rf32_le", "<f4")])
def test_few_evenly_spaced_values_are_the_levels(name, dtype, tmp_path):
    values = np.resize(np.array([-3, 1, 3, -1], dtype), 300_000)
    quantizer = load_capture(written(tmp_path, values), name, count=2).quantizer
    assert quantizer == qn.Quantizer([-2, 0, 2], [-3, -1, 1, 3])
    values[-400:] = 4
    late = load_capture(written(tmp_path, values), name).quantizer
    assert len(late.levels) == 256 if name == "ri8" else late is None


@pytest.mark.parametrize("coding", CODES)
@pytest.mark.parametrize("name", ["ru8", "ru2", "ru2_le", "cu2"])
def test_codes_give_their_levels_packed_or_not(name, coding, tmp_path):
    bins = qn.Quantizer.lloyd_max(2).encode(noise(4000))
    codes = np.uint8(CODES[coding])[bins]
    order = "little" if name.endswith("le") else "big"
    path = written(tmp_path, codes if name == "ru8" else qn.pack_codes(codes, 2, order))
    expected = (bins - 1.5).view(complex if name[0] == "c" else float)
    capture = load_capture(path, name, coding=coding, start=3, count=1001)
    np.testing.assert_array_equal(capture.samples, expected[3:1004])
    assert capture.quantizer == qn.Quantizer.uniform(2, 1.0)
    table = 2 * np.argsort(CODES[coding]) - 3
    np.testing.assert_array_equal(load_capture(path, name, coding=table).samples, 2 * expected)


@pytest.mark.parametrize(("name", "dtype"), [("ri8", "i1"), ("ri16_be", ">i2"), ("rf32_le", "<f4")])
@pytest.mark.parametrize("step", [1, 2, 3])
@pytest.mark.parametrize("stray", [-2, 1, 3, 4])
def test_one_late_value_is_a_level_or_is_missing(name, dtype, step, stray, tmp_path):
    values = np.resize(step * np.arange(-1, 3) - 1, 2**20).astype(dtype)
    values[-9] = stray
    values.tofile(path := tmp_path / "late.bin")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        capture = qn.io.load_capture(path, name)
    is_level = np.ptp(np.diff(np.unique(values))) == 0
    levels = np.unique(values if is_level else values[:4])
    np.testing.assert_array_equal(capture.quantizer.levels, levels)
    assert np.flatnonzero(np.ma.getmask(capture.samples)).tolist() == [2**20 - 9] * (not is_level)
    np.testing.assert_array_equal(np.asarray(capture.samples), values)


def test_a_table_gives_the_width_of_packed_codes(tmp_path):
    q = qn.Quantizer.lloyd_max(3)
    path = written(tmp_path, qn.pack_codes(q.encode(noise(800)), 3))
    capture = load_capture(path, coding=q.levels, start=13)
    np.testing.assert_array_equal(capture.samples, q(noise(800))[13:])


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_samples_are_told_from_packed_codes(bits, tmp_path):
    t = np.arange(9600)
    for z in noise(9600), np.sin(0.013 * t), np.sin(1.1 * t) + 0.3, noise(9600) + 1:
        for order in "big", "little":
            codes = qn.Quantizer.lloyd_max(bits).encode(z)
            path = written(tmp_path, qn.pack_codes(codes, bits, order))
            assert qn.io.load_packed(path, bits, 96, bitorder=order).shape == (100, 96)
    z = noise(9600)
    signs, two_bits = np.sign(z), 2 * np.clip(np.floor(z), -2, 1) + 1
    samples = [(20 * z + 128).astype("u1"), (z > 0).astype("u1"), (900 * z).astype("i2")]
    for values in *samples, z.astype("f"), *(v.astype("i1") for v in (20 * z, signs, two_bits)):
        with pytest.warns(UserWarning, match="look like samples.*--format"):
            qn.io.load_packed(written(tmp_path, values), bits, 64)


@pytest.mark.parametrize("scale", [3, 100, 3000])
@pytest.mark.parametrize(("name", "dtype"), [("ci16", "i2"), ("ri32", "i4"), ("cf32", "f4")])
def test_a_wrong_byte_order_is_noticed(name, dtype, scale, tmp_path):
    path = written(tmp_path, (scale * noise(4000)).astype(f">{dtype}"))
    load_capture(path, f"{name}_be")
    with pytest.warns(UserWarning, match=f"byte order; try --format {name}_be"):
        load_capture(path, f"{name}_le")


@pytest.mark.parametrize(("scale", "step"), [(30, 256), (500, 16), (1e5, 1), (1e4, 1)])
def test_loud_or_left_justified_samples_pass_without_a_notice(scale, step, tmp_path):
    values = np.clip(np.round(scale * noise(4000)) * step, -32768, 32767).astype("<i2")
    np.testing.assert_array_equal(load_capture(written(tmp_path, values), "s16").samples, values)


def test_a_partial_sample_is_left_out_with_a_notice(tmp_path):
    with pytest.warns(UserWarning, match="partial sample, whose 3 bytes"):
        assert load_capture(written(tmp_path, bytes(11)), "cs16").samples.shape == (2,)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (b"", {"format": "ri8"}, "is empty"),
        (b"abc", {"format": "cs16"}, "no whole sample"),
        (b"abc", {}, "--format"),
        (b"abc", {"format": "ci12_le"}, "'ci12_le' is unknown"),
        (b"abc", {"format": "ri8", "header": 3}, "header is 3"),
        (b"abc", {"format": "ri8", "start": 1, "count": 3}, "has 3 samples, but start is 1"),
        (b"abc", {"format": "ri8", "channels": 0}, "channels must"),
        (b"abc", {"format": "ri8", "rate": -1}, "rate must"),
        (b"abc", {"format": "ru8", "coding": "grey"}, "coding must"),
        (b"abc", {"format": "ru8", "coding": [1, 2]}, "sample 0 is 97, but .* codes from 0 to 1"),
    ],
)
def test_a_bad_capture_is_refused_with_its_cause(data, options, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        load_capture(written(tmp_path, data), **options)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
def test_a_wav_file_gives_its_counts_unless_it_is_cut_short(subtype, container, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, noise(301, 2) / 5, 8000, subtype, format=container)
    bits = {"PCM_U8": 8, "FLOAT": 1}.get(subtype) or int(subtype[4:])
    expected = soundfile.read(path)[0].T * 2 ** (bits - 1)
    capture = load_capture(path, start=1)
    np.testing.assert_array_equal(capture.samples, expected[:, 1:])
    assert (capture.rate, capture.quantizer is None) == (8000, bits not in (8, 16))
    if bits == 24:
        np.testing.assert_array_equal(load_capture(path, "ci32").samples, [1, 1j] @ expected)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match="cut short: its header claims"):
        load_capture(path)


def test_two_channels_of_a_wav_file_can_be_i_and_q(tmp_path):
    values, path = (noise(3000, 2) * 99).astype("i2"), tmp_path / "a.wav"
    scipy.io.wavfile.write(path, 48000, values)
    np.testing.assert_array_equal(load_capture(path, "cs16").samples, values @ [1, 1j])
    with pytest.raises(ValueError, match="says that its format is ri16_le, but ri8"):
        load_capture(path, "ri8")
    data = path.read_bytes()
    path.write_bytes(data[:40] + b"\xff" * 4 + data[44:])  # From a pipe.
    np.testing.assert_array_equal(load_capture(path).samples, values.T)
    path.write_bytes(data[:40] + (400).to_bytes(4, "little") + data[44:])
    with pytest.warns(UserWarning, match="beside the samples that its header claims"):
        load_capture(path)


@given(damage=damages(60))
def test_a_damaged_wav_header_gives_samples_or_an_error(damage, tmp_path):
    path = tmp_path / "a.wav"
    scipy.io.wavfile.write(path, 400, (noise(100) * 99).astype("i2"))
    with damaged(path, damage):
        assert load_capture(path).samples.size <= 244


@given(
    st.binary(max_size=300),
    st.sampled_from(["cu8", "rf32_be", "ci4", "ru1", "ru32_le"]),
    st.sampled_from([None, "gray"]),
)
def test_any_bytes_give_levels_of_the_quantizer_or_an_error(tmp_path, data, name, coding):
    with damaged(written(tmp_path, data), ([], None)) as path:
        capture = load_capture(path, name, coding=coding)
        assert capture.samples.size > 0
        if capture.quantizer is not None:
            assert np.isin(np.ma.compressed(capture.samples.real), capture.quantizer.levels).all()


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv"])
def test_in_an_array_time_runs_along_the_longer_axis(name, tmp_path):
    path, values = tmp_path / name, noise(50, 3)
    save = {"npy": np.save, "mat": lambda p, a: scipy.io.savemat(p, {"y": a})}.get(
        name[2:], np.savetxt
    )
    for array, expected in (values, values.T), (values.T, values.T), (values[:, 0], values[:, 0]):
        save(path, array)
        np.testing.assert_array_equal(load_capture(path, start=2).samples, expected[..., 2:])


def test_the_shared_captures_have_their_known_values(shared_data):
    modes = load_capture(shared_data / "modes1_cu8.bin", "cu8")
    assert (modes.samples[:2] + 127.5 + 127.5j).tolist() == [129 + 127j, 126 + 125j]
    mains = load_capture(shared_data / "mains_400Hz.wav", count=1024)
    found = qn.tones(mains.samples, mains.quantizer, rate=mains.rate)
    np.testing.assert_allclose(found.frequencies[:2], [50.036, 150.108], atol=1e-3)
    path = shared_data / "ptb_s0010_12lead_int16.dat"
    leads = load_capture(path, "ri16_le", channels=12).samples
    np.testing.assert_array_equal(leads.T, np.fromfile(path, "<i2").reshape(8192, 12))
    path = shared_data / "radar_cube_int16.npy"
    cube = load_capture(path).samples.reshape(128, 8, 128)
    np.testing.assert_array_equal(cube, np.load(path) @ [1, 1j])


def gold_code(first, second):
    """Return the C/A code of GPS whose second register has these taps."""
    g1, g2, chips = [1] * 10, [1] * 10, []
    for _ in range(1023):
        chips.append(g1[9] ^ g2[first - 1] ^ g2[second - 1])
        g1 = [g1[2] ^ g1[9], *g1[:9]]
        g2 = [g2[1] ^ g2[2] ^ g2[5] ^ g2[7] ^ g2[8] ^ g2[9], *g2[:9]]
    return 1 - 2 * np.array(chips)


@pytest.mark.parametrize(
    ("taps", "doppler", "delay"),
    [
        ((6, 8), 750, 3599),
        ((3, 8), -250, 1159),
        ((1, 6), -2250, 1653),
        ((9, 10), 2500, 3958),
        ((4, 9), -3500, 2766),
    ],
)
def test_a_correlation_finds_the_satellites(shared_data, taps, doppler, delay):
    capture = load_capture(shared_data / "gps_l1_4MHz_IQ_int8.bin", "ci8", rate=4e6)
    assert capture.samples[:3].tolist() == [-1 + 1j, -1 + 1j, 3 + 1j]
    assert capture.quantizer.levels.tolist() == [-3, -1, 1, 3]
    code = np.fft.fft(gold_code(*taps)[np.arange(4000) * 1023 // 4000]).conj()
    shifts, t = np.arange(-5000, 5001, 250), np.arange(40_000) / capture.rate
    mixed = capture.samples[:40_000].conj() * np.exp(-2j * np.pi * shifts[:, None] * t)
    power = np.sum(np.abs(np.fft.ifft(np.fft.fft(mixed.reshape(-1, 10, 4000)) * code)) ** 2, axis=1)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert abs(shifts[row] - doppler) <= 250
    assert abs(column - delay) <= 1


@pytest.mark.parametrize("cycles", [0.01, 0.113, 0.25, 0.31, 0.49])
def test_a_loud_tone_shows_its_byte_order_at_any_frequency(cycles, tmp_path):
    values = 30_000 * np.cos(2 * np.pi * cycles * np.arange(4000) + 1) + 20 * noise(4000)
    path = written(tmp_path, values.astype("<i2"))
    load_capture(path, "ri16_le")
    with pytest.warns(UserWarning, match="try --format ri16_le"):
        load_capture(path, "ri16_be")


@pytest.mark.parametrize(
    ("dtype", "name", "words"),
    [
        ("i1", "cu8", "try --format ci8"),
        ("u1", "ci8", "try --format cu8"),
        ("i1", "cf32", "not like floats"),
    ],
)
def test_a_wrong_type_is_noticed(dtype, name, words, tmp_path):
    values = (15 * noise(4000) + 128 * (dtype == "u1")).astype(dtype)
    with pytest.warns(UserWarning, match=words):
        load_capture(written(tmp_path, values), name)


def test_clipping_short_of_the_format_is_noticed(tmp_path):
    wave = 3000 * np.cos(0.4593 * np.arange(9000))
    load_capture(written(tmp_path, np.round(wave / 40).astype("<i2")), "s16")
    with pytest.warns(UserWarning, match="clipped at -2048 and 2047"):
        load_capture(written(tmp_path, np.clip(wave, -2048, 2047).astype("<i2")), "s16")


def test_the_axes_of_an_array_are_found(tmp_path):
    values = (99 * noise(100, 4, 2)).astype("i2")
    np.save(tmp_path / "a.npy", values)
    np.testing.assert_array_equal(load_capture(tmp_path / "a.npy").samples.T, values @ [1, 1j])
    np.savetxt(
        tmp_path / "a.csv", np.c_[np.arange(-50, 50) / 1e6, noise(100)], header="Second Volt"
    )
    with pytest.warns(UserWarning, match="by 1e-06, so it is taken for the time"):
        np.testing.assert_array_equal(load_capture(tmp_path / "a.csv").samples, noise(100))
    with pytest.raises(ValueError, match="not raw samples"):
        load_capture((tmp_path / "a.npy").rename(tmp_path / "a.s16"))
