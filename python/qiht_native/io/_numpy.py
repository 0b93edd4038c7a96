"""The ``.npy`` and ``.npz`` formats.

Data is read rather than mapped: mapped pages count as this process's memory, and touching one
after the file has shrunk would kill the interpreter.
"""

import contextlib
import math
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._support.checks import Array
from .._support.extras import need
from ..operators._sparse import validated_copy
from ._source import FormatError, Source, reading


class Npy(Source):
    """An array in a ``.npy`` file."""

    def __init__(self, path: Path, name: str | None = None) -> None:
        self._path = path
        name = name or str(path)
        with reading(name, "a .npy array"), self._open_header() as (file, size):
            version = np.lib.format.read_magic(file)
            if version not in ((1, 0), (2, 0), (3, 0)):
                raise ValueError(f"its format version, {version}, is unknown")
            major = 1 if version == (1, 0) else 2
            read = getattr(np.lib.format, f"read_array_header_{major}_0")
            shape, self._fortran, dtype = read(file)
            self._start = file.tell()
            if min(shape, default=0) < 0:
                raise ValueError(f"its header has the shape {shape}")
        super().__init__(name, shape, dtype)
        claimed = math.prod(shape) * dtype.itemsize
        if self.numeric and claimed > size - self._start:
            raise FormatError(
                f"{name} is cut short: its header claims shape {shape} of {dtype}, which is "
                f"{claimed:,} bytes, but only {size - self._start:,} follow"
            )
        if self.numeric and claimed < size - self._start:
            raise FormatError(
                f"{name} has {size - self._start - claimed:,} bytes after its array of shape "
                f"{shape}; if several arrays were saved into it, join them into one"
            )

    def signals(self, rows: slice, in_columns: bool) -> Array:
        if len(self.shape) < 2 or (self._fortran and len(self.shape) > 2):
            return super().signals(rows, in_columns)
        length = self.shape[0] if in_columns else self.shape[-1]
        count, total = rows.stop - rows.start, math.prod(self.shape) // length
        with self._open_data() as file:
            if in_columns == self._fortran:
                return self._read(file, rows.start * length, np.empty((count, length), self.dtype))
            block = np.empty((length, count), self.dtype)
            for i, line in enumerate(block):
                self._read(file, i * total + rows.start, line)
            return block.T

    def _load(self) -> Array:
        array = np.empty(math.prod(self.shape), self.dtype)
        with self._open_data() as file:
            return self._read(file, 0, array).reshape(
                self.shape, order="F" if self._fortran else "C"
            )

    def _read(self, file: Any, position: int, out: Array) -> Array:
        file.seek(self._start + position * self.dtype.itemsize)
        if file.readinto(out.reshape(-1).view(np.uint8)) != out.nbytes:
            raise FormatError(f"{self.name} was cut short while it was being read")
        return out

    @contextlib.contextmanager
    def _open_header(self) -> Iterator[tuple[IO[bytes], int]]:
        with self._path.open("rb") as file:
            yield file, self._path.stat().st_size

    def _open_data(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        return self._path.open("rb")


class _Member(Npy):
    """An array in a ``.npz`` file. It is unpacked on first use, which also tests its checksum."""

    def __init__(self, path: Path, member: str) -> None:
        self._member = member
        self._unpacked: IO[bytes] | None = None
        super().__init__(path, f"{path}:{member.removesuffix('.npy')}")

    @contextlib.contextmanager
    def _open_header(self) -> Iterator[tuple[IO[bytes], int]]:
        with zipfile.ZipFile(self._path) as archive, archive.open(self._member) as file:
            yield file, archive.getinfo(self._member).file_size

    def _load(self) -> Array:
        with reading(self.name, "a .npy array"), self._open_header() as (file, _):
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))

    def _open_data(self) -> contextlib.AbstractContextManager[IO[bytes]]:
        if self._unpacked is None:
            self._unpacked = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._unpacked.close)
            with reading(self.name, "unpackable"), self._open_header() as (file, _):
                shutil.copyfileobj(file, self._unpacked)
        return contextlib.nullcontext(self._unpacked)


class _SavedSparse(Source):
    """A matrix from ``scipy.sparse.save_npz``."""

    sparse = True

    def __init__(self, path: Path, members: dict[str, Source]) -> None:
        with reading(str(path), "a sparse matrix"):
            shape = tuple(int(size) for size in members["shape"].load())
        super().__init__(str(path), shape, members["data"].dtype)

    def _load(self) -> Any:
        with reading(self.name, "a sparse matrix"):
            return validated_copy(need("scipy.sparse", "a sparse matrix").load_npz(self.name))


def open_npz(path: Path) -> dict[str, Source]:
    """List the arrays of a ``.npz`` file."""
    with reading(str(path), "a .npz archive"), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    members: dict[str, Source] = {name.removesuffix(".npy"): _Member(path, name) for name in names}
    if {"format", "shape", "data"} <= set(members) and members["shape"].numeric:
        return {"": _SavedSparse(path, members)}
    return members
