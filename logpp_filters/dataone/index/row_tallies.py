"""Counting events in SQL, row by row: the slow way, for queries on ids or facets on exact times."""

import sqlite3
from bisect import bisect_right
from collections.abc import Iterator, Sequence

from logpp_filters.dataone.index.base import Group, Stats
from logpp_filters.dataone.index.sql import Statement, column, glob
from logpp_filters.dataone.query.tree import Clause, Facet, Value
from logpp_filters.dataone.records import FIELDS
from logpp_filters.dataone.times import DAY

_DAY = f"dateLogged - (dateLogged % {DAY} + {DAY}) % {DAY}"
_FIGURES = "count(v0), count(*) - count(v0), min(v0), max(v0), total(v0), total(1.0 * v0 * v0)"


class RowTallies:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db, self._sql = db, Statement()

    def count(self, where: Clause) -> int:
        return int(self._run("count(*)", where, ["1"]).fetchone()[0])

    def facet(self, where: Clause, facet: Facet) -> list[tuple[Value, int]]:
        bind, limit = self._sql.bind, -1 if facet.limit is None else facet.limit
        prefix = f"AND v0 GLOB {bind(glob((facet.prefix, '*')))}" if facet.prefix else ""
        rest = (
            f"WHERE v0 IS NOT NULL {prefix} GROUP BY 1 HAVING count(*) >= {bind(facet.mincount)}"
            f" ORDER BY {'2 DESC, ' * facet.by_count} 1 LIMIT {bind(limit)}"
            f" OFFSET {bind(facet.offset)}"
        )
        rows = self._run("v0, count(*)", where, [facet.field], rest)
        return [(_typed(facet.field, value), count) for value, count in rows]

    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        counts = [0] * (len(edges) + 1)
        for (value,) in self._run("v0", where, [field], "WHERE v0 IS NOT NULL"):
            counts[bisect_right(edges, value)] += 1
        return counts[1:-1]

    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        rest = "WHERE v0 IS NOT NULL GROUP BY 1, 2"
        for value, day, count in self._run("v0, v1, count(*)", where, [field, _DAY], rest):
            yield _typed(field, value), day, count

    def groups(self, where: Clause, fields: Sequence[str], most: int) -> dict[Group, int]:
        names = ", ".join(f"v{number}" for number in range(len(fields)))
        rows = self._run(f"{names}, count(*)", where, fields, f"GROUP BY {names} LIMIT {most + 1}")
        return {tuple(map(_typed, fields, values)): count for *values, count in rows}

    def stats(self, where: Clause, field: str, by: str | None) -> dict[Value | None, Stats]:
        rows = self._run(f"v1, {_FIGURES}", where, [field, by or "NULL"], "GROUP BY 1")
        return {_typed(by or "", value): Stats(*figures) for value, *figures in rows}

    def _run(
        self, what: str, where: Clause, fields: Sequence[str], rest: str = ""
    ) -> sqlite3.Cursor:
        """Select `what` from matching events. `fields` become v0, v1...; only v0 may be a list."""
        names = [f"{column(field)} AS v{number}" for number, field in enumerate(fields)]
        source = f"SELECT {', '.join(names)} FROM events WHERE {self._sql.condition(where)}"
        if FIELDS.get(fields[0]) == "strings":
            others = "".join(f", v{number}" for number in range(1, len(fields)))
            source = f"SELECT value AS v0{others} FROM ({source}) AS e, json_each(e.v0)"
        return self._db.execute(f"SELECT {what} FROM ({source}) {rest}", self._sql.parameters)


def _typed(field: str, value: Value) -> Value:
    return bool(value) if value is not None and FIELDS.get(field) == "boolean" else value
