"""Answering a request from an index, in the shape of Solr's JSON."""

import math
import time
from dataclasses import replace
from typing import Any, TypeAlias

from logpp_filters.dataone.index.base import Index, Stats
from logpp_filters.dataone.query.access import ADMINISTRATOR, Caller, authorize
from logpp_filters.dataone.query.request import MAX_BUCKETS, RangeFacet, Request, parse
from logpp_filters.dataone.query.tree import (
    And,
    Clause,
    Exists,
    Facet,
    InvalidRequest,
    Not,
    Order,
    Value,
)
from logpp_filters.dataone.records import FIELDS, Fields, fields_of
from logpp_filters.dataone.times import solr_time

Answer: TypeAlias = dict[str, Any]

TIME_LIMIT = 30.0
# Ties are broken the same way everywhere, so that pages neither overlap nor differ by back end.
_TIE_BREAK = (Order("dateLogged"), Order("id"))


def search(
    index: Index, query: str, caller: Caller = ADMINISTRATOR, seconds: float = TIME_LIMIT
) -> Answer:
    """Answer a logsolr query string. Raises InvalidRequest or NotAuthorized."""
    return answer(index, parse(query), caller, seconds)


def answer(index: Index, request: Request, caller: Caller, seconds: float) -> Answer:
    began = time.monotonic()
    grant = authorize(request, caller)
    where = And((grant.counted, request.where))
    with index.reading(seconds):
        result: Answer = {}
        summaries = _Summaries(index, where, grant.counted)
        if request.faceted:
            result["facet_counts"] = summaries.facet_counts(request)
        if request.stats:
            fields = {field: summaries.stats(field, by) for field, by in request.stats.items()}
            result["stats"] = {"stats_fields": fields}
        # Asked last, as a back end may know it from a facet.
        found, documents = index.count(where), []
        if grant.shown is not None and request.rows and found > request.start:
            documents = _documents(index, And((grant.shown, request.where)), request)
    response = {"numFound": found, "start": request.start, "numFoundExact": True, "docs": documents}
    header = {
        "status": 0,
        "QTime": round((time.monotonic() - began) * 1000),
        "params": {name: one[0] if len(one) == 1 else one for name, one in request.given.items()},
    }
    if warnings := [*request.notices, *grant.notices]:
        header["warnings"] = warnings
    return {"responseHeader": header, "response": response, **result}


def _documents(index: Index, where: Clause, request: Request) -> list[Fields]:
    order: dict[str, Order] = {}
    for key in (*request.sort, *_TIE_BREAK):
        order.setdefault(key.field, key)
    records = index.documents(where, list(order.values()), request.start, request.rows)
    return [
        {field: _shown(field, value) for field, value in fields_of(record, request.fields).items()}
        for record in records
    ]


def _shown(field: str, value: Any) -> Any:
    if FIELDS[field] == "date":
        return value.replace(".000Z", "Z")
    return list(value) if FIELDS[field] == "strings" else value


class _Summaries:
    """The facets and statistics of one answer, which share a budget of buckets."""

    def __init__(self, index: Index, where: Clause, visible: Clause) -> None:
        self._index, self._where, self._visible = index, where, visible
        self._room = MAX_BUCKETS

    def facet_counts(self, request: Request) -> Answer:
        return {
            "facet_queries": {
                text: self._index.count(And((self._where, clause)))
                for text, clause in request.facet_queries.items()
            },
            "facet_fields": {facet.field: self._field(facet) for facet in request.facets},
            "facet_ranges": {facet.field: self._range(facet) for facet in request.ranges},
            "facet_intervals": {},
            "facet_heatmaps": {},
        }

    def stats(self, field: str, by: tuple[str, ...]) -> Answer:
        result = _figures(field, self._index.stats(self._where, field))
        for other in by:
            self._buckets(Facet(other, limit=None, by_count=False))
            groups = self._index.stats_by(self._where, field, other)
            result.setdefault("facets", {})[other] = {
                "" if value is None else label(other, value): _figures(field, groups[value])
                for value in sorted(groups, key=lambda value: (value is None, value))
            }
        return result

    def _field(self, facet: Facet) -> list[str | int | None]:
        flat: list[str | int | None] = []
        for value, count in self._buckets(facet):
            flat += [label(facet.field, value), count]
        if facet.missing:
            flat += [None, self._index.count(And((self._where, Not(Exists(facet.field)))))]
        return flat

    def _buckets(self, facet: Facet) -> list[tuple[Value, int]]:
        if facet.limit is None or facet.limit > self._room:
            facet = replace(facet, limit=self._room + 1)
        # An empty bucket still names a value, so it must come from an event the caller may count.
        buckets = self._index.buckets(self._where, facet, self._visible)
        self._spend(len(buckets), facet.field)
        return buckets

    def _range(self, facet: RangeFacet) -> Answer:
        self._spend(len(facet.edges) - 1, facet.field)
        counts = self._index.histogram(self._where, facet.field, facet.edges)
        flat: list[str | int] = []
        for edge, count in zip(facet.edges, counts, strict=False):
            if count >= facet.mincount:
                flat += [label(facet.field, edge), count]
        start, end = (
            solr_time(edge) if FIELDS[facet.field] == "date" else edge
            for edge in (facet.edges[0], facet.edges[-1])
        )
        return {"counts": flat, "gap": facet.gap, "start": start, "end": end}

    def _spend(self, buckets: int, field: str) -> None:
        self._room -= buckets
        if self._room < 0:
            raise InvalidRequest(
                f"{field} brings the answer to more than {MAX_BUCKETS:,} buckets; "
                "narrow the query, or set facet.limit"
            )


def label(field: str, value: Value) -> str:
    if FIELDS[field] == "date":
        return solr_time(int(value))
    return str(value).lower() if FIELDS[field] == "boolean" else str(value)


def _figures(field: str, stats: Stats) -> Answer:
    figures: Answer = {"min": stats.min, "max": stats.max}
    figures |= {"count": stats.count, "missing": stats.missing}
    if FIELDS[field] == "string":
        return figures
    count, total = stats.count, stats.sum
    spread = (count * stats.squares - total * total) / (count * (count - 1)) if count > 1 else 0
    mean = total / count if count else "NaN"
    figures |= {"sum": total, "sumOfSquares": stats.squares, "mean": mean}
    figures["stddev"] = math.sqrt(max(spread, 0))
    if FIELDS[field] == "date":
        for name in ("min", "max", "mean"):
            figures[name] = solr_time(int(figures[name])) if count else None
    elif count:
        figures["min"], figures["max"] = float(figures["min"]), float(figures["max"])
    return figures
