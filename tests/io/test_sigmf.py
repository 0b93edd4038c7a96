"""SigMF recordings and archives."""

import hashlib
import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from helpers import damaged, damages
from qiht_native.io import load_capture

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VALUES = np.random.default_rng(0).integers(-999, 999, (100, 2, 2)).astype(">i2")
SAMPLES = (VALUES @ [1, 1j]).T


def metadata(captures=({"sample_start": 0},), annotations=(), **fields):
    def core(entry):
        return {f"core:{key}": value for key, value in entry.items()}

    usual = {"datatype": "ci16_be", "version": "1.2.0", "num_channels": 2, "sample_rate": 1e6}
    lists = {"captures": list(map(core, captures)), "annotations": list(map(core, annotations))}
    return json.dumps({"global": core(usual | fields), **lists}).encode()


def recording(folder, data=None, **fields):
    (folder / "a.sigmf-data").write_bytes(VALUES.tobytes() if data is None else data)
    (folder / "a.sigmf-meta").write_bytes(metadata(**fields))
    return folder / "a.sigmf-meta"


def archive(path, members):
    """Write a tar file. A member that is text is a link to that."""
    with tarfile.open(
        path, "w:" + path.name.partition(".sigmf.")[2], format=tarfile.GNU_FORMAT
    ) as tar:
        for name, data in members.items():
            item = tarfile.TarInfo(name)
            if isinstance(data, str):
                item.type, item.linkname, data = tarfile.SYMTYPE, data, b""
            item.size = len(data)
            tar.addfile(item, io.BytesIO(data))
    return path


MEMBERS = {"a/a.sigmf-data": VALUES.tobytes(), "a/a.sigmf-meta": metadata()}


def test_what_the_sigmf_package_writes_is_read(tmp_path):
    VALUES.tofile(tmp_path / "a.sigmf-data")
    fields = json.loads(metadata())["global"]
    written = sigmf.SigMFFile(data_file=str(tmp_path / "a.sigmf-data"), global_info=fields)
    written.add_capture(0)
    written.tofile(str(tmp_path / "a"))
    written.archive(str(tmp_path / "b.sigmf"))
    for name in "a.sigmf-meta", "a.sigmf-data", "b.sigmf":
        capture = load_capture(tmp_path / name)
        np.testing.assert_array_equal(capture.samples, SAMPLES)
        assert (capture.rate, capture.quantizer.bits) == (1e6, 16)


@pytest.mark.parametrize("packing", ["", ".gz", ".xz", ".zip"])
def test_part_of_an_archive_is_read_and_nothing_is_extracted(packing, tmp_path):
    path = tmp_path / f"a.sigmf{packing}"
    members = {f"../../{name}": data for name, data in MEMBERS.items()}
    if packing == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as folder:
            for name, data in members.items():
                folder.writestr(name, data)
    else:
        archive(path, members)
    np.testing.assert_array_equal(load_capture(path, start=9, count=5).samples, SAMPLES[:, 9:14])
    assert list(tmp_path.iterdir()) == [path]
    assert not (tmp_path / "../../a").exists()


