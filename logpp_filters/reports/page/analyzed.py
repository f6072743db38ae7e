"""The figures in an analyzed/ directory that the page shows."""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from datetime import date
from heapq import nsmallest
from typing import NamedTuple

from logpp_filters.counts.tables import top_grid
from logpp_filters.streams.errors import LogppError, excerpt, plural
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.output import Path
from logpp_filters.streams.sources import raw_pieces

TOP = 10
TRENDS = 9
_MOST_CODES = 16
_LONGEST_ROW = 64 << 20  # A quiet site's daily top tens add up to many thousands of columns.

Series = dict[date, int]
Ranking = list[tuple[str, int]]
_Rows = Iterator[tuple[date, list[int]]]


class Analysis(NamedTuple):
    days: Series  # In order, and without the days that have no events.
    codes: dict[str, Series]
    trends: dict[str, Series]  # The largest domains, largest first.
    top_domains: dict[date, Ranking]
    top_dois: dict[date, Ranking]


def read_analysis(directory: Path) -> Analysis:
    def path(name: str) -> str:
        return os.path.join(directory, name)

    if not os.path.exists(path("day-code.csv")):
        below = path("analyzed")
        advice = f"give {below}" if os.path.isdir(below) else "logpp analyze BASE writes one"
        raise LogppError(f"{os.fspath(directory)}: not an analyzed/ directory; {advice}")
    names, rows = _table(path("day-code.csv"))
    if len(names) > _MOST_CODES:
        raise LogppError(f"{path('day-code.csv')}: more than {_MOST_CODES} referrer codes")
    codes = _columns(names, rows)
    # One to spare, as LogPPJ may have written a column without a name.
    trends = _columns(*_table(path("day-top-10-filtered-domains.csv"), TRENDS + 1))
    days = sorted({day for series in codes.values() for day in series})
    names, rows = _table(path("month-top-10-filtered-domains.csv"))
    is_ours = _is_as_written(path("day-code.csv"))  # The chunks start with a stranger's text.
    dois = top_grid(path("month-doi.csv-chunks"), n=TOP, form="chunks" if is_ours else None)
    return Analysis(
        {day: sum(series.get(day, 0) for series in codes.values()) for day in days},
        codes,
        dict([pair for pair in trends.items() if pair[0]][:TRENDS]),
        {month: _ranking(zip(names, counts, strict=True)) for month, counts in rows},
        {
            date.fromisoformat(month.decode()): _ranking(
                (doi.decode(errors="backslashreplace"), cells.get(month, 0))
                for doi, cells in dois.columns.items()
            )
            for month in dois.periods
        },
    )


def _ranking(counts: Iterable[tuple[str, int]]) -> Ranking:
    named = ((name, count) for name, count in counts if name and count)
    return nsmallest(TOP, named, key=lambda entry: (-entry[1], entry[0]))


def _columns(names: list[str], rows: _Rows) -> dict[str, Series]:
    """Return a table's columns, without their zeros."""
    columns: list[Series] = [{} for _ in names]
    for day, counts in rows:
        for column, count in zip(columns, counts, strict=True):
            if count:
                column[day] = count
    return {name: column for name, column in zip(names, columns, strict=True) if column}


def _is_as_written(table: str) -> bool:
    """Say whether it has not been compressed, or saved again in another encoding."""
    return next(raw_pieces(table, 4), b"") == b"Date"


def _table(path: str, most: int = 1 << 30) -> tuple[list[str], _Rows]:
    """Return the first `most` names of a table, and its rows with as many counts."""
    lines = read_lines(path, _LONGEST_ROW, verbatim=_is_as_written(path))
    number, header = next(lines, (0, b"Date"))
    try:
        first, *names = next(csv.reader([header.decode(errors="backslashreplace")]))
    except csv.Error:
        first, names = "", []
    if first.strip().lower() != "date":
        raise LogppError(
            f"{path}:{number}: expected Date and names between commas: {excerpt(header)}; "
            "logpp analyze rewrites the file"
        )
    # The apostrophe that keeps a name from being a formula is not part of it.
    shown = [re.sub(r"^'(?=\s*[=+\-@])", "", name.strip()) for name in names[:most]]
    if len(set(shown)) < len(shown):
        raise LogppError(f"{path}:{number}: a name heads two columns")
    return shown, _rows(path, lines, len(names), len(shown))


def _rows(path: str, lines: Iterable[tuple[int, bytes]], width: int, wanted: int) -> _Rows:
    start = re.compile(rb"\d{4}-\d\d-\d\d(?:,\d{1,20}){%d}(?=,|$)" % wanted)
    seen = set()
    for number, line in lines:
        try:
            match = start.match(line)
            if not match or line.count(b",") != width:
                raise ValueError
            day = date.fromisoformat(line[:10].decode())
        except ValueError:
            raise LogppError(
                f"{path}:{number}: expected YYYY-MM-DD and {plural(width, 'count')} between "
                f"commas: {excerpt(line)}; logpp analyze rewrites the file"
            ) from None
        if day in seen:
            raise LogppError(f"{path}:{number}: a second row for {day}")
        seen.add(day)
        yield day, list(map(int, match[0].split(b",")[1:]))
