"""The page for the owner of some prefixes. Nothing here reads a count of any other prefix."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from heapq import nsmallest
from typing import Any, NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.engine import groups, merge_blocks
from logpp_filters.counts.rows import prefix_of
from logpp_filters.reports import unknowns
from logpp_filters.reports.keys import chosen_prefixes
from logpp_filters.reports.names import legible
from logpp_filters.reports.near_misses import working_dois
from logpp_filters.reports.page import charts, wording
from logpp_filters.reports.page.clients import by_client, stacked
from logpp_filters.reports.page.figures import days_of, start_of
from logpp_filters.reports.page.months import Month
from logpp_filters.reports.page.scope import Scope, scope_of
from logpp_filters.reports.page.sentences import sentences
from logpp_filters.reports.page.sources import Sites, item_domains, prefix_domains, top_sites
from logpp_filters.reports.page.stories import prefix_stories
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import runs_of
from logpp_filters.reports.stored_prefixes import (
    NO_TOTALS,
    Score,
    Totals,
    added,
    failures,
    leading,
    successes,
    totals,
)
from logpp_filters.store.counts.snapshot import StoredMonth, item_start
from logpp_filters.store.counts.tables import BLOCK, after
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError

_TOP = 10
_TOP_OF_THE_PAGE = 20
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
    stored: StoredMonth
    of_prefixes: dict[bytes, Totals]
    totals: Totals


def prefix_report(
    base: Path, prefix: str | Iterable[str], title: str | None = None, *, month: str | None = None
) -> Iterator[bytes]:
    """Yield one self-contained HTML page of the counts of a prefix, or of several, in a base.

    With `month`, which is like "2025-03" or is "last", the page is about that month.
    """
    prefixes = chosen_prefixes(prefix)
    with scope_of(base, month) as scope:
        require_known(prefixes, scope)
        unknowns.tell_of_outcomes(scope.stored)
        page = member_page(
            prefixes, title or f"Resolutions of {b', '.join(prefixes).decode()}", scope
        )
    yield page


def require_known(prefixes: Iterable[bytes], scope: Scope) -> None:
    for prefix in prefixes:
        if not any(totals(month, [prefix]) for month in scope.stored):
            when = f" in the year up to {scope.stored[-1].name}" if scope.is_one_month else ""
            raise LogppError(f"{prefix.decode()}: the base has never seen this prefix{when}")


def member_page(prefixes: Sequence[bytes], title: str, scope: Scope) -> bytes:
    return rendered("prefix.html", title=legible(title, 200), **_Member(prefixes, scope).figures())


class _Member:
    """The *subject* of a page is the months that its headlines and tops are about."""

    def __init__(self, prefixes: Sequence[bytes], scope: Scope) -> None:
        self._prefixes, self._scope = sorted(prefixes), scope

    def figures(self) -> dict[str, Any]:
        scope, rows = self._scope, self._rows()
        charted = [row for row in rows if row.month.start not in scope.strays] or rows
        subject, drawn = (rows[-1:], rows[-1:]) if scope.is_one_month else (rows, charted)
        stored = [row.stored for row in subject]
        judged = [row for row in subject if row.stored.has_outcomes and row.totals.attempts]
        names = dict.fromkeys(wording.month_name(row.month.start) for row in (drawn[0], drawn[-1]))
        stories = [
            story
            for prefix in self._prefixes
            for story in prefix_stories(scope.stored, prefix, scope.lacking, stored)
        ]
        return {
            **self._daily([row.stored for row in drawn]),
            **_monthly(charted),
            "scope": scope,
            "period": " – ".join(names),
            "sentences": sentences(stories, scope.gate, name_prefix=len(self._prefixes) > 1),
            "sites": self._sites(stored),
            "tops": self._tops([row.stored for row in judged] or stored, _TOP_OF_THE_PAGE),
            "rows": rows,
            "details": {} if scope.is_one_month else self._details(rows),
            "latest": max(drawn, key=lambda row: (row.month.is_whole, row.month.start)),
            "change": _change(rows),
            "of_prefixes": self._of_prefixes(subject, judged),
            "attempts": sum(row.totals.attempts for row in subject),
            "judged": added(row.totals for row in judged),
            "has_outcomes": any(month.has_outcomes for month in stored),
            "lacks_outcomes": not all(month.has_outcomes for month in stored),
        }

    def _rows(self) -> list[_MonthFigures]:
        """Return the months from the member's first attempt on. The last month is always there."""
        rows: list[_MonthFigures] = []
        for month, stored in zip(self._scope.months, self._scope.stored, strict=True):
            own = totals(stored, self._prefixes)
            is_subject = self._scope.is_one_month and stored is self._scope.stored[-1]
            if own or is_subject or (rows and month.start not in self._scope.strays):
                rows.append(_MonthFigures(month, stored, own, added(own.values())))
        return rows

    def _daily(self, months: Sequence[StoredMonth]) -> dict[str, Any]:
        days = [day for month in months if month.has_sources for day in days_of(month)]
        gap_days = self._scope.lacking.days.intersection(d for m in months for d in days_of(m))
        return {
            "daily": stacked(by_client(months, self._prefixes), days, gap_days) if days else None,
            "gaps": runs_of(sorted(gap_days)),
            "lacking": [start_of(month) for month in months if not month.has_sources],
        }

    def _details(self, rows: Iterable[_MonthFigures]) -> dict[Month, tuple[_Tops, Sites | None]]:
        return {r.month: (self._tops([r.stored], _TOP), self._sites([r.stored])) for r in rows}

    def _of_prefixes(
        self, subject: Sequence[_MonthFigures], judged: Sequence[_MonthFigures]
    ) -> list[dict[str, Any]]:
        def total(rows: Iterable[_MonthFigures], prefix: bytes) -> Totals:
            return added(row.of_prefixes.get(prefix, NO_TOTALS) for row in rows)

        months = [row.stored for row in subject]
        return [
            {
                "prefix": prefix.decode(),
                "attempts": total(subject, prefix).attempts,
                "judged": total(judged, prefix),
                "unique": _unique(months, prefix) if months[1:] else total(subject, prefix).unique,
            }
            for prefix in self._prefixes
        ]

    def _sites(self, months: Sequence[StoredMonth]) -> Sites | None:
        counts = Counter[bytes]()
        for prefix in self._prefixes:
            counts.update(prefix_domains(months, prefix))
        return self._named(months, counts, _TOP)

    def _named(
        self, months: Sequence[StoredMonth], counts: Counter[bytes], most: int
    ) -> Sites | None:
        is_known = any(month.has_sources for month in months)
        return top_sites(counts, self._scope.gate, most) if is_known else None

    def _tops(self, months: Sequence[StoredMonth], count: int) -> _Tops:
        def top(score: Score) -> list[Row]:
            rows = (r for p in self._prefixes for r in leading(_blocks(months, p), p, count, score))
            return nsmallest(count, rows, key=lambda row: (-score(row), row[0]))

        worst = top(failures) if all(month.has_outcomes for month in months) else []
        working = working_dois([key[1:] for key, _, _ in worst], self._scope.stored)
        return _Tops(
            [self._item(months, row, successes) for row in top(successes)],
            [self._item(months, row, failures, working.get(row[0][1:])) for row in worst],
        )

    def _item(
        self, months: Sequence[StoredMonth], row: Row, score: Score, working: bytes | None = None
    ) -> _Item:
        doi = row[0][1:]
        sites = self._named(months, item_domains(months, doi, score), _SITES_OF_AN_ITEM)
        shown = self._scope.gate.item
        intended = _text(shown(working)) if working and working != doi else None
        return _Item(
            _text(shown(doi, score(row))), score(row), sites, intended, has_resolved=working == doi
        )


