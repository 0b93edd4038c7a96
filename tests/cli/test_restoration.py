"""From a four-bit recording to its waveform: ``--range``, ``--prior-range`` and the identity."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

import qiht_native as qn
from helpers import assert_identical
from qiht_native import _cli

pytestmark = pytest.mark.filterwarnings("error::qiht_native.AccuracyWarning")

FULL_SCALE = "--bits 4 --range -32768 32768"


def mains(peak, count=2000):
    """Hum at 400 samples a second, with a third harmonic, a wandering phase and a little noise."""
    rng = np.random.default_rng(0)
    phase = 2 * np.pi * (50.04 / 400 * np.arange(count)) + rng.normal(0, 1e-3, count).cumsum()
    hum = np.cos(phase) + 0.03 * np.cos(3 * phase + 1) + rng.normal(0, 2e-3, count)
    return peak * hum / np.abs(hum).max()


def four_bits(x, low, high):
    """Return the codes and the levels of sixteen equal bins."""
    step = (high - low) / 16
    codes = np.clip((x - low) // step, 0, 15).astype(np.uint8)
    return codes, low + (codes + 0.5) * step


def gain(x, levels, restored):
    """Return how much nearer to `x` the estimate is than the levels, in dB."""
    restored = restored.ravel()
    x, levels = x[: len(restored)], levels[: len(restored)]
    return 20 * np.log10(np.linalg.norm(x - levels) / np.linalg.norm(x - restored))


def write_every_form(codes, levels):
    wavfile.write("levels.wav", 400, levels.round().astype("i2"))
    wavfile.write("floats.wav", 400, levels.astype("f4"))
    wavfile.write("top_bits.wav", 400, (codes.astype("i2") - 8) * 4096)
    wavfile.write("bytes.wav", 400, codes * 16)
    levels.round().astype("<i2").tofile("levels.s16")
    (codes[::2] * 16 + codes[1::2]).tofile("packed.bin")
    (codes[::2] * 16 + codes[1::2] ^ 0x88).tofile("signed.bin")
    codes.tofile("codes.u8")
    np.save("codes.npy", codes)
    np.save("levels.npy", levels)


FORMS = [
    "levels.wav",
    "levels.wav --operator identity",
    "floats.wav",
    "top_bits.wav",
    "bytes.wav",
    "levels.s16",
    "packed.bin",
    "packed.bin --format ru4",
    "packed.bin --operator identity",
    "packed.bin --operator identity --n 2000",
    "signed.bin --signed",
    "codes.u8 --coding offset",
    "codes.npy --operator identity",
    "levels.npy --operator identity --m 2000",
    "levels.npy --frame 2000",
]


@pytest.mark.parametrize("peak", [32000, 17000], ids=["every level", "some levels"])
def test_every_form_of_a_recording_gives_one_waveform_better_than_its_levels(qiht, peak):
    codes, levels = four_bits(x := mains(peak), -32768, 32768)
    write_every_form(codes, levels)
    quantizer = qn.Quantizer.uniform(4, range=(-32768, 32768))
    expected = qn.recover(qn.operators.identity(2000), codes, quantizer, prior=qn.priors.Waveform())
    assert gain(x, levels, expected.x) > 0
    for form in FORMS:
        said = qiht(f"reconstruct {form} {FULL_SCALE} --prior waveform -o x.npy --force")
        # Eight codes to a period repeat with each 32-bit word, as the parts of wide samples do.
        may_be_samples = ".bin" in form and "--format" not in form
        notes = said.err.splitlines()
        assert [n for n in notes if not (may_be_samples and "look like samples" in n)] == [], form
        np.testing.assert_array_equal(np.load("x.npy").ravel(), expected.x, form)


def test_a_wav_file_needs_no_flag_but_the_prior(qiht):
    write_every_form(*(stored := four_bits(x := mains(32000), -32768, 32768)))
    said = qiht("reconstruct levels.wav --prior waveform -o x.csv --json")
    assert (said.err, json.loads(said.out)["n"]) == ("", 2000)
    assert gain(x, stored[1], np.loadtxt("x.csv", delimiter=",")) > 0


def test_levels_that_were_rounded_to_integers_are_recognised(qiht):
    codes, levels = four_bits(x := mains(100), -101, 102)
    write_every_form(codes, levels)
    for name in "levels.wav", "packed.bin":
        qiht(f"reconstruct {name} --bits 4 --range -101 102 --prior waveform -o {name}.npy")
    np.testing.assert_array_equal(np.load("levels.wav.npy"), np.load("packed.bin.npy"))
    assert gain(x, levels, np.load("levels.wav.npy")) > 0


@pytest.mark.parametrize("form", ["top_bits.wav", "bytes.wav", "packed.bin"])
@pytest.mark.parametrize(("ends", "middle"), [("0 5e-3", 2.5e-3), ("-2.5e-3 2.5e-3", 0)])
def test_the_range_sets_the_units(qiht, form, ends, middle):
    volts = middle + mains(1.5e-3)
    write_every_form(*(stored := four_bits(volts, middle - 2.5e-3, middle + 2.5e-3)))
    qiht(f"reconstruct {form} --bits 4 --range {ends} --frame 500 --prior waveform -o x.npz")
    result, settings = qn.io.load_result("x.npz")
    assert result.x.shape == (4, 500)
    assert gain(volts, stored[1], result.x) > 0
    assert settings["quantizer"] == "uniform"
    assert settings["range"] == list(map(float, ends.split()))


def test_tones_takes_the_range_too(qiht):
    write_every_form(*four_bits(mains(3), -5, 5))
    qiht("tones top_bits.wav --bits 4 --range -5 5 --tones 1 -o t.csv")
    _, frequency, _, amplitude, _ = np.loadtxt("t.csv", delimiter=",", skiprows=1)
    assert (frequency, amplitude) == (pytest.approx(50.04, abs=0.01), pytest.approx(3, rel=0.05))


@pytest.mark.parametrize("frame", ["", "--frame 1024"])
@pytest.mark.parametrize("full_range", ["the signal's", "the format's"])
def test_the_recorded_mains_is_restored_to_no_worse_than_its_levels(
    qiht, shared_data, full_range, frame
):
    x = wavfile.read(shared_data / "mains_400Hz.wav")[1].astype(float)
    low, high = (x.min(), x.max()) if full_range == "the signal's" else (-32768, 32768)
    write_every_form(*(stored := four_bits(x, low, high)))
    flags = f"--bits 4 --range {low} {high} {frame} --prior waveform --json"
    assert json.loads(qiht(f"reconstruct levels.wav {flags} -o x.npy").out)["doubtful"] == 0
    assert gain(x, stored[1], np.load("x.npy")) >= 0


@pytest.mark.parametrize(
    ("flags", "prior"),
    [
        ("waveform --prior-range 0 1", qn.priors.Waveform((0, 1))),
        ("waveform --prior-range none 1", qn.priors.Waveform((None, 1))),
        ("image --shape 16 16 --prior-range 0 None", qn.priors.Image((16, 16), (0, None))),
    ],
)
def test_the_signal_may_have_a_narrower_range_than_the_converter(qiht, flags, prior):
    x = (np.hypot(*np.mgrid[-8:8, -8:8]) < 5).reshape(1, -1)
    quantizer = qn.Quantizer.uniform(3, range=(-1.1, 2))
    np.save("y.npy", y := quantizer(x))
    qiht(f"reconstruct y.npy --operator identity --bits 3 --range -1.1 2 --prior {flags} -o x.npz")
    result = qn.io.load_result("x.npz")[0]
    assert_identical(result, qn.recover(qn.operators.identity(256), y, quantizer, prior=prior))
    np.testing.assert_array_equal(result.x, np.clip(result.x, *prior.range))


def test_the_identity_goes_with_a_basis_and_with_sparse_samples(qiht):
    write_every_form(*four_bits(mains(32000), -32768, 32768))
    line = f"reconstruct levels.wav {FULL_SCALE} --frame 500 --basis cosine --k 20"
    qiht(f"{line} -o implied.npy")
    qiht(f"{line} --operator identity -o named.npy")
    np.testing.assert_array_equal(np.load("named.npy"), np.load("implied.npy"))
    np.save("spikes.npy", four_bits(x := 7.0 * np.eye(64)[[3, 40]], -8.5, 7.5)[0])
    said = qiht("reconstruct spikes.npy --operator identity --bits 4 --range -8.5 7.5 -o x.npy")
    assert "most samples to be zero" in said.err
    np.testing.assert_allclose(np.load("x.npy"), x, atol=0.5)


WAVEFORM = "--prior waveform"


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (f"levels.wav {WAVEFORM} --range 0 1", 1, "needs --bits; to bound the signal itself"),
        (f"levels.wav {WAVEFORM} --bits 4 --range 1 0", 1, "--range must be (low, high) with low"),
        (f"levels.wav {WAVEFORM} --bits 4 --range -inf 0", 1, "--range must be finite"),
        (f"levels.wav {WAVEFORM} --bits 4 --range 1", 2, "argument --range: "),
        (f"levels.wav {WAVEFORM} {FULL_SCALE} --scale 2", 1, "--scale and --range both set"),
        (f"levels.wav {WAVEFORM} {FULL_SCALE} --bin-width 2", 1, "--bin-width and --range both"),
        (f"levels.wav {WAVEFORM} {FULL_SCALE} --quantizer lloyd-max", 1, "is lloyd-max; to bound"),
        (f"levels.wav {WAVEFORM} --bits 3 --range -1 1", 1, "has 10 levels, but the quantizer"),
        (f"floats.wav {WAVEFORM} --bits 4 --range -1 1", 1, "give --range in the file's units"),
        (f"floats.wav {WAVEFORM} --bits 4 --range -25000 25000", 1, "are not among those"),
        (f"fine.wav {WAVEFORM} {FULL_SCALE}", 1, "has 65536 levels, but the quantizer"),
        (f"codes.u8 {WAVEFORM} {FULL_SCALE}", 1, "say with --coding that the file has codes"),
        (f"packed.bin {WAVEFORM}", 1, "does not say what its samples are"),
        ("levels.npy --operator identity --bits 4 --range -1 1", 1, "--range"),
        ("levels.npy --prior waveform", 2, "--matrix --operator --frame is required"),
        ("levels.wav", 1, "--basis or --prior waveform"),
        ("levels.wav --operator identity --seed 1", 1, "--seed does not apply"),
        ("levels.wav --operator identity --m 100 --n 50", 1, "is square"),
        ("levels.wav --operator gaussian --n 8 --seed 0", 1, "say with --frame"),
        ("levels.wav --basis cosine --prior-range 0 1", 1, "needs --prior waveform"),
        (f"levels.wav {WAVEFORM} --prior-range 1 0", 1, "--prior-range must be (low, high)"),
        (f"levels.wav {WAVEFORM} --prior-range -inf 0", 2, "or none for an open end"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(qiht, flags, status, words):
    write_every_form(*four_bits(x := mains(17000), -32768, 32768))
    wavfile.write("fine.wav", 400, x.astype("i2"))
    assert words in qiht(f"reconstruct {flags} -o x.npy", status).err
    assert not list(Path().glob("x.*"))


def test_a_long_recording_must_be_cut_into_frames(qiht, monkeypatch):
    write_every_form(*four_bits(mains(32000), -32768, 32768))
    monkeypatch.setattr(_cli.measured, "_LONGEST_UNCUT", 1999)
    said = qiht("reconstruct levels.wav --prior waveform -o x.npy", 1)
    assert "has 2,000 samples; cut it up with --frame" in said.err


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT"])
@pytest.mark.parametrize("frame", ["", "--frame 500"])
def test_a_restored_wav_has_the_rate_the_channels_and_the_scale_of_its_input(qiht, subtype, frame):
    x = np.c_[mains(0.8), mains(0.6)[::-1]]
    levels = np.round(8 * x) / 8
    soundfile.write("in.wav", levels, 400, subtype)
    capture = qn.io.load_capture("in.wav")
    np.testing.assert_array_equal(capture.samples.T / capture.full_scale, levels)
    qiht(f"reconstruct in.wav --prior waveform {frame} -o out.wav")
    restored, rate = soundfile.read("out.wav")
    assert (rate, restored.shape) == (400, x.shape)
    assert gain(x.ravel(), levels.ravel(), restored) > 0
    qiht(f"reconstruct in.wav --prior waveform {frame} -o out.npy")
    estimate = np.concatenate(np.load("out.npy"), axis=-1).T
    np.testing.assert_allclose(restored * capture.full_scale, estimate, rtol=1e-6)


def test_a_restored_wav_keeps_the_peaks_that_were_clipped(qiht):
    x = 1.2 * np.sin(0.1 * np.arange(4000)) * np.hanning(4000)
    soundfile.write("in.wav", np.clip(x, -1, 127 / 128), 8000, "PCM_U8")
    qiht("reconstruct in.wav --prior waveform -o out.wav")
    assert soundfile.read("out.wav")[0].max() == pytest.approx(1.2, abs=0.03)


@pytest.mark.parametrize(
    "source", ["levels.wav --bits 4 --range -5 5", "packed.bin --format ru4 --rate 400"]
)
def test_the_range_of_a_converter_is_the_full_scale_of_a_restored_wav(qiht, source):
    x = mains(32000)
    codes, levels = four_bits(x, -32768, 32768)
    write_every_form(codes, levels)
    qiht(f"reconstruct {source} --prior waveform -o out.wav")
    assert gain(x, levels, 32768 * soundfile.read("out.wav")[0]) > 0


def test_i_and_q_become_the_two_channels_of_a_restored_wav(qiht):
    z = 100 * np.exp(0.3j * np.arange(2000))
    (16 * np.round(z.view(float) / 16)).astype("i1").tofile("radio.cs8")
    said = qiht("reconstruct radio.cs8 --rate 1000.4 --prior waveform -o out.wav").err
    assert "1000.4 Hz is written as 1000 Hz" in said
    restored = soundfile.read("out.wav")[0].view(complex).ravel()
    assert qn.snr(z, 128 * restored, angular=False) > 27


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("levels.s16", "give --rate"),
        ("levels.wav --operator gaussian --frame 100 --n 200 --seed 0", "own samples"),
    ],
)
def test_what_cannot_be_a_wav_is_refused_before_any_work(qiht, flags, cause):
    write_every_form(*four_bits(mains(32000), -32768, 32768))
    assert cause in qiht(f"reconstruct {flags} --prior waveform -o out.wav", status=1).err
    assert not list(Path().glob("out.*"))


def test_the_table_of_a_logger_is_restored_with_no_more_than_a_prior(qiht):
    x = mains(4.0)
    levels = np.round(2 * x) / 2
    table = np.c_[np.arange(len(x)) / 400, levels]
    np.savetxt("log.csv", table, "%.4f", ",", header="time_s,volts", comments="")
    qiht("reconstruct log.csv --prior waveform -o out.npy")
    qiht(f"reconstruct log.csv --frame {len(x)} --prior waveform -o framed.npy")
    np.testing.assert_array_equal(np.load("out.npy"), np.load("framed.npy"))
    assert gain(x, levels, np.load("out.npy")) > 0


def test_a_coarse_recording_that_is_mostly_noise_gets_a_notice(qiht):
    rng = np.random.default_rng(0)
    noisy = mains(2.0, 8000) + rng.normal(0, 1.5, 8000)
    qn.Quantizer.uniform(2, step=2)(noisy).astype("i1").tofile("noisy.bin")
    said = qiht("reconstruct noisy.bin --format ri8 --prior waveform -o out.npy").err
    assert "a signal below the noise" in said


def test_a_table_whose_signals_could_be_rows_or_columns_is_not_guessed_at(qiht):
    rows = np.round(4 * np.sin(0.2 * np.arange(64) + 2.1 * np.arange(200)[:, None]))
    np.savetxt("rows.csv", rows, "%d", ",")
    said = qiht("reconstruct rows.csv --prior waveform -o out.npy", status=1).err
    assert "its rows or its columns" in said
    qiht("reconstruct rows.csv --rate 100 --prior waveform -o out.npy")
    assert np.load("out.npy").shape == (1, 64, 200)
