"""The main page: its figures, made ready for the template."""

import os
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

from logpp_filters.parsing.gate import gate_of
from logpp_filters.reports.completeness import Lacking
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts, clients, wording
from logpp_filters.reports.page.analyzed import Analysis, analysis_of, read_analysis
from logpp_filters.reports.page.kinds import RESOLVER, WEB, kind_of_analysis
from logpp_filters.reports.page.months import (
    Month,
    compared,
    in_months,
    linked,
    month_of,
    notes,
    out_of_trends,
    short_of_days,
)
from logpp_filters.reports.page.repository import without_assets
from logpp_filters.reports.page.scope import Scope, scope_of
from logpp_filters.reports.page.stored import NOTHING_STORED, Stored, read_stored
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import Timeline, runs_of, stray_days
from logpp_filters.reports.resolutions import Figures, added, by_day, measure_of
from logpp_filters.store.counts.snapshot import StoredMonth, is_current_base, month_span
from logpp_filters.store.settings import read_settings
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, warn

# In the order of the chart's bands, from the bottom.
_CODES = {
    "S": "Web page, https",
    "H": "Web page, http",
    "W": "App or extension",
    "L": "Local file",
    "F": "FTP site",
    "U": "Unknown protocol",
    "N": "No referrer",
}


def report(
    directory: Path, title: str | None = None, base: Path | None = None, *, month: str | None = None
) -> Iterator[bytes]:
    """Yield one self-contained HTML page of a base, or of an analyzed/ directory.

    analyzed/ has only attempts. All else comes from `base`, by default the one that it lies in.
    `month` is the page's period, such as "2025-03", "last" or "2025-01..2025-12".
    """
    parent, name = os.path.split(os.path.realpath(directory))
    if is_base := is_current_base(directory):
        base = directory
    elif not base and name == "analyzed" and is_current_base(parent):
        base = parent
    if not base:
        if month is not None:
            raise LogppError(f"{os.fspath(directory)}: a period needs a base; logpp run makes one")
        analysis = read_analysis(directory, gate_of(parent if name == "analyzed" else None))
        yield _page(analysis, None, [], NOTHING_STORED, title)
        return
    settings = read_settings(base)
    with scope_of(base, month, by_prefix=False) as scope:
        if is_base or scope.asked:
            analysis = analysis_of(scope.stored, scope.gate)
        else:
            analysis = read_analysis(directory, scope.gate)
        months = _as_analyzed(scope.stored, analysis)
        stored = read_stored(base, scope, months, settings.items) if months else NOTHING_STORED
        page = _page(analysis, scope, months, stored, title or settings.title)
    yield page


def _as_analyzed(months: Sequence[StoredMonth], analysis: Analysis) -> list[StoredMonth]:
    """A month that has changed since it was analyzed would contradict the rest of the page."""
    days = in_months(analysis.days)
    totals = {name: sum(map(analysis.days.__getitem__, own)) for name, own in days.items()}
    same = [month for month in months if sum(month.days.values()) == totals.get(month.name)]
    if others := sorted(totals.keys() - {month.name for month in same}):
        warn(
            f"{month_span(others)}: warning: failures and prefixes are left out, as the base "
            "has other counts than these files; logpp run brings them up to date"
        )
    return same


def _page(
    analysis: Analysis,
    scope: Scope | None,
    usable: Sequence[StoredMonth],
    stored: Stored,
    title: str | None,
) -> bytes:
    kind = stored.kind or kind_of_analysis(analysis)
    if kind is WEB:
        analysis = analysis._replace(top_dois=without_assets(analysis.top_dois))
    figures: dict[str, Any] = {"period": None}
    if analysis.days:
        lacking = scope.lacking if scope else Lacking()
        lacking = lacking._replace(months=lacking.months | short_of_days(analysis.days))
        earlier = [own for own in scope.every if own not in scope.stored] if scope else []
        days, months = _months(analysis, [*earlier, *usable], lacking, kind is RESOLVER)
        figures = _figures(analysis, days, months, stored, lacking)
    return rendered(
        "page.html" if kind is RESOLVER else "repository.html",
        **analysis._asdict() | figures,
        scope=scope,
        stored=stored,
        title=legible(title or kind.title, 200),
        event=kind.event,
        item=kind.item,
        is_web=kind is WEB,
    )


def _months(
    analysis: Analysis, stored: Sequence[StoredMonth], lacking: Lacking, is_resolver: bool
) -> tuple[dict[date, Figures], list[Month]]:
    """Return the page's days and months. A repository's page leads with all its requests."""
    days = {day: Figures(count, 0, count) for day, count in analysis.days.items()}
    measures = {}
    for month in stored:
        days |= by_day(month)
        measures[month.name] = measure_of(month)
        # Before clients were kept, a web server's ranges and redirects counted as failures.
        if not is_resolver and not month.has_clients:
            measures[month.name] = "attempts"
    if not is_resolver:
        days = {day: own._replace(resolutions=own.attempts) for day, own in days.items()}
    every = [
        month_of(
            name, added(days[d] for d in own), measures.get(name, "attempts"), len(own), lacking
        )
        for name, own in in_months(sorted(days)).items()
    ]
    first = min(analysis.days).isoformat()[:7]
    return {day: days[day] for day in analysis.days}, linked(every, first)


def _figures(
    analysis: Analysis,
    every_day: Mapping[date, Figures],
    months: list[Month],
    stored: Stored,
    lacking: Lacking,
) -> dict[str, Any]:
    strays = stray_days(analysis.days)
    days = {day: own.resolutions for day, own in every_day.items() if day not in strays}
    timeline, left_out = Timeline(list(days), lacking.days), out_of_trends(months)
    drawn = in_months(days)
    charted = [month for month in months if month.name in drawn]
    judged = [month for month in charted if month.measure != "attempts"]
    codes = [code for code in {**_CODES, **analysis.codes} if code in analysis.codes]
    parts = [analysis.codes[code] for code in codes]
    paths = charts.layers(parts, analysis.days, timeline)
    latest = max(charted, key=lambda month: (month.is_whole, month.name))
    gaps = {source: [d for d in own if d in days] for source, own in lacking.gaps.items()}
    return {
        "period": wording.span_name(min(days), max(days)),
        "days": days,
        "strays": strays,
        "whole": compared(months),
        "latest": compared([latest]),
        "opened": latest,
        "judged": added(month.figures for month in months if month.measure != "attempts"),
        "notes": list(notes(months)),
        "missing": sum(gap.length for gap in timeline.gaps),
        "source_gaps": {source: runs_of(own) for source, own in gaps.items() if own},
        "partial_days": len(lacking.days.intersection(days)),
        "months": months,
        "left_out": [month.start for month in charted if month.start in left_out],
        "failure_rates": charts.monthly(
            charted, {own.start: own.figures.failures / own.figures.attempts for own in judged}
        ),
        "timeline": timeline,
        "daily": charts.daily(days, timeline, left_out),
        "bands": [
            clients.Band(
                code, _CODES.get(code, "Other"), code * (code in _CODES), sum(part.values()), path
            )
            for code, part, path in zip(codes, parts, paths, strict=True)
        ],
        "clients": clients.shares(stored.clients, analysis.days, timeline),
        "domains": [
            (name, sum(series.values()), charts.curve(series, timeline, left_out))
            for name, series in analysis.trends.items()
        ],
    }
