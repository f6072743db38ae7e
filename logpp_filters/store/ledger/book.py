"""The book: the part of the ledger that lists the logs.

It has a volume for each day, with the logs that have lines on that day. A run opens only the
volumes of the days that it works on, so its cost does not grow with the age of the base.
"""

import os
from collections.abc import Iterable
from typing import Any, NotRequired, TypeAlias, TypedDict, cast

from xxhash import xxh3_128_digest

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
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.records import Days, Log
from logpp_filters.streams.errors import LogppError

Reference: TypeAlias = str  # A log's home (the day whose volume has it), a space, and its number.


class LogFile(TypedDict):
    """What a file was when it was last read."""

    stamp: str
    log: Reference | None  # None if it was empty.


class Failure(TypedDict):
    stamp: str
    error: str
    months: NotRequired[
        list[str]
    ]  # Those of its readable lines. Without it, any month may lack it.
    is_cut_short: NotRequired[bool]  # More lines may follow the readable ones.


class Archive(TypedDict):
    """What an archive held when it was last read. Each of its logs is a LogFile of its own."""

    stamp: str
    ignore: list[str]  # The `ignore` setting when the archive was read.
    logs: list[str]
    passed_over: dict[str, str]
    salvaged: NotRequired[bool]  # The archive is damaged, and may hold more than was read.


class Head(TypedDict):
    """The part of the book that every run needs. Files that are gone are dropped from it."""

    last_number: int
    volumes: dict[str, File]  # By day. The logs with no events are under "".
    files: dict[str, LogFile]
    failed: dict[str, Failure]
    archives: dict[str, Archive]
    told_empty: list[str]
    told_late: NotRequired[list[str]]  # The late sources that a run has already warned of.
    left_out: Days  # Lines that should count, and that the months lack.
    excess: Days  # Events that the months have, and that could not be taken off.
    # The settings that the last run used:
    suffix_list: str | None
    log_format: list[str] | None  # None if it was never set.
    robots: str  # The checksum of the lists of robots.
    grouping: list[Any]
    legacy: dict[str, Any]  # For legacy/ alone.


def reference(log: Log) -> Reference:
    return f"{log['home']} {log['number']}"


class Book:
    """The list of logs. Callers change its records in place, and nothing is stored until `save`."""

    def __init__(self, ledger: Ledger, base: str = "") -> None:
        self._base = base  # For a reader whose working directory is elsewhere.
        self.generation = ledger.generation + 1  # The number of the next commit.
        self._digests: dict[str | None, bytes] = {}  # Of each volume as it was read, and the head.
        self._volumes: dict[str, set[Reference]] = {}
        self._logs: dict[Reference, Log] = {}
        self._named: set[str] = set()  # The files of those logs, as they were read.
        self.head = cast(Head, self._read(None, ledger.book)) if ledger.book else _blank_head()
        self._digests.setdefault(None, xxh3_128_digest(record_bytes(self.head)))

    def knows(self, name: str, stamp: str) -> bool:
        return name in self.head["files"] and self.head["files"][name]["stamp"] == stamp

    def log_in(self, name: str) -> Log | None:
        """Return the log that a file held when it was last read."""
        file = self.head["files"].get(name)
        return self._log(file["log"]) if file and file["log"] else None

    def logs_on(self, days: Iterable[str]) -> list[Log]:
        references = {own for day in days for own in self._volume(day)}
        return sorted(filter(None, map(self._log, references)), key=lambda log: log["number"])

    def every_day(self, months: Iterable[str] = ("",)) -> set[str]:
        starts = tuple(months)
        return {day for day in (*self.head["volumes"], *self._volumes) if day.startswith(starts)}

    def every_log(self) -> list[Log]:
        return self.logs_on(self.every_day())

    def add(self, log: Log) -> None:
        """List a log under each day of its lines and of its pieces. Give a new log its number."""
        for day in (day for piece in log["pieces"] for day in piece["days"]):
            log["keys"]["pages"].setdefault(day, [])
        if not log["number"]:
            log["number"] = self.head["last_number"] = self.head["last_number"] + 1
            log["home"] = min(log["keys"]["pages"], default="")
        for day in (log["home"], *log["keys"]["pages"]):
            self._volume(day).add(reference(log))
        self._logs[reference(log)] = log

    def save(self, ledger: Ledger) -> list[Move] | None:
        """Give the ledger the book as it is now. Return the removals that must follow the commit,
        or None if nothing has changed."""
        for log in [log for log in self._logs.values() if log.get("retired") and not log["pieces"]]:
            for day in (log["home"], *log["keys"]["pages"]):
                self._volume(day).discard(reference(log))
            del self._logs[reference(log)]
        for log in self._logs.values():
            log["keys"] = {
                **log["keys"],
                "file": ledger.keep_or_inline(log["keys"]["file"], "keys"),
            }
            for piece in log["pieces"]:
                piece["frames"] = piece["frames"] and ledger.keep_or_inline(
                    piece["frames"], "frames"
                )
        unused = self._named.difference(*map(_paths, self._logs.values()))
        volumes = self.head["volumes"]
        for day, references in sorted(self._volumes.items()):
            own = {r for r in references if r.startswith(f"{day} ")}
            content = {
                "logs": [self._logs[r] for r in sorted(own)],
                "others": sorted(references - own),
            }
            file = self._write(day, content, ledger) if references else None
            if day in volumes and (file or not references):
                unused.add(volumes.pop(day)["path"])
            volumes.update({day: file} if file else {})
        if not (file := self._write(None, self.head, ledger)):
            return None
        ledger.book = file
        return [(None, path) for path in sorted(unused)]

    def _log(self, own: Reference) -> Log | None:
        self._volume(own.partition(" ")[0])
        return self._logs.get(own)

    def _volume(self, day: str) -> set[Reference]:
        """Return the logs of a day. A log's record is stored in the volume of its home day, and
        the volumes of its other days only refer to it."""
        if day not in self._volumes:
            file = self.head["volumes"].get(day)
            content = self._read(day, file) if file else {"logs": [], "others": []}
            logs = {reference(log): log for log in content["logs"]}
            self._logs.update(logs)
            self._named.update(*map(_paths, logs.values()))
            self._volumes[day] = {*logs, *content["others"]}
        return self._volumes[day]

    def _read(self, day: str | None, file: File) -> dict[str, Any]:
        file = {**file, "path": os.path.join(self._base, file["path"])}
        try:
            text = unpacked(read_whole(file), file["path"])
        except Damaged as error:
            raise LogppError(f"{file['path']}: damaged; restore ledger/ from a backup") from error
        self._digests[day] = xxh3_128_digest(text)
        content = parsed_record(text, file["path"])
        del content["format"]
        return content

    def _write(self, day: str | None, content: object, ledger: Ledger) -> File | None:
        text = record_bytes(content)
        is_same = xxh3_128_digest(text) == self._digests.get(day)
        return None if is_same else ledger.store(packed(text), "book" if day is None else "volume")


def _paths(log: Log) -> list[str]:
    files = [log["keys"]["file"], *(piece["frames"] for piece in log["pieces"])]
    return list(filter(None, [log["rejects_path"], *(file["path"] for file in files if file)]))


def _blank_head() -> Head:
    return Head(
        last_number=0,
        volumes={},
        files={},
        failed={},
        archives={},
        told_empty=[],
        left_out={},
        excess={},
        suffix_list=None,
        log_format=None,
        robots="",
        grouping=[[], []],
        legacy={},
    )
