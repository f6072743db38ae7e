"""The page for one prefix's owner. Nothing here reads a count of any other prefix."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.engine import groups, merge_blocks
from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.reports import near_misses, unknowns
from logpp_filters.reports.keys import chosen_prefix
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts, wording
from logpp_filters.reports.page.months import Month, by_month
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import stray_days
from logpp_filters.reports.stored_prefixes import Totals, failures, leading, successes, totals
from logpp_filters.store.counts.snapshot import StoredMonth, item_start, snapshot
from logpp_filters.store.counts.tables import BLOCK, after
from logpp_filters.store.schema import ITEMS
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path

_TOP = 10
_TOP_OF_ALL_TIME = 20


class _Failed(NamedTuple):
    name: str
    failures: int
    intended: str | None  # A DOI that is nearly the same, and resolves.
    has_resolved: bool


class _Tops(NamedTuple):
    dois: list[tuple[str, int]]
    failed: list[_Failed]


class _MonthFigures(NamedTuple):
    month: Month
    totals: Totals
    has_outcomes: bool
    tops: _Tops


def prefix_report(base: Path, prefix: str, title: str | None = None) -> Iterator[bytes]:
    """Yield one self-contained HTML page of a prefix's counts in a base."""
    chosen = chosen_prefix(prefix)
    with snapshot(base) as every:
        months = unknowns.with_prefixes(every)
        if not any(totals(month, [chosen]) for month in months):
            raise LogppError(f"{chosen.decode()}: the base has never seen this prefix")
        unknowns.tell_of_outcomes(months)
        figures = _Prefix(chosen, months).figures()
    title = legible(title or f"Resolutions of {chosen.decode()}", 200)
    yield rendered("prefix.html", title=title, **figures)


class _Prefix:
    def __init__(self, prefix: bytes, months: Sequence[StoredMonth]) -> None:
        self._prefix, self._months = prefix, months
        self._range = (item_start(prefix), after(item_start(prefix)))
        self._resolves = cache(self._has_resolved)

    def figures(self) -> dict[str, Any]:
        days = {date.fromisoformat(d): n for m in self._months for d, n in sorted(m.days.items())}
        rows = [self._month(*pair) for pair in zip(by_month(days), self._months, strict=True)]
        rows = rows[next(n for n, row in enumerate(rows) if row.totals.attempts) :]
        strays = {day.replace(day=1) for day in stray_days(days)}
        rows = [row for row in rows if row.totals.attempts or row.month.start not in strays]
        charted = [row for row in rows if row.month.start not in strays] or rows
        months = [row.month for row in charted]
        judged = {r.month.start: r.totals for r in rows if r.has_outcomes and r.totals.attempts}
        known = [month for month in self._months if month.has_outcomes]
        names = dict.fromkeys(wording.month_name(month.start) for month in (months[0], months[-1]))
        return {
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
        return _MonthFigures(month, own, stored.has_outcomes, self._tops([stored], _TOP))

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
            [(_text(row[0][1:]), successes(row)) for row in best], [*map(self._failed, worst)]
        )

    def _failed(self, row: Row) -> _Failed:
        doi = row[0][1:]
        near = (name for name in near_misses.intended(doi) if prefix_of(name) == self._prefix)
        intended = None if self._resolves(doi) else next(filter(self._resolves, near), None)
        return _Failed(
            _text(doi), failures(row), _text(intended) if intended else None, self._resolves(doi)
        )

    def _has_resolved(self, doi: bytes) -> bool:
        rows = (month.row(ITEMS + doi) for month in reversed(self._months) if month.has_outcomes)
        return any(map(successes, filter(None, rows)))


def _text(name: bytes) -> str:
    return name.decode(errors="backslashreplace")
