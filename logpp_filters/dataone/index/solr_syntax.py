"""Clauses in Solr's syntax. Every character of a value that could mean something is escaped."""

import re

from logpp_filters.dataone.query.tree import (
    And,
    Clause,
    Exists,
    Near,
    Not,
    Or,
    Range,
    Term,
    Value,
    Wildcard,
)
from logpp_filters.dataone.records import FIELDS
from logpp_filters.dataone.times import stamp

_NOTHING = "(*:* -*:*)"


def compiled(clause: Clause) -> str:
    """Return a query for the `lucene` parser with the operator OR."""
    match clause:
        case And(clauses):
            return f"({' '.join(f'+{compiled(inner)}' for inner in clauses)})" if clauses else "*:*"
        case Or(clauses):
            return f"({' '.join(map(compiled, clauses))})" if clauses else _NOTHING
        case Not(inner):
            return f"(*:* -{compiled(inner)})"
        case Exists(field) if FIELDS[field] == "location":
            return f"{field}:[-90,-180 TO 90,180]"
        case Exists(field):
            return f"{field}:[* TO *]"
        case Term(field, values):
            literals = [_quoted(field, value) for value in values if value != ""]
            return f"{field}:({' '.join(literals)})" if literals else _NOTHING
        case Wildcard(field, parts):
            # Solr does not read \uXXXX in a pattern.
            pattern = "".join(
                part if position % 2 else re.sub(r"\W", r"\\\g<0>", part)
                for position, part in enumerate(parts)
            )
            return f"{field}:{pattern}"
        case Range(field, low, high, includes_low, includes_high):
            if high == "":
                return _NOTHING
            first, last = (
                "*" if at in (None, "") else _quoted(field, at or 0) for at in (low, high)
            )
            return f"{field}:{'{['[includes_low]}{first} TO {last}{'}]'[includes_high]}"
        case Near(field, latitude, longitude, distance):
            point = f"{latitude:.10f},{longitude:.10f}"
            return f'_query_:"{{!geofilt sfield={field} pt={point} d={distance!r}}}"'


def literal(field: str, value: Value) -> str:
    if FIELDS[field] == "date":
        return stamp(int(value))
    return ("true" if value else "false") if FIELDS[field] == "boolean" else str(value)


def _quoted(field: str, value: Value) -> str:
    # In a range, Solr takes \\" for an escaped quote, so a backslash alone would not do.
    escaped = re.sub(r'["\\${}\0-\x1f]', lambda c: f"\\u{ord(c[0]):04x}", literal(field, value))
    return f'"{escaped}"'
