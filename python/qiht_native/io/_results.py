"""Saves and loads results.

``.npy`` and ``.csv`` hold only the estimates. The archives, ``.npz`` and ``.mat``, hold every
field.
"""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._result import FIELDS, Result, Status, fields_of, result_from
from .._support import checks
from .._support.atomic import check_output, replacing
from .._support.checks import Array
from .._support.extras import need
from ._matlab import load_together
from ._open import Location, locate, open_file
from ._source import FormatError, reading

#: The format version of ``.npz`` and ``.mat`` results. Every earlier version must keep opening.
#: Version 1 has no ``doubtful``, and version 2 neither ``symbols`` nor ``llr``.
FORMAT_VERSION = 3
ARCHIVES = (".npz", ".mat")
#: MATLAB reads no larger variable from a version 5 file.
MAT_LIMIT = 2**31 - 1024

_HISTORY = ("cost_history", "mismatch_history")
#: The number of axes that a field has after the batch axes.
_OWN_AXES = dict.fromkeys(("x", "support", "values", "std", "symbols", *_HISTORY), 1) | {"llr": 2}


def save_result(
    path: str | os.PathLike[str],
    result: Result,
    settings: Mapping[str, Any] | None = None,
    *,
    force: bool = False,
) -> None:
    """Write a result. The file appears under its name only when it is complete.

    Parameters
    ----------
    path : path
        ``.npy`` or ``.csv`` for the estimates alone; ``.npz`` or ``.mat`` for every field, the
        settings and a format version.
    result : Result
    settings : dict, optional
        Anything that should be saved with the result. It must be expressible as JSON.
    force : bool
        Replace a file that exists.
    """
    target = checks.path("path", path)
    suffix = output_format(target)
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, got {checks.describe(result)}")
    if not isinstance(settings, Mapping | None):
        raise TypeError(f"settings must be a dict, got {checks.describe(settings)}")
    check_output(target, checks.flag("force", force))
    with replacing(target, force=force) as file:
        if suffix == ".npy":
            np.save(file, result.x)
        elif suffix == ".csv":
            file.write(csv_lines(result.x))
        else:
            history = dict(zip(_HISTORY, result.history or (), strict=False))
            fields = {
                **fields_of(result),
                **{name: a for name, a in history.items() if a is not None},
            }
            write_result(file, suffix, fields, settings or {})


def load_result(path: Location) -> tuple[Result, dict[str, Any]]:
    """Read a result that `save_result` or ``qiht reconstruct`` wrote as ``.npz`` or ``.mat``.

    Parameters
    ----------
    path : path

    Returns
    -------
    result : Result
    settings : dict
    """
    file = locate(path)[0]
    sources = open_file(file)
    if not {"format_version", "settings", "batch_shape", "x", "status"} <= set(sources):
        raise FormatError(f"{file} is not a result of qiht_native; read an array with load")
    names = ("format_version", "settings", "batch_shape", *FIELDS, *_HISTORY)
    stored = load_together({name: sources[name] for name in names if name in sources})
    with reading(str(file), "a result"):
        if (version := stored.pop("format_version").item()) not in range(1, FORMAT_VERSION + 1):
            raise FormatError(
                f"{file} has format version {version}, which needs a newer qiht_native"
            )
        settings = json.loads(stored.pop("settings").item())
        # MATLAB gives every array at least two axes, so the shapes are restored from batch_shape.
        leading = tuple(int(size) for size in stored.pop("batch_shape").ravel())
        fields = {
            name: array.reshape(leading + array.shape[array.ndim - _OWN_AXES.get(name, 0) :])
            for name, array in stored.items()
        }
        if "doubtful" in fields:  # A .mat file returns booleans as bytes.
            fields["doubtful"] = fields["doubtful"].astype(bool)
        return result_from(fields["x"].shape[-1], fields), settings


def output_format(path: Path) -> str:
    """Return the extension of an output file, in lower case."""
    if (suffix := path.suffix.lower()) not in (".npy", ".csv", *ARCHIVES):
        raise ValueError(f"{path}: the output must end in .npy, .csv, .npz or .mat")
    if suffix == ".mat":
        need("scipy.io", "a MATLAB file")
    return suffix


def csv_lines(x: Array) -> bytes:
    """Return a line for each signal, with every digit that is needed to read it back."""
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    show = (lambda v: f"{v.real!r}{v.imag:+}j") if x.dtype.kind == "c" else repr
    return "".join(",".join(map(show, row.tolist())) + "\n" for row in rows).encode()


def write_result(
    file: BinaryIO, suffix: str, fields: Mapping[str, Array], settings: Mapping[str, Any]
) -> None:
    """Write the fields of a result as an archive."""
    stored = {
        **fields,
        "converged": np.asarray(fields["status"] <= int(Status.TOLERANCE)),
        "batch_shape": np.array(fields["status"].shape, np.int64),
        "settings": np.array(json.dumps(dict(settings), default=_plain)),
        "format_version": np.array(FORMAT_VERSION, np.int64),
    }
    write_archive(file, suffix, stored)


def write_archive(file: BinaryIO, suffix: str, arrays: Mapping[str, Array]) -> None:
    """Write named arrays as ``.npz`` or ``.mat``."""
    if suffix == ".npz":
        save: Any = np.savez
        save(file, **arrays)
        return
    for name, array in arrays.items():
        if array.nbytes > MAT_LIMIT:
            raise ValueError(f"{name} is over 2 GiB, which a .mat file cannot hold; use .npz")
    need("scipy.io", "a MATLAB file").savemat(file, dict(arrays))


def _plain(value: object) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"settings must be plain data for JSON, got {checks.describe(value)}")
