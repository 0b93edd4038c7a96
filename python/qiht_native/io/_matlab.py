"""Opens MATLAB files. SciPy reads the data of versions up to 7, and h5py that of 7.3."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.child import python_command
from .._support.extras import need
from ..operators._sparse import validated_copy
from ._matlab_hdf5 import open_hdf5
from ._matlab_headers import Header, header_at, variable_places
from ._matlab_source import MatlabSource, dtype_of
from ._source import FormatError, Source, reading

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

# SciPy's reader trusts the type codes in a file, and crashes on a damaged one. So it runs in a
# process of its own, which hands over plain arrays.
_CONVERT = """
import json, sys, numpy, scipy.io, scipy.sparse
path, out, wanted = *sys.argv[1:3], json.loads(sys.argv[3])
variables = scipy.io.loadmat(path, variable_names=[name for name, _ in wanted])
for i, (name, steps) in enumerate(wanted):
    value = variables[name]
    for element, field in steps:
        value = (value[field] if field else value).ravel("F")[element]
    if scipy.sparse.issparse(value):
        scipy.sparse.save_npz(f"{out}/{i}.npz", value, compressed=False)
    else:
        numpy.save(f"{out}/{i}.npy", value, allow_pickle=False)
"""


class _Address(NamedTuple):
    """Where an array is in a file.

    `header_at` finds it by the byte `order`, the variable's offset `place` and the `route`. The
    `_CONVERT` script finds it by `variable` and `steps`.
    """

    path: Path
    variable: str
    order: str = ""
    place: int = 0
    route: tuple[int, ...] = ()
    steps: tuple[tuple[int, str | None], ...] = ()


def open_mat(path: Path) -> dict[str, Source]:
    """List the variables of a ``.mat`` file."""
    with path.open("rb") as file, reading(str(path), "a MATLAB file"):
        head = file.read(520)
        if _HDF5_SIGNATURE in (head[:8], head[512:]):
            return open_hdf5(path)
        if head.startswith((b"# Created by Octave", b"# name:")):
            raise FormatError(f"{path} is in Octave's text format; save it again with -v7")
        need("scipy.io", "a MATLAB file")
        if (order := {b"IM": "<", b"MI": ">"}.get(head[126:128])) is None:
            return _open_version_4(path)
        places = variable_places(file, order, path.stat().st_size)
        headers = {place: header_at(file, order, place) for place in places}
    # An array without a name is MATLAB's own store for its objects.
    return {
        header.name: _Classic(
            f"{path}:{header.name}", header, _Address(path, header.name, order, at)
        )
        for at, header in headers.items()
        if header.name not in ("", "__function_workspace__")
    }


def load_together(sources: dict[str, Source]) -> dict[str, Any]:
    """Load several variables of one file, starting SciPy's subprocess at most once."""
    classic = [source for source in sources.values() if isinstance(source, _Classic)]
    if classic and len(classic) == len(sources):
        return dict(zip(sources, _convert(classic), strict=True))
    return {name: source.load() for name, source in sources.items()}


def _open_version_4(path: Path) -> dict[str, Source]:
    """List the variables of a version 4 file. Only loading them shows which are complex."""
    sources: dict[str, Source] = {}
    for name, shape, kind in need("scipy.io", "a MATLAB file").whosmat(str(path)):
        text, sparse = kind == "char", kind == "sparse"
        header = Header(name, "double" if sparse else kind, (*shape, *[1] * text), sparse=sparse)
        sources[name] = _Classic(f"{path}:{name}", header, _Address(path, name))
    for name, value in load_together(sources).items():
        sources[name].dtype = value.dtype if value.dtype.kind == "c" else sources[name].dtype
    return sources


class _Classic(MatlabSource):
    """An array in a file up to version 7."""

    def __init__(self, name: str, header: Header, address: _Address) -> None:
        shape = header.shape[:-1] if header.kind == "char" else header.shape  # A row is a string.
        super().__init__(name, shape, dtype_of(header.kind, header.complex))
        self.kind, self.fields, self.sparse = header.kind, header.fields, header.sparse
        self.address = address

    def _load(self) -> Any:
        return _convert([self])[0]

    def _member(self, name: str, element: int, field: str | None) -> MatlabSource:
        at = self.address
        member = element * len(self.fields) + self.fields.index(field) if field else element
        at = at._replace(route=(*at.route, member), steps=(*at.steps, (element, field)))
        with at.path.open("rb") as file, reading(str(at.path), "a MATLAB file"):
            return _Classic(name, header_at(file, at.order, at.place, at.route), at)


def _convert(sources: list[_Classic]) -> list[Any]:
    """Load arrays of one file by running the `_CONVERT` script in a subprocess."""
    path = sources[0].address.path
    wanted = json.dumps([(source.address.variable, source.address.steps) for source in sources])
    with tempfile.TemporaryDirectory() as folder, reading(str(path), "a MATLAB file"):
        command = python_command(_CONVERT, str(path), folder, wanted)
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode != 0:
            raise ValueError(
                (done.stderr.strip().splitlines() or ["SciPy's reader crashed on it"])[-1]
            )
        values = []
        for i, source in enumerate(sources):
            if (saved := Path(folder, f"{i}.npz")).exists():
                value = validated_copy(need("scipy.sparse", "a sparse matrix").load_npz(saved))
            else:
                value = np.load(saved.with_suffix(".npy"), allow_pickle=False)
            # MATLAB stores whole doubles as small integers, which would then pass for codes.
            as_read = value.dtype.kind in "cU" and source.dtype.kind != "c"
            values.append(value if as_read else value.astype(source.dtype, copy=False))
        return values
