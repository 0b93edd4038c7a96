"""The public readers of arrays and packed codes."""

from collections.abc import Iterator
from typing import Any

from .._packing import BitOrder
from .._stream import Chunks
from .._support import checks
from .._support.checks import Array
from ._open import Location, locate, open_array, open_file
from ._packed import Packed
from ._signals import SignalFile
from ._source import FormatError


def load(source: Location) -> Any:
    """Read an array from a ``.npy``, ``.npz``, ``.mat``, ``.csv``, ``.tsv`` or ``.txt`` file.

    Parameters
    ----------
    source : path
        ``FILE``, or ``FILE:name`` to pick a variable. Without a name, the file must hold just one
        numeric array; scalars, text and objects do not count. In a MATLAB file, ``FILE:s.b``,
        ``FILE:s(2).b`` and ``FILE:c{2}`` reach into structs and cells.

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
    array, size = open_array(source), checks.integer("size", size, 1)
    if not array.shape or 0 in array.shape:
        raise FormatError(f"{array.name} has shape {array.shape}, and so no signals")
    layout = "columns" if checks.flag("columns", columns) else "rows"
    length = array.shape[0 if layout == "columns" else -1]
    signals = SignalFile(array, length, layout, assume_rows=True)
    return Chunks(signals.read, signals.leading, size)


def load_packed(
    path: Location, bits: int, m: int, *, bitorder: BitOrder = "big", complex: bool = False
) -> Array:
    """Read raw packed codes, in which each signal starts on a new byte.

    Parameters
    ----------
    path : path
        The file, with any extension.
    bits : int
        Bits per code.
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
    parts = 1 + checks.flag("complex", complex)
    codes: Array = Packed(locate(path)[0], bits, m, bitorder, parts).load()
    return codes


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
