"""``qiht tones`` on standard input and output, and with absolute frequencies."""

import io
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

import qiht_native as qn
from qiht_native import _cli

COMMAND = [sys.executable, "-m", "qiht_native", "tones", "-", "--format", "ci8", "--rate", "1000"]
COMMAND += ["--frame", "256", "--threads", "1", "-o", "-"]


def wave(count, size, noise, cycles=0.1234):
    z = size * np.exp(2j * np.pi * cycles * np.arange(count))
    return z.view(float) + noise * np.random.default_rng(0).normal(size=2 * count)


def frames(count, size=50):
    return np.round(wave(256 * count, size, 3)).astype("i1").tobytes()


def rows(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True, ndmin=1)


@pytest.fixture
def send(monkeypatch):
    """Make standard input give some pieces of bytes, one for each read."""

    def use(pieces):
        pieces = iter(pieces)
        buffer = SimpleNamespace(read=lambda _: next(pieces, b""))
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=buffer, isatty=lambda: False))

    return use


GROWING = wave(30_000, 1, 0.02) * np.geomspace(0.3, 4000, 60_000)
TWO_BITS = qn.Quantizer.uniform(2, 2.0)
CODES = TWO_BITS.encode(wave(9000, 2, 0.7))
SIGNS = np.where(np.arange(60_000) % 25_000 == 99, 0, np.sign(wave(30_000, 2, 0.5)))
LOST = np.where(np.arange(60_000) // 300 % 70 == 0, np.nan, np.round(GROWING / 40) / 127)
TABLE = "--bits 2 --quantizer uniform --bin-width 2"
STREAMS = {
    "--format cu8": (wave(9000, 40, 3) + 128).astype("u1"),
    "--format ci16": np.clip(np.round(GROWING), -2048, 2047).astype("<i2"),
    "--format ri16_be --channels 3 --start 1001 --header 6": (16 * np.round(GROWING / 3)).astype(
        ">i2"
    ),
    "--format ci32": np.clip(np.round(GROWING * 4000), -(2**23), 2**23 - 1).astype("<i4"),
    "--format cf32": LOST.astype("<f4"),
    "--format rf64 --count 40000": np.clip(GROWING, -999, 2000),
    "--format ri8": SIGNS.astype("i1"),
    "--format dca1000 --start 3": np.round(GROWING).astype("<i2"),
    "--format cu2 --start 5": qn.pack_codes(CODES, 2),
    "--format cu8 --coding gray": CODES ^ CODES >> 1,
    TABLE: qn.pack_codes(CODES, 2),
    f"--format ci8 {TABLE}": TWO_BITS.decode(CODES).astype("i1"),
    "--format cf32 --bits 6": qn.Quantizer.lloyd_max(6)(wave(9000, 1, 0.5)).astype("<f4"),
}


@pytest.mark.parametrize("size", [333, 10**6])
@pytest.mark.parametrize("flags", STREAMS)
def test_a_pipe_gives_the_rows_of_the_file(qiht, send, flags, size):
    data = STREAMS[flags].tobytes()
    Path("a.bin").write_bytes(data)
    flags += " --frame 511 --rate 1e3 --absolute --center 0 --max-tones 3"
    qiht(f"tones a.bin {flags} -o t.csv")
    send(data[at : at + size] for at in range(0, len(data), size))
    said = qiht(f"tones - {flags} -o -")
    assert said.out == Path("t.csv").read_text()
    assert len(rows(said.out)) >= 17
    assert "partial frame" in said.err


@pytest.mark.parametrize("flags", ["--format ci16", "--format ci32"])
def test_frames_before_and_after_a_signal_clips_have_its_amplitude(qiht, flags):
    gains = np.repeat([0.01, 0.5, 1.3, 0.001, 2], 4)
    rail, dtype = (2**11, "<i2") if "16" in flags else (2**23, "<i4")
    values = rail * (wave(20 * 512, 1, 0) * np.repeat(gains, 1024) + wave(20 * 512, 0, 3e-4))
    np.clip(np.round(values), -rail, rail - 1).astype(dtype).tofile("a.bin")
    found = rows(qiht(f"tones a.bin {flags} --frame 512 --false-alarm 1e-5 -o -").out)
    np.testing.assert_allclose(found["amplitude"], rail * gains, rtol=0.03)


def test_rows_come_as_each_frame_ends_and_a_closed_output_ends_the_run():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "--tones", "1"], bufsize=0, **pipes) as run:
        for frame in range(3):
            run.stdin.write(frames(1))
            assert frame > 0 or run.stdout.readline().startswith(b"frame,")
            assert run.stdout.readline().startswith(b"%d,123.4" % frame)
        run.stdout.close()
        run.stdin.write(frames(1))
        assert run.wait(60) == 0  # Its input is still open.
        assert run.stderr.read() == b""


