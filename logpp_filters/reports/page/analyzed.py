"""The attempts that the main page shows, from an analyzed/ directory or from a base."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from heapq import nsmallest
from itertools import islice
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from logpp_filters.counts import counting
from logpp_filters.counts.chunks import chunk
from logpp_filters.counts.exclusion import with_new_keys
from logpp_filters.counts.tables import Grid, full_grid, top_grid
from logpp_filters.parsing.gate import Gate
from logpp_filters.parsing.referrers import NO_REFERRER
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.schema import CODES, DOMAINS
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, excerpt, plural
from logpp_filters.streams.formats import Form
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.sources import raw_pieces

TOP = 10
TRENDS = 9
LEFT_OUT = (b"doi.org", b"crossref.org", NO_REFERRER)  # Of the domains, as in the filtered tables.
_MOST_CODES = 16

Series = dict[date, int]
Ranking = list[tuple[str, int]]
_Rows = Iterator[tuple[date, list[int]]]


class Analysis(NamedTuple):
    days: Series  # In order, and without the days that have no events.
    codes: dict[str, Series]
    trends: dict[str, Series]  # The largest domains, largest first.
    top_domains: dict[date, Ranking]
    top_dois: dict[date, Ranking]


def read_analysis(directory: Path, gate: Gate) -> Analysis:
    def path(name: str) -> str:
        return os.path.join(directory, name)

    if not os.path.exists(path("day-code.csv")):
        below = path("analyzed")
        advice = f"give {below}" if os.path.isdir(below) else "logpp analyze BASE writes one"
        raise LogppError(f"{os.fspath(directory)}: no base, and no analyzed/ directory; {advice}")
    names, rows = _table(path("day-code.csv"))
    if len(names) > _MOST_CODES:
        raise LogppError(f"{path('day-code.csv')}: more than {_MOST_CODES} referrer codes")
    codes = _columns(names, rows)
    # The chunks start with a stranger's text, so their form is not guessed unless it must be.
    form: Form | None = "chunks" if _is_as_written(path("day-code.csv")) else None
    dois = top_grid(path("month-doi.csv-chunks"), n=TOP, form=form, may_enter=gate.passes)
    domains = with_new_keys([path("day-filtered-domain.csv-chunks")], gate.referrer, form)
    return _analysis(codes, domains, dois)


def analysis_of(months: Sequence[StoredMonth], gate: Gate) -> Analysis:
    """Return what analyzed/ would give for these months alone, apart from its DOIs."""

    def chunks(letter: bytes) -> Iterator[bytes]:
        return chunk(*(filter(None, month.counts(letter)) for month in months), form="counts")

    def shown(domain: bytes) -> bytes | None:
        return None if domain in LEFT_OUT else gate.referrer(domain)

    codes = full_grid(chunks(CODES), form="chunks").columns
    domains = with_new_keys([chunks(DOMAINS)], shown, "chunks")
    return _analysis(_series(codes.items()), domains, Grid([], {}))


def _analysis(codes: dict[str, Series], domains: Iterable[bytes], dois: Grid) -> Analysis:
    """The top tables cannot serve for the domains, as all addresses are one name on the page."""
    with NamedTemporaryFile() as file:
        file.writelines(domains)
        file.flush()
        daily = top_grid(file.name, n=TOP, form="chunks")
        by_month = counting.count(file.name, sums=True, per="month", form="chunks")
        monthly = top_grid(by_month, n=TOP, form="counts")
    days = sorted({day for series in codes.values() for day in series})
    return Analysis(
        {day: sum(series.get(day, 0) for series in codes.values()) for day in days},
        codes,
        _series(islice(daily.columns.items(), TRENDS)),
        _rankings(monthly),
        _rankings(dois),
    )


def _series(columns: Iterable[tuple[bytes, dict[bytes, int]]]) -> dict[str, Series]:
    return {_text(name): {_day(day): n for day, n in cells.items()} for name, cells in columns}


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")


def _day(period: bytes) -> date:
    return date.fromisoformat(period.decode())


def _rankings(grid: Grid) -> dict[date, Ranking]:
    return {
        _day(month): _ranking(
            (_text(name), cells.get(month, 0)) for name, cells in grid.columns.items()
        )
        for month in grid.periods
    }


def _ranking(counts: Iterable[tuple[str, int]]) -> Ranking:
    named = ((name, count) for name, count in counts if count)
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


def _table(path: str) -> tuple[list[str], _Rows]:
    """Return the names of a table's columns, and its rows."""
    lines = read_lines(path, verbatim=_is_as_written(path))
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
    shown = [re.sub(r"^'(?=\s*[=+\-@])", "", name.strip()) for name in names]
    if len(set(shown)) < len(shown):
        raise LogppError(f"{path}:{number}: a name heads two columns")
    return shown, _rows(path, lines, len(names))


def _rows(path: str, lines: Iterable[tuple[int, bytes]], width: int) -> _Rows:
    row = re.compile(rb"\d{4}-\d\d-\d\d(?:,\d{1,20}){%d}" % width)
    seen = set()
    for number, line in lines:
        try:
            if not row.fullmatch(line):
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
        yield day, list(map(int, line.split(b",")[1:]))
