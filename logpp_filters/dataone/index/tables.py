"""The SQLite file's layout, and records from its rows.

It is a star schema. A row of `events` holds mostly small keys, each to a row of values that many
events share. A facet then scans a tenth of the bytes, and a wildcard or a distance is worked out
once for each distinct value. Shared rows never change: a changed event points to another.
"""

import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import orjson

from logpp_filters.dataone.records import FIELDS, PLACE_FIELDS, Record
from logpp_filters.dataone.times import stamp
from logpp_filters.streams.errors import LogppError

_APPLICATION_ID = int.from_bytes(b"lgpp")
_VERSION = 2

DATES = ("dateLogged", "dateAggregated", "dateUpdated")
OWN = ("id", "entryId", *DATES)
# The shared tables and their fields. For example, `events.kind` is a key into the table `kinds`.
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
# The shared table that holds each field.
HOME = {field: key for key, fields in reversed(SHARED.items()) for field in fields}

_COLUMNS = [f"{HOME[field]}s.{field}" if field in HOME else f"e.{field}" for field in FIELDS]
_JOINS = " ".join(f"CROSS JOIN {key}s ON {key}s.key = e.{key}" for key in SHARED)
# These statements upgrade a file of format 1. segments.py says what the tables are for.
_TO_FORMAT_2 = (
    "CREATE TABLE segments (last INTEGER PRIMARY KEY, first, size, earliest, latest)",
    "CREATE TABLE columns (segment, name, base, data, PRIMARY KEY (segment, name))",
    "CREATE TABLE moved (position INTEGER PRIMARY KEY)",
    "DROP INDEX IF EXISTS events_by_kind",
    "DROP INDEX IF EXISTS events_by_object",
    "PRAGMA user_version = 2",
)


def _schema() -> Iterator[str]:
    def columns(fields: Sequence[str]) -> str:
        numbers = ("date", "long", "boolean")
        return ", ".join(f"{f} {'INTEGER' if FIELDS[f] in numbers else 'TEXT'}" for f in fields)

    keys = ", ".join(f"{key} INTEGER NOT NULL REFERENCES {key}s" for key in SHARED)
    yield f"CREATE TABLE events (position INTEGER PRIMARY KEY, {keys}, {columns(OWN[::-1])})"
    yield "CREATE UNIQUE INDEX events_by_id ON events (id)"
    yield "CREATE INDEX events_by_dateLogged ON events (dateLogged)"
    for key, fields in SHARED.items():
        yield f"CREATE TABLE {key}s (key INTEGER PRIMARY KEY, digest UNIQUE, {columns(fields)})"
    yield "CREATE INDEX objects_by_pid ON objects (pid)"
    yield "CREATE TABLE marks (kind TEXT, name TEXT, value TEXT, PRIMARY KEY (kind, name))"
    yield f"PRAGMA application_id = {_APPLICATION_ID}"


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
    """Make the tables, or bring those of format 1 up to date. Their rows stay as they are."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        if not is_ready(db, name):
            for statement in _schema():
                db.execute(statement)
        if db.execute("PRAGMA user_version").fetchone()[0] < _VERSION:
            for statement in _TO_FORMAT_2:
                db.execute(statement)


def reserve(name: str) -> None:
    """Create a missing file that only its owner and group can read, as it will hold addresses."""
    if not os.path.exists(name):
        os.close(os.open(name, os.O_WRONLY | os.O_CREAT, 0o660))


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