@pytest.mark.skipif(
    sys.platform == "win32", reason="Only a write shows there that a pipe is closed."
)
def test_a_closed_output_ends_a_run_that_has_nothing_to_write():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "--false-alarm", "1e-9"], bufsize=0, **pipes) as run:
        run.stdin.write(frames(1, 0))
        run.stdout.readline()
        run.stdout.close()
        run.stdin.write(frames(1, 0))
        assert (run.wait(60), run.stderr.read()) == (0, b"")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_stream(qiht, send, monkeypatch):
    monkeypatch.setattr(qn.io._captures.pipe, "_MOST_AHEAD", 2**16)
    piece, peaks = frames(64), []
    for count in 5, 50, 500:
        send([piece] * count)
        tracemalloc.start()
        qiht("tones - --format ci8 --frame 256 --tones 1 --force -o t.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 2**20
    assert len(Path("t.csv").read_text().splitlines()) == 1 + 64 * 500


def test_an_interrupted_pipe_keeps_its_rows(qiht, send, monkeypatch):
    send([frames(1)] * 9)
    monkeypatch.setattr(_cli.tones, "_CHUNK", 1)
    search, calls = _cli.tones._search, iter(range(9))

    def interrupted(batch, **options):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return search(batch, **options)

    monkeypatch.setattr(_cli.tones, "_search", interrupted)
    qiht("tones - --format ci8 --frame 256 --tones 1 -o t.csv", 130)
    assert rows(Path("t.csv").read_text())["frame"][:2].tolist() == [0, 1]
    assert "exists; pass --force" in qiht("tones - --format ci8 --frame 256 -o t.csv", 1).err


@pytest.mark.parametrize(
    ("flags", "data", "words"),
    [
        ("--format ci8", frames(1), "needs --frame"),
        ("--frame 256", frames(1), "standard input does not say what its samples are"),
        ("--frame 256 --format ci8", b"", "standard input is empty"),
        ("--frame 256 --format ci8", frames(1)[:100], "fewer than a frame"),
        ("--frame 256 --format ci8 --start 300", frames(1), "but start is 300"),
        ("--frame 256 --format ci8", b"RIFF....WAVE" + frames(1), "has a WAV file"),
        ("--frame 256 --format ci8 --resume", frames(1), "does not go with a pipe"),
        ("--frame 256 --format ci8 --plot", frames(1), "does not go with -o -"),
        ("--frame 256 --format ci8 --center 5", frames(1), "needs --absolute"),
        ("--frame 256 --format ci8 --absolute --center 5", frames(1), "pass --rate"),
        ("--frame 256 --format ci8 --absolute --rate 5", frames(1), "pass --center"),
        (
            "--frame 8 --format rf64",
            np.r_[np.ones(19), np.inf, 1:5].tobytes(),
            "sample 19 is infinite",
        ),
        ("--frame 8 --format ru8 --coding=-1,1", bytes(21) + b"\2" * 3, "sample 21 is 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_work_on_a_pipe_is_refused(qiht, send, flags, data, words):
    send([data])
    assert words in qiht(f"tones - {flags} -o -", 1).err


@pytest.mark.filterwarnings("ignore:.*retuned")
def test_absolute_rows_have_the_centre_and_the_time_of_their_frame(qiht):
    Path("a.sigmf-data").write_bytes(frames(5))
    captures = [{"core:sample_start": at, "core:frequency": 9e8 + at} for at in (0, 768)]
    top = {"core:datatype": "ci8", "core:version": "1.2.0", "core:sample_rate": 1e3}
    Path("a.sigmf-meta").write_text(json.dumps({"global": top, "captures": captures}))
    line = "tones a.sigmf-meta --frame 256 --start 256 --tones 1 -o -"
    plain, said = rows(qiht(line).out), qiht(f"{line} --absolute --json")
    assert json.loads(said.err.splitlines()[-1])["frames"] == 4
    assert rows(said.out).dtype.names == (*plain.dtype.names, "time")
    np.testing.assert_allclose(rows(said.out)["time"], [0.256, 0.512, 0.768, 1.024])
    shifts = rows(said.out)["frequency"] - plain["frequency"]
    np.testing.assert_allclose(shifts - 9e8, [0, 0, 768, 768], atol=1e-6)
    given = rows(qiht(f"{line} --absolute --center 5").out)
    np.testing.assert_allclose(given["frequency"], plain["frequency"] + 5)
    assert "centre frequency: 900000000 Hz" in qiht("info a.sigmf-meta").out


@pytest.mark.parametrize("flags", ["", "--rate 1000", "--frame 400", "--frame 400 --plot"])
def test_uneven_times_are_the_positions(qiht, flags):
    t = 7 + np.r_[0:500, 537:1061] / 1000
    y = np.cos(2 * np.pi * np.outer(t, [50.3, 211])) + 0.05 * wave(len(t), 0, 1).reshape(-1, 2)
    np.savetxt("log.csv", np.c_[t, y], "%.5f", ",", header="Time (s),a,b", comments="")
    qiht(f"tones log.csv {flags} --tones 1 --absolute --center 0 -o t.csv")
    found = rows(Path("t.csv").read_text())
    np.testing.assert_allclose(
        found["frequency"], np.array([50.3, 211])[found["channel"].astype(int)], atol=0.02
    )
    np.testing.assert_allclose(found["time"], t[found["frame"].astype(int) * 400])
    turns = found["phase"] / (2 * np.pi) - np.round(found["frequency"], 1) * found["time"]
    assert np.abs(turns - np.round(turns)).max() < 0.01
    assert "times: uneven, from 7 to 8.06 s" in qiht("info log.csv --start 0").out


def test_reconstruct_fills_in_missing_samples_or_names_the_first(qiht):
    clean = wave(1024, 9, 0, 0.004)[::2]
    values = np.round(clean)
    values[[700, 701, 900]] = np.nan
    np.savetxt("a.csv", values, header="volts", comments="")
    assert (
        "sample 700 (line 702)"
        in qiht("reconstruct a.csv --frame 512 --prior waveform -o x.npy").err
    )
    assert np.abs(np.load("x.npy").ravel() - clean).max() < 0.6
    said = qiht("reconstruct a.csv --frame 512 --basis cosine --k 3 -o y.npy", 1)
    assert "sample 700 (line 702) is missing; only --method recover" in said.err
    assert "missing: 0.29%" in qiht("info a.csv").out


def test_a_sample_that_is_no_level_of_the_flags_is_named(qiht):
    values = qn.Quantizer.lloyd_max(5)(wave(4000, 1, 0.5))
    values[6001] = 0.01
    np.save("a.npy", values)
    assert "a.npy, sample 6,001: " in qiht("tones a.npy --bits 5 --frame 100 -o t.csv", 1).err


def test_learn_reads_what_load_capture_reads(qiht):
    x = np.round(np.cumsum(wave(600, 0, 99)).reshape(2, 600))
    soundfile.write("a.wav", x.T.astype("i2"), 360)
    x.T.astype(">i2").tofile("a.dat")
    head = "Gain,1\ntime,a,b\ns,mV,mV"
    np.savetxt("a.csv", np.c_[np.arange(600) / 360, x.T], delimiter=",", header=head, comments="")
    qn.priors.Learned.fit(x).save("expected.npz")
    for source in "a.wav", "a.dat --format ri16_be --channels 2", "a.csv":
        assert "from 2 examples of 600" in qiht(f"learn {source} --force -o p.npz").out
        with np.load("p.npz") as found, np.load("expected.npz") as expected:
            np.testing.assert_allclose(found["variances"], expected["variances"], atol=1e-9)
    x[0, 300] = np.nan
    np.save("b.npy", x)
    said = qiht("learn b.npy --force -o p.npz")
    assert "from 4 examples of 256" in said.out
    assert "sample 300, channel 0" in said.err
