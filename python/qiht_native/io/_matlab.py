"""MATLAB files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import struct
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.child import python_command
from .._support.extras import need
from .._support.parts import join_parts, real_dtype, split_parts
from ..operators._sparse import validated_copy
from ._source import FormatError, Source, reading

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CLASSES = {
    "logical": "bool",
    "sparse": "double",
    "char": "str",
    **{name: name for name in ("double", "single")},
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}

# SciPy's reader trusts the type codes in a file, and crashes on a damaged one. So it runs in a
# process of its own, which hands over plain arrays.
_CONVERT = """
import sys, numpy, scipy.io, scipy.sparse
path, out, *names = sys.argv[1:]
variables = scipy.io.loadmat(path, variable_names=names)
for i, value in enumerate(variables[name] for name in names):
    if scipy.sparse.issparse(value):
        scipy.sparse.save_npz(f"{out}/{i}.npz", value, compressed=False)
    else:
        numpy.save(f"{out}/{i}.npy", value, allow_pickle=False)
"""


def open_mat(path: Path) -> dict[str, Source]:
    """List the variables of a ``.mat`` file."""
    with path.open("rb") as file:
        head = file.read(520)
    with reading(str(path), "a MATLAB file"):
        if _HDF5_SIGNATURE in (head[:8], head[512:]):
            h5py = need("h5py", "a MATLAB 7.3 file")
            with h5py.File(path, "r") as file:
                names = [
                    name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)
                ]
                return {name: _Hdf5(path, name, file[name]) for name in names if name[0] != "#"}
        if head.startswith((b"# Created by Octave", b"# name:")):
            raise FormatError(f"{path} is in Octave's text format; save it again with -v7")
        _check_length(path, head)
        listed = need("scipy.io", "a MATLAB file").whosmat(str(path))
        return {name: _Classic(path, name, shape, kind) for name, shape, kind in listed}


def load_together(sources: dict[str, Source]) -> dict[str, Any]:
    """Load several variables of one file, with one process where they need one."""
    classic = [source for source in sources.values() if isinstance(source, _Classic)]
    if classic and len(classic) == len(sources):
        return dict(zip(sources, _convert(classic), strict=True))
    return {name: source.load() for name, source in sources.items()}


def _check_length(path: Path, head: bytes) -> None:
    """Walk the variables of a version 5 file: each starts with its type and its length."""
    if (order := {b"IM": "<", b"MI": ">"}.get(head[126:128])) is None:
        return
    size, place = path.stat().st_size, 128
    with path.open("rb") as file:
        while place + 8 <= size:
            file.seek(place)
            place += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if place > size:
        raise FormatError(f"{path} is cut short: it has {size:,} bytes, but claims {place:,}")


class _Classic(Source):
    """A variable of a file up to version 7. Whether it is complex shows only once it is read."""

    def __init__(self, path: Path, variable: str, shape: tuple[int, ...], kind: str) -> None:
        super().__init__(f"{path}:{variable}", shape, np.dtype(_CLASSES.get(kind, object)))
        self.path, self.variable, self.sparse = path, variable, kind == "sparse"

    def _load(self) -> Any:
        return _convert([self])[0]


def _convert(sources: list[_Classic]) -> list[Any]:
    path = sources[0].path
    with tempfile.TemporaryDirectory() as folder, reading(str(path), "a MATLAB file"):
        command = python_command(_CONVERT, str(path), folder, *(s.variable for s in sources))
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode != 0:
            raise ValueError(
                (done.stderr.strip().splitlines() or ["SciPy's reader crashed on it"])[-1]
            )
        values = []
        for i, source in enumerate(sources):
            if (saved := Path(folder, f"{i}.npz")).exists():
                source.sparse = True
                value = validated_copy(need("scipy.sparse", "a sparse matrix").load_npz(saved))
            else:
                value = np.load(saved.with_suffix(".npy"), allow_pickle=False)
            # MATLAB stores whole doubles as small integers, which would then pass for codes.
            values.append(
                value if value.dtype.kind in "cU" else value.astype(source.dtype, copy=False)
            )
        return values


class _Hdf5(Source):
    """A variable of a version 7.3 file, which stores the axes of an array in reverse."""

    def __init__(self, path: Path, variable: str, item: Any) -> None:
        self._path, self._variable = path, variable
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        self.sparse = "MATLAB_sparse" in item.attrs
        dtype, shape = np.dtype(_CLASSES.get(kind, object)), (1, 1)
        if self.sparse:
            shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            item = item.get("data")
        elif hasattr(item, "shape"):
            shape = (0, 0) if item.attrs.get("MATLAB_empty") else item.shape[::-1]
            if not kind:
                dtype = item.dtype
        if getattr(item, "dtype", dtype).names == ("real", "imag"):
            dtype = np.dtype(np.complex64 if kind == "single" else complex)
        super().__init__(f"{path}:{variable}", shape, dtype)

    def signals(self, rows: slice, in_columns: bool) -> Array:
        if self.sparse or len(self.shape) != 2:
            return super().signals(rows, in_columns)
        with reading(self.name, "a MATLAB 7.3 array"), self._open() as file:
            item = file[self._variable]
            return self._values(item[rows] if in_columns else item[:, rows].T)

    def _load(self) -> Any:
        with reading(self.name, "a MATLAB 7.3 array"), self._open() as file:
            item = file[self._variable]
            if not self.sparse:
                return np.zeros(self.shape) if 0 in self.shape else self._values(item[()]).T
            data, rows = (
                item[part][()] if part in item else np.zeros(0) for part in ("data", "ir")
            )
            parts = (self._values(data), rows.astype(np.int64), item["jc"][()].astype(np.int64))
            return validated_copy(
                need("scipy.sparse", "a sparse matrix").csc_matrix(parts, self.shape)
            )

    def _open(self) -> Any:
        return need("h5py", "a MATLAB 7.3 file").File(self._path, "r")

    def _values(self, stored: Array) -> Array:
        if stored.dtype.names:
            return join_parts(split_parts(stored).astype(real_dtype(self.dtype)))
        return np.asarray(stored, self.dtype)
