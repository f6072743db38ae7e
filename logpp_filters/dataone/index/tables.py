"""The SQLite file's layout, and records to and from its rows.

It is a star. A row of `events` holds little but small keys, each to a row of values that many
events share. A facet then scans a tenth of the bytes, and a wildcard or a distance is worked out
once for each distinct value. Shared rows never change: a changed event points to another.
"""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from hashlib import blake2b
from operator import attrgetter
from typing import Any

import orjson

from logpp_filters.dataone.batches import Batch
from logpp_filters.dataone.index.base import POSITION_BITS
from logpp_filters.dataone.records import FIELDS, PLACE_FIELDS, Record
from logpp_filters.dataone.times import now, stamp, unstamp
from logpp_filters.streams.errors import LogppError

_APPLICATION_ID = int.from_bytes(b"lgpp")
_VERSION = 1
_CACHED_ROWS = 1 << 16

OWN = ("id", "entryId", "dateLogged", "dateAggregated", "dateUpdated")
# Each is a column of `events`, and with an s the table that it points to.
SHARED = {
    "kind": (
        *("nodeId", "event", "versionCompliance", "formatType", "isPublic"),
        *("inFullRobotList", "inPartialRobotList", "isRepeatVisit"),
    ),
    # With nodeId here too, each node's copy of an object can be looked up.
    "object": ("pid", "nodeId", "seriesId", "formatId", "size", "rightsHolder", "readPermission"),
    "client": ("ipAddress",),
    "place": PLACE_FIELDS,
    "agent": ("userAgent",),
    "user": ("subject",),
}
HOME = {field: key for key, fields in reversed(SHARED.items()) for field in fields}

_COLUMNS = [f"{HOME[field]}s.{field}" if field in HOME else f"e.{field}" for field in FIELDS]
_JOINS = " ".join(f"CROSS JOIN {key}s ON {key}s.key = e.{key}" for key in SHARED)
_REPLACED = (*OWN[1:], *SHARED)
_UPSERT = f"""
    INSERT INTO events (position, id, {", ".join(_REPLACED)})
    VALUES (?, ?, {", ".join("?" for _ in _REPLACED)})
    ON CONFLICT (id) DO UPDATE
    SET {", ".join(f"{column} = excluded.{column}" for column in ("position", *_REPLACED))}
    WHERE excluded.dateUpdated >= dateUpdated
    AND ({" OR ".join(f"excluded.{column} IS NOT {column}" for column in _REPLACED)})
"""


def _schema() -> Iterator[str]:
    def columns(fields: Sequence[str]) -> str:
        numbers = ("date", "long", "boolean")
        return ", ".join(f"{f} {'INTEGER' if FIELDS[f] in numbers else 'TEXT'}" for f in fields)

    keys = ", ".join(f"{key} INTEGER NOT NULL REFERENCES {key}s" for key in SHARED)
    yield f"CREATE TABLE events (position INTEGER PRIMARY KEY, {keys}, {columns(OWN[::-1])})"
    yield "CREATE UNIQUE INDEX events_by_id ON events (id)"
    for column in ("dateLogged", "kind"):
        yield f"CREATE INDEX events_by_{column} ON events ({column})"
    # This one answers the access rules, and most questions about objects, without the table.
    yield "CREATE INDEX events_by_object ON events (object, kind)"
    for key, fields in SHARED.items():
        yield f"CREATE TABLE {key}s (key INTEGER PRIMARY KEY, digest UNIQUE, {columns(fields)})"
    yield "CREATE INDEX objects_by_pid ON objects (pid)"
    yield "CREATE TABLE marks (kind TEXT, name TEXT, value TEXT, PRIMARY KEY (kind, name))"
    yield f"PRAGMA application_id = {_APPLICATION_ID}"
    yield f"PRAGMA user_version = {_VERSION}"


