"""Storing records in the SQLite file."""

import os
import sqlite3
from collections.abc import Iterator
from functools import lru_cache
from hashlib import blake2b
from itertools import compress, repeat
from operator import attrgetter, not_
from typing import Any

import msgspec
import orjson
from xxhash import xxh3_128_intdigest

from logpp_filters.dataone.batches import Batch
from logpp_filters.dataone.index import segments
from logpp_filters.dataone.index.base import POSITION_BITS
from logpp_filters.dataone.index.tables import DATES, SHARED
from logpp_filters.dataone.records import Record, dated_id
from logpp_filters.dataone.times import now, unstamp

_CACHED_ROWS = 1 << 18
_IN_CACHE = 128  # So many records stay in the processor's cache from one column to the next.
_packed = msgspec.msgpack.Encoder().encode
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
        first, rows = max(last + 1, now() << POSITION_BITS), list[tuple[Any, ...]]()
        for start in range(0, len(records), _IN_CACHE):
            rows += self._rows(records[start : start + _IN_CACHE], first + start)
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

        def column(field: str) -> Iterator[Any]:
            return map(attrgetter(field), records)

        return zip(
            range(first, first + len(records)),
            column("id"),
            column("entryId"),
            map(unstamp, column("dateLogged")),
            map(_batch_time, column("dateAggregated")),
            map(_batch_time, column("dateUpdated")),
            *(table.keys(records) for table in self._tables),
            strict=True,
        )


class _Shared:
    """A shared table, and the keys of the rows that were used of late, by their values' hash."""

    def __init__(self, db: sqlite3.Connection, home: str) -> None:
        self._execute, self._values = db.cursor().execute, attrgetter(*SHARED[home])
        self._find = f"SELECT key FROM {home}s WHERE digest = ?"
        self._add = f"INSERT INTO {home}s VALUES (NULL, ?{', ?' * len(SHARED[home])})"
        self._seed = int.from_bytes(os.urandom(8))
        self._recent: dict[int, int] = {}
        self._older: dict[int, int] = {}

    def keys(self, records: list[Record]) -> list[int]:
        """Return the key of each one's row, which is added if need be."""
        if len(self._recent) > _CACHED_ROWS:
            self._recent, self._older = {}, self._recent
        given = list(map(self._values, records))
        hashes = list(map(xxh3_128_intdigest, map(_packed, given), repeat(self._seed)))
        keys = list(map(self._recent.get, hashes, repeat(0)))
        for place in compress(range(len(keys)), map(not_, keys)):
            hashed = hashes[place]
            known = self._recent.get(hashed) or self._older.get(hashed)
            keys[place] = self._recent[hashed] = known or self._stored(given[place])
        return keys

    def _stored(self, given: Any) -> int:
        values = [
            orjson.dumps(value).decode() if type(value) is tuple else value
            for value in (given if type(given) is tuple else [given])
        ]
        digest = blake2b(orjson.dumps(values), digest_size=16).digest()
        found = self._execute(self._find, (digest,)).fetchone()
        return int(
            found[0] if found else self._execute(self._add, (digest, *values)).lastrowid or 0
        )


@lru_cache(maxsize=64)
def _batch_time(text: str | None) -> int | None:
    return None if text is None else unstamp(text)
