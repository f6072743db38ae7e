"""Noticing a ledger that is older than its base, as after it was restored from a backup."""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from logpp_filters.store import layout, month_files
from logpp_filters.store.identity.keys import Excerpt, day_number, day_of
from logpp_filters.store.identity.matching import Choice, find_keys
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Entry, Evidence, Ledger, entries_after, last_serial
from logpp_filters.store.linesets import span
from logpp_filters.store.records import Days, Log, Month, held, name_of
from logpp_filters.streams.errors import DamagedInput

OLDER = f"{layout.LEDGER} is older than this base"


class Lag(NamedTuple):
    """What happened in the base after its ledger was written."""

    serial: int  # The number of the journal's last entry.
    entries: list[Entry]
    ahead: dict[str, Days]  # The events by day that some months had, going by files and journal.

    @property
    def months(self) -> set[str]:
        return {*self.ahead, *(month for entry in self.entries for month in entry["months"])}

    @property
    def superseded(self) -> set[str]:
        return {text for entry in self.entries for text in entry["superseded"]}

    def is_forgotten(self, log: Log) -> bool | None:
        """Return what the last `forget` or `--undo` made of a log, or None if none named it."""
        entries = (entry for entry in reversed(self.entries) if _names(entry, log))
        return next((entry["forgotten"][log.text] for entry in entries), None)

    def was_counted_first(self, log: Log, forgotten: Log) -> bool:
        """Say whether a log was counted before the other log was forgotten."""
        is_counted = False
        for entry in self.entries:
            if is_counted and _names(entry, forgotten):
                return True
            is_counted |= any(
                name in log.names or text == log.text for name, text in _counted(entry)
            )
        return False


def _names(entry: Entry, log: Log) -> bool:
    sources = entry.get("sources", {}).get(log.text, [log.source])
    return log.text in entry["forgotten"] and (log.source in sources or None in sources)


def _counted(entry: Entry) -> list[tuple[str, str]]:
    return [(log["name"], log["text"]) for log in entry["counted"]]


def find_lag(ledger: Ledger) -> Lag | None:
    """Return what the ledger has missed, if anything, according to the journal.

    The months' files are checked too, in case the journal was restored along with the ledger.
    """
    serial, ahead = last_serial(), dict[str, Days]()
    drafted = {target for _, target in ledger.moves}  # A run was killed just after its commit.
    for name in sorted(layout.months_on_disk()):
        if drafted & {layout.aggregated(name, "day-all"), layout.processed(name)}:
            continue
        if name not in ledger.months and not month_files.is_logppjs(name):
            ahead[name] = month_files.days_on_disk(name)
        elif name in ledger.months and (days := _days_if_ahead(name, ledger.months[name])):
            ahead[name] = days
    entries = entries_after(ledger.serial) if serial > ledger.serial else []
    for day, events in (pair for entry in entries for pair in entry.get("days", {}).items()):
        known = ledger.months[day[:7]].days if day[:7] in ledger.months else {}
        ahead[day[:7]] = {**ahead.get(day[:7], known), day: events}
    return Lag(max(serial, ledger.serial), entries, ahead) if entries or ahead else None


def evidence(book: Book, choices: Sequence[Choice]) -> list[Evidence]:
    """Return the first, middle and last line of each choice, with how often the months hold it."""
    samples = []
    for log, lines in choices:
        keys = Excerpt(log, lines & span(0, log.lines - bool(log.open_line)) or lines)
        samples.append({keys.key(line) for line in (0, len(keys) // 2, len(keys) - 1)})
    times = times_held(book, {key for sample in samples for key in sample})
    return [
        Evidence(
            text=log.text,
            name=name_of(log),
            months=sorted({day[:7] for day in log.days}),
            lines=[(key, times[key]) for key in sorted(sample)],
        )
        for (log, _), sample in zip(choices, samples, strict=True)
    ]


def times_held(book: Book, keys: Collection[int]) -> dict[int, int]:
    numbers = set(map(day_of, keys))
    logs = book.logs_on(day for day in book.every_day() if day and day_number(day) in numbers)
    places = find_keys(keys, [Excerpt(log, held(log)) for log in logs if log.pieces])
    return {key: len(places[key]) for key in keys}


def _days_if_ahead(name: str, month: Month) -> Days | None:
    """Return the days in the month's files, if those have more events than the ledger knows."""
    days = {} if month.adopted or month.afresh else _days_if_changed(name, month)
    is_ahead = any(events > month.days.get(day, 0) for day, events in days.items())
    return days if is_ahead else None


def _days_if_changed(name: str, month: Month) -> Days:
    """Read the day-all file, or without that the processed file, if the ledger did not write it.

    day-all must add up to month-all. If it does not, it was merely edited or damaged.
    """
    paths = [layout.aggregated(name, kind) for kind in ("day-all", "month-all")]
    if not all(map(os.path.exists, paths)):
        if month_files.processed_size(name) > month.processed["size"]:
            with suppress(DamagedInput):
                return month_files.days_on_disk(name)
        return {}
    if "day-all" in month.aggregated and paths[0] not in month_files.output_faults(month):
        return {}
    days, total = map(layout.day_totals, paths)
    return days if sum(days.values()) == sum(total.values()) else {}
