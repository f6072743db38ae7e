"""The ledger: ledger.json, the files under ledger/data that it names, and the journal.

Replacing ledger.json is the only commit. Files in ledger/data never change. A commit lists the
steps that must follow it: renames, removals and an entry in the journal. If the run is killed
first, the next command that opens the ledger for writing finishes those steps.

The journal has a line for each commit that changed what counts. It lies outside ledger/. So after a
ledger is restored from a backup, the journal still knows what was counted since the backup. A line
is an entry as JSON, a tab and its serial number.
"""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, NotRequired, TypedDict

from logpp_filters.store import layout
from logpp_filters.store.files import (
    FORMAT,
    MOST_INLINE,
    File,
    Move,
    inline,
    link_or_copy,
    read_whole,
    write_record,
    written,
)
from logpp_filters.store.records import Month, Run
from logpp_filters.streams.drafts import remove, sync, sync_files
from logpp_filters.streams.output import write_all, write_file

_UNDER_WAY = "ledger/under-way"  # While this exists, there may be files that no commit names.
_HEADING = b"logpp keeps this base. Its ledger/ says what has been counted: never delete that.\n"
_TAIL = 32  # The bytes at the journal's end that are searched for the last serial number.


class Evidence(TypedDict):
    """A few lines of a log. A later run checks them to see whether it has redone a lost commit."""

    text: str  # The log's hash.
    name: str
    months: list[str]
    lines: list[tuple[int, int]]  # Each line's key, and how many times the months then held it.


class Entry(TypedDict):
    counted: list[Evidence]  # If an Evidence has no lines, its whole log must be in the book.
    withdrawn: list[Evidence]  # By `forget`, `--replace`, masking or a forced rebuild.
    superseded: list[str]  # The hashes of the logs that have a later version now.
    forgotten: dict[str, bool]  # By the log's hash. False stands for `forget --undo`.
    months: list[str]  # The months whose counts changed.
    days: NotRequired[dict[str, int]]  # The new total of each day whose events changed.
    rebuilt: NotRequired[list[str]]  # The months that --rebuild counted afresh.
    # Two sources may each have a log of one hash. These are the sources that `forgotten` is about.
    sources: NotRequired[dict[str, list[str | None]]]


class Ledger(NamedTuple):
    """One commit of the base in the working directory."""

    generation: int = 0  # The number of commits.
    serial: int = 0  # The last entry of the journal that the ledger knows.
    book: File | None = None
    moves: Sequence[Move] = ()  # These and the entry have yet to follow the commit.
    entry: Entry | None = None
    months: Mapping[str, Month] = {}


def ledger_from_json(record: Mapping[str, Any]) -> Ledger:
    fields = {name: record[name] for name in Ledger._fields if name in record}
    months = {name: Month(**month) for name, month in record.get("months", {}).items()}
    return Ledger(**fields)._replace(months=months)


class Commit:
    """The next commit. It collects the new files of ledger/data, and `make` then names them."""

    def __init__(self, last: Ledger) -> None:
        self._last = last
        self._unsynced: list[str] = []

    def keep(self, file: File, kind: str) -> File:
        """Give a staged file a place under ledger/data."""
        if "inline" in file or file["path"].startswith(layout.DATA):
            return file
        link_or_copy(file["path"], path := self._fresh_path(kind))
        return File(path=path, size=file["size"], checksum=file["checksum"])

    def keep_run(self, run: Run) -> Run:
        return {**run, "table": self.keep(run["table"], "run")}

    def keep_or_inline(self, file: File, kind: str) -> File:
        if "inline" in file or file["size"] > MOST_INLINE:
            return self.keep(file, kind)
        return inline(read_whole(file))

    def store(self, content: bytes, kind: str) -> File:
        return written(self._fresh_path(kind), [content])

    def make(self, new: Ledger, moves: Iterable[Move] = (), entry: Entry | None = None) -> Ledger:
        """Record the new months and book, and give these drafts their final names."""
        unused = sorted(_paths(self._last) - _paths(new))
        moves = [*moves, *((None, path) for path in unused)]
        sync_files([*self._unsynced, *(draft for draft, _ in moves if draft)])
        _sync_directories(moves, layout.DATA)
        serial = new.serial + 1 if entry else new.serial
        new = new._replace(generation=new.generation + 1, serial=serial, moves=moves, entry=entry)
        _write(new)
        remove(_UNDER_WAY)
        return finished(new)

    def _fresh_path(self, kind: str) -> str:
        if not self._unsynced:
            os.makedirs(layout.DATA, exist_ok=True)
            written(_UNDER_WAY, [])
        path = f"{layout.DATA}/{self._last.generation + 1}-{len(self._unsynced) + 1}.{kind}"
        self._unsynced.append(path)
        remove(path)
        return path


