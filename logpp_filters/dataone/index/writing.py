"""Storing records in the SQLite file."""

import sqlite3
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Any

from logpp_filters.dataone.batches import Mark
from logpp_filters.dataone.index import segments
from logpp_filters.dataone.index.base import POSITION_BITS
from logpp_filters.dataone.index.sharing import SharedTable
from logpp_filters.dataone.index.tables import DATES, SHARED
from logpp_filters.dataone.records import Record, with_time
from logpp_filters.dataone.times import now, stamp, unstamp

_IN_CACHE = 128  # So many records stay in the processor's cache from one column to the next.
_ROWS_AT_ONCE = 64
_COLUMNS = ("position", "id", "entryId", *DATES, *SHARED)
_ID, _LOGGED, _UPDATED = map(_COLUMNS.index, ("id", "dateLogged", "dateUpdated"))
_INTO, _ROW = f"INTO events ({', '.join(_COLUMNS)}) VALUES", f"({', '.join('?' * len(_COLUMNS))})"
_FIND = f"SELECT {', '.join(_COLUMNS)} FROM events WHERE id = ?"


@lru_cache(maxsize=64)
def _batch_time(text: str | None) -> int | None:
    return None if text is None else unstamp(text)


_OWN: dict[str, Callable[[Any], object] | None] = {
    "id": None,
    "entryId": None,
    "dateLogged": unstamp,
    "dateAggregated": _batch_time,
    "dateUpdated": _batch_time,
}


class Writer:
    """Collects records as columns of small values, and stores many in one transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._tables = [SharedTable(self._db, home) for home in SHARED]
        self._own: dict[str, list[Any]] = {field: [] for field in _OWN}

    def hold(self, records: list[Record]) -> None:
        """Keep records for the next store(). Working by column keeps the loops out of Python."""
        for start in range(0, len(records), _IN_CACHE):
            some = records[start : start + _IN_CACHE]
            for field, convert in _OWN.items():
                values = map(attrgetter(field), some)
                self._own[field] += map(convert, values) if convert else values
            for table in self._tables:
                table.hold(some)

    def store(self, marks: Sequence[Mark]) -> None:
        """Store what is held, and the marks, in one transaction."""
        with self._db as db:
            db.execute("BEGIN IMMEDIATE")
            segments.tidy(db, self._add(self._rows()))
            for mark in marks:
                row = (mark.kind, mark.name, mark.value)
                db.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", row)
                db.execute("DELETE FROM marks WHERE value = ''")

    def _rows(self) -> list[tuple[Any, ...]]:
        own, self._own = self._own, {field: [] for field in _OWN}
        (last,) = self._db.execute("SELECT coalesce(max(position), 0) FROM events").fetchone()
        first = max(last + 1, now() << POSITION_BITS)
        keys = [table.keys() for table in self._tables]
        return list(zip(range(first, first + len(own["id"])), *own.values(), *keys, strict=True))

    def _add(self, rows: list[tuple[Any, ...]]) -> list[int]:
        """Insert the rows, and return the old positions of the events that they replace."""
        db, left = self._db, list[int]()
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            insert = f"INSERT OR IGNORE {_INTO} {', '.join([_ROW] * len(some))}"
            if db.execute(insert, list(chain.from_iterable(some))).rowcount < len(some):
                left += filter(None, map(self._replace, some))
        return left

    def _replace(self, row: tuple[Any, ...]) -> int | None:
        """Store a row whose id may be taken. Return the position that it frees."""
        old = self._db.execute(_FIND, (row[_ID],)).fetchone()
        if old[_LOGGED] != row[_LOGGED]:
            row = (*row[:_ID], with_time(row[_ID], stamp(row[_LOGGED])), *row[_ID + 1 :])
            old = self._db.execute(_FIND, (row[_ID],)).fetchone()
        if old and (row[_UPDATED] < old[_UPDATED] or row[1:] == old[1:] or row[0] <= old[0]):
            return None
        self._db.execute(f"INSERT OR REPLACE {_INTO} {_ROW}", row)
        return old[0] if old else None
