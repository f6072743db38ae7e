"""Solr's cursorMark: a page starts after the last document of the page before."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from contextlib import suppress

import orjson

from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    InvalidRequest,
    Not,
    Or,
    Order,
    Range,
    Term,
    Value,
)
from logpp_filters.dataone.records import FIELDS, Record
from logpp_filters.dataone.times import millis

_TYPES = {"string": str, "date": str, "long": int, "boolean": bool}
_ALWAYS_THERE = ("id", "dateLogged")


def mark_after(record: Record, sort: Sequence[Order]) -> str:
    keys = [[order.field, order.descending, getattr(record, order.field)] for order in sort]
    return urlsafe_b64encode(orjson.dumps(keys)).decode().rstrip("=")


def after(mark: str, sort: Sequence[Order]) -> Clause:
    """Return the documents that come after a mark. The sort ends with the id."""
    if mark == "*":
        return EVERYTHING
    clause: Clause = Or(())
    for order, value in reversed(list(zip(sort, _values(mark, sort), strict=True))):
        field = order.field
        if value is None:  # A missing value sorts last.
            clause = And((Not(Exists(field)), clause))
            continue
        clause = Or((_beyond(order, value, False), And((Term(field, (value,)), clause))))
        # The extra range selects nothing different, but lets the index skip earlier events.
        is_there = field in _ALWAYS_THERE
        clause = (
            And((clause, _beyond(order, value, True)))
            if is_there
            else Or((clause, Not(Exists(field))))
        )
    return clause


def _beyond(order: Order, value: Value, or_at: bool) -> Clause:
    if isinstance(value, bool):
        return Term(order.field, (not value,)) if value == order.descending else Or(())
    if order.descending:
        return Range(order.field, None, value, includes_high=or_at)
    return Range(order.field, value, None, includes_low=or_at)


def _values(mark: str, sort: Sequence[Order]) -> list[Value | None]:
    with suppress(ValueError, TypeError):
        values = []
        keys = orjson.loads(urlsafe_b64decode(f"{mark}=="))
        for (field, descending, value), order in zip(keys, sort, strict=True):
            kind = FIELDS[order.field]
            if Order(field, descending) != order or type(value) not in (_TYPES[kind], type(None)):
                raise ValueError
            if (type(value) is int and abs(value) >> 63) or (type(value) is str and "\0" in value):
                raise ValueError
            values.append(millis(value) if kind == "date" and value is not None else value)
        return values
    raise InvalidRequest("cursorMark must be *, or a nextCursorMark that came with the same sort")
