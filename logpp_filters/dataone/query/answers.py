"""Answering a request from an index, in the shape of Solr's JSON."""

import math
import time
from dataclasses import replace
from typing import Any, TypeAlias

from logpp_filters.dataone.index.base import Index, Stats
from logpp_filters.dataone.query.access import ADMINISTRATOR, Caller, authorize
from logpp_filters.dataone.query.cursors import mark_after
from logpp_filters.dataone.query.facets import RangeFacet
from logpp_filters.dataone.query.pivots import pivot
from logpp_filters.dataone.query.request import MAX_BUCKETS, Request, parse
from logpp_filters.dataone.query.spellings import in_any_spelling
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    Facet,
    InvalidRequest,
    Not,
    Or,
    Range,
    Value,
)
from logpp_filters.dataone.records import FIELDS, fields_of
from logpp_filters.dataone.times import solr_time

Answer: TypeAlias = dict[str, Any]

TIME_LIMIT = 30.0


def search(
    index: Index, query: str, caller: Caller = ADMINISTRATOR, seconds: float = TIME_LIMIT
) -> Answer:
    """Answer a logsolr query string. Raises InvalidRequest or NotAuthorized."""
    return answer(index, parse(query), caller, seconds)


def answer(index: Index, request: Request, caller: Caller, seconds: float) -> Answer:
    began = time.monotonic()
    with index.reading(seconds):
        grant = authorize(request, caller, index)
        request = grant.request
        asked = in_any_spelling(request.where, index)
        where = And((grant.counted, asked))
        result: Answer = {}
        summaries = _Summaries(index, where, grant.counted)
        if request.faceted:
            result["facet_counts"] = summaries.facet_counts(request)
        if request.stats:
            result["stats"] = {
                "stats_fields": {f: summaries.stats(request, f) for f in request.stats}
            }
        # Count last, as the back end may already know the total from a facet.
        found, records = index.count(where), []
        if grant.shown is not None and request.rows and found > request.start:
            page = And((grant.shown, asked, request.cursor or EVERYTHING))
            records = index.documents(page, request.sort, request.start, request.rows)
    if request.cursor is not None:
        given = request.given["cursorMark"][0]
        result["nextCursorMark"] = mark_after(records[-1], request.sort) if records else given
    documents = [
        {field: _shown(field, value) for field, value in fields_of(record, request.fields).items()}
        for record in records
    ]
    response = {"numFound": found, "start": request.start, "numFoundExact": True, "docs": documents}
    header = {
        "status": 0,
        "QTime": round((time.monotonic() - began) * 1000),
        "params": {name: one[0] if len(one) == 1 else one for name, one in request.given.items()},
    }
    if warnings := [*request.notices, *caller.notices, *grant.notices, *summaries.notices]:
        header["warnings"] = warnings
    return {"responseHeader": header, "response": response, **result}


def _shown(field: str, value: Any) -> Any:
    if FIELDS[field] == "date":
        return value.replace(".000Z", "Z")
    return list(value) if FIELDS[field] == "strings" else value


class _Summaries:
    """The facets and statistics of one answer, which share a budget of buckets."""

    def __init__(self, index: Index, where: Clause, visible: Clause) -> None:
        self._index, self._where, self._visible = index, where, visible
        self._room = MAX_BUCKETS
        self.notices: list[str] = []

    def facet_counts(self, request: Request) -> Answer:
        index, where = self._index, self._where
        pivots = {text: pivot(index, where, by, self._spend) for text, by in request.pivots.items()}
        return {
            "facet_queries": {
                text: index.count(And((where, in_any_spelling(clause, index))))
                for text, clause in request.facet_queries.items()
            },
            "facet_fields": {facet.field: self._field(facet) for facet in request.facets},
            "facet_ranges": {facet.field: self._range(facet) for facet in request.ranges},
            "facet_intervals": {},
            "facet_heatmaps": {},
            **({"facet_pivot": pivots} if pivots else {}),
        }

    def stats(self, request: Request, field: str) -> Answer:
        result = _figures(field, self._index.stats(self._where, field))
        for other in request.stats[field]:
            groups = self._index.stats_by(self._groups(request.stats_pages[other]), field, other)
            result.setdefault("facets", {})[other] = {
                "" if value is None else label(other, value): _figures(field, groups[value])
                for value in sorted(groups, key=lambda value: (value is None, value))
            }
        return result

    def _groups(self, page: Facet) -> Clause:
        """Return the events that a stats.facet covers: all, or one page of too many values."""
        index, where, field = self._index, self._where, page.field
        values = index.buckets(where, Facet(field, self._room + 1, by_count=False))
        if len(values) > self._room and page.limit is not None:
            values = index.buckets(where, replace(page, limit=min(page.limit, self._room + 1)))
            chosen: Clause = Range(field, values[0][0], values[-1][0]) if values else Or(())
            where = And((where, chosen if page.offset else Or((chosen, Not(Exists(field))))))
            self.notices.append(
                f"stats.facet={field} has too many values, so only {len(values):,} are given, "
                f"in order of value; get the next with facet.offset={page.offset + len(values)}"
            )
        self._spend(len(values), field)
        return where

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
                "narrow the query, or take it in pages with facet.limit and facet.offset"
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
