"""A whole logsolr request, parsed. Whatever is not understood here is refused."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase

from logpp_filters.dataone import times
from logpp_filters.dataone.query import datemath
from logpp_filters.dataone.query.lucene import Reader
from logpp_filters.dataone.query.parameters import Parameters
from logpp_filters.dataone.query.tree import (
    And,
    Clause,
    Facet,
    InvalidRequest,
    Leaf,
    Order,
    field_type,
    quoted,
)
from logpp_filters.dataone.records import FIELDS, Type

MAX_ROWS = 10_000
MAX_START = 1_000_000
MAX_BUCKETS = 100_000
MAX_RANGE_BUCKETS = 10_000
MAX_SUMMARIES = 100

_SINGLE: tuple[Type, ...] = ("string", "date", "long", "boolean")


@dataclass(frozen=True)
class RangeFacet:
    """Counts between each edge and the next."""

    field: str
    edges: tuple[int, ...]
    gap: str | int
    mincount: int


@dataclass(frozen=True)
class Request:
    given: dict[str, list[str]]
    where: Clause
    start: int
    rows: int
    sort: tuple[Order, ...]
    fields: tuple[str, ...]
    format: str | None
    indent: bool
    faceted: bool
    facets: tuple[Facet, ...]
    facet_queries: dict[str, Clause]
    ranges: tuple[RangeFacet, ...]
    stats: dict[str, tuple[str, ...]]  # A field, and those that it is broken down by.
    # Every use of a field, for the access rules. The last two are (parameter, field).
    tests: tuple[Leaf, ...]
    summarised: tuple[tuple[str, str], ...]
    shown: tuple[tuple[str, str], ...]
    notices: tuple[str, ...]


def parse(query: str) -> Request:
    """Read a query string such as `q=event:read&facet.field=nodeId`."""
    params = Parameters(query)
    default_field = params.one("df")
    if default_field is not None:
        field_type(default_field)
    geofilt = {}
    if any("{!geofilt" in text for name in ("q", "fq", "facet.query") for text in params.all(name)):
        geofilt = {name: value for name in ("sfield", "pt", "d") if (value := params.one(name))}
    operator = params.choice("q.op", "AND", "OR") or "AND"
    reader = Reader(times.now(), default_field, operator, geofilt)
    where = And(tuple(map(reader.clause, [params.one("q") or "", *params.all("fq")])))

    facet_fields = _fields(params, "facet.field", *_SINGLE, "strings")
    range_fields = _fields(params, "facet.range", "date", "long")
    stats = {
        field: _fields(params, "stats.facet", "string", "boolean", "long", field=field)
        for field in _fields(params, "stats.field", "string", "date", "long")
    }
    query_texts = dict.fromkeys(params.all("facet.query"))
    summarised = [
        *(("facet.field", field) for field in facet_fields),
        *(("facet.range", field) for field in range_fields),
        *(("stats.field", field) for field in stats),
        *(("stats.facet", field) for by in stats.values() for field in by),
    ]
    if len(summarised) + len(query_texts) > MAX_SUMMARIES:
        raise InvalidRequest(f"the request has more than {MAX_SUMMARIES} facets and statistics")
    facet_queries = {text: reader.clause(text) for text in query_texts}
    facets = tuple(_facet(params, field) for field in facet_fields)
    ranges = tuple(_range_facet(params, reader, field) for field in range_fields)
    faceted = params.flag("facet")
    if faceted is None:
        faceted = bool(facets or ranges or facet_queries)
    if faceted:
        # Clients send these with every faceted request, whatever its kinds of facet.
        params.number("facet.limit", 0, -1, 1 << 31)
        params.number("facet.mincount", 0, 0, 1 << 31)
    sort = tuple(_sort(params.one("sort") or ""))
    patterns = " ".join(params.all("fl")).replace(",", " ").split()

    request = Request(
        given=params.given,
        where=where,
        start=params.number("start", 0, 0, MAX_START),
        rows=params.number("rows", 1000, 0, MAX_ROWS),
        sort=sort,
        fields=_field_list(patterns),
        format=params.choice("wt", "xml", "json", "csv"),
        indent=bool(params.flag("indent")),
        faceted=faceted,
        facets=facets if faceted else (),
        facet_queries=facet_queries if faceted else {},
        ranges=ranges if faceted else (),
        stats={} if params.flag("stats") is False else stats,
        tests=tuple(reader.leaves),
        summarised=tuple(summarised),
        shown=(
            *(("sort", order.field) for order in sort),
            *(("fl", field) for field in patterns if field in FIELDS),
            *([("df", default_field)] if default_field else []),
        ),
        notices=tuple(reader.notices),
    )
    # These ask for what is done anyway, and `_` is how jQuery defeats caches.
    params.choice("json.nl", "flat")
    params.choice("version", "2.2")
    params.choice("defType", "lucene")
    params.all("_")
    params.refuse_the_rest()
    return request


def _fields(
    params: Parameters, name: str, *types: Type, field: str | None = None
) -> tuple[str, ...]:
    fields = tuple(dict.fromkeys(value.strip() for value in params.all(name, field)))
    for each in fields:
        _check(name, each, *types)
    return fields


def _check(parameter: str, field: str, *types: Type) -> None:
    if field.startswith("{!"):
        raise InvalidRequest(f"{parameter}: local parameters are not supported: {quoted(field)}")
    if field_type(field) not in types:
        raise InvalidRequest(f"{parameter} is not supported on {field}")


def _facet(params: Parameters, field: str) -> Facet:
    limit = params.number("facet.limit", 100, -1, 1 << 31, field)
    mincount = params.number("facet.mincount", 0, 0, 1 << 31, field)
    order = params.choice("facet.sort", "count", "index", "true", "false", field=field)
    prefix = params.one("facet.prefix", field) or ""
    if prefix:
        _check("facet.prefix", field, "string", "strings")
    return Facet(
        field,
        limit=None if limit < 0 else limit,
        offset=params.number("facet.offset", 0, 0, MAX_BUCKETS, field),
        # Solr lists no empty buckets for numbers and dates.
        mincount=max(mincount, int(FIELDS[field] in ("long", "date"))),
        by_count=limit > 0 if order is None else order in ("count", "true"),
        prefix=prefix,
        missing=bool(params.flag("facet.missing", field)),
    )


def _range_facet(params: Parameters, reader: Reader, field: str) -> RangeFacet:
    def needed(part: str) -> str:
        if not (text := (params.one(f"facet.range.{part}", field) or "").strip()):
            raise InvalidRequest(f"facet.range={field} needs facet.range.{part}")
        return text

    start, end = (int(reader.value(field, needed(part))) for part in ("start", "end"))
    if end < start:
        raise InvalidRequest("facet.range.end comes before facet.range.start")
    gap: str | int = needed("gap")
    if FIELDS[field] == "long":
        gap = int(reader.value(field, str(gap)))
    elif str(gap)[0].isdigit():
        gap = f"+{gap}"  # An unescaped plus arrives as a space.
    edges = [start]
    while edges[-1] < end:
        edges.append(edges[-1] + gap if isinstance(gap, int) else datemath.shifted(edges[-1], gap))
        if not edges[-2] < edges[-1] < 1 << 63:
            raise InvalidRequest("facet.range.gap must lead forward, and stay within 63 bits")
        if len(edges) > MAX_RANGE_BUCKETS + 1:
            raise InvalidRequest(f"facet.range has more than {MAX_RANGE_BUCKETS:,} buckets")
    if params.flag("facet.range.hardend", field):
        edges[-1] = end
    return RangeFacet(
        field, tuple(edges), gap, params.number("facet.mincount", 0, 0, 1 << 31, field)
    )


def _sort(text: str) -> Iterator[Order]:
    for item in dict.fromkeys(filter(None, map(str.strip, text.split(",")))):
        match = re.fullmatch(r"(\w+)\s+((?i:asc|desc))", item)
        if not match:
            raise InvalidRequest(f"sort: {quoted(item)} is not a field and then asc or desc")
        _check("sort", match[1], *_SINGLE)
        yield Order(match[1], match[2].lower() == "desc")


def _field_list(patterns: list[str]) -> tuple[str, ...]:
    fields: list[str] = []
    for pattern in dict.fromkeys(patterns or ["*"]):
        globbed = re.fullmatch(r"\w*\*\w*", pattern)
        matches = [field for field in FIELDS if fnmatchcase(field, pattern)] if globbed else []
        if not matches:
            _check("fl", pattern, *FIELDS.values())
        fields += matches or [pattern]
    return tuple(dict.fromkeys(fields))