def _monthly(rows: Sequence[_MonthFigures]) -> dict[str, charts.Monthly]:
    months, used = [row.month for row in rows], [row for row in rows if row.totals.attempts]
    judged = {row.month.start: row.totals for row in used if row.stored.has_outcomes}
    return {
        "volume": charts.monthly(months, {row.month.start: row.totals.attempts for row in rows}),
        "uniques": charts.monthly(months, {row.month.start: row.totals.unique for row in rows}),
        "rates": charts.monthly(
            [row.month for row in used],
            {start: own.failures / own.attempts for start, own in judged.items()},
        ),
    }


def _change(rows: Sequence[_MonthFigures]) -> float | None:
    """Compare the last month's attempts a day with the month before, if both are complete."""
    if len(rows) < 2 or rows[-1].month.change is None or not rows[-2].totals.attempts:
        return None
    before, now = (row.totals.attempts / row.month.length for row in rows[-2:])
    return now / before - 1


def _blocks(months: Sequence[StoredMonth], prefix: bytes) -> Iterator[bytes]:
    """Yield a prefix's DOIs, each added up over these months."""
    low, high = item_start(prefix), after(item_start(prefix))
    if len(months) == 1:
        return months[0].blocks(low, high)
    runs = tuple((month.blocks(low, high), 1) for month in months)
    return (rows for _, rows in merge_blocks(runs, low, high, BLOCK))


def _unique(months: Sequence[StoredMonth], prefix: bytes) -> int:
    found = (group for block in _blocks(months, prefix) for group in groups(block))
    return sum(rows for start, _, _, rows in found if prefix_of(start[1:]) == prefix)


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
