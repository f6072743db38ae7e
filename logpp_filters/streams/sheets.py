"""Reading a table with a header line, as a spreadsheet saves it."""

import csv
import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import Source, source_name

Rows: TypeAlias = Iterator[tuple[str, list[str]]]  # Each with its place, as FILE:LINE.
_MOST_ABOVE = 20  # Lines above the header, such as a title and notes.
# A last line that is no row: a spreadsheet's totals, or the end of a block of Markdown.
_CLOSING = r'(?i)^(?:[\s,;]*"?(?:grand total|totals?|sum):?"?[,;\t].*|```)'


def read_sheet(source: Source, is_column: Callable[[str], bool]) -> tuple[list[str], Rows]:
    """Return the header, and the rows that are not blank, each with as many cells as the header.

    Commas, semicolons or tabs may stand between the cells. Cells lose the spaces around them.
    The header is the first line with the most names for which `is_column` is true.
    """
    rows = _rows(source, is_column)
    _, header = next(rows, ("", []))
    return header, _as_wide_as(len(header), rows)


def _rows(source: Source, is_column: Callable[[str], bool]) -> Rows:
    name = source_name(source)
    try:
        text = b"".join(read_blocks(source)).decode()
    except UnicodeDecodeError as error:
        raise LogppError(f"{name}: not UTF-8; save it as CSV UTF-8") from error
    lines = re.findall(r"[^\r\n]*(?:\r\n?|\n)", re.sub(r"\Asep=.(?=\r?\n)", "", text))
    if filled := [number for number, line in enumerate(lines) if line.strip(",;\t\r\n ")]:
        lines[filled[-1]] = re.sub(_CLOSING, "", lines[filled[-1]])
    start = _header_line(lines[: _MOST_ABOVE + 1], is_column)
    lines[:start] = ["\n"] * start  # The other lines keep their numbers.
    first = next(filter(str.strip, lines), "")
    reader = csv.reader(
        lines, delimiter=max(",;\t", key=first.count), skipinitialspace=True, strict=True
    )
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield f"{name}:{reader.line_num}", cells
    except csv.Error as error:
        raise LogppError(f"{name}:{reader.line_num}: not CSV: {error}") from error


def _header_line(lines: list[str], is_column: Callable[[str], bool]) -> int:
    def names_in(number: int) -> int:
        return sum(is_column(cell.strip().strip('"')) for cell in re.split("[,;\t]", lines[number]))

    return max(range(len(lines)), key=names_in, default=0)


def _as_wide_as(width: int, rows: Rows) -> Rows:
    for place, cells in rows:
        if any(cells[width:]):
            raise LogppError(f"{place}: more cells than columns; put a cell with a comma in quotes")
        yield place, (cells + [""] * width)[:width]