def is_ready(db: sqlite3.Connection, name: str) -> bool:
    """Say whether the tables are there. A database of another kind or version is an error."""
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != _APPLICATION_ID:
        raise LogppError(f"{name}: this SQLite database is not an index of events")
    if version > _VERSION:
        raise LogppError(f"{name}: a newer logpp wrote this index; upgrade logpp")
    return bool(tables)


def create(db: sqlite3.Connection, name: str) -> None:
    with db:
        db.execute("BEGIN IMMEDIATE")
        if not is_ready(db, name):
            for statement in _schema():
                db.execute(statement)


def reserve(name: str) -> None:
    """Create a missing file so that strangers cannot read its addresses and subjects."""
    if not os.path.exists(name):
        os.close(os.open(name, os.O_WRONLY | os.O_CREAT, 0o660))


class Writer:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._keys = [self._interner(key) for key in SHARED]

    def store(self, batch: Batch) -> None:
        """Store records and marks in one transaction."""
        try:
            with self._db as db:
                db.execute("BEGIN IMMEDIATE")
                (last,) = db.execute("SELECT coalesce(max(position), 0) FROM events").fetchone()
                first = max(last + 1, now() << POSITION_BITS)
                db.executemany(_UPSERT, self._rows(batch.records, first))
                for mark in batch.marks:
                    row = (mark.kind, mark.name, mark.value)
                    db.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", row)
                    db.execute("DELETE FROM marks WHERE value = ''")
        except BaseException:
            # The rows that the caches remember may have been rolled back.
            self._keys = [self._interner(key) for key in SHARED]
            raise

    def _rows(self, records: list[Record], first: int) -> Iterator[tuple[Any, ...]]:
        """Made a column at a time, which keeps the loops out of Python."""

        def column(*fields: str) -> Iterator[Any]:
            return map(attrgetter(*fields), records)

        shared = zip(self._keys, SHARED.values(), strict=True)
        return zip(
            range(first, first + len(records)),
            column("id"),
            column("entryId"),
            map(unstamp, column("dateLogged")),
            map(_batch_time, column("dateAggregated")),
            map(_batch_time, column("dateUpdated")),
            *(list(map(key, column(*fields))) for key, fields in shared),
            strict=True,
        )

    def _interner(self, key: str) -> Callable[[Any], int]:
        """Return a function from values to the key of their row, which it adds if need be."""
        find = f"SELECT key FROM {key}s WHERE digest = ?"
        add = f"INSERT INTO {key}s VALUES (NULL, ?{', ?' * len(SHARED[key])})"
        execute = self._db.cursor().execute

        @lru_cache(maxsize=_CACHED_ROWS)
        def row_key(given: Any) -> int:
            values = [
                orjson.dumps(value).decode() if type(value) is tuple else value
                for value in (given if type(given) is tuple else [given])
            ]
            digest = blake2b(orjson.dumps(values), digest_size=16).digest()
            found = execute(find, (digest,)).fetchone()
            return int(found[0] if found else execute(add, (digest, *values)).lastrowid or 0)

        return row_key


@lru_cache(maxsize=64)
def _batch_time(text: str | None) -> int | None:
    return None if text is None else unstamp(text)


def read(db: sqlite3.Connection, positions: Sequence[int]) -> list[Record]:
    """Return the records at these positions, in this order."""
    rows = db.execute(
        f"SELECT {', '.join(_COLUMNS)} FROM json_each(?) AS wanted"
        f" CROSS JOIN events AS e ON e.position = wanted.value {_JOINS} ORDER BY wanted.key",
        (orjson.dumps(positions).decode(),),
    )
    return [
        Record(
            **{
                field: _DECODERS[field](value) if field in _DECODERS else value
                for field, value in zip(FIELDS, row, strict=True)
                if value is not None
            }
        )
        for row in rows
    ]


_BY_TYPE: dict[str, Callable[[Any], Any]] = {
    "date": stamp,
    "boolean": bool,
    "strings": orjson.loads,
}
_DECODERS = {field: _BY_TYPE[kind] for field, kind in FIELDS.items() if kind in _BY_TYPE}
