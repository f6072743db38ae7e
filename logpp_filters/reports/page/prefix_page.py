"""A member's page. It shows no DOI and no site of any other member."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

from logpp_filters.counts.blocks import Item
from logpp_filters.reports import unknowns
from logpp_filters.reports.holdings import Digest, Holding, of_prefixes
from logpp_filters.reports.keys import chosen_prefixes
from logpp_filters.reports.names import legible
from logpp_filters.reports.near_misses import near_misses
from logpp_filters.reports.page import charts, clients, stories
from logpp_filters.reports.page.months import Compared, Month, compared, linked, month_of, notes
from logpp_filters.reports.page.peaks import Peak
from logpp_filters.reports.page.scope import Scope, scope_of
from logpp_filters.reports.page.sources import OTHER, Sites, failures_by_domain, top_sites
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import Timeline, runs_of, stray_days
from logpp_filters.reports.resolutions import Figures, added, by_day, measure_of, of_item, of_prefix
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.schema import PREFIXES
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.months import month_after

_TOP_SITES = 10
_SITES_OF_AN_ITEM = 3


class _Line(NamedTuple):
    name: str
    figures: Figures
    sites: Sites | None = None
    intended: str | None = None  # For a broken link: a DOI that is nearly the same, and resolves.
    before: Figures | None = None  # A year before.


def prefix_report(
    base: Path, prefix: str | Iterable[str], title: str | None = None, *, month: str | None = None
) -> Iterator[bytes]:
    """Yield one self-contained HTML page of the counts of a prefix, or of several, in a base.

    `month` is the page's period, such as "2025-03", "last" or "2025-01..2025-12".
    """
    prefixes = chosen_prefixes(prefix)
    with scope_of(base, month) as scope:
        require_known(prefixes, scope)
        unknowns.tell_of_measures(scope.stored)
        holding = of_prefixes(prefixes, scope.every)
        page = MemberPage(holding, scope, Digest(holding, scope.stored).whole())
        text = page.text(title or f"Resolutions of {b', '.join(prefixes).decode()}")
    yield text


def require_known(prefixes: Iterable[bytes], scope: Scope) -> None:
    for prefix in prefixes:
        if not any(month.derived(PREFIXES, prefix) for month in scope.recent):
            when = f" in the year up to {scope.asked[-1]}" if scope.asked else ""
            raise LogppError(f"{prefix.decode()}: the base has never seen this prefix{when}")


class MemberPage:
    """`digest` is of the scope's whole period."""

    def __init__(self, holding: Holding, scope: Scope, digest: Digest) -> None:
        self._holding, self._scope, self._digest = holding, scope, digest
        self._digest_of = cache(self._read)
        names = {month_after(month.name, -12) for month in scope.stored}
        self._earlier = tuple(month for month in scope.every if month.name in names)
        needed = [month for month in scope.every if month in self._earlier or month in scope.stored]
        self._months = linked(list(map(self._month, needed)), scope.stored[0].name)
        if not scope.asked:  # A page for all time starts with the member's first attempt.
            first = next(n for n, month in enumerate(self._months) if month.figures.attempts)
            self._months = self._months[first:]

    def compared(self) -> Compared:
        return compared(self._months)

    def notes(self) -> list[str]:
        return list(notes(self._months))

    def text(self, title: str) -> bytes:
        scope, digest, months = self._scope, self._digest, self._months
        judged = added(month.figures for month in months if month.measure != "attempts")
        values = {month.start: month.figures.resolutions for month in months}
        return rendered(
            "prefix.html",
            title=legible(title, 200),
            period=self.compared().name,
            scope=scope,
            months=months,
            whole=self.compared(),
            latest=compared([max(months, key=lambda month: (month.is_whole, month.name))]),
            notes=self.notes(),
            judged=judged,
            unique=digest.unique,
            volume=charts.monthly(months, values) if months[1:] else None,
            titles=self._titles(),
            prefixes=self._prefixes(),
            sites=top_sites(digest.domains, scope.gate, _TOP_SITES),
            top=[self._top_line(*entry) for entry in digest.top],
            broken=self._broken_lines(digest.broken),
            without_sources=[month.start for month in scope.stored if not month.has_sources],
            stories=stories.chosen(self._stories(), scope.outages),
            **self._daily(),
        )

    def _read(self, months: tuple[StoredMonth, ...]) -> Digest:
        if list(months) == self._scope.stored:
            return self._digest
        return Digest(self._holding, months).whole()

    def _month(self, month: StoredMonth) -> Month:
        if self._holding.is_shared:
            figures = self._digest_of((month,)).figures
        else:
            figures = added(of_prefix(month, prefix) for prefix in self._holding.prefixes)
        return month_of(
            month.name, figures, measure_of(month), len(month.days), self._scope.lacking
        )

    def _titles(self) -> list[_Line]:
        if not any(self._holding.titles):
            return []
        now, before = self._digest.by_title, None
        if self._scope.asked and self.compared().before:
            before = self._digest_of(self._earlier).by_title
        lines = (
            _Line(
                title or "Other DOIs", now[title], before=None if before is None else before[title]
            )
            for title in dict.fromkeys(self._holding.titles)
        )
        return sorted(lines, key=lambda line: (-line.figures.resolutions, line.name))

    def _prefixes(self) -> list[_Line]:
        if self._holding.is_shared or len(self._holding.prefixes) == 1:
            return []
        return [
            _Line(prefix.decode(), added(of_prefix(month, prefix) for month in self._scope.stored))
            for prefix in self._holding.prefixes
        ]

    def _daily(self) -> dict[str, Any]:
        """Days are kept only by prefix, so a member that shares a prefix has no chart of them."""
        prefixes, first = self._holding.prefixes, self._months[0].name
        months = [own for own in self._scope.stored if own.has_sources and own.name >= first]
        if self._holding.is_shared or not months:
            return {"daily": None}
        strays = stray_days({d: n.attempts for m in months for d, n in by_day(m).items()})
        days = {d: n for m in months for d, n in by_day(m, prefixes).items() if d not in strays}
        timeline = Timeline(list(days), self._scope.lacking.days)
        attempts = {day: figures.attempts for day, figures in days.items()}
        return {
            "daily": charts.daily({day: own.resolutions for day, own in days.items()}, timeline),
            "timeline": timeline,
            "gaps": runs_of(sorted(self._scope.lacking.days.intersection(days))),
            "clients": clients.shares(
                clients.attempts_by_client(months, prefixes), attempts, timeline
            ),
        }

    def _stories(self) -> Iterable[stories.Story]:
        scope, prefixes = self._scope, self._holding.prefixes

        def causes(month: StoredMonth, peak: Peak) -> tuple[stories.Forced, stories.Forced]:
            def forced(total: int) -> int:
                return stories.forced(total, month, prefixes, peak)

            digest = self._digest_of((month,))
            items = {self._shown(doi, n.attempts): forced(n.resolutions) for doi, n in digest.top}
            sites = top_sites(digest.domains, scope.gate, _TOP_SITES).top
            return items, {site: forced(count) for site, count in sites if site != OTHER}

        if self._holding.is_shared:
            return ()
        return stories.stories_of(scope.every, scope.stored, prefixes, scope.lacking.days, causes)

    def _top_line(self, doi: bytes, figures: Figures) -> _Line:
        of_item(self._scope.stored, doi, domains := Counter[bytes]())
        sites = top_sites(domains, self._scope.gate, _SITES_OF_AN_ITEM)
        return _Line(self._shown(doi, figures.attempts), figures, sites)

    def _broken_lines(self, rows: Sequence[Item]) -> list[_Line]:
        scope, lines = self._scope, []
        meant = near_misses([row[0] for row in rows], self._holding, scope.recent)
        for doi, attempts, failures, _ in rows:
            ((_, domains),) = failures_by_domain(scope.stored, doi, doi + b"\n")
            sites = top_sites(domains, scope.gate, _SITES_OF_AN_ITEM)
            intended = self._shown(meant[doi], 0) if doi in meant else None
            lines.append(
                _Line(self._shown(doi, attempts), Figures(attempts, failures), sites, intended)
            )
        return lines

    def _shown(self, doi: bytes, attempts: int) -> str:
        return self._scope.gate.item(doi, attempts).decode(errors="backslashreplace")
