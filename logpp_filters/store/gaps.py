"""Watching the sources of logpp.toml: the days that a source has missed, and whether it is late."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from statistics import median
from typing import TypeAlias

from logpp_filters.store import layout
from logpp_filters.store.files import FORMAT, read_record
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.linesets import size_of
from logpp_filters.store.present import today
from logpp_filters.store.records import Log, is_current, source_by_names
from logpp_filters.store.settings import Settings, read_settings
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.output import Path

Gaps: TypeAlias = dict[str, list[date]]  # The days that each source has missed, in order.
WHOLE_BASE = ""  # The one source of a base that names no sources.
_DAY = timedelta(days=1)


def gaps(logs: Sequence[Log], settings: Settings) -> Gaps:
    """Return the days, after a source's first, on which other sources have events and it has none.

    A server west of Greenwich ends its log in the morning of the next UTC day, before the others
    have sent that day. So a day is judged only if a log reaches its noon, or the day after it has
    events.
    """
    days_of, reached = defaultdict[str, set[date]](set), set[date]()
    for source, log in _with_sources(logs, settings):
        days_of[source].update(days := _days(log))
        reached.update(day for day in days if _reaches_noon(log, day))
    every = set[date]().union(*days_of.values())
    judged = sorted(day for day in every if day in reached or day + _DAY in every)
    found = {}
    for source in settings.sources:
        first, end = min(days_of[source], default=date.max), settings.retired.get(source, date.max)
        found[source] = [day for day in judged if first < day < end and day not in days_of[source]]
    return {source: days for source, days in found.items() if days}


def ending_early(logs: Sequence[Log], settings: Settings) -> dict[str, date]:
    """Return each source whose latest event is before noon, with the day of that event."""
    last: dict[str, tuple[date, bool]] = {}
    for source, log in _with_sources(logs, settings):
        if day := max(_days(log), default=None):
            end = (day, _reaches_noon(log, day))
            last[source] = max(end, last.get(source, end))
    return {
        source: day
        for source, (day, reaches_noon) in last.items()
        if not reaches_noon and day < settings.retired.get(source, date.max)
    }


def _reaches_noon(log: Log, day: date) -> bool:
    if log["latest_time"] == str(day):  # A migrated log has no time of day, so its events tell.
        return 2 * log["days"].get(str(day), 0) >= median(log["days"].values())
    return log["latest_time"] >= f"{day}T12"


def stored_gaps(base: Path) -> Gaps:
    """Return a base's gaps, for a reader that holds no lock."""
    settings, path = read_settings(base), os.path.join(base, layout.LEDGER)
    record = read_record(path) if settings.sources else {}
    while record.get("format") == FORMAT:
        try:
            return gaps(Book(Ledger(record), os.fspath(base)).every_log(), settings)
        except LogppError:
            if record == (record := read_record(path)):  # Otherwise a run has just committed.
                raise
    if record:
        warn(f"{base}: warning: [sources] is not checked until logpp run has migrated this base")
    return {}


def gap_days(found: Gaps) -> frozenset[date]:
    return frozenset().union(*found.values())


def late_sources(logs: Sequence[Log], settings: Settings) -> dict[str, date | None]:
    """Return the sources that are silent for over `late_after` days, and the last day of each."""
    if settings.late_after is None:
        return {}
    now = today()
    last: dict[str, date] = {}
    for source, log in _with_sources(logs, settings):
        # A date in the future is from a wrong clock, and would hide the silence until then.
        for day in (day for day in _days(log) if day <= now + _DAY):
            last[source] = max(day, last.get(source, day))
    return {
        source: last.get(source)
        for source in settings.sources or [WHOLE_BASE]
        if settings.retired.get(source, date.max) > now
        and (source not in last or (now - last[source]).days > settings.late_after)
    }


def _with_sources(logs: Iterable[Log], settings: Settings) -> list[tuple[str, Log]]:
    """Pair each log with its source by today's settings. A log with no source is left out."""
    grouping = settings.grouping()
    pairs = (
        (source_by_names(log, grouping) if settings.sources else WHOLE_BASE, log)
        for log in filter(is_current, logs)
    )
    return [(source, log) for source, log in pairs if source is not None]


def _days(log: Log) -> list[date]:
    """Return the days of a log's events. Forgotten lines are left out."""
    parts = [p["days"] for p in log["pieces"]] if size_of(log["forgotten"]) else [log["days"]]
    return [day for part in parts for day in map(date.fromisoformat, part) if day < date.max]
