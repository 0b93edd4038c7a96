"""Reads the text table of an oscilloscope or a logger, which may have settings and gaps."""

import itertools
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from .._source import FormatError
from .._text import Block, check_decimal_marks, only_counts, split_header, without_numbering
from .._text_cells import MISSING, Lines, Row, is_label, number, read_lines
from .stamps import is_stamp, seconds_of


class Table(NamedTuple):
    """Numbers by row and column, with NaN where a cell is empty."""

    values: Array
    #: The title of each column, followed by any unit; empty if it has none.
    titles: list[str]
    #: The line number of each row.
    lines: Array
    #: The titles are in a row of the table, and are not guessed from a comment.
    has_header: bool = False
    #: The seconds from row to row, if the head of the table gives them.
    interval: float | None = None


def read_capture_table(path: Path) -> Table:
    """Read the numeric columns. A column of dates or times of day is converted to seconds."""
    text = read_lines(path)
    head, rows = _split_head(path, _without_settings_beside(text.rows))
    width = _width(path, head, rows)
    check_decimal_marks(path, _without_stamps(rows, ""), 0, text.separator)
    cells = list(zip(*(row.cells + [""] * (width - len(row.cells)) for row in rows), strict=True))
    lines = np.array([row.line for row in rows])
    titles = _titles(head, text, lines[0], width)
    columns = {i: _numbers(path, column, i, lines) for i, column in enumerate(cells)}
    stamps = [i for i in columns if columns[i] is None and any(map(is_stamp, cells[i][:9]))]
    if stamps and any(column is not None for column in columns.values()):
        # A date and a time of day may have a column each.
        chosen = stamps[:2] if len({":" in max(cells[i]) for i in stamps[:2]}) == 2 else stamps[:1]
        seconds = seconds_of(list(map(" ".join, zip(*(cells[i] for i in chosen), strict=True))))
        if (np.nan_to_num(seconds) != 0).any():
            columns[chosen[0]], titles[chosen[0]] = seconds, "time s"
    elif columns[0] is None and width < len(rows) and re.match(r"[-+]?\d", cells[0][0]):
        warnings.warn(
            f"{path}: its first column, with '{cells[0][0][:30]}', is no time that can be read, "
            "so the rows are taken to be evenly spaced",
            stacklevel=2,
        )
    if not (kept := {i: column for i, column in columns.items() if column is not None}):
        raise FormatError(f"{path} has no rows of numbers")
    values = np.stack(list(kept.values()), axis=1)
    if len(kept) > len(rows):  # The signals are in rows.
        labels = list(cells[0]) if columns[0] is None else None
        values = without_numbering(path, Block(values, head[-1].cells if head else None, labels))
        return Table(values, [""] * values.shape[1], lines[-len(values) :])
    if head and re.fullmatch(r"\S* ?\S*\d[.,]\d\S*", heading := head[-1].cells[0][:100]):
        warnings.warn(f"{path}: '{heading[:30]}' is taken for a heading, not a value", stacklevel=2)
    if not head and only_counts(path, values, "row"):
        warnings.warn(f"{path}: the first row only counts, so it is left out", stacklevel=2)
        values, lines = values[1:], lines[1:]
    values, lines = _with_blank_rows(values, lines, text, width)
    return Table(values, [titles[i] for i in kept], lines, bool(head), _interval(head))


def _is_word(cell: str) -> bool:
    """Tell whether a cell is a title or a setting's name, and not a time or a damaged number."""
    return is_label(cell) and not is_stamp(cell) and not re.fullmatch(r"\S?\d*[.,]\d+", cell)


