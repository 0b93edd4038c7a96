"""CSV and TSV: finds the numbers among the titles, headers and index columns that people add."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from ._source import FormatError
from ._text_cells import MISSING, Row, is_label, number, read_lines

INDEX_NAME = re.compile(
    r"|#|unnamed.*|(index|idx|id|no|nr|row|time|timestamp|t)([\W_].*)?"
    r"|(sample|signal|code|i|n)[ _]?(no|id|index)?\.?",
    re.IGNORECASE,
)
#: Data seldom counts up over this many values by chance, so such a row is not silently kept.
_LONG_RAMP = 16


class Block(NamedTuple):
    """The numbers of a text file, with the cells above them and the words to their left."""

    table: Array
    header: list[str] | None
    labels: list[str] | None


def read_block(path: Path, *, gaps: bool = False) -> Block:
    """Find the numbers. With `gaps`, an empty or absent cell is NaN, and infinity is allowed."""
    rows, separator, _, separators_only = read_lines(path)
    header, rows = split_header(path, rows if gaps else _without_last_labels(rows), gaps)
    width = max(len(row.cells) for row in rows) if gaps else len(rows[0].cells)
    if header and width > 1 and len(header) == width + 1 and not gaps:
        raise FormatError(
            f"{path}, line {rows[0].line}: {width} values, but the line above names {width + 1}"
        )
    labelled = width > 1 and all(row.cells[0] and number(row.cells[0]) is None for row in rows)
    check_decimal_marks(path, rows, int(labelled), separator)
    table = np.array(
        [_numbers(path, row, int(labelled), width, rows[0].line, gaps) for row in rows]
    )
    if line := next((row.line for row in rows[1:] if row.line - 1 in separators_only), None):
        warnings.warn(f"{path}: a row of empty cells above line {line} is left out", stacklevel=3)
    return Block(table, header, [row.cells[0] for row in rows] if labelled else None)


def without_numbering(path: Path, block: Block, length: int | None = None) -> Array:
    """Return the numbers of a text file, without a first row or column that is only an index.

    `length`, the expected length of a signal, helps to tell an index from data.
    """
    table, header, labels = block
    if labels is not None:
        return table

    width = table.shape[1]
    name = header[0] if header and len(header) == width else None
    # A damaged first number is taken for a heading. In a single column of unknown length, no later
    # check would show that a value was lost, so warn here.
    heading = " ".join(header or [])
    if width == 1 and length is None and re.fullmatch(r"\S* ?\S*\d[.,]\d\S*", heading[:100]):
        warnings.warn(f"{path}: '{heading[:30]}' is taken for a heading, not a value", stacklevel=2)
    one_too_many = length == len(table) - 1 and length != width and is_ramp(table[0])
    needed = length == len(table) and length != width
    numbered_header = header is None and (
        one_too_many or (not needed and only_counts(path, table, "row"))
    )
    table = table[1:] if numbered_header else table
    if width == 1 or length == width:
        indexed = False
    elif name is not None and INDEX_NAME.fullmatch(name):
        indexed = bool((np.diff(table[:, 0].real) > 0).all()) and (
            len(table) > 1 or not name or length == width - 1
        )
    else:
        by_shape = length == width - 1 and length != len(table) and is_ramp(table[:, 0])
        indexed = by_shape or only_counts(path, table.T, "column")
    for dropped, what in ((numbered_header, "row"), (indexed and name is None, "column")):
        if dropped:
            warnings.warn(f"{path}: the first {what} only counts, so it is left out", stacklevel=2)
    return table[:, 1:] if indexed else table


def _without_last_labels(rows: list[Row]) -> list[Row]:
    """Drop any columns of text labels from the right of the table."""
    while len(rows) > 1 and (width := len(rows[-1].cells)) > 1:
        full = [row.cells for row in rows if len(row.cells) == width]
        data = [cells for cells in full if any(number(cell) is not None for cell in cells)]
        last = [cells[-1] for cells in data]
        has_numbers = any(number(cell) is not None for cell in last)
        if len(full) < 2 or has_numbers or not any(map(is_label, last)):
            break
        rows = [r._replace(cells=r.cells[:-1]) if len(r.cells) == width else r for r in rows]
    return rows


def split_header(path: Path, rows: list[Row], gaps: bool) -> tuple[list[str] | None, list[Row]]:
    """Return the cells of the last line above the data, if any, and the rows of data."""
    usual = np.bincount([len(row.cells) for row in rows[-50:]] or [0])[::-1]
    width = len(usual) - 1 - int(np.argmax(usual))
    labelled = len(rows) > 0 and width > 1 and number(rows[-1].cells[0] or "0") is None
    for start, cells in enumerate(row.cells for row in rows):
        values = [number(cell) for cell in cells[labelled:] if cell or not gaps]
        known = [value for value in values if value is not None]
        # pandas writes ",0,1,2" above an index column.
        unnamed = INDEX_NAME.fullmatch(cells[0]) and len(known) >= len(cells) - 1 and not gaps
        if not known and not all(map(MISSING.fullmatch, cells)):
            continue
        if known and unnamed and start + 1 < len(rows) and is_ramp(np.array(known)):
            continue
        # A damaged first row must be reported, not taken for a title.
        if (
            len(cells) == width
            or (len(known) == len(values) and not labelled)
            or 2 * len(known) > width + 2
            or (len(known) >= max(3, len(cells) - 1) and number(cells[0]) is not None)
        ):
            return rows[start - 1].cells if start else None, rows[start:]
    raise FormatError(f"{path} has no rows of numbers")


def _numbers(path: Path, row: Row, skip: int, width: int, first_line: int, gaps: bool) -> Array:
    if len(row.cells) != width and not gaps:
        raise FormatError(
            f"{path}, line {row.line}: {len(row.cells)} values, but line {first_line} has {width}; "
            "the file is ragged or cut short"
        )
    cells = (row.cells + [""] * (width - len(row.cells)))[skip:]
    values = [np.nan if gaps and not cell else number(cell) for cell in cells]
    if None not in values and (np.isfinite(array := np.array(values)).all() or gaps):
        return array
    column = next(i for i, v in enumerate(values) if v is None or not (gaps or np.isfinite(v)))
    found = (
        f"'{cells[column][:30]}' is not a finite number"
        if cells[column]
        else "the value is missing"
    )
    raise FormatError(f"{path}, line {row.line}, column {column + skip + 1}: {found}")


def check_decimal_marks(path: Path, rows: list[Row], skip: int, separator: str) -> None:
    """Refuse a file in which a comma or a point may be grouping thousands."""

    def cells_with(mark: str) -> list[tuple[int, str]]:
        return [(row.line, cell) for row in rows for cell in row.cells[skip:] if mark in cell]

    commas = cells_with(",")
    points = cells_with(".") if commas or separator == ";" else []
    if commas and points:
        (line, cell), (other_line, other) = commas[0], points[0]
        raise FormatError(
            f"{path}, line {line}: '{cell}' has a comma, but '{other}' on line {other_line} has a "
            "point; use one decimal mark, and do not group thousands"
        )
    marked = commas or points
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell) for _, cell in marked)
    if (
        marked
        and grouped
        and (separator != ";" or points or len(marked) < sum(len(r.cells) - 1 for r in rows))
    ):
        raise FormatError(
            f"{path}, line {marked[0][0]}: '{marked[0][1]}' may have decimals or grouped "
            "thousands; save it with commas between values, decimal points and no grouping"
        )


def is_ramp(values: Array) -> bool:
    """Tell whether `values` count up from 0 or from 1."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def only_counts(path: Path, table: Array, what: str) -> bool:
    """Tell whether the first row is an index: 0, 1, 2, ... or 1, 2, 3, ..., unlike the others.

    If a long row counts but the other rows do not show whether it is data, raise an error. `what`
    is "row", or "column" if the caller has transposed the table.
    """
    ramp, rest = table[0], table[1:]
    if len(ramp) < 3 or not rest.size or not is_ramp(ramp):
        return False
    if (rest != np.round(rest)).any() or (len(ramp) > 4 and np.abs(rest).max() < abs(ramp[-1])):
        return True
    if len(ramp) >= _LONG_RAMP:
        raise FormatError(
            f"{path}: the first {what} counts from {abs(ramp[0]):g} to {abs(ramp[-1]):g}, and may "
            "be data or numbering; remove it, or add a header of names"
        )
    return False
