"""SigMF recordings and archives.

The ``sigmf`` package interprets the metadata. Its readers map or load a whole dataset, and follow
any path that the metadata names, so the bytes are found and read here. Nothing is extracted.
"""

import contextlib
import functools
import hashlib
import itertools
import json
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..._support import checks
from ..._support.extras import need
from ..._support.machine import require_memory
from .._source import FormatError, reading
from .raw import Extents, stored_in
from .sample_format import SampleFormat, Stored, known_format

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
#: The checksum is tested only up to this many bytes, since hashing is far slower than reading.
_MOST_HASHED = 2**26


class _Bytes(NamedTuple):
    file: IO[bytes]
    start: int
    size: int


class _Segment(NamedTuple):
    """An entry of ``captures``."""

    start: int
    #: The number of header bytes before the segment's samples.
    header: int
    #: The number of samples before the segment that were recorded, but are not in the dataset.
    lost: int
    center: float | None


class _Metadata(NamedTuple):
    format: SampleFormat
    channels: int
    rate: float | None
    dataset: str | None
    segments: list[_Segment]
    trailing: int
    #: The number of samples that the dataset needs for all its annotations to lie within it.
    claimed: int
    sha512: str | None
    metadata_only: bool
    notices: list[str]

    @property
    def sample_bytes(self) -> int:
        return self.channels * self.format.parts * self.format.dtype.itemsize


def is_sigmf(path: Path) -> bool:
    """Tell by its name whether a file is SigMF. A dataset without metadata counts as raw."""
    name = path.name.lower()
    return name.endswith((_META, *_ARCHIVES)) or (
        name.endswith(_DATA) and _companion(path).is_file()
    )


def files_of(path: Path) -> list[Path]:
    """Return all files of the recording that `path` belongs to."""
    if path.name.lower().endswith(_ARCHIVES):
        return [path]
    if path.name.lower().endswith(_DATA):
        return [_companion(path), path]
    with reading(str(path), "SigMF metadata"), path.open("rb") as file:
        meta = _parse(str(path), _Bytes(file, 0, path.stat().st_size))
    data = _companion(path) if meta.dataset is None else path.with_name(meta.dataset)
    _refuse_metadata_only(path, meta, data.is_file())
    if not data.is_file():
        raise FileNotFoundError(f"{data}: no such file, but {path} describes it")
    if data.resolve().parent != path.resolve().parent:
        raise FormatError(
            f"{data} is a link that leads outside the recording's folder; to trust it, "
            f"give its name in place of {path.name}"
        )
    return [path, data]


def open_sigmf(path: Path, stack: contextlib.ExitStack, *, whole: bool) -> Stored:
    """Open a recording, and test its checksum if it will be read `whole`.

    Its files stay open until `stack` closes.
    """
    need("sigmf", "a SigMF recording")
    with reading(str(path), "a SigMF recording"):
        if path.name.lower().endswith(_ARCHIVES):
            meta, data = _in_archive(path, stack)
        else:
            text, data = (
                _Bytes(stack.enter_context(file.open("rb")), 0, file.stat().st_size)
                for file in files_of(path)
            )
            meta = _parse(str(path), text)
        segments = _existing_segments(meta, data)
        ranges = _sample_ranges(path, meta, segments, data)
        if whole and meta.sha512 and data.size <= _MOST_HASHED:
            data.file.seek(data.start)
            if hashlib.sha512(data.file.read(data.size)).hexdigest() != meta.sha512.lower():
                raise FormatError(f"{path} is damaged or cut short: its checksum does not match")
    notices = list(meta.notices)
    if len({segment.center for segment in segments} - {None}) > 1:
        notices.append("was retuned between its captures, whose samples are joined here")
    if gap := next((b for a, b in itertools.pairwise(segments) if a.lost != b.lost), None):
        notices.append(f"lacks samples before sample {gap.start:,}; its captures are joined here")
    for notice in notices:
        warnings.warn(f"{path} {notice}", stacklevel=2)
    stored = stored_in(Extents(str(path), data.file, ranges), meta.format, meta.channels)
    centers = tuple((segment.start, segment.center) for segment in segments)
    return stored._replace(rate=meta.rate, centers=centers)


def _refuse_metadata_only(path: Path, meta: _Metadata, has_dataset: bool) -> None:
    if meta.metadata_only and not (meta.dataset is not None and has_dataset):
        raise FormatError(f"{path} says that it has metadata only, and no samples")


def _companion(path: Path) -> Path:
    """Return the dataset's path for a metadata file, and the metadata's path for a dataset."""
    suffix = _DATA if path.suffix.lower() == _META else _META
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _in_archive(path: Path, stack: contextlib.ExitStack) -> tuple[_Metadata, _Bytes]:
    members = _members(path, stack)
    described = [name for name in members if name.endswith(_META) and "/._" not in f"/{name}"]
    if len(described) != 1:
        raise FormatError(
            f"{path} has {len(described)} {_META} files that are not links, but needs one; "
            "unpack an archive of several recordings, and choose one"
        )
    meta = _parse(str(path), members[described[0]]())
    name = described[0].removesuffix(_META) + _DATA
    if meta.dataset is not None and name not in members:
        name = name[: name.rfind("/") + 1] + meta.dataset
    _refuse_metadata_only(path, meta, name in members)
    if name not in members:
        raise FormatError(f"{path} lacks its dataset {name!r}, or has only a link to outside it")
    return meta, members[name]()


