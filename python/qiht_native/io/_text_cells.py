"""From the bytes of a text table to its cells, whatever its encoding and its separators."""

import codecs
import csv
import re
from pathlib import Path
from typing import NamedTuple

from .._support.machine import require_memory
from ._source import FormatError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans(
    "\N{MINUS SIGN}\N{NO-BREAK SPACE}\N{FULLWIDTH FULL STOP}\N{FULLWIDTH HYPHEN-MINUS}",
    "- .-",
    "\N{ZERO WIDTH NO-BREAK SPACE}\x1a",
)
#: How spreadsheets, R and pandas mark a value that is absent.
MISSING = re.compile(r"#[A-Z/0]+[!?]?|<?N/?A>?|null|None", re.IGNORECASE)
#: "#" alone in a cell names an index column, and "#N/A" is a spreadsheet's missing value.
_COMMENT = re.compile(r"\s*(%|#(?![,;\t]|[A-Z/0]+[!?]|N/A))")
_WORDS = {"true": 1.0, "false": 0.0}
#: Held as Python strings and lists, a table takes about this many times its size on the disk.
_MEMORY_PER_BYTE = 40
#: When a separator is chosen, a line that parses only by having labels at its end or its start
#: counts for this much. A line of nothing but numbers is better evidence, and counts for 1.
_LAST_LABEL_WEIGHT, _FIRST_LABEL_WEIGHT = 0.4, 0.5


class Row(NamedTuple):
    """The cells of a line, without trailing empty ones."""

    line: int
    cells: list[str]


class Lines(NamedTuple):
    """The lines of a text file, sorted by what they hold. Line numbers count from 1."""

    #: The lines that have any content, other than comments.
    rows: list[Row]
    separator: str
    comments: dict[int, str]
    #: The numbers of the lines that have nothing but separators: blank rows, or missing samples.
    separators_only: set[int]


def number(cell: str) -> float | complex | None:
    """Read a cell such as ``1.5``, ``1,5``, ``1+2i`` or ``TRUE``; None if it is no number."""
    if "_" in cell:  # Python would take it for a digit separator.
        return None
    text = cell.replace(",", ".")
    try:
        return float(text)
    except ValueError:
        pass
    text = text.lower()
    if text in _WORDS:
        return _WORDS[text]
    if not re.search(r"[\d.] ?\*?[ij]\)?$", text):
        return None
    text = re.sub(r" ?\*?[ij](?=\)?$)", "j", text.replace(" + ", "+").replace(" - ", "-"))
    try:
        return complex(text.replace("+-", "-"))
    except ValueError:
        return None


def is_label(cell: str) -> bool:
    """Tell whether a cell is a word. A damaged number, "5 V" and "#N/A" are not words."""
    return (
        number(cell) is None
        and not re.match(r"[-+]?[.,]?\d|$", cell)
        and not MISSING.fullmatch(cell)
    )


def read_lines(path: Path) -> Lines:
    """Read a file, and cut its lines into cells."""
    require_memory(_MEMORY_PER_BYTE * path.stat().st_size, f"{path}, read as text,")
    text = _decode(path, path.read_bytes()).translate(_TYPOGRAPHY)
    numbered = list(enumerate(re.split(r"\r\n|\r|\n", text), start=1))
    comments = {i: line for i, line in numbered if _COMMENT.match(line)}
    lines = [(i, line) for i, line in numbered if line.strip(' \t,;|"') and i not in comments]
    separators_only = {i for i, line in numbered if line.strip(" ") and not line.strip(' \t,;|"')}
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.IGNORECASE)):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _find_separator(path, [line for _, line in lines])
    rows = []
    for place, line in lines:
        try:
            rows.append(Row(place, _split(line, separator)))
        except csv.Error as error:
            raise FormatError(f"{path}, line {place}: {error}") from None
    return Lines([row for row in rows if row.cells], separator, comments, separators_only)


def _decode(path: Path, data: bytes) -> str:
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and b"\0" in data[:64]:
        encoding = "utf-16-le" if data[1:64:2].count(0) > data[:64:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise FormatError(
                f"{path} is cut short or is not {encoding} text, at byte {error.start}"
            ) from None
        text = data.decode("latin-1")  # Code pages agree on digits, and only labels use the rest.
    if "\0" in text:
        raise FormatError(f"{path} is not text: character {text.index(chr(0))} is a zero byte")
    return text


def _split(line: str, separator: str) -> list[str]:
    """Split at a character, at white space (a space), or nowhere (the empty string)."""
    if separator == " ":
        line = re.sub(r" ([-+]) (?=[\d.,eE+-]+[ij]\b)", r"\1", " ".join(line.split()))
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True))
    else:  # Without quotes, str.split gives the same cells faster.
        cells = line.split(separator or "\x1f")
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(path: Path, lines: list[str]) -> str:
    """Choose the separator with which the most lines parse as numbers.

    The lines are sampled from all over the file, so that a header has little weight.
    """
    sample = lines[:: max(1, len(lines) // 20)] + lines[-3:]

    def numeric_lines(separator: str) -> float:
        count = 0.0
        for line in sample:
            try:
                first, *rest = _split(line, separator)
            except (csv.Error, ValueError):
                continue
            weight = 1.0
            while rest and is_label(rest[-1]):
                rest, weight = rest[:-1], _LAST_LABEL_WEIGHT
            if all(number(cell) is not None for cell in rest if cell):
                # A first cell that is not a number may be a label, or the result of splitting at
                # the wrong separator.
                count += weight * (
                    1
                    if not first or number(first) is not None
                    else _FIRST_LABEL_WEIGHT * bool(rest)
                )
        return count

    present = [s for s in ("\t", ";", "|", ",") if any(s in line for line in sample)]
    best = max([*present, "", " "], key=numeric_lines)
    if numeric_lines(best) == 0 and present:
        return present[0]
    return "" if best == "," and _has_decimal_commas(path, lines) else best


def _has_decimal_commas(path: Path, lines: list[str]) -> bool:
    """Tell one column of numbers like ``-0,45`` from two columns of whole numbers."""
    data = [line.strip() for line in lines if re.fullmatch(r"[\d\s,.eE+-]+", line)]
    if not data or not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in data):
        return False
    if any(re.search(r"^-0,|,0\d|,\d+[eE]", line) for line in data):
        return True
    has_header = len(lines) > len(data) and "," in lines[len(lines) - len(data) - 1]
    if not has_header and any(re.search(r"^-\d+,|,\d{3}", line) for line in data):
        raise FormatError(
            f"{path}: lines such as '{data[0]}' may be two columns, or one with decimal commas; "
            "add the first line 'sep=,' for two columns or 'sep=;' for one"
        )
    return False
