"""The figures of the main page that only a base's stored counts have."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

from logpp_filters.counts.rows import prefix_of
from logpp_filters.parsing.gate import Gate
from logpp_filters.reports.page import stories
from logpp_filters.reports.page.analyzed import LEFT_OUT, TOP, Series
from logpp_filters.reports.page.clients import attempts_by_client
from logpp_filters.reports.page.kinds import RESOLVER, WEB, Kind, kind_of_base
from logpp_filters.reports.page.peaks import Peak
from logpp_filters.reports.page.repository import NO_LISTS, Lists, read_lists
from logpp_filters.reports.page.scope import Scope
from logpp_filters.reports.page.sources import OTHER, top_sites
from logpp_filters.reports.resolutions import Figures, Ranked, top_dois, top_prefixes
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.settings import FILE
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import warn

Lines = list[tuple[str, Figures]]
_TOP_OF_A_PERIOD = 20


class Stored(NamedTuple):
    clients: dict[str, Series]
    stories: stories.Stories
    kind: Kind | None = None  # None if the page has no month of a base.
    top_dois: dict[date, Lines] = {}
    top_prefixes: dict[date, Lines] = {}
    top_of_the_period: Lines = []
    lists: Lists = NO_LISTS  # Only a repository's base has them.


NOTHING_STORED = Stored({}, stories.Stories([]))


def read_stored(
    base: Path, scope: Scope, months: Sequence[StoredMonth], items: str | None
) -> Stored:
    """`items` is the setting of that name."""
    kind, clients = kind_of_base(base, months), attempts_by_client(months, [None])
    if kind is not RESOLVER:
        lists = read_lists({month.start: month for month in months}, scope.gate, items, kind is WEB)
        told = stories.chosen(_of_a_repository(scope, months, lists), scope.outages)
        return Stored(clients, told, kind, lists=lists)
    if items:
        warn(f"{FILE}: warning: items is not used, as this base has a resolver's logs")
    tops = {month.start: top_dois([month], TOP, Gate.passes) for month in months}

    def causes(month: StoredMonth, peak: Peak) -> tuple[stories.Forced, stories.Forced]:
        forced = {}
        for doi, figures in tops[month.start]:
            prefix = prefix_of(doi) if month.has_sources else None
            forced[_text(doi)] = stories.forced(figures.resolutions, month, [prefix], peak)
        return forced, _sites(month, peak, scope.gate, LEFT_OUT)

    found = stories.stories_of(scope.every, months, [None], scope.lacking.days, causes)
    is_long = scope.asked and months[1:]
    return Stored(
        clients,
        stories.chosen(found, scope.outages),
        kind,
        {start: _lines(top) for start, top in tops.items()},
        {month.start: _lines(top_prefixes(month, TOP)) for month in months},
        _lines(top_dois(months, _TOP_OF_A_PERIOD, Gate.passes)) if is_long else [],
    )


def _of_a_repository(
    scope: Scope, months: Sequence[StoredMonth], lists: Lists
) -> Iterator[stories.Story]:
    def causes(month: StoredMonth, peak: Peak) -> tuple[stories.Forced, stories.Forced]:
        lines = top.lines if (top := lists.items.months.get(month.start)) else []
        forced = {line.name: stories.forced(line.main, month, [None], peak) for line in lines}
        return forced, _sites(month, peak, scope.gate, list(lists.listed))

    words = ("successful requests by people and tools", "requests")
    return stories.stories_of(scope.every, months, [None], scope.lacking.days, causes, words)


def _sites(month: StoredMonth, peak: Peak, gate: Gate, left_out: Sequence[bytes]) -> stories.Forced:
    forced = +stories.sites_of_the_base(month, peak)
    for domain in left_out:
        del forced[domain]
    return {site: count for site, count in top_sites(forced, gate, TOP).top if site != OTHER}


def _lines(ranked: Ranked) -> Lines:
    return [(_text(name), figures) for name, figures in ranked]


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
