"""Storing records in the SQLite file."""

import sqlite3
from collections.abc import Iterator, Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import compress, repeat
from operator import attrgetter, is_
from typing import Any

import orjson

from logpp_filters.dataone.batches import Batch
from logpp_filters.dataone.index import segments
from logpp_filters.dataone.index.base import POSITION_BITS
from logpp_filters.dataone.index.tables import DATES, SHARED
from logpp_filters.dataone.records import Record, dated_id
from logpp_filters.dataone.times import now, unstamp

_CACHED_ROWS = 1 << 18
_COLUMNS = ("position", "id", "entryId", *DATES, *SHARED)
_ID, _LOGGED, _UPDATED = map(_COLUMNS.index, ("id", "dateLogged", "dateUpdated"))
_VALUES = f"INTO events ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_FIND = f"SELECT {', '.join(_COLUMNS)} FROM events WHERE id = ?"


class Writer:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._tables = [_Shared(db, home) for home in SHARED]

    def store(self, batch: Batch) -> None:
        """Store records and marks in one transaction."""
        try:
            with self._db as db:
                db.execute("BEGIN IMMEDIATE")
                segments.tidy(db, self._add(batch.records))
                for mark in batch.marks:
                    row = (mark.kind, mark.name, mark.value)
                    db.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", row)
                    db.execute("DELETE FROM marks WHERE value = ''")
        except BaseException:
            # The rows that the caches remember may have been rolled back.
            self._tables = [_Shared(self._db, home) for home in SHARED]
            raise

    def _add(self, records: list[Record]) -> list[int]:
        """Return the positions that changed events have left."""
        db = self._db
        (last,) = db.execute("SELECT coalesce(max(position), 0) FROM events").fetchone()
        rows = list(self._rows(records, max(last + 1, now() << POSITION_BITS)))
        if db.executemany(f"INSERT OR IGNORE {_VALUES}", rows).rowcount >= len(rows):
            return []
        left = []
        for record, row in zip(records, rows, strict=True):
            old = db.execute(_FIND, (row[_ID],)).fetchone()
            if old[_LOGGED] != row[_LOGGED]:
                row = (*row[:_ID], dated_id(record), *row[_ID + 1 :])
                old = db.execute(_FIND, (row[_ID],)).fetchone()
            if not old or (
                row[_UPDATED] >= old[_UPDATED] and row[1:] != old[1:] and row[0] > old[0]
            ):
                db.execute(f"INSERT OR REPLACE {_VALUES}", row)
                left += [old[0]] if old else []
        return left

    def _rows(self, records: list[Record], first: int) -> Iterator[tuple[Any, ...]]:
        """Made a column at a time, which keeps the loops out of Python."""

        def column(*fields: str) -> list[Any]:
            return list(map(attrgetter(*fields), records))

        return zip(
            range(first, first + len(records)),
            column("id"),
            column("entryId"),
            map(unstamp, column("dateLogged")),
            map(_batch_time, column("dateAggregated")),
            map(_batch_time, column("dateUpdated")),
            *(table.keys(column(*SHARED[table.home])) for table in self._tables),
            strict=True,
        )


class _Shared:
    """A shared table, and the keys of the rows that were used of late, by their digests."""

    def __init__(self, db: sqlite3.Connection, home: str) -> None:
        self._db, self.home = db, home
        self._recent: dict[bytes, int] = {}
        self._older: dict[bytes, int] = {}

    def keys(self, given: list[Any]) -> list[int]:
        """Return the key of each one's row, which is added if need be."""
        if len(self._recent) > _CACHED_ROWS:
            self._recent, self._older = {}, self._recent
        texts = list(map(orjson.dumps, given))
        found = list(map(self._recent.get, texts))
        unknown = dict(compress(zip(texts, given, strict=True), map(is_, found, repeat(None))))
        for text in unknown.keys() & self._older.keys():
            self._recent[text] = self._older[text]
            del unknown[text]
        self._recent.update(zip(unknown, self._stored(list(unknown.values())), strict=True))
        return list(map(self._recent.__getitem__, texts))

    def _stored(self, given: Sequence[Any]) -> Iterator[int]:
        find = f"SELECT key FROM {self.home}s WHERE digest = ?"
        add = f"INSERT INTO {self.home}s VALUES (NULL, ?{', ?' * len(SHARED[self.home])})"
        execute = self._db.cursor().execute
        for one in given:
            values = [
                orjson.dumps(value).decode() if type(value) is tuple else value
                for value in (one if type(one) is tuple else [one])
            ]
            digest = blake2b(orjson.dumps(values), digest_size=16).digest()
            found = execute(find, (digest,)).fetchone()
            yield found[0] if found else execute(add, (digest, *values)).lastrowid or 0


@lru_cache(maxsize=64)
def _batch_time(text: str | None) -> int | None:
    return None if text is None else unstamp(text)
