"""Clauses as SQL. Only field names from our own table enter the text; values are parameters."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

from logpp_filters.dataone.index.tables import HOME
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    Leaf,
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

    def condition(self, clause: Clause, by_kind: bool = False) -> str:
        """Return a condition on `events`.

        SQLite cannot tell how many events a shared row has, so it is told which index pays:
        that of objects for a pid, and with `by_kind` that of kinds if nothing else is tested.
        """
        clause = _flat(clause)
        return self._on_events(clause, by_kind and homes(clause) == {"kind"})

    def _on_events(self, clause: Clause, indexed: bool = False) -> str:
        where = homes(clause)
        if len(where) == 1 and None not in where:
            (key,) = where
            column = key if indexed or _names_objects(clause) else f"+{key}"
            return f"{column} IN (SELECT key FROM {key}s WHERE {self._on_row(clause)})"
        if isinstance(clause, And | Or) and where - {None}:
            # Tests of one shared table become one look-up for each event.
            groups: dict[object, list[Clause]] = defaultdict(list)
            for position, inner in enumerate(clause.clauses):
                groups[min(homes(inner)) if len(homes(inner)) == 1 else position].append(inner)  # type: ignore[type-var]
            parts = [_flat(type(clause)(tuple(group))) for group in groups.values()]
            return _joined(clause, [self._on_events(part) for part in parts])
        if isinstance(clause, Not) and where - {None}:
            return f"NOT {self._on_events(clause.clause)}"
        return self._on_row(clause)

    def _on_row(self, clause: Clause) -> str:
        """A test of a missing value is false and never NULL, so that NOT finds it."""
        match clause:
            case And(clauses) | Or(clauses):
                return _joined(clause, [self._on_row(inner) for inner in clauses])
            case Not(inner):
                return f"NOT {self._on_row(inner)}"
            case Exists(field):
                return f"{field} IS NOT NULL"
        if FIELDS[clause.field] == "strings":
            test = self._test(clause, "value")
            return f"EXISTS (SELECT 1 FROM json_each({clause.field}) WHERE {test})"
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


def _names_objects(clause: Clause | Leaf) -> bool:
    match clause:
        case And(clauses):
            return any(map(_names_objects, clauses))
        case Or(clauses):
            return all(map(_names_objects, clauses))
        case Not(Exists("formatId")):
            return True
    return isinstance(clause, Term) and clause.field in ("pid", "seriesId")


def _flat(clause: Clause) -> Clause:
    """Return the same clause without needless nesting, of which SQLite's parser takes little."""
    if isinstance(clause, Not):
        inner = _flat(clause.clause)
        return inner.clause if isinstance(inner, Not) else Not(inner)
    if not isinstance(clause, And | Or):
        return clause
    parts: list[Clause] = []
    for inner in map(_flat, clause.clauses):
        parts += inner.clauses if isinstance(inner, type(clause)) else [inner]
    if isinstance(clause, Or) and EVERYTHING in parts:
        return EVERYTHING
    return parts[0] if len(parts) == 1 else type(clause)(tuple(parts))


def _joined(clause: And | Or, parts: list[str]) -> str:
    operator, if_empty = (" AND ", "1") if isinstance(clause, And) else (" OR ", "0")
    return f"({operator.join(parts)})" if parts else if_empty
