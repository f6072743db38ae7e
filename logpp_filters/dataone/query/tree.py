"""A query as values. Access rules and back ends see only these, never a caller's text."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from logpp_filters.dataone.records import FIELDS, Type
from logpp_filters.streams.errors import LogppError

# A date is milliseconds since 1970.
Value: TypeAlias = str | int | bool


class InvalidRequest(LogppError):
    """The query is malformed, unsupported or past a limit."""


class NotAuthorized(LogppError):
    """The query uses a field or a route that this caller may not use."""


@dataclass(frozen=True)
class Term:
    """The field holds one of the values."""

    field: str
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Wildcard:
    """The parts are literal text, `*` or `?`, literal text, and so on in turn."""

    field: str
    parts: tuple[str, ...]


@dataclass(frozen=True)
class Range:
    field: str
    low: Value | None
    high: Value | None
    includes_low: bool = True
    includes_high: bool = True


@dataclass(frozen=True)
class Exists:
    field: str


@dataclass(frozen=True)
class Near:
    field: str
    latitude: float
    longitude: float
    kilometres: float


@dataclass(frozen=True)
class And:
    clauses: tuple["Clause", ...]


@dataclass(frozen=True)
class Or:
    clauses: tuple["Clause", ...]


@dataclass(frozen=True)
class Not:
    clause: "Clause"


Leaf: TypeAlias = Term | Wildcard | Range | Exists | Near
Clause: TypeAlias = Leaf | And | Or | Not

EVERYTHING = And(())


@dataclass(frozen=True)
class Facet:
    """A field's values with their counts: the commonest first, or in order of value."""

    field: str
    limit: int | None = 100
    offset: int = 0
    mincount: int = 1
    by_count: bool = True
    prefix: str = ""
    missing: bool = False


@dataclass(frozen=True)
class Order:
    field: str
    descending: bool = False


def leaves(clause: Clause) -> Iterator[Leaf]:
    match clause:
        case And(clauses) | Or(clauses):
            for inner in clauses:
                yield from leaves(inner)
        case Not(inner):
            yield from leaves(inner)
        case _:
            yield clause


def with_leaves(clause: Clause, changed: Callable[[Leaf], Leaf]) -> Clause:
    """Return the clause with `changed(leaf)` in place of each leaf."""
    match clause:
        case And(clauses) | Or(clauses):
            return type(clause)(tuple(with_leaves(inner, changed) for inner in clauses))
        case Not(inner):
            return Not(with_leaves(inner, changed))
    return changed(clause)


def field_type(name: str) -> Type:
    if name not in FIELDS:
        like = [field for field in FIELDS if field.lower() == name.lower()]
        hint = f"; did you mean {like[0]}?" if like else ""
        raise InvalidRequest(f"undefined field {quoted(name)}{hint}")
    return FIELDS[name]


def quoted(text: str) -> str:
    """Return a caller's text, shortened, to name it in a message."""
    return f"'{text[:80]}...'" if len(text) > 80 else f"'{text}'"
