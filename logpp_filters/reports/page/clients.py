"""The charts of clients: a prefix's attempts by day, and the shares of the whole base."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import date
from itertools import product
from typing import NamedTuple

from logpp_filters.reports.page import charts
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.sources import CLIENTS, days_by_client
from logpp_filters.reports.page.timeline import Stretch, Timeline
from logpp_filters.store.counts.snapshot import StoredMonth


class Band(NamedTuple):
    code: str
    label: str
    style: str
    total: int
    path: str


class Daily(NamedTuple):
    timeline: Timeline
    scale: list[int]
    bands: list[Band]  # Each reaches down to the axis, so the last is drawn first.
    steps: list[tuple[Stretch, int]]


def by_client(months: Iterable[StoredMonth], prefixes: Sequence[bytes | None]) -> dict[str, Series]:
    """Add up the prefixes' days. The prefix None stands for the whole base."""
    found = defaultdict[str, Counter[date]](Counter)
    for month, prefix in product(months, prefixes):
        for client, series in days_by_client(month, prefix).items():
            found[client].update(series)
    return {client: dict(series) for client, series in found.items()}


def stacked(clients: Mapping[str, Series], days: Iterable[date], gap_days: Set[date]) -> Daily:
    """Draw a column for each of these days, with a part for each client."""
    heights = Counter(dict.fromkeys(days, 0))
    timeline, whole = Timeline(list(heights), gap_days), {d: _sum(clients, d) for d in heights}
    scale, bands = charts.scale(max(1, *whole.values())), []
    for client in filter(clients.__contains__, CLIENTS):
        heights.update(clients[client])
        path = charts.columns(heights, timeline, scale[-1])
        bands.append(Band("", CLIENTS[client], client, sum(clients[client].values()), path))
    steps = [(step, charts.total(whole, step)) for run in timeline.steps for step in run]
    return Daily(timeline, scale, bands, steps)


def shares(clients: Mapping[str, Series], days: Series, timeline: Timeline) -> list[Band]:
    """Return no bands if no client is known. What the clients leave of a day is unknown."""
    parts = {name: clients[name] for name in CLIENTS if name in clients and name != "unknown"}
    if not parts:
        return []
    if unknown := {d: left for d, count in days.items() if (left := count - _sum(parts, d))}:
        parts["unknown"] = unknown
    paths = charts.layers(list(parts.values()), days, timeline)
    return [
        Band("", CLIENTS[name], name, sum(part.values()), path)
        for (name, part), path in zip(parts.items(), paths, strict=True)
    ]


def _sum(clients: Mapping[str, Series], day: date) -> int:
    return sum(series.get(day, 0) for series in clients.values())
