"""MATLAB files of version 7.3, which are HDF5, through h5py. They store the axes in reverse."""

import contextlib
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.extras import need
from .._support.parts import join_parts, real_dtype, split_parts
from ..operators._sparse import validated_copy
from ._matlab_source import MatlabSource, dtype_of
from ._source import Source, reading

_TILE_BYTES = 2**23


def open_hdf5(path: Path) -> dict[str, Source]:
    """List the variables of a version 7.3 file."""
    with _h5py().File(path, "r") as file:
        names = [name for name in _own_names(file) if name[0] != "#"]
        return {name: _Hdf5(f"{path}:{name}", path, file[name]) for name in names}


def _h5py() -> Any:
    return need("h5py", "a MATLAB 7.3 file")


def _own_names(group: Any) -> list[str]:
    """Return the names of a group's members, except links, which may lead to other files."""
    return [name for name in group if isinstance(group.get(name, getlink=True), _h5py().HardLink)]


def _is_struct_array(field: Any) -> bool:
    """Tell whether a struct is an array of structs, given one of its fields.

    A field of such an array has no MATLAB class, and holds a reference for each struct.
    """
    return "MATLAB_class" not in field.attrs and hasattr(field, "dtype") and field.dtype.hasobject


class _Hdf5(MatlabSource):
    def __init__(self, name: str, path: Path, item: Any) -> None:
        self._path, self._key = path, item.name
        self._tiles: dict[bool, _Tiles] = {}
        kind = item.attrs.get("MATLAB_class", b"")
        self.kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        self.sparse = "MATLAB_sparse" in item.attrs
        self._compressed = False
        shape: tuple[int, ...] = (1, 1)
        if self.sparse:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            item = item.get("data")
        elif hasattr(item, "shape"):
            shape = (0, 0) if item.attrs.get("MATLAB_empty") else item.shape[::-1]
            self._compressed = item.id.get_create_plist().get_nfilters() > 0
        elif self.kind in ("struct", ""):
            self.kind, self.fields = "struct", tuple(_own_names(item))
            if self.fields and _is_struct_array(first := item[self.fields[0]]):
                shape = first.shape[::-1]
        stored = getattr(item, "dtype", np.dtype(object))
        is_complex = stored.names == ("real", "imag")
        dtype = dtype_of(self.kind or "double", is_complex) if self.kind or is_complex else stored
        super().__init__(name, shape, dtype)

    def signals(self, rows: slice, in_columns: bool) -> Array:
        if self.sparse or len(self.shape) != 2:
            return super().signals(rows, in_columns)
        with self._open() as item:
            if not self._compressed:
                return self._values(item[rows] if in_columns else item[:, rows].T)
            if in_columns not in self._tiles:
                self._tiles[in_columns] = _Tiles(item, transposed=not in_columns)
            return self._values(self._tiles[in_columns].read(item, rows))

    def _load(self) -> Any:
        with self._open() as item:
            if not self.sparse:
                return np.zeros(self.shape) if 0 in self.shape else self._values(item[()]).T
            data, rows = (
                item[part][()] if part in item else np.zeros(0) for part in ("data", "ir")
            )
            parts = (self._values(data), rows.astype(np.int64), item["jc"][()].astype(np.int64))
            return validated_copy(
                need("scipy.sparse", "a sparse matrix").csc_matrix(parts, self.shape)
            )

    def _member(self, name: str, element: int, field: str | None) -> MatlabSource:
        with self._open() as item:
            member = item[field] if field else item
            if not field or _is_struct_array(member):
                member = item.file[member[np.unravel_index(element, member.shape)]]
            return _Hdf5(name, self._path, member)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        with reading(self.name, "a MATLAB 7.3 array"), _h5py().File(self._path, "r") as file:
            yield file[self._key]

    def _values(self, stored: Array) -> Array:
        if stored.dtype.names:
            return join_parts(split_parts(stored).astype(real_dtype(self.dtype)))
        return np.asarray(stored, self.dtype)


class _Tiles:
    """A compressed matrix, cached in a temporary file as it is decompressed.

    A tile consists of whole HDF5 chunks. So each chunk is decompressed only once, however the
    requested ranges of signals cut across it.
    """

    def __init__(self, item: Any, *, transposed: bool) -> None:
        self._axis_order = -1 if transposed else 1
        (count, self._length), (tall, wide) = (
            item.shape[:: self._axis_order],
            item.chunks[:: self._axis_order],
        )
        room = _TILE_BYTES // item.dtype.itemsize
        self._tile_width = min(wide * max(room // (tall * wide), 1), self._length)
        self._tile_height = min(tall * max(room // (tall * self._tile_width), 1), count)
        self._offsets: dict[tuple[int, int], int] = {}
        self._file: Any = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def read(self, item: Any, rows: slice) -> Array:
        out = np.empty((rows.stop - rows.start, self._length), item.dtype)
        for top in range(rows.start - rows.start % self._tile_height, rows.stop, self._tile_height):
            first, last = max(top, rows.start), min(top + self._tile_height, rows.stop)
            for left in range(0, self._length, self._tile_width):
                piece = np.empty(
                    (last - first, min(self._tile_width, self._length - left)), out.dtype
                )
                self._file.seek(
                    self._offset_of_tile(item, top, left) + (first - top) * piece[0].nbytes
                )
                self._file.readinto(piece.view(np.uint8).data)
                out[first - rows.start : last - rows.start, left : left + self._tile_width] = piece
        return out

    def _offset_of_tile(self, item: Any, top: int, left: int) -> int:
        if (top, left) not in self._offsets:
            tile = item[
                (slice(top, top + self._tile_height), slice(left, left + self._tile_width))[
                    :: self._axis_order
                ]
            ]
            place = self._file.seek(0, 2)
            self._file.write((tile if self._axis_order == 1 else tile.T).tobytes())
            self._offsets[top, left] = place
        return self._offsets[top, left]
