"""Recording in the book which log each file holds: a known log, or a new log."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.arrivals import grouped, with_name
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.files import fault
from logpp_filters.store.identity.matching import Choice, shared
from logpp_filters.store.identity.versions import nearby_days
from logpp_filters.store.ledger.book import Book, LogFile, numbered, reference
from logpp_filters.store.linesets import loaded, stored
from logpp_filters.store.records import (
    Log,
    every_line,
    is_forgotten,
    months_of,
    name_of,
    unreplaced,
)
from logpp_filters.store.settings import FILE, Orders, Settings
from logpp_filters.store.staging import Readings
from logpp_filters.streams.compression import GARBLED, may_be_garbled
from logpp_filters.streams.errors import LogppError, plural

# Without --force, a rebuild may lose this share of a log's events to a stricter parser.
_MOST_MISREAD = 0.1


class Entered(NamedTuple):
    book: Book  # It has what was read of the known logs.
    new: Sequence[Log]  # These are numbered and named, but not in the book yet.
    known: Sequence[Log]  # The known logs that were read again.
    readings: Mapping[int, Reading]  # By the number of the log whose keys each has.
    refused: Mapping[str, str]  # What to tell of each file that cannot be counted.
    notes: Sequence[str]


def enter(book: Book, readings: Readings, settings: Settings, orders: Orders) -> Entered:
    register = _Register(book, readings, settings, orders)
    for name, reading in sorted(readings.logs.items()):
        register.enter(name, readings.files[name].stamp, reading)
    return register.result()


def with_files(book: Book, logs: Collection[Log], readings: Readings) -> Book:
    """Record that the files that these new logs were read from hold them."""
    files = dict(book.head.files)
    for log in logs:
        for name in log.names:
            files[name] = LogFile(stamp=readings.files[name].stamp, log=reference(log))
    return book.with_head(files=files)


class _Register:
    """Finds logs by their text. Two sources may each have a log of the same text."""

    def __init__(self, book: Book, readings: Readings, settings: Settings, orders: Orders) -> None:
        self._book, self._settings, self._orders = book, settings, orders
        self._last_number, self._files = book.head.last_number, dict(book.head.files)
        self._by_text: defaultdict[str, list[Log]] = defaultdict(list)
        for log in book.logs_on(nearby_days(reading.log for reading in readings.logs.values())):
            self._by_text[log.text].append(log)
        self._known: dict[int, Log] = {}
        self._new: dict[int, Log] = {}
        self._readings: dict[int, Reading] = {}
        self._refused = {name: f"not counted: {cause}" for name, cause in readings.failures.items()}
        self._notes: list[str] = []

    def result(self) -> Entered:
        book = self._book.with_logs(self._known.values())
        book = book.with_head(files=self._files, last_number=self._last_number)
        new, known = list(self._new.values()), list(self._known.values())
        return Entered(book, new, known, self._readings, self._refused, self._notes)

    def enter(self, name: str, stamp: str, reading: Reading) -> None:
        log, grouping = self._find(name, reading.log.text), self._settings.grouping()
        if self._orders.forget and not log:
            return
        is_damaged = reading.damage and not self._book.knows(name, stamp)
        if is_damaged and (refusal := self._refusal(name, reading, log)):
            self._refused[name] = refusal
            return
        if not reading.text_lines:
            self._files[name] = LogFile(stamp=stamp, log=None)
            return
        if not log or log.number in self._new:
            log = log or self._add(name, reading)
            log = self._new[log.number] = with_name(log, name, self._book.generation, grouping)
        else:
            log, before = self._read_again(name, log, reading), self._files.get(name)
            if not before or before["log"] != reference(log):
                log = with_name(log, name, self._book.generation, grouping)
            self._known[log.number] = grouped(log, grouping)
            self._files[name] = LogFile(stamp=stamp, log=reference(log))
        if log.keys["file"]["checksum"] == reading.log.keys["file"]["checksum"]:
            self._readings[log.number] = reading

    def _find(self, name: str | None, text: str) -> Log | None:
        """Return the log with this text that fits the source of `name`. With no name, any fits."""
        source = name and self._settings.grouping().source_of(name)
        # A new log_format may give other days to the log that this file held.
        for log in filter(None, [self._book.log_in(name or ""), *self._by_text[text]]):
            log = self._known.get(log.number) or self._new.get(log.number) or log
            if (
                log.text == text
                and not log.retired
                and (not source or log.source in (source, None))
            ):
                return log
        return None

    def _numbered(self, log: Log) -> Log:
        self._last_number += 1
        self._by_text[log.text].append(log := numbered(log, self._last_number))
        return log

    def _add(self, name: str, reading: Reading) -> Log:
        if (twin := self._find(None, reading.log.text)) and twin.lines:
            self._notes.append(
                f"{name}: warning: it has the same text as {name_of(twin)}, which is of "
                "another source, so both count; withdraw one of the two with logpp forget"
            )
        path = layout.rejected(reading.log.text, name) if reading.rejects else None
        return self._numbered(reading.log._replace(rejects_path=path))

    def _refusal(self, name: str, reading: Reading, known: Log | None) -> str | None:
        """Say why a damaged file is not counted, unless it may be."""
        cause = (reading.damage or "").removeprefix(f"{name}: ")
        if not reading.is_log:
            pattern = os.path.basename(name).replace("\\", "\\\\").replace('"', '\\"')
            return f'not counted: {cause}; if it is no log, put ignore = ["{pattern}"] in {FILE}'
        if known:
            return None if known.salvaged else f"{cause}; its readable lines were counted before"
        if not reading.log.lines:
            return f"not counted: {cause}"
        if may_be_garbled(cause):
            return f"not counted: {cause}; {GARBLED}"
        if not self._orders.salvage:
            return f"not counted: {cause}; --salvage takes its readable part"
        self._notes.append(f"{name}: salvaged {plural(reading.text_lines, 'line')} of {cause}")
        return None

    def _read_again(self, name: str, log: Log, reading: Reading) -> Log:
        """Return the record of a known log that was read again."""
        read, before = reading.log, self._book.log_in(name)
        log = log._replace(salvaged=log.salvaged and read.salvaged)
        if not before or before.number != log.number:
            if log.rewritten and not unreplaced(log):
                if not self._orders.replace:
                    self._notes.append(
                        f"{name}: not counted, as a correction has replaced this text; "
                        f"logpp run --replace {name} BASE goes back to it"
                    )
            elif is_forgotten(log) and not log.names.get(name):
                self._notes.append(
                    f"{name}: not counted, as it is {name_of(log)}, which was forgotten; "
                    "logpp forget --undo takes that back"
                )
        if log.keys["file"]["checksum"] == read.keys["file"]["checksum"]:
            if fault(log.keys["file"]):
                return log._replace(keys={**log.keys, "file": read.keys["file"]})
        elif self._takes_new_events(log, read) or (
            log.legacy is not None and log.days == read.days
        ):
            return self._read_anew(log, read)
        return log

    def _read_anew(self, old: Log, read: Log) -> Log:
        """Replace a log by a new reading of the same text, which now gives other events."""
        every, budget = Choice(read, every_line(read)), self._settings.budget()
        forgotten = shared(every, Choice(old, loaded(old.forgotten)), budget)
        log = self._numbered(
            read._replace(
                names=old.names,
                rejects_path=old.rejects_path,
                salvaged=old.salvaged,
                rewritten=old.rewritten and not unreplaced(old),
                forgotten=stored(every.lines if is_forgotten(old) else forgotten),
                replaced=stored(shared(every, Choice(old, loaded(old.replaced)), budget)),
            )
        )
        for name, file in self._files.items():
            if file["log"] == reference(old):
                self._files[name] = LogFile(stamp=file["stamp"], log=reference(log))
        self._known[old.number] = old._replace(retired=True, rejects_path=None)
        return log

    def _takes_new_events(self, log: Log, read: Log) -> bool:
        """Say whether to count a known log anew, as today's formats read other events from it.

        That happens only when one of the log's months is being rebuilt.
        """
        before, after, rebuild = Counter(log.days), Counter(read.days), set(self._orders.rebuild)
        months = months_of(before + after)
        if not months & rebuild:
            return False
        if is_forgotten(log):
            return True
        name, was_set = name_of(log), self._book.head.log_format is not None
        if was_set and after - before and before - after and months - rebuild:
            raise LogppError(
                f"nothing is changed, as log_format now gives other dates to the lines of {name}; "
                f"add --rebuild {' --rebuild '.join(sorted(months - rebuild))}"
            )
        lost = before.total() - after.total()
        if lost > (0 if was_set else _MOST_MISREAD * before.total()) and not self._orders.force:
            raise LogppError(
                f"nothing is changed, as log_format no longer reads {plural(lost, 'event')} of "
                f"{name}, which had {before.total():,}; list its format there too, or add --force"
            )
        if lost > 0:
            self._notes.append(
                f"{name}: {plural(lost, 'event')} withdrawn, from lines that are no longer read"
            )
        return True