def test_headers_between_captures_are_skipped(tmp_path):
    data = b"abc" + VALUES[:40].tobytes() + b"defgh" + VALUES[40:].tobytes() + b"ij"
    (tmp_path / "other.dat").write_bytes(data)
    captures = [{"sample_start": 500, "header_bytes": 3}, {"sample_start": 540, "header_bytes": 5}]
    path = recording(tmp_path, captures=captures, trailing_bytes=2, offset=500, dataset="other.dat")
    np.testing.assert_array_equal(load_capture(path, start=30).samples, SAMPLES[:, 30:])


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"datatype": "ci12_le"}, "unknown datatype 'ci12_le'"),
        ({"annotations": [{"sample_start": 90, "sample_count": 11}]}, "wrong about the length"),
        ({"trailing_bytes": 801}, "wrong about the length"),
        ({"data": VALUES.tobytes()[:-1]}, "cut short"),
        ({"data": b""}, "is empty"),
        ({"sha512": hashlib.sha512(b"").hexdigest()}, "checksum"),
        ({"num_channels": 0}, "core:num_channels must"),
        ({"sample_rate": "fast"}, "core:sample_rate must"),
        ({"metadata_only": True}, "metadata only"),
        *(({"dataset": name}, "outside") for name in ("../x", "/x", "..", "C:x", "..\\x")),
    ],
)
def test_metadata_that_does_not_fit_is_refused(fields, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        load_capture(recording(tmp_path, **fields))


def test_a_link_to_outside_is_not_followed(tmp_path):
    (folder := tmp_path / "inside").mkdir()
    VALUES.tofile(outside := tmp_path / "outside")
    (folder / "link").symlink_to(outside)
    with pytest.raises(ValueError, match="leads outside"):
        load_capture(recording(folder, dataset="link"))
    with pytest.raises(ValueError, match="only a link"):
        load_capture(archive(folder / "b.sigmf", MEMBERS | {"a/a.sigmf-data": str(outside)}))


def test_a_retuned_or_invalid_recording_gets_a_notice(tmp_path):
    captures = [{"sample_start": at, "frequency": 1e9 + at} for at in (0, 50)]
    with pytest.warns(UserWarning, match="retuned"):
        load_capture(recording(tmp_path, captures=captures))
    captures = [{"sample_start": at, "global_index": 2 * at} for at in (0, 50)]
    with pytest.warns(UserWarning, match="lacks samples"):
        load_capture(recording(tmp_path, captures=captures))
    with pytest.warns(UserWarning, match="not valid SigMF"):
        load_capture(recording(tmp_path, author=7))


def test_the_centre_is_that_of_the_first_sample_read(tmp_path):
    assert load_capture(recording(tmp_path)).center is None
    captures = [{"sample_start": at, "frequency": 1e9 + at} for at in (0, 50)]
    for start, center in (0, 1e9), (49, 1e9), (50, 1e9 + 50):
        with pytest.warns(UserWarning, match="retuned"):
            capture = load_capture(recording(tmp_path, captures=captures), start=start)
        assert capture.center == center


@pytest.mark.parametrize(
    "second",
    [
        {"sample_start": 100, "frequency": 1},
        {"sample_start": 10**15, "frequency": 1, "global_index": 7, "header_bytes": 8},
        {"sample_start": 50, "frequency": 915e6},
        {"sample_start": 50, "frequency": 915e6, "global_index": 50},
    ],
)
def test_a_capture_past_the_end_or_like_the_last_changes_nothing(second, tmp_path):
    captures = [{"sample_start": 0, "frequency": 915_000_000}, second]
    capture = load_capture(recording(tmp_path, captures=captures))
    np.testing.assert_array_equal(capture.samples, SAMPLES)
    assert capture.center == 915e6


def test_a_global_index_that_is_left_out_is_the_start(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 50, "global_index": 70}]
    with pytest.warns(UserWarning, match="lacks samples before sample 50"):
        load_capture(recording(tmp_path, captures=captures))


def test_a_required_extension_gets_a_notice(tmp_path):
    extension = {"name": "unheard-of", "version": "1.0.0", "optional": True}
    load_capture(recording(tmp_path, extensions=[extension]))
    with pytest.warns(UserWarning, match="requires the extension 'unheard-of'"):
        load_capture(recording(tmp_path, extensions=[extension | {"optional": False}]))


def test_a_dataset_that_exists_overrides_metadata_only(tmp_path):
    path = recording(tmp_path, metadata_only=True, dataset="b.dat")
    with pytest.raises(ValueError, match="metadata only"):
        load_capture(path)
    VALUES.tofile(tmp_path / "b.dat")
    np.testing.assert_array_equal(load_capture(path).samples, SAMPLES)


@given(damage=damages(2300))
def test_a_damaged_archive_gives_samples_or_an_error(damage, tmp_path):
    with damaged(archive(tmp_path / "a.sigmf", MEMBERS), damage) as path:
        assert load_capture(path).samples.size <= 800


KEYS = [
    "datatype",
    "num_channels",
    "offset",
    "trailing_bytes",
    "sha512",
    "sample_rate",
    "extensions",
]
ANY = st.none() | st.integers(-9, 2**70) | st.floats() | st.text(max_size=4) | st.just([{}])


@given(
    fields=st.dictionaries(st.sampled_from(KEYS), ANY, max_size=1),
    capture=st.dictionaries(
        st.sampled_from(["sample_start", "header_bytes", "frequency", "global_index"]), ANY
    ),
)
def test_any_metadata_gives_samples_or_an_error(fields, capture, tmp_path):
    with damaged(recording(tmp_path, captures=[capture], **fields), ([], None)) as path:
        assert load_capture(path).samples.size <= 800
