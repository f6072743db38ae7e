"""Logs that were counted under other formats, and whose rejected lines may be readable now."""

from collections.abc import Iterator, Mapping

from logpp_filters.job.arrivals import Arrival
from logpp_filters.job.settings import Settings
from logpp_filters.job.staging import Staging
from logpp_filters.store import ranges
from logpp_filters.store.logs import by_prints, is_forgotten, listed
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log
from logpp_filters.streams.errors import LogppError

_MANY_REJECTED = 0.01
_MOST_LOST = 0.1


def changed_format(book: Book, settings: Settings) -> list[str]:
    """Note the formats that this run uses, and say what a change of them does not do."""
    if book.get("log_format", []) == list(settings.log_format):
        return []
    book["log_format"] = list(settings.log_format)
    if not (keys := [key for key, log in book["logs"].items() if _has_many_rejected(log)]):
        return []
    return [
        f"warning: log_format has changed, but the rejected lines of {listed(book, keys)} are "
        "read again only by --rebuild of their months"
    ]


def read_for_rebuild(
    book: Book, present: Mapping[str, Arrival], settings: Settings, staging: Staging
) -> Iterator[Reading]:
    """Read the logs that may have lines for the months to rebuild, and enter where those lie."""
    months, files = tuple(settings.rebuild), {}
    for name, entry in book["names"].items() if months else ():
        log, file = book["logs"].get(entry["log"] or ""), present.get(name)
        if not log or not file or file.stamp != entry["stamp"] or entry["empty"]:
            continue
        is_needed = any(day.startswith(months) for day in log["days"])
        if _has_many_rejected(log) or (is_needed and log["rejected"]):
            files[entry["log"]] = file
    known = by_prints(book)
    for reading in staging.read(files.values()).values():
        if isinstance(reading, LogppError) or reading["key"] not in known:
            continue
        log, now = book["logs"][known[reading["key"]]], reading["log"]
        if not has_lost_events(log, reading):
            for day in (day for day in now["days"] if day.startswith(months)):
                log["days"][day] = max(now["days"][day], log["days"].get(day, 0))
                log["places"][day] = ranges.union(
                    [*log["places"].get(day, ()), *now["places"][day]]
                )
            if now["days"] == log["days"]:
                log["rejected"] = now["rejected"]
            yield reading


def has_lost_events(log: Log, reading: Reading) -> bool:
    """Say whether the formats now set no longer read a log, which must not pass for empty."""
    return sum(reading["log"]["days"].values()) < (1 - _MOST_LOST) * sum(log["days"].values())


def _has_many_rejected(log: Log) -> bool:
    return sum(log["rejected"].values()) > _MANY_REJECTED * log["lines"] and not is_forgotten(log)
