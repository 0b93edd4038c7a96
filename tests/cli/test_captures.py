"""``qiht tones``, ``qiht reconstruct --frame`` and ``qiht info``, on captures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

import qiht_native as qn
from qiht_native import _cli
from qiht_native.io import _output

Q = qn.Quantizer.uniform(2, 2.0)


def tone(count, cycles=0.1234, size=2.5, noise=0.5):
    rng = np.random.default_rng(0)
    wave = size * np.exp(2j * np.pi * cycles * np.arange(count))
    return wave + noise * rng.normal(size=2 * count).view(complex)


def table(name="t.csv"):
    return np.genfromtxt(name, delimiter=",", names=True, ndmin=1)


def test_the_mains_needs_no_other_flag(qiht, shared_data):
    shutil.copy(shared_data / "mains_400Hz.wav", "$mains^_^$.wav")
    said = qiht("tones $mains^_^$.wav --frame 1024 -o t.csv --plot")
    assert "the last 448 samples are a partial frame" in said.err
    assert table().dtype.names == ("frame", "frequency", "frequency_std", "amplitude", "phase")
    assert table()[0]["frequency"] == pytest.approx(50.036, abs=5e-4)
    assert Path("t.png").stat().st_size > 5000


@pytest.mark.parametrize(
    "source",
    [
        "a.cs8",
        "levels.npy",
        "a.bin --format cu2 --coding=-1,-3,3,1",
        "b.bin --format cu8 --coding=-1,-3,3,1 --header 1",
        "codes.npy --bits 2 --quantizer uniform --bin-width 2",
        "c.bin --format ci2 --bits 2 --quantizer uniform --bin-width 2",
    ],
)
def test_the_table_is_what_tones_finds(qiht, source):
    y = Q(tone(1024))
    codes = Q.encode(y.view(float))
    y.view(float).astype("i1").tofile("a.cs8")
    np.save("levels.npy", y)
    np.save("codes.npy", Q.encode(y))
    qn.pack_codes(codes ^ 1, 2).tofile("a.bin")
    np.append(np.uint8(99), codes ^ 1).tofile("b.bin")
    qn.pack_codes(codes ^ 2, 2).tofile("c.bin")
    summary = json.loads(
        qiht(f"tones {source} --frame 256 --rate 1e3 --tones 1 -o t.csv --json").out
    )
    assert (summary["frames"], summary["tones"], summary["rate"]) == (4, 4, 1000)
    found = qn.tones(y.reshape(4, 256), Q, count=1, rate=1000)
    a = found.amplitudes[:, 0]
    expected = [range(4), found.frequencies[:, 0], found.frequency_std[:, 0], abs(a), np.angle(a)]
    np.testing.assert_array_equal(np.loadtxt("t.csv", delimiter=",", skiprows=1).T, expected)


def test_channels_get_a_column_and_silence_an_empty_table(qiht):
    both = np.stack([tone(900, 0.1).real, tone(900, 0.3).real], axis=1)
    scipy.io.wavfile.write("a.wav", 100, both.astype("f"))
    qiht("tones a.wav --frame 300 --start 100 --count 600 --tones 1 -o t.csv")
    assert table()[["frame", "channel"]].tolist() == [(0, 0), (0, 1), (1, 0), (1, 1)]
    np.testing.assert_allclose(table()["frequency"], [10, 30, 10, 30], atol=0.05)
    np.zeros(64, "f").tofile("b.f32")
    assert "cycles per sample" in qiht("tones b.f32 -o u.csv --plot").err
    assert Path("u.csv").read_text() == "frame,frequency,frequency_std,amplitude,phase\n"


def test_an_interrupted_search_is_carried_on(qiht, monkeypatch):
    Q(tone(3 * 6400).view(float)).astype("i1").tofile("a.cs8")
    command = "tones a.cs8 --channels 3 --frame 64 --json -o"
    qiht(f"{command} whole.csv")
    monkeypatch.setattr(_cli.tones, "_CHUNK", 2 * 3 * 64)
    monkeypatch.setattr(_output, "_SECONDS_PER_CHECKPOINT", 0)
    append = _cli.tones._append

    def failing(found, table, output):
        if output.totals["signals"] > 30:
            raise KeyboardInterrupt
        append(found, table, output)

    with monkeypatch.context() as patch:
        patch.setattr(_cli.tones, "_append", failing)
        qiht(f"{command} t.csv", 130)
    assert "--resume" in qiht(f"{command} t.csv", 1).err
    assert "other inputs or settings" in qiht(f"{command} t.csv --resume --rate 2", 1).err
    assert json.loads(qiht(f"{command} t.csv --resume").out)["resumed"] == 11
    assert Path("t.csv").read_text() == Path("whole.csv").read_text()


@pytest.mark.parametrize("method", ["", "--k 1", "--method iht --k 1", "--method bpdn"])
def test_frames_need_no_matrix(qiht, method):
    Q(tone(1030, 31 / 256).view(float)).astype("i1").tofile("a.cs8")
    assert (
        "last 6 samples"
        in qiht(f"reconstruct a.cs8 --frame 256 --basis fourier {method} -o x.npy").err
    )
    clean, levels = tone(1024, 31 / 256, noise=0), Q(tone(1030, 31 / 256))[:1024]
    assert qn.snr(clean, np.load("x.npy").ravel()) > qn.snr(clean, levels) + 2


def test_a_waveform_of_several_channels_keeps_them(qiht):
    clean = np.stack([tone(1024, cycles, 9, 0).real for cycles in (0.004, 0.007)])
    np.round(clean.T * 1.5).astype("i1").tofile("a.s8")
    qiht("reconstruct a.s8 --channels 2 --frame 512 --prior waveform -o x.npy")
    found = np.load("x.npy").swapaxes(0, 1).reshape(2, 1024)
    assert (qn.snr(clean, found) > qn.snr(clean, np.round(clean * 1.5)) + 2).all()


@pytest.mark.parametrize("method", ["iht --k 3", "bpdn", "bpdn --epsilon 1e-3"])
@pytest.mark.parametrize("name", ["y.npy", "y.f64"])
def test_iht_and_bpdn_take_values_that_are_not_quantized(qiht, name, method):
    x = qn.sparse_signals(64, 3, 5, seed=0)
    y = qn.operators.gaussian(40, 64, 1).forward(x)
    np.save("y.npy", y)
    y.tofile("y.f64")
    command = f"reconstruct {name} --operator gaussian --m 40 --n 64 --seed 1 -o x.npz"
    assert "use --method iht or bpdn" in qiht(command, 1).err
    qiht(f"{command} --method {method}")
    assert qn.snr(x, qn.io.load_result("x.npz")[0].x, angular=False).min() > 40


def test_stored_codes_in_another_coding_give_the_same_estimates(qiht):
    qiht("simulate --bits 2 --m 64 --n 128 --k 3 --count 9 -o trial")
    codes = np.load("trial/measurements.npy")
    np.save("gray.npy", gray := codes ^ codes >> 1)
    qn.pack_codes(gray, 2).tofile("packed.bin")
    gray.tofile("bytes.bin")
    rest = "--matrix trial/matrix.npy --bits 2 --k 3 --force -o"
    qiht(f"reconstruct trial/measurements.npy {rest} plain.npy")
    for source in "gray.npy", "packed.bin", "packed.bin --frame 64", "bytes.bin --format ru8":
        assert qiht(f"reconstruct {source} --coding gray {rest} x.npy").err == ""
        np.testing.assert_array_equal(np.load("x.npy"), np.load("plain.npy"))
    assert "look like samples" in qiht(f"reconstruct bytes.bin {rest} x.npy").err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("tones a.cs8 -o t.npy", "must end in .csv"),
        ("tones a.cs8 --frame 999 -o t.csv", "fewer than a frame"),
        ("tones a.cs8 --bits 3 -o t.csv", "has 4 levels"),
        ("tones nan.f32 --frame 8 -o t.csv", "nan.f32 has no samples but NaN"),
        ("reconstruct a.cs8 --frame 8 -o x.npy", "--basis or --prior"),
        ("reconstruct a.cs8 --frame 8 --m 9 --basis cosine -o x.npy", "--frame is 8"),
        ("info --rate 5", "need a FILE"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_no_file(qiht, line, words):
    Q(tone(99).view(float)).astype("i1").tofile("a.cs8")
    np.full(16, np.nan, "f").tofile("nan.f32")
    assert words in qiht(line, 1).err
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize(
    ("size", "verdict"),
    [
        (0, "poor: the"),
        (0.7, "poor, too low"),
        (2, "poor, too low"),
        (25, "good"),
        (90, "poor, too high"),
    ],
)
def test_info_tells_the_levels_and_the_gain(qiht, size, verdict):
    values = np.clip(np.round(tone(5000, size=0, noise=size).view(float) + 3), -128, 127)
    values.astype("i1").tofile("a.bin")
    out = qiht("info a.bin --format ci8 --rate 2500").out
    assert "rate: 2500 Hz\nlength: 5,000 samples, 2 s" in out
    assert f"DC offset: {values[::2].mean():+.4g}{values[1::2].mean():+.4g}j" in out
    assert f"gain: {verdict}" in out
    if size > 2:
        assert f"clipped: {np.isin(values, [-128, 127]).mean():.2%}" in out
    shares = [
        float(line.split("%")[0].split()[-1]) for line in out.split("histogram:\n")[1].splitlines()
    ]
    assert sum(shares) == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("name", "low", "high", "flags"),
    [
        ("a.s16", -2048, 2047, ""),
        ("a.s8", -127, 127, ""),
        (
            "a.s16",
            -2048,
            2047,
            "--coding twos-complement --bits 12 --quantizer uniform --bin-width 1",
        ),
    ],
)
def test_clipping_short_of_the_format_is_allowed_for(qiht, name, low, high, flags):
    values = np.clip(np.round(tone(4096, size=1.5 * high, noise=3).real), low, high)
    values.astype(f"i{int(name[3:]) // 8}").tofile(name)
    out = qiht(f"info {name}").out
    assert f"clipped: {np.isin(values, [low, high]).mean():.2%}" in out
    assert "too high" in out
    qiht(f"tones {name} --frame 1024 --offset {flags} -o t.csv")
    np.testing.assert_allclose(table()["amplitude"], [1.5 * high] * 4, rtol=0.01)


def test_a_dither_must_have_the_shape_of_the_frames(qiht):
    Q(tone(192).view(float)).astype("i1").tofile("a.s8")
    np.save("d.npy", np.zeros((3, 2, 64)))
    line = "reconstruct a.s8 --channels 3 --frame 64 --basis cosine --dither d.npy -o x.npy"
    assert "(3, 2, 64), but the frames (2, 3, 64)" in qiht(line, 1).err
    assert "not the counts" in qiht("tones a.s8 --bits 2 -o t.csv").err
