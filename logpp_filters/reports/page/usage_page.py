"""A repository's page of views and downloads, for its director."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import reduce
from typing import NamedTuple

from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.wording import months_name
from logpp_filters.reports.usage_tables import Usage, UsageMonth, read_usage
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.months import as_range, month_after, months_named
from logpp_filters.streams.sources import Source

_TOP = 20
_MOST_COLLECTIONS = 500


class _Row(NamedTuple):
    name: str
    now: Usage
    before: Usage | None = None  # A year before.
    link: str = ""


def usage_report(
    *sources: Source, title: str | None = None, month: str | None = None
) -> Iterator[bytes]:
    """Yield one self-contained HTML page of the CSVs that `logpp sushi --csv` wrote.

    `month` is the page's period. By default, that is the last twelve months of the files.
    """
    every = read_usage(sources)
    if month is not None:
        asked = months_named(month)
    elif every:
        asked = months_named(f"{max(min(every), month_after(max(every), -11))}..{max(every)}")
    else:
        raise LogppError("the files have no usage")
    months = [every[name] for name in asked if name in every]
    if not months:
        raise LogppError(f"{as_range(asked)}: the files have no usage then")
    before = {own.name: every.get(month_after(own.name, -12)) for own in months}
    known = [own for own in before.values() if own]
    earlier = known if len(known) == len(months) else []  # Only like is compared with like.
    is_whole = len(months) == len(asked) and not any(own.partial for own in months)
    top = _ranked(months, earlier, "dataset")[:_TOP]
    yield rendered(
        "usage.html",
        title=legible(title or months[-1].platform or "Views and downloads", 200),
        period=months_name(_starts(asked)),
        period_before=earlier and months_name(_starts(own.name for own in earlier)),
        whole=_Row("", _total(months), _total(earlier) if earlier else None),
        is_fair=is_whole and not any(own.partial for own in earlier),
        absent=_starts(name for name in asked if name not in every),
        partial=[(_start(own.name), own.partial) for own in (*known, *months) if own.partial],
        months=[
            (_start(own.name), own.partial, _total([own]), then and _total([then]))
            for own, then in zip(months, before.values(), strict=True)
        ],
        scale=charts.scale(max(1, *(_total([own]).views for own in (*known, *months)))),
        methods=_ranked(months, earlier, "access-method"),
        top=[_with_title(row, months) for row in top],
        items=len({name for own in months for name in own.facts}),
        countries=[row for row in _ranked(months, earlier, "country") if row.name][:_TOP],
        no_country=_sums(months, "country")[""],
        collections=_ranked(months, earlier, "collection")[:_MOST_COLLECTIONS],
        filters=list(dict.fromkeys(own.filters for own in (*known, *months))),
    )


def _start(month: str) -> date:
    return date.fromisoformat(f"{month}-01")


def _starts(months: Iterable[str]) -> list[date]:
    return list(map(_start, months))


def _sums(months: Iterable[UsageMonth], column: str) -> defaultdict[str, Usage]:
    """No session outlasts its day, so even the unique counts of months add up."""
    sums = defaultdict[str, Usage](Usage)
    for month in months:
        for name, usage in month.by[column].items():
            sums[name] = sums[name].plus(usage)
    return sums


def _total(months: Iterable[UsageMonth]) -> Usage:
    return reduce(Usage.plus, _sums(months, "access-method").values(), Usage())


def _ranked(months: Sequence[UsageMonth], earlier: Sequence[UsageMonth], column: str) -> list[_Row]:
    now, before = _sums(months, column), _sums(earlier, column)
    rows = (_Row(name, usage, before[name] if earlier else None) for name, usage in now.items())
    return sorted(rows, key=lambda row: (-row.now.downloads, -row.now.views, row.name))


def _with_title(row: _Row, months: Sequence[UsageMonth]) -> _Row:
    """Take the latest title and link that the months have."""
    facts = [own.facts[row.name] for own in reversed(months) if row.name in own.facts]
    title = next((title for title, _ in facts if title), row.name)
    return row._replace(
        name=title, link=next((u for _, u in facts if re.match("https?://", u)), "")
    )
