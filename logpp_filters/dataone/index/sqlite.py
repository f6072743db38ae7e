"""The index in a SQLite file, which can be read while it is written."""

import math
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import orjson

from logpp_filters.dataone.batches import Mark, Marks
from logpp_filters.dataone.index import tables
from logpp_filters.dataone.index.base import Group, Index, Stats, too_slow
from logpp_filters.dataone.index.objects import LatestObjects
from logpp_filters.dataone.index.ranking import candidates
from logpp_filters.dataone.index.row_tallies import RowTallies
from logpp_filters.dataone.index.selecting import Selector, date_span
from logpp_filters.dataone.index.sql import Statement, column, flat, json_text, kilometres
from logpp_filters.dataone.index.tables import DATES, HOME
from logpp_filters.dataone.index.tallies import ColumnTallies
from logpp_filters.dataone.index.writing import Writer
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Facet,
    Order,
    Range,
    Value,
    leaves,
)
from logpp_filters.dataone.records import FIELDS, Fields, Record
from logpp_filters.streams.errors import LogppError

_FEW_MINUTES = 300_000  # For a shorter span, SQLite's index of dates is faster than a scan.
_BUSY_SECONDS = 120
_CACHE_KIB = 128 << 10


class SqliteIndex(Index):
    def __init__(self, name: str, mode: str) -> None:
        self._name = name
        self._writer: Writer | None = None
        self._deadline, self._seconds = math.inf, math.inf
        self._selector: Selector | None = None
        with self._translated():
            self._db = self._connect(mode)
            self._db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
            self._latest = LatestObjects(self._db)
            self._db.create_function("kilometres", 3, kilometres, deterministic=True)

    def close(self) -> None:
        self._db.close()

    def _connect(self, mode: str) -> sqlite3.Connection:
        if mode == "write":
            tables.reserve(self._name)
        if mode != "peek" or os.path.exists(self._name):
            # Not os.open: closing any descriptor of the file would drop other threads' locks.
            os.stat(self._name)
            if not os.path.isfile(self._name):
                raise LogppError(f"{self._name}: not a file")
            uri = f"file://{quote(os.fsencode(os.path.abspath(self._name)))}?mode=rw"
            db = sqlite3.connect(uri, timeout=_BUSY_SECONDS, isolation_level=None, uri=True)
            ready = tables.is_ready(db, self._name)
            if mode == "write":
                _use_write_ahead_log(db)
                # A power cut may lose the last transactions, but then their marks go with them.
                db.execute("PRAGMA synchronous = NORMAL")
                db.execute("PRAGMA wal_autocheckpoint = 20000")
                db.execute("PRAGMA temp_store = MEMORY")  # Each upsert keeps a small journal.
                tables.create(db, self._name)
                self._writer = Writer(db)
                self._writer.store(())  # This builds the segments of a file that was format 1.
            else:
                db.execute("PRAGMA query_only = ON")
            if ready or mode == "write":
                return db
            db.close()
        empty = sqlite3.connect(":memory:", isolation_level=None)
        tables.create(empty, self._name)
        return empty

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if time.monotonic() > self._deadline:
                raise too_slow(self._seconds) from error
            cause = str(error)
            if "readonly" in cause or "unable to open" in cause:
                cause += "; even a query needs permission to write in the index's directory"
            raise LogppError(f"{self._name}: {cause}") from error

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise too_slow(self._seconds)

    def _rows(self, text: str, statement: Statement) -> list[Any]:
        with self._translated():
            return self._db.execute(text, statement.parameters).fetchall()

    @contextmanager
    def _snapshot(self) -> Iterator[Selector]:
        self._check_time()
        with self._translated():
            if self._selector:
                yield self._selector
                return
            self._db.execute("SAVEPOINT reading")
            try:
                self._selector = Selector(self._db, self._check_time)
                yield self._selector
            finally:
                self._selector = None
                if self._db.in_transaction:
                    self._db.execute("RELEASE reading")

    @contextmanager
    def _tallies(
        self, where: Clause, *by: str, of: str = "size"
    ) -> Iterator[ColumnTallies | RowTallies]:
        with self._snapshot() as selector:
            fits = _has_columns(where) and HOME.keys() >= set(by) and (of in HOME or of in DATES)
            yield ColumnTallies(selector) if fits else RowTallies(self._db)

    @contextmanager
    def reading(self, seconds: float) -> Iterator[None]:
        with self._snapshot():
            self._deadline, self._seconds = time.monotonic() + seconds, seconds
            self._db.set_progress_handler(lambda: time.monotonic() > self._deadline, 200_000)
            try:
                yield
            finally:
                self._db.set_progress_handler(None, 0)
                self._deadline = math.inf

    @contextmanager
    def _writing(self) -> Iterator[Writer]:
        if self._writer is None:
            raise LogppError(f"{self._name}: opened for reading only")
        try:
            with self._translated():
                yield self._writer
        except BaseException:
            self._writer = Writer(self._db)  # Rows that it remembers may have been rolled back.
            raise

    def _hold(self, records: list[Record]) -> None:
        with self._writing() as writer:
            writer.hold(records)

    def _store(self, marks: Sequence[Mark]) -> None:
        with self._writing() as writer:
            writer.store(marks)

    def marks(self) -> Marks:
        rows = self._rows("SELECT kind, name, value FROM marks", Statement())
        return {(kind, name): value for kind, name, value in rows}

    def changes(self, where: Clause, after: int, limit: int) -> tuple[list[Record], int]:
        first, last = date_span(flat(where))
        with self._snapshot() as selector:
            if where == EVERYTHING or last - first < _FEW_MINUTES or not _has_columns(where):
                sql, order = Statement(), "position" if where == EVERYTHING else "+position"
                text = (
                    f"SELECT position FROM events WHERE {order} > {sql.bind(after)}"
                    f" AND {sql.condition(where)} ORDER BY {order} LIMIT {sql.bind(limit)}"
                )
                positions = [position for (position,) in self._rows(text, sql)]
            else:
                positions = []
                for stripe, places in selector.select(where, after):
                    positions += stripe["position"][places[: limit - len(positions)]].tolist()
                    if len(positions) == limit:
                        break
            return tables.read(self._db, positions), max(positions, default=after)

    def objects(self, node: str, pids: Sequence[str]) -> dict[str, Fields]:
        with self._snapshot() as selector:
            return self._latest.of(selector, node, pids)

    def containing(self, field: str, texts: Sequence[str]) -> set[str]:
        sql, is_list = Statement(), FIELDS[field] == "strings"
        tests = (f"instr({field}, {sql.bind(json_text(t) if is_list else t)})" for t in texts)
        source = f"SELECT DISTINCT {field} FROM {HOME[field]}s WHERE {' OR '.join(tests) or 0}"
        values = [value for (value,) in self._rows(source, sql)]
        return {one for value in values for one in (orjson.loads(value) if is_list else [value])}

    def documents(
        self, where: Clause, sort: Sequence[Order], start: int, rows: int
    ) -> list[Record]:
        sql = Statement()
        terms = (f"{column(o.field)} {'DESC' if o.descending else 'ASC'} NULLS LAST" for o in sort)
        with self._snapshot() as selector:
            few = candidates(selector, where, sort, start + rows) if _has_columns(where) else None
            if few is None:
                condition = sql.condition(where)
            else:
                listed = sql.bind(orjson.dumps(few).decode())
                condition = f"position IN (SELECT value FROM json_each({listed}))"
            text = (
                f"SELECT position FROM events WHERE {condition}"
                f" ORDER BY {', '.join(terms)} LIMIT {sql.bind(rows)} OFFSET {sql.bind(start)}"
            )
            return tables.read(self._db, [position for (position,) in self._rows(text, sql)])

    def count(self, where: Clause) -> int:
        with self._tallies(where) as tallies:
            return tallies.count(where)

    def _facet(self, where: Clause, facet: Facet) -> list[tuple[Value, int]]:
        with self._tallies(where, facet.field) as tallies:
            return tallies.facet(where, facet)

    def groups(self, where: Clause, fields: Sequence[str], most: int) -> dict[Group, int]:
        with self._tallies(where, *fields) as tallies:
            return tallies.groups(where, fields, most)

    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        within = And((where, Range(field, edges[0], edges[-1], includes_high=False)))
        with self._tallies(where, of=field) as tallies:
            return tallies.histogram(within, field, edges)

    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        with self._tallies(where, field) as tallies:
            yield from tallies.daily(where, field)

    def stats(self, where: Clause, field: str) -> Stats:
        with self._tallies(where, of=field) as tallies:
            return tallies.stats(where, field, None).get(None) or Stats(0, 0, None, None, 0.0, 0.0)

    def stats_by(self, where: Clause, field: str, by: str) -> dict[Value | None, Stats]:
        with self._tallies(where, by, of=field) as tallies:
            return tallies.stats(where, field, by)


def _has_columns(where: Clause) -> bool:
    return all(leaf.field in HOME or leaf.field in DATES for leaf in leaves(where))


def _use_write_ahead_log(db: sqlite3.Connection) -> None:
    """Switch to WAL mode, retrying by hand, as SQLite's busy timeout does not cover this pragma."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
