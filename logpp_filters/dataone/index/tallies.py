"""Counting events by their values, in SQLite.

Events are counted by their small keys, and only then are the values looked up. SQLite groups
only by sorting, so where no index gives the order, the keys are counted here by hashing.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import orjson

from logpp_filters.dataone.index.sql import Statement, homes
from logpp_filters.dataone.index.tables import HOME, SHARED
from logpp_filters.dataone.query.tree import Clause
from logpp_filters.dataone.records import FIELDS

# The keys come as one text. Past this many, SQLite's sort takes over, which spills to disk.
MOST_HASHED = 5_000_000
_BYTES_AT_ONCE = 1 << 18
_INDEXED = {"kind": {"kind"}, "object": {"object", "kind"}}


class Tallies:
    """Each method returns a SELECT, whose parameters it adds to `sql`."""

    def __init__(self, rows: Callable[[str, Statement], list[Any]]) -> None:
        self._rows = rows
        # What the last hashing learnt in passing. It holds only within one snapshot.
        self.total: dict[Clause, int] = {}

    def by_values(self, sql: Statement, where: Clause, *fields: str) -> str:
        """Select the fields' values, as `a` and `b`, and their number of events, `n`."""
        keys = list(dict.fromkeys(HOME.get(field, field) for field in fields))
        if len(keys) == 1 and keys[0] in SHARED:
            inner = self.by_number(sql, where, keys[0])
        else:
            inner = _grouped(sql.condition(where), [f"+({key})" for key in keys])
        joins = [
            f"CROSS JOIN {key}s ON {key}s.key = k{number}"
            for number, key in enumerate(keys)
            if key in SHARED
        ]
        columns = []
        for name, field in zip("ab", fields, strict=False):
            column = f"{HOME[field]}s.{field}" if field in HOME else f"k{keys.index(field)}"
            if FIELDS.get(field) == "strings":
                joins.append(f"CROSS JOIN json_each({column}) AS item")
                column = "item.value"
            columns.append(f"{column} AS {name}")
        return f"SELECT {', '.join(columns)}, n FROM ({inner}) {' '.join(joins)}"

    def by_number(self, sql: Statement, where: Clause, key: str) -> str:
        """Select the values of a whole number that is never NULL, as `k0`, and their `n`."""
        # An index gives the groups without a sort, but pays only if no other column is needed.
        if key in _INDEXED and homes(where) <= _INDEXED[key]:
            return _grouped(sql.condition(where, by_kind=key == "kind"), [key])
        own = Statement()
        condition = own.condition(where)
        ((keys, total),) = self._rows(
            "SELECT CAST(group_concat(k) AS BLOB), count(*)"
            f" FROM (SELECT {key} AS k FROM events WHERE {condition} LIMIT {MOST_HASHED})",
            own,
        )
        if total == MOST_HASHED:
            return _grouped(sql.condition(where), [f"+({key})"])
        self.total = {where: total}
        counts = orjson.dumps(_counted(keys or b""), option=orjson.OPT_NON_STR_KEYS).decode()
        return f"SELECT CAST(key AS INTEGER) AS k0, value AS n FROM json_each({sql.bind(counts)})"


def other_values(sql: Statement, where: Clause, field: str, known: str) -> str:
    """Select the values that occur, each with a count of 0. Those in `known` may be left out."""
    key, condition = HOME.get(field), sql.condition(where)
    if key is None:
        return f"SELECT {field}, 0 FROM events WHERE {condition}"
    source = f"{key}s, json_each({field})" if FIELDS[field] == "strings" else f"{key}s"
    column = "value" if FIELDS[field] == "strings" else field
    source += f" WHERE {column} NOT IN ({known})"
    if key in _INDEXED and homes(where) <= _INDEXED[key]:
        occurs = f"EXISTS (SELECT 1 FROM events WHERE {key} = {key}s.key AND {condition})"
    else:
        wanted = f"{key} IN (SELECT key FROM {source}) AND {condition}"
        # The plus puts the scan of events off until some value needs it.
        occurs = f"+{key}s.key IN (SELECT {key} FROM events WHERE {wanted})"
    return f"SELECT {column}, 0 FROM {source} AND {occurs}"


def _grouped(condition: str, keys: Sequence[str]) -> str:
    columns = ", ".join(f"{key} AS k{number}" for number, key in enumerate(keys))
    return (
        f"SELECT {columns}, count(*) AS n FROM events WHERE {condition} GROUP BY {', '.join(keys)}"
    )


def _counted(numbers: bytes) -> Counter[int]:
    counts: Counter[int] = Counter()
    start = 0
    while start < len(numbers):
        end = max(numbers.find(b",", start + _BYTES_AT_ONCE), 0) or len(numbers)
        counts.update(orjson.loads(b"[%s]" % numbers[start:end]))
        start = end + 1
    return counts
