"""The main page: its figures, made ready for the template."""

import os
from collections.abc import Iterator
from typing import Any

from logpp_filters.parsing.gate import gate_of
from logpp_filters.reports.completeness import Lacking, lacking_in
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts, clients, wording
from logpp_filters.reports.page.analyzed import Analysis, read_analysis
from logpp_filters.reports.page.kinds import RESOLVER, WEB, kind_of_analysis
from logpp_filters.reports.page.months import Month, by_month, out_of_trends, short_of_days
from logpp_filters.reports.page.repository import without_assets
from logpp_filters.reports.page.stored import NOTHING_STORED, Stored, read_stored
from logpp_filters.reports.page.templates import rendered
from logpp_filters.reports.page.timeline import Timeline, runs_of, stray_days
from logpp_filters.store.counts.snapshot import is_current_base
from logpp_filters.store.settings import Settings, read_settings
from logpp_filters.streams.drafts import Path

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


def report(directory: Path, title: str | None = None, base: Path | None = None) -> Iterator[bytes]:
    """Yield one self-contained HTML page of an analyzed/ directory.

    Failures, prefixes, clients, what stood out and what rose and fell come from `base`, by default
    the one that the directory lies in. So do the settings `title` and `items`.
    """
    parent, name = os.path.split(os.path.realpath(directory))
    base = base or (parent if name == "analyzed" and is_current_base(parent) else None)
    gate = gate_of(base or (parent if name == "analyzed" else None))
    analysis = read_analysis(directory, gate)
    lacking = lacking_in(base) if base else Lacking()
    # The analysis may be older than the base.
    months = by_month(analysis.days, lacking.months | short_of_days(analysis.days))
    settings, stored = read_settings(base) if base else Settings(), NOTHING_STORED
    if base:
        stored = read_stored(base, gate, months, lacking, settings.items)
    kind = stored.kind or kind_of_analysis(analysis)
    if kind is WEB:
        analysis = analysis._replace(top_dois=without_assets(analysis.top_dois))
    yield rendered(
        "page.html" if kind is RESOLVER else "repository.html",
        **analysis._asdict()
        | (_figures(analysis, months, stored, lacking) if analysis.days else {"period": None}),
        stored=stored,
        title=legible(title or settings.title or kind.title, 200),
        event=kind.event,
        item=kind.item,
        is_web=kind is WEB,
    )


def _figures(
    analysis: Analysis, months: list[Month], stored: Stored, lacking: Lacking
) -> dict[str, Any]:
    strays = stray_days(analysis.days)
    days = {day: count for day, count in analysis.days.items() if day not in strays}
    timeline, left_out = Timeline(list(days), lacking.days), out_of_trends(months)
    starts = {day.replace(day=1) for day in days}
    charted = [month for month in months if month.start in starts]
    busiest = max(days, key=days.__getitem__)
    scale = charts.scale(days[busiest])
    codes = [code for code in {**_CODES, **analysis.codes} if code in analysis.codes]
    parts = [analysis.codes[code] for code in codes]
    paths = charts.layers(parts, days, timeline)
    return {
        "period": wording.span_name(min(days), max(days)),
        "days": days,
        "strays": strays,
        "total": sum(analysis.days.values()),
        "busiest": busiest,
        "missing": sum(gap.length for gap in timeline.gaps),
        "source_gaps": {source: runs_of(missed) for source, missed in lacking.gaps.items()},
        "partial_days": len(lacking.days),
        "months": months,
        "latest": max(charted, key=lambda month: (month.is_whole, month.start)),
        "left_out": [month for month in charted if month.start in left_out],
        "failure_rates": charts.monthly(
            charted, {m: f / n for m, (n, f) in stored.outcomes.items()}
        ),
        "timeline": timeline,
        "scale": scale,
        "columns": charts.columns(days, timeline, scale[-1]),
        "mean": charts.curve(days, timeline, left_out, scale[-1]),
        "steps": [(step, charts.total(days, step)) for run in timeline.steps for step in run],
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
