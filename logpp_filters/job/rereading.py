"""Logs that were counted under other formats, and whose rejected lines may be readable now."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from logpp_filters.job.arrivals import Arrival
from logpp_filters.job.settings import Settings
from logpp_filters.job.staging import Staging
from logpp_filters.store import ranges
from logpp_filters.store.logs import by_prints, is_forgotten, listed
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log
from logpp_filters.streams.errors import LogppError, plural, warn

_MANY_REJECTED = 0.01
_MOST_MISREAD = 0.1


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


class Reread(NamedTuple):
    readings: list[Reading]
    lessened: set[str]  # Months that lose events. The book is right only if they are all rebuilt.


def read_for_rebuild(
    book: Book, present: Mapping[str, Arrival], settings: Settings, staging: Staging
) -> Reread:
    """Read the logs that may have lines for the months to rebuild, and enter where those lie."""
    months, files, reread = tuple(settings.rebuild), {}, Reread([], set())
    for name, entry in book["names"].items() if months else ():
        log, file = book["logs"].get(entry["log"] or ""), present.get(name)
        if not log or not file or file.stamp != entry["stamp"] or entry["empty"]:
            continue
        if _has_many_rejected(log) or any(day.startswith(months) for day in log["days"]):
            files[entry["log"]] = file
    known = by_prints(book)
    for reading in staging.read(files.values()).values():
        if isinstance(reading, LogppError) or reading["key"] not in known:
            continue
        log, now = book["logs"][key := known[reading["key"]]], reading["log"]
        if lessened := _lessened(book, key, now, settings):
            reread.lessened.update(lessened)
            for day in [day for day in log["days"] if day[:7] in lessened]:
                del log["days"][day], log["places"][day]
        for day in (day for day in now["days"] if day.startswith(months)):
            log["days"][day] = max(now["days"][day], log["days"].get(day, 0))
            log["places"][day] = ranges.union([*log["places"].get(day, ()), *now["places"][day]])
        if now["days"] == log["days"]:
            log["rejected"] = now["rejected"]
        reread.readings.append(reading)
    return reread


def has_lost_events(book: Book, log: Log, reading: Reading) -> bool:
    """Say whether the formats now set no longer read a log as it was counted."""
    before, now = Counter(log["days"]), Counter(reading["log"]["days"])
    return (before - now).total() > _tolerated(book, log)


def _tolerated(book: Book, log: Log) -> float:
    """Where no format was ever set, what is lost is lines that an earlier release misread."""
    return 0 if "log_format" in book else _MOST_MISREAD * sum(log["days"].values())


def _lessened(book: Book, key: str, now: Log, settings: Settings) -> set[str]:
    """Return the months to rebuild in which a log's events have moved or gone, if they may."""
    log, rebuild = book["logs"][key], set(settings.rebuild)
    before, after = Counter(log["days"]), Counter(now["days"])
    months = {day[:7] for day in before + after}
    if not before - after or not months & rebuild or is_forgotten(log):
        return set()
    name, is_moved = listed(book, [key]), bool(after - before) and "log_format" in book
    if is_moved and months - rebuild:
        raise LogppError(
            f"nothing is changed, as log_format now gives other dates to the lines of {name}; "
            f"add --rebuild {' --rebuild '.join(sorted(months - rebuild))}"
        )
    lost = sum(before[day] - after[day] for day in before + after if day[:7] in rebuild)
    if lost > _tolerated(book, log) and not settings.force:
        raise LogppError(
            f"nothing is changed, as log_format no longer reads {plural(lost, 'event')} of {name}; "
            "list its format there too, or add --force"
        )
    if lost > 0:
        warn(f"{name}: {plural(lost, 'event')} withdrawn, from lines that are no longer read")
    return months & rebuild if is_moved else {day[:7] for day in before - after} & rebuild


def _has_many_rejected(log: Log) -> bool:
    return sum(log["rejected"].values()) > _MANY_REJECTED * log["lines"] and not is_forgotten(log)
