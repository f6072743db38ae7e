"""Watching the sources of logpp.toml: the days that a source has missed, and whether it is late."""

import calendar
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from statistics import median
from typing import TypeAlias

from logpp_filters.store import layout
from logpp_filters.store.files import FORMAT, read_record
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import Log, is_current, source_by_names
from logpp_filters.store.settings import FILE, Settings, read_settings
from logpp_filters.streams.errors import LogppError, UsageError, plural, warn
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


def today() -> date:
    return datetime.now(UTC).date()


def month_named(text: str) -> str:
    """Read a month such as 2025-03, or `last` for the month before the present one."""
    if text.lower() == "last":
        return (today().replace(day=1) - timedelta(days=1)).isoformat()[:7]
    if not re.fullmatch(layout.MONTH, text):
        raise UsageError(f"'{text}' is not a month such as 2025-03, or last")
    return text


# A day with under this fraction of the median day's events is thin. Its log is probably missing,
# and its few events come from the logs of the days around it.
_THIN = 0.1


def days_in(month: str) -> int:
    return calendar.monthrange(int(month[:4]), int(month[5:]))[1]


def empty_and_thin_days(month: str, days: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Return a month's days with no events, and those with very few."""
    every = (f"{month}-{number + 1:02}" for number in range(days_in(month)))
    empty = [day for day in every if day not in days]
    bar = _THIN * median(days.values() or [0])
    return empty, sorted(day for day, events in days.items() if events < bar)


def is_complete(month: str, days: Mapping[str, int], gap_days: Iterable[date]) -> bool:
    """`gap_days` are the days of any month on which a source is missing; see gaps.py."""
    has_gap = any(day.isoformat() in days for day in gap_days)
    return not has_gap and not any(empty_and_thin_days(month, days))


def tell_of_late_sources(book: Book, settings: Settings) -> tuple[list[str], list[str]]:
    """Return the late sources, and a warning for each that the book's `told_late` lacks."""
    if settings.late_after is None:
        return [], []
    # Only the latest days are opened, as most runs are idle.
    oldest = date.fromordinal(max(1, today().toordinal() - settings.late_after)).isoformat()
    recent = book.logs_on(day for day in book.every_day() if day >= oldest)
    late, told = list(late_sources(recent, settings)), book.head.get("told_late", [])
    if set(late) <= set(told):
        return late, []
    return late, [
        f"warning: {silence(source, last)}, and late_after in {FILE} "
        f"allows {plural(settings.late_after, 'day')} of silence"
        for source, last in late_sources(book.every_log(), settings).items()
        if source not in told
    ]


def silence(source: str | None, last_day: date | str | None) -> str:
    return f"{who(source)} has had no events {f'since {last_day}' if last_day else 'yet'}"


def who(source: str | None) -> str:
    return f"the source {source}" if source else "the base"
