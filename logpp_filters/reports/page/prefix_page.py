"""The page for one prefix's owner. Nothing here reads a count of any other prefix."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.engine import groups, merge_blocks
from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.reports import near_misses, unknowns
from logpp_filters.reports.keys import chosen_prefix
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts, wording
from logpp_filters.reports.page.clients import by_client, stacked
from logpp_filters.reports.page.figures import days_of, start_of
from logpp_filters.reports.page.months import Month, by_month
from logpp_filters.reports.page.sentences import sentences
from logpp_filters.reports.page.sources import DomainNames, Sites, item_domains, prefix_domains
from logpp_filters.reports.page.stories import prefix_stories
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import stray_days
from logpp_filters.reports.stored_prefixes import (
    Score,
    Totals,
    failures,
    leading,
    successes,
    totals,
)
from logpp_filters.store.counts.snapshot import StoredMonth, item_start, snapshot
from logpp_filters.store.counts.tables import BLOCK, after
from logpp_filters.store.schema import ITEMS
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path

_TOP = 10
_TOP_OF_ALL_TIME = 20
_SITES_OF_AN_ITEM = 3


class _Item(NamedTuple):
    name: str
    requests: int  # Its successes among the top DOIs, and its failures among the failed.
    sites: Sites | None  # None if no month has them.
    intended: str | None = None  # For a failed DOI: one that is nearly the same, and resolves.
    has_resolved: bool = False


class _Tops(NamedTuple):
    dois: list[_Item]
    failed: list[_Item]


class _MonthFigures(NamedTuple):
    month: Month
    totals: Totals
    has_outcomes: bool
    tops: _Tops
    sites: Sites | None


def prefix_report(base: Path, prefix: str, title: str | None = None) -> Iterator[bytes]:
    """Yield one self-contained HTML page of a prefix's counts in a base."""
    chosen = chosen_prefix(prefix)
    with snapshot(base) as every:
        months = unknowns.with_prefixes(every)
        if not any(totals(month, [chosen]) for month in months):
            raise LogppError(f"{chosen.decode()}: the base has never seen this prefix")
        unknowns.tell_of_outcomes(months)
        figures = _Prefix(chosen, months, DomainNames(base)).figures()
    figures["left_out"] = [start_of(month) for month in every if month not in months]
    title = legible(title or f"Resolutions of {chosen.decode()}", 200)
    yield rendered("prefix.html", title=title, **figures)


class _Prefix:
    def __init__(self, prefix: bytes, months: Sequence[StoredMonth], names: DomainNames) -> None:
        self._prefix, self._months, self._names = prefix, months, names
        self._range = (item_start(prefix), after(item_start(prefix)))
        self._resolves = cache(self._has_resolved)

    def figures(self) -> dict[str, Any]:
        days = {day: n for month in self._months for day, n in days_of(month).items()}
        rows = [self._month(*pair) for pair in zip(by_month(days), self._months, strict=True)]
        rows = rows[next(n for n, row in enumerate(rows) if row.totals.attempts) :]
        strays = {day.replace(day=1) for day in stray_days(days)}
        rows = [row for row in rows if row.totals.attempts or row.month.start not in strays]
        charted = [row for row in rows if row.month.start not in strays] or rows
        months = [row.month for row in charted]
        judged = {r.month.start: r.totals for r in rows if r.has_outcomes and r.totals.attempts}
        known = [month for month in self._months if month.has_outcomes]
        names = dict.fromkeys(wording.month_name(month.start) for month in (months[0], months[-1]))
        shown = [own for own in self._months if start_of(own) in {month.start for month in months}]
        daily = [day for month in shown if month.has_sources for day in days_of(month)]
        return {
            "daily": stacked(by_client(shown, self._prefix), daily) if daily else None,
            "lacking": [start_of(month) for month in shown if not month.has_sources],
            "sentences": sentences(prefix_stories(self._months, self._prefix), self._names),
            "sites": self._sites(self._months, prefix_domains(self._months, self._prefix), _TOP),
            "period": " – ".join(names),
            "rows": rows,
            "latest": max(charted, key=lambda row: (row.month.is_whole, row.month.start)),
            "attempts": sum(row.totals.attempts for row in rows),
            "unique": self._unique(),
            "judged": sum(own.attempts for own in judged.values()),
            "failures": sum(own.failures for own in judged.values()),
            "lacks_outcomes": not all(row.has_outcomes for row in rows),
            "tops": self._tops(known or self._months, _TOP_OF_ALL_TIME),
            "volume": charts.monthly(months, {r.month.start: r.totals.attempts for r in charted}),
            "uniques": charts.monthly(months, {r.month.start: r.totals.unique for r in charted}),
            "rates": charts.monthly(
                [row.month for row in charted if row.totals.attempts],
                {start: own.failures / own.attempts for start, own in judged.items()},
            ),
        }

    def _month(self, month: Month, stored: StoredMonth) -> _MonthFigures:
        own = totals(stored, [self._prefix]).get(self._prefix, Totals(0, 0, 0))
        sites = self._sites([stored], prefix_domains([stored], self._prefix), _TOP)
        return _MonthFigures(month, own, stored.has_outcomes, self._tops([stored], _TOP), sites)

    def _blocks(self, months: Sequence[StoredMonth]) -> Iterable[bytes]:
        runs = tuple((month.blocks(*self._range), 1) for month in months)
        return (rows for _, rows in merge_blocks(runs, *self._range, BLOCK))

    def _unique(self) -> int:
        found = (group for block in self._blocks(self._months) for group in groups(block))
        own = self._prefix != NO_PREFIX
        return sum(rows for start, _, _, rows in found if own or prefix_of(start[1:]) == NO_PREFIX)

    def _tops(self, months: Sequence[StoredMonth], count: int) -> _Tops:
        best = leading(self._blocks(months), self._prefix, count, successes)
        has_outcomes = all(month.has_outcomes for month in months)
        worst = leading(self._blocks(months), self._prefix, count, failures) if has_outcomes else []
        return _Tops(
            [self._item(months, row, successes) for row in best],
            [self._failed(months, row) for row in worst],
        )

    def _sites(
        self, months: Sequence[StoredMonth], counts: Counter[bytes], most: int
    ) -> Sites | None:
        return self._names.sites(counts, most) if any(own.has_sources for own in months) else None

    def _item(self, months: Sequence[StoredMonth], row: Row, score: Score) -> _Item:
        sites = self._sites(months, item_domains(months, row[0][1:], score), _SITES_OF_AN_ITEM)
        return _Item(_text(row[0][1:]), score(row), sites)

    def _failed(self, months: Sequence[StoredMonth], row: Row) -> _Item:
        doi = row[0][1:]
        near = (name for name in near_misses.intended(doi) if prefix_of(name) == self._prefix)
        intended = None if self._resolves(doi) else next(filter(self._resolves, near), None)
        return self._item(months, row, failures)._replace(
            intended=_text(intended) if intended else None, has_resolved=self._resolves(doi)
        )

    def _has_resolved(self, doi: bytes) -> bool:
        rows = (month.row(ITEMS + doi) for month in reversed(self._months) if month.has_outcomes)
        return any(map(successes, filter(None, rows)))


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