def finished(ledger: Ledger) -> Ledger:
    """Finish the steps that follow the last commit. Remove the files of an aborted commit."""
    if ledger.moves or ledger.entry:
        if ledger.entry:
            _append_to_journal(ledger.serial, ledger.entry)
        finish_moves(ledger.moves)
        _sync_directories(ledger.moves)
        ledger = ledger._replace(moves=(), entry=None)
        _write(ledger)
    if os.path.exists(_UNDER_WAY):
        for name in layout.entries(layout.DATA):
            if name.startswith(f"{ledger.generation + 1}-"):
                remove(f"{layout.DATA}/{name}")
        layout.discard_drafts(layout.REJECTED)
        remove(_UNDER_WAY)
    return ledger


def table_files(month: Month) -> list[File]:
    shards = month.counts["shards"] if month.counts else []
    layers = month.counts.get("layers", []) if month.counts else []
    return [part["table"] for part in (*shards, *layers, *month.runs)]


def finish_moves(moves: Iterable[Move]) -> None:
    for draft, target in moves:
        if draft is None:
            remove(target)
        elif os.path.lexists(draft):
            os.replace(draft, target)


def _paths(ledger: Ledger) -> set[str]:
    files = [file for month in ledger.months.values() for file in table_files(month)]
    return {file["path"] for file in (ledger.book, *files) if file}


def _write(ledger: Ledger) -> None:
    months = {name: ledger.months[name]._asdict() for name in sorted(ledger.months)}
    write_record(layout.LEDGER, ledger._asdict() | {"months": months})


def _sync_directories(moves: Iterable[Move], *others: str) -> None:
    for directory in {*others, *(os.path.dirname(target) for _, target in moves)}:
        with suppress(FileNotFoundError):
            sync(directory)


def blank_entry() -> Entry:
    return Entry(counted=[], withdrawn=[], superseded=[], forgotten={}, months=[])


def start_journal() -> None:
    write_file(layout.JOURNAL, [_HEADING])


def last_serial(base: str = "") -> int:
    """Return the number of the journal's last entry."""
    try:
        with open(os.path.join(base, layout.JOURNAL), "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
            if last := re.search(rb"\t([0-9]+)\n\Z", file.read()):
                return int(last[1])
            file.seek(0)
            return max(map(int, re.findall(rb"\t([0-9]+)\n", file.read())), default=0)
    except FileNotFoundError:
        return 0


def entries_after(serial: int) -> list[Entry]:
    entries: list[Entry] = []
    with open(layout.JOURNAL, "rb") as file:
        for text, _, number in (line.rpartition(b"\t") for line in file):
            with suppress(ValueError):
                if int(number) > serial:
                    entries.append(json.loads(text))
    return entries


def _append_to_journal(serial: int, entry: Entry) -> None:
    if last_serial() >= serial:
        return
    text = json.dumps({"format": FORMAT, **entry}, separators=(",", ":")).encode()
    descriptor = os.open(layout.JOURNAL, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    try:  # The first newline ends a line that a crash left unfinished.
        write_all(descriptor, b"\n%s\t%d\n" % (text, serial), layout.JOURNAL)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
