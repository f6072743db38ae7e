"""What follows from the records of logs: which lines count, and what to call each log."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

from logpp_filters.store import ranges
from logpp_filters.store.ranges import Ranges, Span, Spans
from logpp_filters.store.records import Book, Days, Log, Piece
from logpp_filters.streams.errors import plural


def is_forgotten(log: Log) -> bool:
    return ranges.size(log["withheld"]) >= log["lines"] > 0


def counted_spans(log: Log) -> list[Span]:
    return ranges.at_lines(log["spans"], ranges.minus([[0, log["lines"]]], log["withheld"]))


def counted_ids(logs: Iterable[Log]) -> list[list[int]]:
    return ranges.ids_of([span for log in logs for span in counted_spans(log)])


def month_lines(log: Log) -> dict[str, list[list[int]]]:
    """Return the lines among which each month's events lie."""
    months: defaultdict[str, list[Sequence[int]]] = defaultdict(list)
    for day, lines in log["places"].items():
        months[day[:7]] += list(lines)
    return {month: ranges.union(lines) for month, lines in months.items()}


def spans_by_month(logs: Mapping[str, Log]) -> defaultdict[str, dict[str, list[Span]]]:
    """Return, for each month, the lines that it should have counted from each log."""
    months: defaultdict[str, dict[str, list[Span]]] = defaultdict(dict)
    for key, log in logs.items():
        counted = counted_spans(log)
        for month, lines in month_lines(log).items():
            if spans := ranges.at_lines(counted, lines):
                months[month][key] = spans
    return months


def held_ids(pieces: Iterable[Piece]) -> list[list[int]]:
    return ranges.ids_of([span for piece in pieces for span in piece["spans"]])


def total_days(parts: Iterable[Days]) -> Days:
    days: Counter[str] = Counter()
    for part in parts:
        days.update(part)
    return dict(sorted(days.items()))


def month_events(log: Log, month: str) -> int:
    return sum(events for day, events in log["days"].items() if day.startswith(month))


def by_prints(book: Book) -> dict[str, str]:
    """Return the key of each log, by that of a reading of it. Those of format 1 differ."""
    return {log["prints"]["checksum"]: key for key, log in book["logs"].items() if log["prints"]}


def labels(book: Book) -> dict[str, str]:
    """Name each log as people see it. One whose name another has taken gets `@` and its key."""
    shown = {key: f"{log['names'][-1]}@{key[:8]}" for key, log in book["logs"].items()}
    for key, log in book["logs"].items():
        for name in log["names"]:
            if name in book["names"] and book["names"][name]["log"] == key:
                shown[key] = name
    return shown


def listed(book: Book, keys: Collection[str]) -> str:
    first = min(map(labels(book).__getitem__, keys))
    return f"{first} and {plural(len(keys) - 1, 'other log')}" if len(keys) > 1 else first


def counted_names(book: Book) -> list[str]:
    return [name for name, entry in book["names"].items() if entry["log"]]


def contributors(logs: Mapping[str, Spans], within: Ranges | None = None) -> list[str]:
    """Return the logs that have lines, among these ids, that no larger one of them has."""
    found: list[str] = []
    seen: Ranges = []
    ids = {key: ranges.ids_of(spans) for key, spans in logs.items()}
    for key in sorted(ids, key=lambda key: -ranges.size(ids[key])):
        own = ids[key] if within is None else ranges.common(ids[key], within)
        if ranges.minus(own, seen):
            found.append(key)
            seen = ranges.union([*seen, *own])
    return found


def left_out(book: Book, month: str) -> int:
    """Return how many events the logs have for a month that it has not counted.

    Logs that share only a part of their lines make this too high.
    """
    logs = {key: log for key, log in book["logs"].items() if month_events(log, month)}
    needed = spans_by_month(logs)[month]
    wanted = ranges.ids_of([span for spans in needed.values() for span in spans])
    missing = ranges.minus(wanted, held_ids(book["pieces"].get(month, [])))
    if not missing:
        return 0
    return sum(month_events(logs[key], month) for key in contributors(needed, missing))