def _without_settings_beside(rows: list[Row]) -> list[Row]:
    """Drop columns of settings to the left of the samples, such as Tektronix writes.

    Such columns begin with a word, and are empty in the second half of the table.
    """
    if not rows or rows[-1].cells[0] or not _is_word(rows[0].cells[0]):
        return rows
    empty = min(map(_leading_empty, rows[-(len(rows) // 2 + 1) :]))
    return [row._replace(cells=row.cells[empty:]) for row in rows if row.cells[empty:]]


def _leading_empty(row: Row) -> int:
    return next(i for i, cell in enumerate(row.cells) if cell)


def _split_head(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the settings and titles, and the rows of samples."""
    start = 0
    labelled = all(_is_word(row.cells[0]) for row in rows[-2:])
    if not labelled:
        while start < len(rows) and _is_word(rows[start].cells[_leading_empty(rows[start])]):
            start += 1
    # A timestamp does not parse as a number, but must not make its row look like a title.
    plain = _without_stamps(rows[start:], "0.5")
    start = len(rows) - len(split_header(path, plain, False)[1])
    return rows[:start], rows[start:]


def _without_stamps(rows: list[Row], stand_in: str) -> list[Row]:
    """Replace timestamps by `stand_in`, in the columns that have one in the middle row."""
    middle = rows[len(rows) // 2].cells if rows else []
    if not (columns := {i for i, cell in enumerate(middle) if is_stamp(cell)}):
        return rows
    return [
        Row(
            line,
            [stand_in if i in columns and is_stamp(cell) else cell for i, cell in enumerate(cells)],
        )
        for line, cells in rows
    ]


def _width(path: Path, head: list[Row], rows: list[Row]) -> int:
    """Return the number of columns. A row may lack its last cells, but not have more."""
    widths = np.array([len(row.cells) for row in rows])
    usual = np.bincount(widths)
    most = max([len(usual) - 1 - int(usual[::-1].argmax()), *(len(row.cells) for row in head[-2:])])
    if widths.max() > most:
        row = rows[int(np.argmax(widths > most))]
        raise FormatError(
            f"{path}, line {row.line}: {len(row.cells)} values, but other lines have {most}"
        )
    return int(widths.max())


def _titles(head: list[Row], text: Lines, first_line: int, width: int) -> list[str]:
    """Return each column's title, followed by its unit if there is a row of units.

    A table without a header may have its titles in a comment just above the first row.
    """
    above = [row.cells for row in head]
    if not above and (comment := text.comments.get(first_line - 1)):
        comment = re.sub(r"\s+(?=[(\[])", "", comment.strip("#% \t"))
        above = [re.split(r"\s*[,;\t|]\s*" if re.search("[,;\t|]", comment) else r"\s+", comment)]
    fitting = [cells for cells in above if len(cells) >= width]
    # Settings may lie between the titles and the samples, but they have numbers.
    words = [cells for cells in fitting if all(number(cell) is None for cell in cells[:width])]
    last = (fitting[-1:] if not words or words[-1] is fitting[-1] else []) or words[-1:]
    if len(words) > 1 and all(_is_unit(cell) for cell in words[-1][:width]):
        last = words[-2:]
    return [" ".join(cells[i] for cells in last).strip() for i in range(width)]


def _is_unit(cell: str) -> bool:
    pattern = r"[(\[].*|[^\W\d]{0,3}|(milli|micro|nano)?(second|volt|amp)\w*|sequence|degc"
    return re.fullmatch(pattern, cell.strip("'"), re.IGNORECASE) is not None and cell.lower() != "t"


def _interval(head: list[Row]) -> float | None:
    """Return the sampling interval, which Rigol writes under the title "Increment"."""
    for titles, row in itertools.pairwise(head):
        found = dict(zip(titles.cells, map(number, row.cells), strict=False)).get("Increment")
        if isinstance(found, float) and 1e-300 < found < np.inf:
            return found
    return None


def _numbers(path: Path, cells: tuple[str, ...], column: int, lines: Array) -> Array | None:
    """Return a column's numbers, or None if it has labels or stamps, or is empty."""
    if "_" not in "".join(cells):
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            pass
    absent = [not cell or MISSING.fullmatch(cell) is not None for cell in cells]
    values = [np.nan if gap else number(cell) for cell, gap in zip(cells, absent, strict=True)]
    words = [cell for cell, value in zip(cells, values, strict=True) if value is None]
    if words and is_stamp(words[len(words) // 2]) and 2 * len(words) > len(cells) - sum(absent):
        for cell, gap, line in zip(cells, absent, lines, strict=True):
            if not (gap or is_stamp(cell)):
                raise FormatError(
                    f"{path}, line {line}, column {column + 1}: '{cell[:30]}' is not a time"
                )
        return None
    only_words = len(words) + sum(absent) == len(cells) and (
        column == 0 or any(map(is_label, words))
    )
    if (words and only_words) or not any(cells):
        return None
    if words:
        raise FormatError(
            f"{path}, line {lines[values.index(None)]}, column {column + 1}: "
            f"'{words[0][:30]}' is not a number"
        )
    return np.array(values)


def _with_blank_rows(values: Array, lines: Array, text: Lines, width: int) -> tuple[Array, Array]:
    """Insert a row of NaN for each line of empty cells, or blank line in a single column.

    Blank lines that follow every row come from doubled line endings, and are not missing samples.
    """
    skipped = np.setdiff1d(np.arange(lines[0], lines[-1]), [*lines, *text.comments])
    if width > 1:
        skipped = skipped[np.isin(skipped, list(text.separators_only))]
    places = np.searchsorted(lines, skipped)
    counts = np.bincount(places, minlength=len(lines))[1:]
    if len(counts) and (spacing := counts.min()):
        first_of_gap = np.searchsorted(places, places)
        chosen = (np.arange(len(places)) - first_of_gap) % (spacing + 1) == spacing
        skipped, places = skipped[chosen], places[chosen]
    return np.insert(values, places, np.nan, axis=0), np.insert(lines, places, skipped)
