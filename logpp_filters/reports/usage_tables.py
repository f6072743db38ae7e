"""The CSVs of `logpp sushi`, added up by month, item, country and collection."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.months import MONTH
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.usage.sushi.figures import USAGE_METRICS

_KEY = ("month", "dataset", "access-method", "country")
_MONTH_OR_FIRST_DAY = re.compile(rf"({MONTH})(?:-01)?")
_COUNT = re.compile(r"\d{1,18}|\d{1,3}(?:[,. ]\d{3}){1,5}", re.ASCII)
_BEFORE_A_FORMULA = re.compile(r"^'(?=\s*[-=+@])")


class Usage(NamedTuple):
    """In the order of USAGE_METRICS. As in COUNTER, each download is a view too."""

    views: int = 0
    unique_views: int = 0
    downloads: int = 0
    unique_downloads: int = 0

    def plus(self, other: "Usage") -> "Usage":
        return Usage(*map(int.__add__, self, other))


@dataclass
class UsageMonth:
    name: str
    file: str
    # For each of the columns dataset, access-method, country and collection: the usage by value.
    by: defaultdict[str, defaultdict[str, Usage]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(Usage))
    )
    facts: dict[str, tuple[str, str]] = field(default_factory=dict)  # Each item's title and uri.
    platform: str = ""
    partial: str = ""  # Why it is partial.
    filters: str = ""


def read_usage(sources: Iterable[Source]) -> dict[str, UsageMonth]:
    months: dict[str, UsageMonth] = {}
    for source in sources:
        earlier, seen = set(months), set[tuple[str, ...]]()
        for place, row in _rows(source):
            name, usage = row["month"], Usage(*(_count(row[m], place) for m in USAGE_METRICS))
            if name in earlier:
                raise LogppError(f"{place}: {name} is in {months[name].file} too; give it once")
            if (key := tuple(map(row.__getitem__, _KEY))) in seen:
                raise LogppError(f"{place}: this row repeats an earlier one; give {name} once")
            seen.add(key)
            month = months.get(name) or months.setdefault(
                name, UsageMonth(name, source_name(source))
            )
            for column in ("dataset", "access-method", "country", "collection"):
                sums, value = month.by[column], row.get(column, "")
                sums[value] = sums[value].plus(usage)
            month.facts[row["dataset"]] = row.get("title", ""), row.get("uri", "")
            for column in ("platform", "partial", "filters"):
                setattr(month, column, getattr(month, column) or row.get(column, ""))
    return months


def _rows(source: Source) -> Iterator[tuple[str, dict[str, str]]]:
    needed = (*_KEY, *USAGE_METRICS)
    header, rows = read_sheet(source, lambda cell: cell.lower() in needed)
    columns = [cell.lower() for cell in header]
    if missing := [name for name in needed if name not in columns]:
        advice = "expected a dataset report from logpp sushi --csv"
        raise LogppError(f"{source_name(source)}: no column {missing[0]}; {advice}")
    for place, cells in rows:
        if cells == header:  # As after cat of several files.
            continue
        row = dict(zip(columns, (_BEFORE_A_FORMULA.sub("", cell) for cell in cells), strict=True))
        if not (month := _MONTH_OR_FIRST_DAY.fullmatch(row["month"])):
            shown = excerpt(row["month"].encode())
            raise LogppError(f"{place}: {shown} is not a month such as 2025-03")
        row["month"], row["access-method"] = month[1], row["access-method"].lower()
        if row["access-method"] not in ("regular", "machine"):
            raise LogppError(f"{place}: the access-method must be regular or machine")
        yield place, row


def _count(cell: str, place: str) -> int:
    if not _COUNT.fullmatch(cell):
        raise LogppError(f"{place}: {excerpt(cell.encode())} is not a count")
    return int(re.sub("[,. ]", "", cell))
