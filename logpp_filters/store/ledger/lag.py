"""Noticing a ledger that is older than its base, as after it was restored from a backup."""

import os
from collections.abc import Collection
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.counts import outputs
from logpp_filters.store.identity.ends import find_keys
from logpp_filters.store.identity.keys import Excerpt, day_number, day_of
from logpp_filters.store.ledger import journal
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.legacy import logppj
from logpp_filters.store.linesets import span
from logpp_filters.store.records import Days, Log, Month, first_of, name_of
from logpp_filters.streams.errors import LogppError, plural

OLDER = f"{layout.LEDGER} is older than this base"


class Lag(NamedTuple):
    """What the base has, and its ledger does not know."""

    serial: int  # The journal's last.
    entries: list[journal.Entry]
    ahead: dict[str, Days]  # The events in the files of the months that have more than they should.

    @property
    def months(self) -> set[str]:
        return {*self.ahead, *(month for entry in self.entries for month in entry["months"])}

    @property
    def forgotten(self) -> dict[str, bool]:
        return {text: is_so for entry in self.entries for text, is_so in entry["forgotten"].items()}


def find_lag(ledger: Ledger) -> Lag | None:
    """The journal tells, and so do the months' files, in case the journal was restored too."""
    serial, ahead = journal.last_serial(), {}
    drafted = {target for _, target in ledger.moves}  # A run was killed just after its commit.
    for name in sorted(layout.months_on_disk()):
        if layout.aggregated(name, "day-all") in drafted:
            continue
        if name not in ledger.months and not logppj.wrote(name):
            ahead[name] = logppj.days_on_disk(name)
        elif name in ledger.months and (days := _days_if_ahead(name, ledger.months[name])):
            ahead[name] = days
    entries = journal.entries_after(ledger.serial) if serial > ledger.serial else []
    return Lag(max(serial, ledger.serial), entries, ahead) if entries or ahead else None


def journal_row(log: Log) -> tuple[str, str, int, int]:
    keys, last = Excerpt(log, span(0, log["lines"])), log["lines"] - 1 - bool(log["open_line"])
    return log["text"], name_of(log), keys.key(0), keys.key(max(0, last))


def refuse_unless_caught_up(lag: Lag, ledger: Ledger, book: Book, waived: Collection[str]) -> None:
    """Make sure that all which was counted since is counted again, but in the `waived` months."""
    months = {month for entry in lag.entries for month in entry["months"]}.difference(waived)
    causes = [f"it lacks {first_of(names)}"] if (names := _missing(lag, book, months)) else []
    for name, days in lag.ahead.items():
        known = ledger.months[name]["days"] if name in ledger.months else {}
        if name not in waived and any(events > known.get(day, 0) for day, events in days.items()):
            months.add(name)
            had, has = sum(days.values()), sum(known.values())
            causes.append(f"{name} has {plural(had, 'event')}, of which the logs give {has:,}")
    if causes:
        raise LogppError(
            f"nothing is changed, as {OLDER}: {'; '.join(causes)}; put the logs back or restore a "
            "later ledger/; failing that, --adopt keeps the months as they are and closes them, "
            f"and --force --rebuild {' --rebuild '.join(sorted(months))} drops what is gone"
        )


def _missing(lag: Lag, book: Book, months: Collection[str]) -> list[str]:
    """A log is there if its first and last line are, as it may have grown or been joined since."""
    done = {text for entry in lag.entries for text in entry["superseded"]}
    done.update(text for text, is_forgotten in lag.forgotten.items() if is_forgotten)
    entries = (entry for entry in lag.entries if not set(entry["months"]).isdisjoint(months))
    rows = [row for entry in entries for row in entry["logs"] if row[0] not in done]
    keys = {key for row in rows for key in row[2:]}
    numbers = set(map(day_of, keys))
    logs = book.logs_on(day for day in book.every_day() if day and day_number(day) in numbers)
    found = find_keys(keys, [Excerpt(log, span(0, log["lines"])) for log in logs])
    return [name for _, name, first, last in rows if not (found[first] and found[last])]


def _days_if_ahead(name: str, month: Month) -> Days | None:
    """A file that was only edited or damaged does not add up to the month's other total."""
    paths = [layout.aggregated(name, kind) for kind in ("day-all", "month-all")]
    if month["adopted"] or not month["counts"] or not all(map(os.path.exists, paths)):
        return None
    if "day-all" in month["aggregated"] and paths[0] not in outputs.faults(month):
        return None
    days, total = map(layout.day_totals, paths)
    is_ahead = any(events > month["days"].get(day, 0) for day, events in days.items())
    return days if is_ahead and sum(days.values()) == sum(total.values()) else None
