"""Reads a quantizer's table. Thresholds are told from levels by their names or their lengths."""

import re
from typing import NamedTuple

import numpy as np

from .._quantizer import Quantizer
from .._quantizer.design import midpoints
from .._support.checks import Array
from ._matlab import load_together
from ._open import TEXT, Location, locate, open_array, open_file
from ._source import FormatError
from ._text import is_ramp, read_block

_THRESHOLDS = re.compile(r"(.*[\W_])?(thresh|edge|bound|partition).*|t|tau", re.IGNORECASE)
_LEVELS = re.compile(r"(.*[\W_])?(level|codebook|centroid).*|q", re.IGNORECASE)


class _List(NamedTuple):
    """A row, a column or a variable that may hold the thresholds or the levels."""

    name: str
    values: Array

    @property
    def role(self) -> str | None:
        if _THRESHOLDS.fullmatch(self.name):  # Which includes "level thresholds".
            return "thresholds"
        return "levels" if _LEVELS.fullmatch(self.name) else None


def load_quantizer(source: Location) -> Quantizer:
    """Read a quantizer's table.

    Parameters
    ----------
    source : path
        A file with the variables ``thresholds`` and ``levels``, or MATLAB's ``partition`` and
        ``codebook``. Or one array, named as for `load`. The array may have the thresholds and the
        levels as two rows or columns, with the spare threshold cell empty or infinite. Or it may
        have the levels alone, and the thresholds are then put midway between them.

    Returns
    -------
    Quantizer
    """
    found, faults = [], []
    for lists in _arrangements(source):
        try:
            found.append(_quantizer(lists))
        except (ValueError, TypeError) as error:
            faults.append(error)
    if not found:
        raise FormatError(f"{source} is not a quantizer's table: {faults[0]}")
    # A square table may be valid both by rows and by columns. Prefer the reading in which each
    # level lies in its own bin.
    return max(found, key=lambda q: np.array_equal(q(q.levels), q.levels))


def _arrangements(source: Location) -> list[list[_List]]:
    """Return each way in which the file can be cut into lists."""
    path, variable = locate(source)
    if path.suffix.lower() in TEXT and variable is None:
        table, header, labels = read_block(path, gaps=True)
        if labels is not None:
            return [list(map(_List, labels, table))]
        columns = list(map(_List, header or (), table.T))
        if len(columns) == table.shape[1] and any(column.role for column in columns):
            return [columns]
        return _lines("", table)

    if variable is None:
        numeric = {name: item for name, item in open_file(path).items() if item.numeric}
        if not (exact := {"thresholds", "levels"}) <= set(numeric):
            exact = {name for name in numeric if _List(name, np.empty(0)).role}
        if len(exact) == 2:
            arrays = load_together({name: numeric[name] for name in exact})
            return [[_List(name, np.ravel(array)) for name, array in arrays.items()]]
        variable = next(iter(numeric)) if len(numeric) == 1 else None
    item = open_array(source)
    if item.sparse or len(item.shape) > 2:
        raise FormatError(f"{source} is not a quantizer's table: it must be one or two lists")
    return _lines(variable or "", np.atleast_2d(item.load()))


def _lines(name: str, table: Array) -> list[list[_List]]:
    """Return a table as lists that run along its longer side; for a square one, both ways."""
    ways = [lines for lines in (table, table.T) if len(lines) <= lines.shape[1]]
    return [[_List(name if len(lines) == 1 else "", line) for line in lines] for lines in ways]


def _quantizer(lists: list[_List]) -> Quantizer:
    lists = [_List(name, _without_open_ends(values)) for name, values in lists]
    sizes = [len(values) for _, values in lists]
    if len(lists) > 1 and sizes[0] == max(sizes[1:]) > 1 and _is_numbering(lists[0]):
        lists = lists[1:]
    if len(lists) not in (1, 2):
        raise ValueError("it must hold the levels, or the thresholds and the levels")
    *others, levels = sorted(lists, key=lambda item: len(item.values))
    if levels.role == "thresholds" or any(other.role == "levels" for other in others):
        raise ValueError("it needs one more level than thresholds")
    return Quantizer(others[0].values if others else midpoints(levels.values), levels.values)


def _is_numbering(item: _List) -> bool:
    return item.role is None and is_ramp(item.values)


def _without_open_ends(values: Array) -> Array:
    finite = np.flatnonzero(np.isfinite(values))
    return values[finite[0] : finite[-1] + 1] if len(finite) else values[:0]