def _members(path: Path, stack: contextlib.ExitStack) -> dict[str, Callable[[], _Bytes]]:
    """Return, for each regular file in an archive, a function that opens it."""
    file = stack.enter_context(path.open("rb"))
    zipped = file.read(4) == b"PK\3\4"
    file.seek(0)
    if zipped:
        folder = stack.enter_context(zipfile.ZipFile(file))

        def unzip(item: zipfile.ZipInfo) -> _Bytes:
            return _Bytes(stack.enter_context(folder.open(item)), 0, item.file_size)

        plain = (item for item in folder.infolist() if item.external_attr >> 28 in (0, 0o10))
        return {item.filename: functools.partial(unzip, item) for item in plain}
    tar: Any = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
    return {
        item.name: functools.partial(_Bytes, tar.fileobj, item.offset_data, item.size)
        for item in tar
        if item.isfile() and not item.issparse()
    }


def _parse(name: str, text: _Bytes) -> _Metadata:
    require_memory(20 * text.size, f"the metadata of {name}")
    text.file.seek(text.start)
    return _interpret(name, text.file.read(text.size))


@functools.lru_cache(1)  # A long recording is read in many calls, and validation is slow.
def _interpret(name: str, text: bytes) -> _Metadata:
    tree = json.loads(text)
    if not isinstance(tree, dict) or not isinstance(tree.get("global"), dict):
        raise ValueError("its metadata has no 'global' object")
    recording = need("sigmf", "a SigMF recording").SigMFFile(
        metadata={"captures": [], "annotations": [], **tree}
    )
    field, captures = recording.get_global_field, recording.get_captures()
    datatype, dataset, rate = (field(f"core:{k}") for k in ("datatype", "dataset", "sample_rate"))
    if (form := known_format(str(datatype))) is None or form.packed or form.paired:
        raise FormatError(f"{name} has the unknown datatype {str(datatype)[:40]!r}")
    if dataset is not None and not re.fullmatch(r"(?!\.\.?$)[^/\\:\0]+", dataset):
        raise FormatError(
            f"{name} names the dataset {dataset[:80]!r}, outside its folder; expected a file name"
        )

    def whole(entry: dict[str, Any], key: str, least: int = 0) -> int:
        value = entry.get(f"core:{key}", least)
        is_whole = isinstance(value, float) and value.is_integer()
        return checks.integer(f"core:{key}", int(value) if is_whole else value, least)

    top, marks = recording.get_global_info(), [*captures, *recording.get_annotations()]
    # Indices should count from core:offset, but some writers count from the file's start.
    first = whole(top, "offset")
    first *= all(whole(mark, "sample_start") >= first for mark in marks)
    ends = (
        whole(mark, "sample_start") + whole(mark, "sample_count") - first
        for mark in recording.get_annotations()
    )

    def segment(capture: dict[str, Any]) -> _Segment:
        start, center = whole(capture, "sample_start"), capture.get("core:frequency")
        lost = whole(capture, "global_index") - start if "core:global_index" in capture else 0
        center = float(center) if isinstance(center, int | float) and abs(center) < 1e300 else None
        return _Segment(start - first, whole(capture, "header_bytes"), lost, center)

    extensions = field("core:extensions")
    notices = [
        f"requires the extension {str(entry.get('name'))[:40]!r}, which is not supported; if that "
        "changes what the samples mean, they are misread"
        for entry in (extensions if isinstance(extensions, list) else [])
        if isinstance(entry, dict) and entry.get("optional") is False
    ]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            recording.validate()
    except Exception as error:
        notices.append(f"is read, but is not valid SigMF: {str(error).splitlines()[0][:120]}")
    return _Metadata(
        form,
        whole(top, "num_channels", 1),
        None if rate is None else checks.number("core:sample_rate", rate),
        dataset,
        sorted(map(segment, captures), key=lambda segment: segment.start),
        whole(top, "trailing_bytes"),
        max(ends, default=0),
        field("core:sha512"),
        bool(field("core:metadata_only")),
        notices,
    )


def _existing_segments(meta: _Metadata, data: _Bytes) -> list[_Segment]:
    """Return the segments, except those after the last sample, as the specification asks."""
    headers = itertools.accumulate(segment.header for segment in meta.segments)
    return [
        segment
        for segment, before in zip(meta.segments, headers, strict=True)
        if segment.start == 0
        or before + segment.start * meta.sample_bytes
        <= data.size - meta.trailing - (not segment.header)
    ]


def _sample_ranges(
    path: Path, meta: _Metadata, segments: list[_Segment], data: _Bytes
) -> list[tuple[int, int]]:
    width = meta.sample_bytes
    held = data.size - meta.trailing - sum(segment.header for segment in segments)
    if data.size == 0:
        raise FormatError(f"the dataset of {path} is empty")
    if held < meta.claimed * width or held < 0:
        raise FormatError(
            f"{path} is cut short, or its metadata is wrong about the length: that needs "
            f"{meta.claimed:,} samples beside any headers, but there are {max(held // width, 0):,}"
        )
    if held % width:
        raise FormatError(
            f"{path} is cut short, or its datatype or channels are wrong: it ends {held % width} "
            f"bytes into a sample of {width}"
        )
    ranges, place, done = [], data.start, 0
    for sample, header in [*(segment[:2] for segment in segments), (held // width, 0)]:
        ranges.append((place, place + (sample - done) * width))
        place, done = ranges[-1][1] + header, sample
    return ranges
