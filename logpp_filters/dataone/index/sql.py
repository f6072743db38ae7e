"""Clauses as SQL. Only field names from our own table enter the text; values are parameters."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import orjson

from logpp_filters.dataone.index.tables import HOME
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    Near,
    Not,
    Or,
    Range,
    Term,
    Wildcard,
    leaves,
)
from logpp_filters.dataone.records import FIELDS, coordinates

_EARTH_RADIUS_KILOMETRES = 6371.0087714  # Lucene's


class Statement:
    """The parameters of one SQL statement, and the parts of its text that need them."""

    def __init__(self) -> None:
        self.parameters: dict[str, object] = {}

    def bind(self, value: object) -> str:
        name = f"p{len(self.parameters)}"
        self.parameters[name] = value
        return f":{name}"

    def condition(self, clause: Clause) -> str:
        """Return a condition on `events`."""
        return self._on_events(flat(clause))

    def _on_events(self, clause: Clause) -> str:
        where = homes(clause)
        if len(where) == 1 and None not in where:
            (key,) = where
            return f"{key} IN (SELECT key FROM {key}s WHERE {self.on_row(clause)})"
        if isinstance(clause, And | Or) and where - {None}:
            return _joined(clause, [self._on_events(part) for part in by_homes(clause)])
        if isinstance(clause, Not) and where - {None}:
            return f"NOT {self._on_events(clause.clause)}"
        return self.on_row(clause)

    def on_row(self, clause: Clause) -> str:
        """Return a condition on one table. A missing value tests false, not NULL, so NOT works."""
        match clause:
            case And(clauses) | Or(clauses):
                return _joined(clause, [self.on_row(inner) for inner in clauses])
            case Not(inner):
                return f"NOT {self.on_row(inner)}"
            case Exists(field):
                return f"{field} IS NOT NULL"
        if FIELDS[clause.field] == "strings":
            test = self._test(clause, "value")
            # A text search first saves parsing the JSON of most rows.
            texts = clause.values if isinstance(clause, Term) and len(clause.values) <= 50 else ()
            hints = (f"instr({clause.field}, {self.bind(json_text(str(text)))})" for text in texts)
            found = f"EXISTS (SELECT 1 FROM json_each({clause.field}) WHERE {test})"
            return f"({clause.field} IS NOT NULL AND ({' OR '.join(hints) or 1}) AND {found})"
        return f"({clause.field} IS NOT NULL AND {self._test(clause, clause.field)})"

    def _test(self, leaf: Term | Wildcard | Range | Near, column: str) -> str:
        match leaf:
            case Term(_, values):
                return f"{column} IN ({', '.join(map(self.bind, values))})"
            case Wildcard(_, parts):
                return f"{column} GLOB {self.bind(glob(parts))}"
            case Near(_, latitude, longitude, distance):
                point = f"{self.bind(latitude)}, {self.bind(longitude)}"
                return f"kilometres({column}, {point}) <= {self.bind(distance)}"
            case Range(_, low, high, includes_low, includes_high):
                bounds = (
                    (">=" if includes_low else ">", low),
                    ("<=" if includes_high else "<", high),
                )
                tests = [f"{column} {op} {self.bind(at)}" for op, at in bounds if at is not None]
                return " AND ".join(tests) or "1"


def json_text(text: str) -> str:
    """Return text as it stands within a stored list."""
    return orjson.dumps(text).decode()[1:-1]


def glob(parts: Sequence[str]) -> str:
    return "".join(
        part if position % 2 else re.sub(r"[*?\[]", r"[\g<0>]", part)
        for position, part in enumerate(parts)
    )


def kilometres(location: str | None, latitude: float, longitude: float) -> float | None:
    """Return the great-circle distance, by the haversine formula."""
    if location is None:
        return None
    north, east, other_north, other_east = map(
        math.radians, (*coordinates(location), latitude, longitude)
    )
    haversine = (
        math.sin((north - other_north) / 2) ** 2
        + math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KILOMETRES * math.asin(min(1, math.sqrt(haversine)))


def homes(clause: Clause) -> set[str | None]:
    """Return the shared tables that a clause tests, with None for `events` itself."""
    return {HOME.get(leaf.field) for leaf in leaves(clause)}


def by_homes(clause: And | Or) -> list[Clause]:
    """Return a clause's parts, with all tests of the same shared table joined into one part."""
    groups: dict[object, list[Clause]] = defaultdict(list)
    for position, inner in enumerate(clause.clauses):
        home = homes(inner).pop() if len(homes(inner)) == 1 else None
        groups[home or position].append(inner)
    return [flat(type(clause)(tuple(group))) for group in groups.values()]


def column(field: str) -> str:
    """Return a field's value for a row of `events`."""
    key = HOME.get(field)
    return f"(SELECT {field} FROM {key}s WHERE key = {key})" if key else field


def flat(clause: Clause) -> Clause:
    """Return the same clause without needless nesting, as SQLite's parser limits the depth."""
    if isinstance(clause, Not):
        inner = flat(clause.clause)
        return inner.clause if isinstance(inner, Not) else Not(inner)
    if not isinstance(clause, And | Or):
        return clause
    parts: list[Clause] = []
    for inner in map(flat, clause.clauses):
        parts += inner.clauses if isinstance(inner, type(clause)) else [inner]
    if isinstance(clause, Or) and EVERYTHING in parts:
        return EVERYTHING
    return parts[0] if len(parts) == 1 else type(clause)(tuple(parts))


def _joined(clause: And | Or, parts: list[str]) -> str:
    operator, if_empty = (" AND ", "1") if isinstance(clause, And) else (" OR ", "0")
    return f"({operator.join(parts)})" if parts else if_empty
