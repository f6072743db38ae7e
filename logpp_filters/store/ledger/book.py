"""The book: the part of the ledger that lists the logs.

It has a volume for each day, with the logs that have lines on that day. A run opens only the
volumes of the days that it works on, so its cost does not grow with the age of the base.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NotRequired, TypeAlias, TypedDict

from logpp_filters.store.files import (
    Damaged,
    File,
    Move,
    packed,
    parsed_record,
    read_whole,
    record_bytes,
    unpacked,
)
from logpp_filters.store.ledger.commits import Commit, Ledger
from logpp_filters.store.records import Days, Log, log_from_json, log_to_json
from logpp_filters.streams.errors import LogppError

Reference: TypeAlias = str  # A log's home (the day whose volume has it), a space, and its number.


class LogFile(TypedDict):
    """What a file was when it was last read."""

    stamp: str
    log: Reference | None  # None if it was empty.


class Failure(TypedDict):
    stamp: str
    error: str
    # The months of its readable lines. Without them, any month may lack its lines.
    months: NotRequired[list[str]]
    is_cut_short: NotRequired[bool]  # More lines may follow the readable ones.


class Archive(TypedDict):
    """What an archive held when it was last read. Each of its logs is a LogFile of its own."""

    stamp: str
    ignore: list[str]  # The `ignore` setting when the archive was read.
    logs: list[str]
    passed_over: dict[str, str]
    salvaged: NotRequired[bool]  # The archive is damaged, and may hold more than was read.


class Head(NamedTuple):
    """The part of the book that every run needs. Files that are gone are dropped from it."""

    last_number: int = 0
    volumes: Mapping[str, File] = {}  # By day. The logs with no events are under "".
    files: Mapping[str, LogFile] = {}
    failed: Mapping[str, Failure] = {}
    archives: Mapping[str, Archive] = {}
    told_empty: Sequence[str] = ()
    told_late: Sequence[str] = ()  # The late sources that a run has already warned of.
    left_out: Days = {}  # Lines that should count, and that the months lack.
    excess: Days = {}  # Events that the months have, and that could not be taken off.
    # The settings that the last run used:
    suffix_list: str | None = None
    log_format: Sequence[str] | None = None  # None if it was never set.
    robots: str = ""  # The checksum of the lists of robots.
    grouping: Sequence[Any] = ([], [])
    legacy: Mapping[str, Any] = {}  # For legacy/ alone.


def reference(log: Log) -> Reference:
    return f"{log.home} {log.number}"


class _StoredBook:
    """The book as one commit has it. Each volume is read when it is first needed."""

    def __init__(self, file: File | None, base: str) -> None:
        self._base = base  # For a reader whose working directory is elsewhere.
        self._volumes: dict[str, set[Reference]] = {}
        self.logs: dict[Reference, Log] = {}  # Of the volumes that have been read.
        self.file = file
        self.head = Head(**self._read(file)) if file else Head()

    def volume(self, day: str) -> set[Reference]:
        """Return the logs of a day. A log's record is stored in the volume of its home day, and
        the volumes of its other days only refer to it."""
        if day not in self._volumes:
            file = self.head.volumes.get(day)
            content = self._read(file) if file else {"logs": [], "others": []}
            logs = {reference(log): log for log in map(log_from_json, content["logs"])}
            self.logs.update(logs)
            self._volumes[day] = {*logs, *content["others"]}
        return self._volumes[day]

    def log(self, wanted: Reference) -> Log | None:
        self.volume(wanted.partition(" ")[0])
        return self.logs.get(wanted)

    def _read(self, file: File) -> dict[str, Any]:
        file = {**file, "path": os.path.join(self._base, file["path"])}
        try:
            text = unpacked(read_whole(file), file["path"])
        except Damaged as error:
            raise LogppError(f"{file['path']}: damaged; restore ledger/ from a backup") from error
        content = parsed_record(text, file["path"])
        del content["format"]
        return content


@dataclass(frozen=True)
class Book:
    """The list of logs. A change gives a new book, and nothing is stored until `save`."""

    stored: _StoredBook
    generation: int  # The number of the next commit.
    head: Head
    changed: Mapping[Reference, Log] = field(default_factory=dict)

    def with_head(self, **fields: Any) -> "Book":
        return replace(self, head=self.head._replace(**fields))

    def with_logs(self, logs: Iterable[Log]) -> "Book":
        """Return the book with these logs added, or in place of the logs of their numbers."""
        changed = {**self.changed, **{reference(log): _with_days_of_pieces(log) for log in logs}}
        last = max([self.head.last_number, *(log.number for log in changed.values())])
        return replace(self, changed=changed, head=self.head._replace(last_number=last))

    def knows(self, name: str, stamp: str) -> bool:
        return name in self.head.files and self.head.files[name]["stamp"] == stamp

    def log_in(self, name: str) -> Log | None:
        """Return the log that a file held when it was last read."""
        file = self.head.files.get(name)
        return self._log(file["log"]) if file and file["log"] else None

    def now(self, log: Log) -> Log:
        """Return this book's record of a log that another book gave."""
        return self._log(reference(log)) or log

    def as_stored(self, log: Log) -> Log | None:
        return self.stored.log(reference(log))

    def logs_on(self, days: Iterable[str]) -> list[Log]:
        references = {own for day in set(days) for own in self._volume(day)}
        return sorted(filter(None, map(self._log, references)), key=lambda log: log.number)

    def every_day(self, months: Iterable[str] = ("",)) -> set[str]:
        starts = tuple(months)
        return {
            day for day in (*self.head.volumes, *self._changed_by_day) if day.startswith(starts)
        }

    def every_log(self) -> list[Log]:
        return self.logs_on(self.every_day())

    def save(self, commit: Commit) -> tuple[File | None, list[Move]]:
        """Store what has changed. Return the head's file, and the removals that must follow the
        commit."""
        changed = [log for log in self.changed.values() if log != self.as_stored(log)]
        if not changed and record_bytes(self.head) == record_bytes(self.stored.head):
            return self.stored.file, []
        days = sorted({day for log in changed for day in _days_listing(log)})
        logs = {
            reference(log): _with_kept_files(log, commit)
            for log in self.logs_on(days)
            if log.pieces or not log.retired
        }
        earlier = filter(None, map(self.as_stored, changed))
        unused = {path for log in earlier for path in _paths(log)}
        unused.difference_update(*map(_paths, logs.values()))
        volumes = dict(self.head.volumes)
        for day in days:
            references = sorted(self._volume(day) & logs.keys())
            if day in volumes:
                unused.add(volumes.pop(day)["path"])
            if references:
                content = {
                    "logs": [log_to_json(logs[own]) for own in references if logs[own].home == day],
                    "others": [own for own in references if logs[own].home != day],
                }
                volumes[day] = commit.store(packed(record_bytes(content)), "volume")
        head = self.head._replace(volumes=volumes)._asdict()
        file = commit.store(packed(record_bytes(head)), "book")
        return file, [(None, path) for path in sorted(unused)]

    def _log(self, wanted: Reference) -> Log | None:
        return self.changed.get(wanted) or self.stored.log(wanted)

    def _volume(self, day: str) -> set[Reference]:
        return self.stored.volume(day).union(self._changed_by_day.get(day, ()))

    @cached_property
    def _changed_by_day(self) -> Mapping[str, set[Reference]]:
        by_day = defaultdict(set)
        for own, log in self.changed.items():
            for day in _days_listing(log):
                by_day[day].add(own)
        return by_day


