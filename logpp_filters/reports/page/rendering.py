"""Filling the page's template. The template escapes every value that it is given."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from logpp_filters.reports.names import legible
from logpp_filters.reports.page import charts, wording
from logpp_filters.reports.page.analyzed import Analysis, read_analysis
from logpp_filters.reports.page.months import by_month
from logpp_filters.reports.page.timeline import Timeline, stray_days
from logpp_filters.streams.errors import plural
from logpp_filters.streams.output import Path

# With this, ten years of the longest and most escaped names still make a page under 2 MB.
_LONGEST_NAME = 100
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


class _Band(NamedTuple):
    code: str
    label: str
    style: str
    total: int
    path: str


def report(directory: Path, title: str | None = None) -> Iterator[bytes]:
    """Yield one self-contained HTML page. It depends only on the title and the files' contents."""
    analysis = read_analysis(directory)

    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(os.path.dirname(__file__)),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        legible=partial(legible, limit=_LONGEST_NAME),
        plural=plural,
        number=wording.number,
        short=wording.short_number,
        percent=wording.percent,
        change=wording.change,
        day=wording.day_name,
        month=wording.month_name,
        span=lambda stretch: wording.span_name(stretch.first, stretch.last),
    )
    items = [item for ranking in analysis.top_dois.values() for item, _ in ranking]
    is_web = bool(items) and all(item.startswith("/") for item in items)
    page = environment.get_template("page.html").render(
        analysis._asdict(),
        title=legible(title or ("Web requests" if is_web else "DOI resolutions"), 200),
        event="request" if is_web else "resolution",
        item="path" if is_web else "DOI",
        **(_figures(analysis) if analysis.days else {}),
    )
    yield page.encode()


def _figures(analysis: Analysis) -> dict[str, Any]:
    strays = stray_days(analysis.days)
    days = {day: count for day, count in analysis.days.items() if day not in strays}
    timeline, months = Timeline(list(days)), by_month(analysis.days)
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
        "months": months,
        "latest": max(charted, key=lambda month: (month.is_whole, month.start)),
        "timeline": timeline,
        "ticks": timeline.ticks(),
        "scale": scale,
        "columns": charts.columns(days, timeline, scale[-1]),
        "mean": charts.curve(days, timeline, scale[-1]),
        "steps": [(step, charts.total(days, step)) for run in timeline.steps for step in run],
        "bands": [
            _Band(
                code, _CODES.get(code, "Other"), code * (code in _CODES), sum(part.values()), path
            )
            for code, part, path in zip(codes, parts, paths, strict=True)
        ],
        "domains": [
            (name, sum(series.values()), charts.curve(series, timeline))
            for name, series in analysis.trends.items()
        ],
    }
