"""The public readers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._packing import BitOrder
from .._quantizer import Quantizer
from .._quantizer_design import midpoints
from ._matlab import load_together
from ._open import TEXT, Location, locate, open_array, open_file
from ._packed import Packed
from ._signals import SignalFile
from ._source import FormatError
from ._text import read_table


def load(source: Location) -> Any:
    """Read an array from a ``.npy``, ``.npz``, ``.mat``, ``.csv``, ``.tsv`` or ``.txt`` file.

    Parameters
    ----------
    source : path
        ``FILE``, or ``FILE:name`` to pick a variable. Without a name, the file must hold one
        numeric array, beside any scalars and text.

    Returns
    -------
    ndarray or SciPy sparse matrix
        With the shape that the file gives it. Text is always a matrix of floats or complex numbers.

    Raises
    ------
    ValueError
        If the file is damaged, cut short or ambiguous; the message has the file, place and cause.
    """
    return open_array(source).load()


def read_chunks(source: Location, size: int, *, columns: bool = False) -> Iterator[Array]:
    """Read the signals of a file a few at a time, for `solve_stream`.

    For ``.npy``, ``.npz`` and MATLAB 7.3 files, memory does not grow with the file.

    Parameters
    ----------
    source : path
        As for `load`.
    size : int
        Signals per chunk.
    columns : bool
        The file is a matrix with a signal in each column.

    Returns
    -------
    iterator of ndarray, shape (signals, length)
    """
    array, size = open_array(source), _checks.integer("size", size, 1)
    if not array.shape or 0 in array.shape:
        raise FormatError(f"{array.name} has shape {array.shape}, and so no signals")
    length, layout = (
        (array.shape[0], "columns")
        if _checks.flag("columns", columns)
        else (array.shape[-1], "rows")
    )
    signals = SignalFile(array, length, layout, assume_rows=True)
    return map(signals.read, signals.ranges(size))


def load_packed(
    path: Location, bits: int, m: int, *, bitorder: BitOrder = "big", complex: bool = False
) -> Array:
    """Read raw packed codes, in which each signal starts on a new byte.

    Parameters
    ----------
    path : path
        The file, with any extension.
    bits : int
        Per code.
    m : int
        Measurements per signal.
    bitorder : {"big", "little"}
        As for `pack_codes`.
    complex : bool
        Each measurement is two codes: real, then imaginary.

    Returns
    -------
    ndarray, shape (signals, m)
        Codes, as ``Quantizer.encode`` gives them.
    """
    codes: Array = Packed(
        locate(path)[0], bits, m, bitorder, 1 + _checks.flag("complex", complex)
    ).load()
    return codes


def load_quantizer(source: Location) -> Quantizer:
    """Read a quantizer's table.

    Parameters
    ----------
    source : path
        A file with the variables ``thresholds`` and ``levels``. Or one array, as for `load`: two
        rows or columns, of which the thresholds have an empty or infinite end; or the levels
        alone, which get thresholds midway between them.

    Returns
    -------
    Quantizer
    """
    path, variable = locate(source)
    if path.suffix.lower() in TEXT and variable is None:
        lists = _table_lists(read_table(path, gaps=True))
    elif variable is None and {"thresholds", "levels"} <= set(found := open_file(path)):
        named = {name: found[name] for name in ("thresholds", "levels") if found[name].numeric}
        lists = [np.ravel(array) for array in load_together(named).values()]
    else:
        lists = _table_lists(np.atleast_2d(load(source)))
    if len(lists) not in (1, 2):
        raise FormatError(f"{source} must hold the levels, or the thresholds and the levels")
    try:
        if len(lists) == 1:
            return Quantizer(midpoints(lists[0]), lists[0])
        thresholds, levels = sorted((_without_open_ends(values) for values in lists), key=len)
        return Quantizer(thresholds, levels)
    except (ValueError, TypeError) as error:
        raise FormatError(f"{source} is not a quantizer's table: {error}") from None


def variables(path: Location) -> dict[str, tuple[tuple[int, ...], str]]:
    """List what a file holds, reading as little of it as its format allows.

    Parameters
    ----------
    path : path
        Any file that `load` reads.

    Returns
    -------
    dict
        The shape and the type of each variable. A format without variables has the one key ``""``.
    """
    return {
        name: (source.shape, f"sparse {source.dtype.name}" if source.sparse else source.dtype.name)
        for name, source in open_file(locate(path)[0]).items()
    }


def _table_lists(table: Array) -> list[Array]:
    if table.ndim != 2:
        return []
    return list(table.T if len(table) > table.shape[1] else table)


def _without_open_ends(values: Array) -> Array:
    while len(values) and not math.isfinite(abs(values[0])):
        values = values[1:]
    while len(values) and not math.isfinite(abs(values[-1])):
        values = values[:-1]
    return values
