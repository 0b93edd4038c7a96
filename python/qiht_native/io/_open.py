"""From ``FILE`` or ``FILE:name`` to an array in a file."""

import math
import os
import re
from pathlib import Path

from .._support import checks
from ._matlab import open_mat
from ._matlab_source import MatlabSource
from ._numpy import Npy, open_npz
from ._source import FormatError, InMemory, Source
from ._text import read_block, without_numbering

Location = str | os.PathLike[str]

TEXT = (".csv", ".tsv", ".txt")
ARRAYS = (".npy", ".npz", ".mat", *TEXT)
PACKED = (".bin", ".raw", ".bits")


def locate(location: Location) -> tuple[Path, str | None]:
    """Split a location into a file that exists and the name of a variable."""
    path, variable = checks.path("source", location), None
    file, colon, name = str(path).rpartition(":")
    if colon and Path(file).suffix and not path.exists():
        path, variable = Path(file), name
    if not path.is_file():
        if not path.exists():
            raise FileNotFoundError(f"{path}: no such file")
        raise FormatError(f"{path} is a folder or a device, not a file")
    if path.stat().st_size == 0:
        raise FormatError(f"{path} is empty")
    return path, variable


def open_file(path: Path, length: int | None = None) -> dict[str, Source]:
    """List what a file holds. A format without variables has the one name ``""``."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {"": Npy(path)}
    if suffix == ".npz":
        return open_npz(path)
    if suffix == ".mat":
        return open_mat(path)
    if suffix in TEXT:
        return {"": InMemory(str(path), without_numbering(path, read_block(path), length))}
    if suffix in PACKED:
        raise FormatError(
            f"{path} holds packed codes, which need their sizes; in Python, use load_packed"
        )
    raise FormatError(
        f"{path}: the extension '{path.suffix}' is unknown; expected one of "
        f"{', '.join((*ARRAYS, *PACKED))}. For a capture, pass --format or use load_capture"
    )


def open_array(location: Location, length: int | None = None) -> Source:
    """Open the named variable or, without a name, the only numeric array in the file.

    `length` is the length of a signal, if known. It helps to recognise an index column in text.
    """
    path, variable = locate(location)
    sources = open_file(path, length)
    listing = ", ".join(f"{name} {source.shape}" for name, source in list(sources.items())[:20])
    root = re.split(r"[.({]", variable or "")[0]
    if (
        variable
        and variable not in sources
        and isinstance(outer := sources.get(root), MatlabSource)
    ):
        sources[variable] = outer.inside(variable[len(root) :])
    if variable is not None and variable not in sources:
        found = "that format has no variables" if "" in sources else f"it has {listing or 'none'}"
        raise FormatError(f"{path} has no variable '{variable}'; {found}")
    if variable is None:
        numeric = [name for name, source in sources.items() if source.numeric]
        arrays = [name for name in numeric if math.prod(sources[name].shape) > 1]
        candidates = arrays or numeric or list(sources)
        if len(candidates) != 1:
            raise FormatError(
                f"{path} has the variables {listing}; choose one, as in {path}:{candidates[0]}"
                if candidates
                else f"{path} has no variables"
            )
        variable = candidates[0]
    source = sources[variable]
    if not source.numeric:
        raise FormatError(f"{source.name} holds {source.holds}; expected an array of numbers")
    return source
