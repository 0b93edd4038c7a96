"""WAV files as recorders write them."""

import struct

import numpy as np
import pytest
import soundfile

from qiht_native.io import load_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FRAMES = np.round(np.random.default_rng(0).normal(0, 999, (3000, 2))).astype("<i2")
DATA = FRAMES.tobytes()


def chunk(kind, body, size=None):
    header = struct.pack("<4sI", kind, len(body) if size is None else size)
    return header + body + bytes(len(body) % 2)


def wav(folder, *chunks, size=None, channels=2, bits=16):
    block = channels * -(-bits // 8)
    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, channels, 8000, 8000 * block, block, bits))
    (folder / "a.wav").write_bytes(chunk(b"RIFF", b"WAVE" + form + b"".join(chunks), size))
    return folder / "a.wav"


TAGS = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"a recorder\0")) + chunk(b"id3 ", bytes(3001))
XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000"/></SDR-XML-Root>'


@pytest.mark.parametrize(
    "auxi",
    [struct.pack("<32xI128x", 7_100_000), XML.encode(), XML.encode("utf-16")],
    ids=["binary", "xml", "wide xml"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_radios_file_has_i_and_q_around_a_centre(auxi, order, tmp_path):
    path = wav(tmp_path, *[chunk(b"auxi", auxi), chunk(b"data", DATA)][::order])
    for capture in load_capture(path), load_capture(path, "ci16"):
        np.testing.assert_array_equal(capture.samples, FRAMES @ [1, 1j])
        assert (capture.center, capture.rate) == (7.1e6, 8000)
    np.testing.assert_array_equal(load_capture(path, channels=2).samples, FRAMES.T)


@pytest.mark.parametrize("step", [2048, 1000, 6])
def test_many_data_chunks_are_joined(step, tmp_path):
    pieces = (DATA[at : at + step] for at in range(0, len(DATA), step))
    path = wav(tmp_path, *(chunk(b"kiwi", bytes(10)) + chunk(b"data", piece) for piece in pieces))
    np.testing.assert_array_equal(load_capture(path, start=400).samples, FRAMES[400:].T)


@pytest.mark.parametrize(
    "after", [TAGS, chunk(b"guan", b"a" * 2001)[:-1] + TAGS, b"TAG" + bytes(125)]
)
def test_tags_after_the_samples_are_passed_over(after, tmp_path):
    path = wav(tmp_path, chunk(b"data", DATA), after)
    np.testing.assert_array_equal(load_capture(path).samples, FRAMES.T)


@pytest.mark.parametrize("after", [b"", TAGS])
@pytest.mark.parametrize(
    "length", [0, 0x7FFF0000, 0x7FFFEFFC, 0x7FFFF000, 2**31 - 1, 2**31, 2**32 - 37, 2**32 - 1]
)
def test_a_placeholder_length_means_all_the_rest(length, after, tmp_path):
    path = wav(tmp_path, chunk(b"data", DATA, length), after, size=min(length + 36, 2**32 - 1))
    np.testing.assert_array_equal(load_capture(path).samples, FRAMES.T)


@pytest.mark.parametrize(
    ("excess", "riff_too"), [(1, False), (16, False), (44, True), (900, False)]
)
def test_a_length_that_is_slightly_too_large_gets_a_notice(excess, riff_too, tmp_path):
    size = 36 + len(DATA) + excess * riff_too
    path = wav(tmp_path, chunk(b"data", DATA, len(DATA) + excess), size=size)
    with pytest.warns(UserWarning, match="is read to its end"):
        np.testing.assert_array_equal(load_capture(path).samples, FRAMES.T)


@pytest.mark.parametrize("lost", [4, 400, 8000])
def test_a_length_that_is_too_small_gets_a_notice(lost, tmp_path):
    path = wav(tmp_path, chunk(b"data", DATA, len(DATA) - lost))
    with pytest.warns(UserWarning, match=f"{lost:,} bytes beside the samples"):
        assert load_capture(path).samples.shape == (2, len(FRAMES) - lost // 4)


@pytest.mark.skipif(
    "sys.platform == 'win32'", reason="A file with a hole takes all its room there."
)
@pytest.mark.parametrize("length", [2**32 - 1, 0x7FFFF000, 0, 2**30 + len(DATA)])
def test_samples_beyond_four_gibibytes_are_read(length, tmp_path):
    path = wav(tmp_path, chunk(b"data", b"", length), size=2**32 - 1)
    with path.open("r+b") as file:
        file.seek(44 + 5 * 2**30)
        file.write(DATA)
    np.testing.assert_array_equal(load_capture(path, start=5 * 2**28).samples, FRAMES.T)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "DOUBLE"])
def test_a_big_endian_file_gives_what_soundfile_reads(subtype, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", FRAMES / 9000, 8000, subtype, endian="BIG")
    unit = 1 if subtype == "DOUBLE" else 2 ** (int(subtype[4:]) - 1)
    np.testing.assert_array_equal(load_capture(path).samples, soundfile.read(path)[0].T * unit)


def test_eight_bits_are_centred_at_128_but_raw_bytes_at_127_and_a_half(tmp_path):
    counts = FRAMES.ravel()[:-1] // 40
    path = wav(tmp_path, chunk(b"data", (counts + 128).astype("u1").tobytes()), channels=1, bits=8)
    np.testing.assert_array_equal(load_capture(path).samples, counts)
    raw = load_capture(path, "ru8", header=44, count=len(counts))
    np.testing.assert_array_equal(raw.samples, counts + 0.5)


def test_twelve_bits_in_sixteen_have_their_step(tmp_path):
    capture = load_capture(wav(tmp_path, chunk(b"data", (FRAMES & -16).tobytes()), bits=12))
    np.testing.assert_array_equal(capture.quantizer.levels, np.arange(-32768, 32768, 16))
