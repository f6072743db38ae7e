"""The chart of clients: what made the attempts, as shares of each day or month."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import product
from typing import NamedTuple

from logpp_filters.reports.page import charts
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.timeline import Timeline
from logpp_filters.reports.resolutions import by_client
from logpp_filters.store.counts.snapshot import StoredMonth

# In the order of a chart's bands, from the bottom.
_CLIENTS = {
    "browser": "From browsers",
    "tool": "From scripts and tools",
    "ai": "From AI agents",
    "robot": "From robots",
    "unknown": "Client not recorded",
}


class Band(NamedTuple):
    code: str
    label: str
    style: str
    total: int
    path: str


def attempts_by_client(
    months: Iterable[StoredMonth], prefixes: Sequence[bytes | None]
) -> dict[str, Series]:
    """Add up the prefixes' days. The prefix None stands for the whole base."""
    found = defaultdict[str, Counter[date]](Counter)
    for month, prefix in product(months, prefixes):
        for client, days in by_client(month, prefix).items():
            found[client].update({day: figures.attempts for day, figures in days.items()})
    return {client: dict(series) for client, series in found.items()}


def shares(clients: Mapping[str, Series], days: Series, timeline: Timeline) -> list[Band]:
    """Return no bands if no client is known. What the clients leave of a day is unknown."""
    parts = {name: clients[name] for name in _CLIENTS if name in clients and name != "unknown"}
    if not parts:
        return []
    left = {d: count - sum(part.get(d, 0) for part in parts.values()) for d, count in days.items()}
    if any(left.values()):
        parts["unknown"] = left
    paths = charts.layers(list(parts.values()), days, timeline)
    return [
        Band("", _CLIENTS[name], name, sum(part.values()), path)
        for (name, part), path in zip(parts.items(), paths, strict=True)
    ]