def open_book(ledger: Ledger, base: str = "") -> Book:
    stored = _StoredBook(ledger.book, base)
    return Book(stored, ledger.generation + 1, stored.head)


def numbered(log: Log, number: int) -> Log:
    """Give a new log its place in the book."""
    return log._replace(number=number, home=min(log.keys["pages"], default=""))


def _days_listing(log: Log) -> set[str]:
    return {log.home, *log.keys["pages"]}


def _with_days_of_pieces(log: Log) -> Log:
    """A log is also listed under the days that an earlier reading gave to its lines."""
    pages = log.keys["pages"]
    others = {day for piece in log.pieces for day in piece.days if day not in pages}
    if not others:
        return log
    return log._replace(keys={**log.keys, "pages": pages | {day: [] for day in sorted(others)}})


def _with_kept_files(log: Log, commit: Commit) -> Log:
    pieces = (
        piece._replace(frames=piece.frames and commit.keep_or_inline(piece.frames, "frames"))
        for piece in log.pieces
    )
    file = commit.keep_or_inline(log.keys["file"], "keys")
    return log._replace(keys={**log.keys, "file": file}, pieces=tuple(pieces))


def _paths(log: Log) -> list[str]:
    files = [log.keys["file"], *(piece.frames for piece in log.pieces)]
    return list(filter(None, [log.rejects_path, *(file["path"] for file in files if file)]))
