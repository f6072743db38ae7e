"""The ledger: ledger.json, and the files under ledger/data that it names.

Replacing ledger.json is the only commit. Files in ledger/data never change. A commit lists the
renames that follow from it, and whoever next opens the ledger for change finishes them.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias, cast

from logpp_filters.store import layout
from logpp_filters.store.files import (
    File,
    fault,
    pieces_of,
    read_record,
    record_bytes,
    write_record,
    written,
)
from logpp_filters.store.records import Book, Month, blank_book
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import remove, sync, sync_files, write_file

Move: TypeAlias = tuple[str | None, str]  # A draft and its final name. No draft removes the file.
_MARKER_TEXT = (
    b"logpp keeps this base. Its ledger/ says what has been counted: never delete that.\n"
)


class Ledger:
    """Reads the base in the working directory."""

    def __init__(self, record: dict[str, Any]) -> None:
        self.generation: int = record.get("generation", 0)
        self.months: dict[str, Month] = record.get("months", {})
        self.moves: list[Move] = record.get("moves", [])
        self.book_file: File | None = record.get("book")
        self._unsynced: list[str] = []
        self._kept = 0

    @cached_property
    def book(self) -> Book:
        if self.book_file is None:
            return blank_book()
        record = None if fault(self.book_file) else read_record(self.book_file["path"])
        if not record:
            raise LogppError(f"{self.book_file['path']}: damaged; restore ledger/ from a backup")
        return cast(Book, record)

    def keep(self, file: File, kind: str) -> File:
        """Give a staged file a place under ledger/data, for the next commit to name."""
        if file["path"].startswith(layout.DATA):
            return file
        path = self._fresh_path(kind)
        link_or_copy(file["path"], path)
        return File(path=path, size=file["size"], checksum=file["checksum"])

    def commit(self, moves: Iterable[Move] = (), book: Book | None = None) -> None:
        """Record the present state, and give these drafts their final names."""
        self.moves = list(moves)
        if book is not None:
            self.book, self.book_file = (
                book,
                written(self._fresh_path("book"), [record_bytes(book)]),
            )
        sync_files([*self._unsynced, *(draft for draft, _ in self.moves if draft)])
        self._sync_directories(layout.DATA)
        self.generation += 1
        self._unsynced, self._kept = [], 0
        self._write()
        self.finish()

    def finish(self) -> None:
        """Do what follows from the last commit, and remove the files that it does not name."""
        if self.moves:
            finish_moves(self.moves)
            self._sync_directories()
            self.moves = []
            self._write()
        used = {file["path"] for file in self.files()}
        for name in layout.entries(layout.DATA):
            if f"{layout.DATA}/{name}" not in used:
                layout.discard(f"{layout.DATA}/{name}")

    def files(self) -> Iterator[File]:
        yield from [self.book_file] if self.book_file else []
        for month in self.months.values():
            yield from month_files(month)
        yield from filter(None, (log["prints"] for log in self.book["logs"].values()))
        for pieces in self.book["pieces"].values():
            yield from filter(None, (piece["frames"] for piece in pieces))

    def _fresh_path(self, kind: str) -> str:
        os.makedirs(layout.DATA, exist_ok=True)
        self._kept += 1
        self._unsynced.append(f"{layout.DATA}/{self.generation + 1}-{self._kept}.{kind}")
        remove(self._unsynced[-1])
        return self._unsynced[-1]

    def _write(self) -> None:
        record = {"generation": self.generation, "moves": self.moves, "book": self.book_file}
        write_record(layout.LEDGER, {**record, "months": dict(sorted(self.months.items()))})

    def _sync_directories(self, *others: str) -> None:
        for directory in {*others, *(os.path.dirname(target) for _, target in self.moves)}:
            with suppress(FileNotFoundError):
                sync(directory)


def month_files(month: Month) -> list[File]:
    shards = month["counts"]["shards"] if month["counts"] else []
    return [part["table"] for part in (*shards, *month["runs"])]


def finish_moves(moves: Iterable[Move]) -> None:
    for draft, target in moves:
        if draft is None:
            remove(target)
        elif os.path.lexists(draft):
            os.replace(draft, target)


def link_or_copy(path: str, new_path: str) -> None:
    try:
        os.link(path, new_path)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:  # Another file system, or one without links.
        written(new_path, pieces_of(path, 0, os.path.getsize(path)))


def read_ledger(adopt: bool = False) -> dict[str, Any]:
    """Return the ledger's record in any format, which is empty for a base that has none yet."""
    record = read_record(layout.LEDGER)
    if record.get("format") == 1 and not {"names", "logs", "months"} <= record.keys():
        raise LogppError(f"{layout.LEDGER}: damaged; restore it from a backup")
    if not record and not adopt and (months := layout.months_on_disk()):
        # LogPPJ's month-all files hold days.
        totals = [layout.aggregated(month, "month-all") for month in months]
        signs = [layout.MARKER, layout.DATA, "ledger/counts"]
        if any(map(os.path.lexists, signs)) or any(map(_is_our_total, totals)):
            raise LogppError(
                f"{layout.LEDGER} is missing, though logpp wrote this base; restore ledger/ from a "
                "backup, or delete processed/ and aggregated/ to count the logs afresh, or run "
                "once with --adopt to keep these months as they are"
            )
    return record


def mark_base() -> None:
    if not os.path.lexists(layout.MARKER):
        write_file(layout.MARKER, [_MARKER_TEXT])


def _is_our_total(path: str) -> bool:
    days = path.replace("-month-all", "-day-all")
    try:
        return len(layout.day_totals(path)) == 1 and layout.day_totals(path) != layout.day_totals(
            days
        )
    except FileNotFoundError:
        return False
