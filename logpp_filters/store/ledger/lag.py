"""Noticing a ledger that is older than its base, as after it was restored from a backup."""

import os
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.counts import outputs
from logpp_filters.store.events import processed
from logpp_filters.store.identity.ends import find_keys
from logpp_filters.store.identity.keys import Excerpt, day_number, day_of
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.ledger import journal
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.legacy import logppj
from logpp_filters.store.linesets import span
from logpp_filters.store.records import Days, Month, first_of, held, name_of
from logpp_filters.streams.errors import DamagedInput, LogppError, plural

OLDER = f"{layout.LEDGER} is older than this base"


class Lag(NamedTuple):
    """What happened in the base after its ledger was written."""

    serial: int  # The number of the journal's last entry.
    entries: list[journal.Entry]
    ahead: dict[str, Days]  # The events by day that some months had, going by files and journal.

    @property
    def months(self) -> set[str]:
        return {*self.ahead, *(month for entry in self.entries for month in entry["months"])}

    @property
    def forgotten(self) -> dict[str, bool]:
        return {text: is_so for entry in self.entries for text, is_so in entry["forgotten"].items()}


def find_lag(ledger: Ledger) -> Lag | None:
    """Return what the ledger has missed, if anything, according to the journal.

    The months' files are checked too, in case the journal was restored along with the ledger.
    """
    serial, ahead = journal.last_serial(), {}
    drafted = {target for _, target in ledger.moves}  # A run was killed just after its commit.
    for name in sorted(layout.months_on_disk()):
        if drafted & {layout.aggregated(name, "day-all"), layout.processed(name)}:
            continue
        if name not in ledger.months and not logppj.wrote(name):
            ahead[name] = logppj.days_on_disk(name)
        elif name in ledger.months and (days := _days_if_ahead(name, ledger.months[name])):
            ahead[name] = days
    entries = journal.entries_after(ledger.serial) if serial > ledger.serial else []
    for day, events in (pair for entry in entries for pair in entry.get("days", {}).items()):
        known = ledger.months[day[:7]]["days"] if day[:7] in ledger.months else {}
        ahead.setdefault(day[:7], dict(known))[day] = events
    return Lag(max(serial, ledger.serial), entries, ahead) if entries or ahead else None


def evidence(book: Book, choices: Sequence[Choice]) -> list[journal.Evidence]:
    """Return the first, middle and last line of each choice, with how often the months hold it."""
    samples = []
    for log, lines in choices:
        keys = Excerpt(log, lines & span(0, log["lines"] - bool(log["open_line"])) or lines)
        samples.append({keys.key(line) for line in (0, len(keys) // 2, len(keys) - 1)})
    times = _times_held(book, {key for sample in samples for key in sample})
    return [
        journal.Evidence(
            text=log["text"],
            name=name_of(log),
            months=sorted({day[:7] for day in log["days"]}),
            lines=[(key, times[key]) for key in sorted(sample)],
        )
        for (log, _), sample in zip(choices, samples, strict=True)
    ]


def refuse_unless_caught_up(lag: Lag, ledger: Ledger, book: Book, waived: Collection[str]) -> None:
    """Fail unless this run has redone all that the ledger missed. `waived` months are exempt."""
    causes, months = [], set[str]()
    for cause, logs in zip(
        ("it does not count", "it still counts lines that were withdrawn from"),
        _not_redone(lag, book, Book(ledger)),
        strict=True,
    ):
        if logs := [log for log in logs if not set(log["months"]) <= set(waived)]:
            causes.append(f"{cause} {first_of(list({log['name'] for log in logs}))}")
            months.update(month for log in logs for month in log["months"])
    for name, days in lag.ahead.items():
        known = ledger.months[name]["days"] if name in ledger.months else {}
        if name not in waived and any(events > known.get(day, 0) for day, events in days.items()):
            months.add(name)
            had, has = sum(days.values()), sum(known.values())
            causes.append(f"{name} has {plural(had, 'event')}, but the logs give {has:,}")
    if causes:
        raise LogppError(
            f"nothing is changed, as {OLDER}: {'; '.join(causes)}; put the logs back as they were, "
            "or restore a newer ledger/; if you cannot, --adopt keeps these months as they are and "
            f"adds no more lines to them, or --force --rebuild {' --rebuild '.join(sorted(months))}"
            " counts them again from the logs that are there"
        )


def _not_redone(
    lag: Lag, book: Book, restored: Book
) -> tuple[list[journal.Evidence], list[journal.Evidence]]:
    """Return the logs that this run has yet to count, and those that it has yet to withdraw.

    Single lines are compared, not whole logs, as a file may have grown or been joined since.
    """
    done = {text for entry in lag.entries for text in entry["superseded"]}
    done.update(text for text, is_forgotten in lag.forgotten.items() if is_forgotten)
    counted = [log for entry in lag.entries for log in entry["counted"] if log["text"] not in done]
    withdrawn = [log for entry in lag.entries for log in entry["withdrawn"]]
    every = (log for entry in lag.entries for log in (*entry["withdrawn"], *entry["counted"]))
    then = {key: times for log in every for key, times in log["lines"]}  # The latest entry wins.
    now = _times_held(book, then)
    # A migrated log gets another hash when it is read again, so both books are asked.
    texts = {log["text"] for own in (book, restored) for log in own.every_log()}

    def is_lacking(log: journal.Evidence) -> bool:
        keys = [key for key, _ in log["lines"]]
        return any(then[key] and not now[key] for key in keys) if keys else log["text"] not in texts

    return (
        list(filter(is_lacking, counted)),
        [log for log in withdrawn if any(now[key] > then[key] for key, _ in log["lines"])],
    )


def _times_held(book: Book, keys: Collection[int]) -> dict[int, int]:
    numbers = set(map(day_of, keys))
    logs = book.logs_on(day for day in book.every_day() if day and day_number(day) in numbers)
    places = find_keys(keys, [Excerpt(log, held(log)) for log in logs if log["pieces"]])
    return {key: len(places[key]) for key in keys}


def _days_if_ahead(name: str, month: Month) -> Days | None:
    """Return the days in the month's files, if those have more events than the ledger knows."""
    days = {} if month["adopted"] or month["afresh"] else _days_if_changed(name, month)
    is_ahead = any(events > month["days"].get(day, 0) for day, events in days.items())
    return days if is_ahead else None


def _days_if_changed(name: str, month: Month) -> Days:
    """Read the day-all file, or without that the processed file, if the ledger did not write it.

    day-all must add up to month-all. If it does not, it was merely edited or damaged.
    """
    paths = [layout.aggregated(name, kind) for kind in ("day-all", "month-all")]
    if not all(map(os.path.exists, paths)):
        if processed.size_on_disk(name) > month["processed"]["size"]:
            with suppress(DamagedInput):
                return logppj.days_on_disk(name)
        return {}
    if "day-all" in month["aggregated"] and paths[0] not in outputs.faults(month):
        return {}
    days, total = map(layout.day_totals, paths)
    return days if sum(days.values()) == sum(total.values()) else {}
