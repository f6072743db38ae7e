"""The index in a SQLite file, which can be read while it is written."""

import math
import os
import sqlite3
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote

import orjson

from logpp_filters.dataone.batches import Batch, Marks
from logpp_filters.dataone.index import tables
from logpp_filters.dataone.index.base import Index, Stats, too_slow
from logpp_filters.dataone.index.sql import Statement, glob, kilometres
from logpp_filters.dataone.index.tables import HOME
from logpp_filters.dataone.index.tallies import Tallies, other_values
from logpp_filters.dataone.query.tree import EVERYTHING, And, Clause, Facet, Order, Range, Value
from logpp_filters.dataone.records import FIELDS, OBJECT_FIELDS, Fields, Record, fields_of
from logpp_filters.dataone.times import DAY
from logpp_filters.streams.errors import LogppError

_BUSY_SECONDS = 120
_CACHE_KIB = 48 << 10


class SqliteIndex(Index):
    def __init__(self, name: str, mode: str) -> None:
        self._name = name
        self._writer: tables.Writer | None = None
        self._deadline, self._seconds = math.inf, math.inf
        self._tallies = Tallies(self._rows)
        self._is_reading = False
        with self._translated():
            self._db = self._connect(mode)
            self._db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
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
            db = sqlite3.connect(uri, _BUSY_SECONDS, isolation_level=None, uri=True)
            ready = tables.is_ready(db, self._name)
            if mode == "write":
                _use_write_ahead_log(db)
                # A power cut may lose the last transactions, but then their marks go with them.
                db.execute("PRAGMA synchronous = NORMAL")
                db.execute("PRAGMA wal_autocheckpoint = 20000")
                db.execute("PRAGMA temp_store = MEMORY")  # Each upsert keeps a small journal.
                tables.create(db, self._name)
                self._writer = tables.Writer(db)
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
                cause += "; even a reader must be allowed to write beside the index"
            raise LogppError(f"{self._name}: {cause}") from error

    def _rows(self, text: str, statement: Statement) -> list[Any]:
        if time.monotonic() > self._deadline:
            raise too_slow(self._seconds)
        with self._translated():
            return self._db.execute(text, statement.parameters).fetchall()

    @contextmanager
    def _snapshot(self) -> Iterator[None]:
        with self._translated():
            self._db.execute("SAVEPOINT reading")
            try:
                yield
            finally:
                if self._db.in_transaction:
                    self._db.execute("RELEASE reading")

    @contextmanager
    def reading(self, seconds: float) -> Iterator[None]:
        with self._snapshot():
            self._deadline, self._seconds = time.monotonic() + seconds, seconds
            self._tallies.total, self._is_reading = {}, True
            self._db.set_progress_handler(lambda: time.monotonic() > self._deadline, 200_000)
            try:
                yield
            finally:
                self._db.set_progress_handler(None, 0)
                self._deadline, self._is_reading = math.inf, False

    def _store(self, batch: Batch) -> None:
        if self._writer is None:
            raise LogppError(f"{self._name}: opened for reading only")
        with self._translated():
            self._writer.store(batch)

    def marks(self) -> Marks:
        rows = self._rows("SELECT kind, name, value FROM marks", Statement())
        return {(kind, name): value for kind, name, value in rows}

    def changes(self, where: Clause, after: int, limit: int) -> tuple[list[Record], int]:
        sql = Statement()
        # With a narrower index to hand, SQLite must not walk the whole table for its order.
        column = "position" if where == EVERYTHING else "+position"
        text = (
            f"SELECT position FROM events WHERE {column} > {sql.bind(after)}"
            f" AND {sql.condition(where)} ORDER BY {column} LIMIT {sql.bind(limit)}"
        )
        with self._snapshot():
            positions = [position for (position,) in self._rows(text, sql)]
            return tables.read(self._db, positions), max(positions, default=after)

    def objects(self, node: str, pids: Sequence[str]) -> dict[str, Fields]:
        sql = Statement()
        text = f"""
            SELECT max((SELECT max(position) FROM events WHERE object = objects.key)) FROM objects
            WHERE pid IN (SELECT value FROM json_each({sql.bind(orjson.dumps(pids).decode())}))
            AND nodeId = {sql.bind(node)} GROUP BY pid
        """
        with self._snapshot():
            records = tables.read(self._db, [position for (position,) in self._rows(text, sql)])
        return {
            record.pid: fields_of(record, OBJECT_FIELDS) for record in records if record.formatId
        }

    def count(self, where: Clause) -> int:
        if self._is_reading and where in self._tallies.total:
            return self._tallies.total[where]
        sql = Statement()
        text = f"SELECT count(*) FROM events WHERE {sql.condition(where, by_kind=True)}"
        return int(self._rows(text, sql)[0][0])

    def documents(
        self, where: Clause, sort: Sequence[Order], start: int, rows: int
    ) -> list[Record]:
        sql, terms = Statement(), []
        for order in sort:
            column, direction = order.field, "DESC" if order.descending else "ASC"
            if key := HOME.get(column):
                column = f"(SELECT {column} FROM {key}s WHERE key = {key})"
            terms.append(f"{column} {direction} NULLS LAST")
        text = (
            f"SELECT position FROM events WHERE {sql.condition(where)}"
            f" ORDER BY {', '.join(terms)} LIMIT {sql.bind(rows)} OFFSET {sql.bind(start)}"
        )
        with self._snapshot():
            return tables.read(self._db, [position for (position,) in self._rows(text, sql)])

    def buckets(
        self, where: Clause, facet: Facet, visible: Clause = EVERYTHING
    ) -> list[tuple[Value, int]]:
        sql = Statement()
        counted = self._tallies.by_values(sql, where, facet.field)
        prefix = f"AND a GLOB {sql.bind(glob((facet.prefix, '*')))}" if facet.prefix else ""
        limit = -1 if facet.limit is None else facet.limit

        def page(source: str) -> list[tuple[Value, int]]:
            text = (
                f"WITH counted AS (SELECT a, sum(n) AS n FROM ({counted})"
                f" WHERE a IS NOT NULL GROUP BY a) SELECT a, sum(n) FROM ({source})"
                f" WHERE a IS NOT NULL {prefix} GROUP BY a"
                f" HAVING sum(n) >= {sql.bind(facet.mincount)}"
                f" ORDER BY {'2 DESC, ' * facet.by_count} 1"
                f" LIMIT {sql.bind(limit)} OFFSET {sql.bind(facet.offset)}"
            )
            return [(_typed(facet.field, value), n) for value, n in self._rows(text, sql)]

        if facet.mincount > 0:
            return page("SELECT * FROM counted")
        empty = other_values(sql, visible, facet.field, "SELECT a FROM counted")
        return page(f"SELECT * FROM counted UNION ALL {empty}")

    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        if len(edges) < 2:
            return []
        # SQLite counts in equal steps that all the edges fall on: days, for a gap of a month.
        step = min(math.gcd(*(edge - edges[0] for edge in edges[:-1])) or DAY, 1 << 62)
        sql = Statement()
        within = And((where, Range(field, edges[0], edges[-1], includes_high=False)))
        if field in HOME:
            source = self._tallies.by_values(sql, within, field)
        else:
            steps = self._tallies.by_number(sql, within, f"({field} - {edges[0]:d}) / {step:d}")
            source = f"SELECT {edges[0]:d} + k0 * {step:d}, n FROM ({steps})"
        counts = [0] * (len(edges) - 1)
        for value, count in self._rows(source, sql):
            counts[bisect_right(edges, value) - 1] += count
        return counts

    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        sql = Statement()
        values = self._tallies.by_values(sql, where, field, _DAY)
        text = f"SELECT a, b, n FROM ({values}) WHERE a IS NOT NULL"
        with self._translated():
            for value, day, count in self._db.execute(text, sql.parameters):
                yield _typed(field, value), day, count

    def stats(self, where: Clause, field: str) -> Stats:
        sql = Statement()
        values = self._tallies.by_values(sql, where, field)
        return Stats(*self._rows(f"SELECT {_FIGURES} FROM ({values})", sql)[0])

    def stats_by(self, where: Clause, field: str, by: str) -> dict[Value | None, Stats]:
        sql = Statement()
        values = self._tallies.by_values(sql, where, field, by)
        text = f"SELECT b, {_FIGURES} FROM ({values}) GROUP BY b"
        return {
            None if value is None else _typed(by, value): Stats(*figures)
            for value, *figures in self._rows(text, sql)
        }


_DAY = f"dateLogged - (dateLogged % {DAY} + {DAY}) % {DAY}"
_FIGURES = """
    coalesce(sum(n * (a IS NOT NULL)), 0), coalesce(sum(n * (a IS NULL)), 0), min(a), max(a),
    total(1.0 * a * n), total(1.0 * a * a * n)
"""


def _typed(field: str, value: Value) -> Value:
    return bool(value) if FIELDS[field] == "boolean" else value


def _use_write_ahead_log(db: sqlite3.Connection) -> None:
    """SQLite does not wait for its lock here, as it does everywhere else."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            db.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
