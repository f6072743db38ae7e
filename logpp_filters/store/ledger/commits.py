"""The ledger: ledger.json, and the files under ledger/data that it names.

Replacing ledger.json is the only commit. Files in ledger/data never change. A commit lists the
steps that must follow it: renames, removals and an entry in the journal. If the run is killed
first, the next command that opens the ledger for writing finishes those steps.
"""

import os
from binascii import b2a_base64
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from logpp_filters.store import layout
from logpp_filters.store.files import File, Move, link_or_copy, read_whole, write_record, written
from logpp_filters.store.ledger import journal
from logpp_filters.store.records import Month, Run
from logpp_filters.streams.output import remove, sync, sync_files

_UNDER_WAY = "ledger/under-way"  # While this exists, there may be files that no commit names.
_MOST_INLINE = 2048  # Bytes. A smaller file is kept in the book, to save a whole block of the disk.


class Ledger:
    """The last commit of the base in the working directory, and the changes for the next commit."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.generation: int = record.get("generation", 0)  # The number of commits.
        self.serial: int = record.get("serial", 0)  # The last journal entry that the ledger knows.
        self.months: dict[str, Month] = record.get("months", {})
        self.book: File | None = record.get("book")
        self.moves: list[Move] = record.get("moves", [])
        self._entry: journal.Entry | None = record.get("entry")
        self._named = self._paths()
        self._unsynced: list[str] = []

    def keep(self, file: File, kind: str) -> File:
        """Give a staged file a place under ledger/data, for the next commit to name."""
        if "inline" in file or file["path"].startswith(layout.DATA):
            return file
        link_or_copy(file["path"], path := self._fresh_path(kind))
        return File(path=path, size=file["size"], checksum=file["checksum"])

    def keep_run(self, run: Run) -> Run:
        return {**run, "table": self.keep(run["table"], "run")}

    def keep_or_inline(self, file: File, kind: str) -> File:
        if "inline" in file or file["size"] > _MOST_INLINE:
            return self.keep(file, kind)
        content = b2a_base64(read_whole(file), newline=False).decode()
        return File(path="", size=file["size"], checksum=file["checksum"], inline=content)

    def store(self, content: bytes, kind: str) -> File:
        return written(self._fresh_path(kind), [content])

    def commit(self, moves: Iterable[Move] = (), entry: journal.Entry | None = None) -> None:
        """Record the present state, and give these drafts their final names."""
        named = self._paths()
        self.moves = [*moves, *((None, path) for path in sorted(self._named - named))]
        sync_files([*self._unsynced, *(draft for draft, _ in self.moves if draft)])
        self._sync_directories(layout.DATA)
        self.generation += 1
        self.serial += bool(entry)
        self._entry, self._named, self._unsynced = entry, named, []
        self._write()
        remove(_UNDER_WAY)
        self.finish()

    def finish(self) -> None:
        """Finish the steps that follow the last commit. Remove the files of an aborted commit."""
        if self.moves or self._entry:
            if self._entry:
                journal.append(self.serial, self._entry)
            finish_moves(self.moves)
            self._sync_directories()
            self.moves, self._entry = [], None
            self._write()
        if os.path.exists(_UNDER_WAY):
            for name in layout.entries(layout.DATA):
                if name.startswith(f"{self.generation + 1}-"):
                    remove(f"{layout.DATA}/{name}")
            layout.discard_drafts("rejected")
            remove(_UNDER_WAY)

    def _paths(self) -> set[str]:
        files = [
            self.book,
            *(file for month in self.months.values() for file in month_files(month)),
        ]
        return {file["path"] for file in files if file}

    def _fresh_path(self, kind: str) -> str:
        if not self._unsynced:
            os.makedirs(layout.DATA, exist_ok=True)
            written(_UNDER_WAY, [])
        path = f"{layout.DATA}/{self.generation + 1}-{len(self._unsynced) + 1}.{kind}"
        self._unsynced.append(path)
        remove(path)
        return path

    def _write(self) -> None:
        record = {"generation": self.generation, "serial": self.serial, "book": self.book}
        follows = {"moves": self.moves, "entry": self._entry}
        write_record(
            layout.LEDGER, record | follows | {"months": dict(sorted(self.months.items()))}
        )

    def _sync_directories(self, *others: str) -> None:
        for directory in {*others, *(os.path.dirname(target) for _, target in self.moves)}:
            with suppress(FileNotFoundError):
                sync(directory)


def month_files(month: Month) -> list[File]:
    shards = month["counts"]["shards"] if month["counts"] else []
    layers = month["counts"].get("layers", []) if month["counts"] else []
    return [part["table"] for part in (*shards, *layers, *month["runs"])]


def finish_moves(moves: Iterable[Move]) -> None:
    for draft, target in moves:
        if draft is None:
            remove(target)
        elif os.path.lexists(draft):
            os.replace(draft, target)
