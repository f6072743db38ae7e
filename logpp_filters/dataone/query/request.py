"""A whole logsolr request, parsed. A feature of Solr that is not understood here is refused."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from logpp_filters.dataone import times
from logpp_filters.dataone.query import cursors
from logpp_filters.dataone.query.facets import (
    SINGLE,
    RangeFacet,
    check_field,
    read_facet,
    read_fields,
    read_page,
    read_pivot,
    read_range,
)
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
    leaves,
    quoted,
)
from logpp_filters.dataone.records import FIELDS

MAX_ROWS = 10_000
MAX_START = 1_000_000
MAX_BUCKETS = 100_000
MAX_SUMMARIES = 100
# Ties are broken the same way everywhere, so that pages neither overlap nor differ by back end.
_TIE_BREAK = (Order("dateLogged"), Order("id"))


@dataclass(frozen=True)
class Request:
    given: dict[str, list[str]]
    where: Clause
    start: int
    rows: int
    sort: tuple[Order, ...]
    cursor: Clause | None  # The documents after the cursorMark.
    callback: str | None
    fields: tuple[str, ...]
    format: str | None
    indent: bool
    faceted: bool
    facets: tuple[Facet, ...]
    facet_queries: dict[str, Clause]
    ranges: tuple[RangeFacet, ...]
    pivots: dict[str, tuple[Facet, ...]]
    stats_pages: dict[str, Facet]  # Which groups to give, of a stats.facet that has too many.
    stats: dict[str, tuple[str, ...]]  # A field, and those that it is broken down by.
    # Every use of a field, for the access rules. The last two are (parameter, field).
    tests: tuple[Leaf, ...]
    summarised: tuple[tuple[str, str], ...]
    shown: tuple[tuple[str, str], ...]
    crossings: tuple[frozenset[str], ...]  # For each count, all the fields that it depends on.
    notices: tuple[str, ...] = ()
    strays: tuple[str, ...] = ()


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
    filtered = frozenset(leaf.field for leaf in reader.leaves)

    pivots = {text: read_pivot(params, text) for text in params.all("facet.pivot")}
    facet_fields = read_fields(params, "facet.field", *SINGLE, "strings")
    range_fields = read_fields(params, "facet.range", "date", "long")
    stats = {
        field: read_fields(params, "stats.facet", "string", "boolean", "long", field=field)
        for field in read_fields(params, "stats.field", "string", "date", "long")
    }
    query_texts = dict.fromkeys(params.all("facet.query"))
    summarised = [
        *(("facet.field", field) for field in facet_fields),
        *(("facet.range", field) for field in range_fields),
        *(("facet.pivot", level.field) for levels in pivots.values() for level in levels),
        *(("stats.field", field) for field in stats),
        *(("stats.facet", field) for by in stats.values() for field in by),
    ]
    if len(summarised) + len(query_texts) > MAX_SUMMARIES:
        raise InvalidRequest(f"the request has more than {MAX_SUMMARIES} facets and statistics")
    facet_queries = {text: reader.clause(text) for text in query_texts}
    facets = tuple(read_facet(params, field) for field in facet_fields)
    ranges = tuple(read_range(params, reader, field) for field in range_fields)
    faceted = params.flag("facet")
    if faceted is None:
        faceted = bool(facets or ranges or facet_queries or pivots)
    if faceted:
        # Clients send these with every faceted request, whatever its kinds of facet.
        params.number("facet.limit", 0, -1, 1 << 31)
        params.number("facet.mincount", 0, 0, 1 << 31)
    sort = tuple(_sort(params.one("sort") or ""))
    whole_order = _whole_order(sort)
    crossed = [
        *([field] for field in (*facet_fields, *range_fields, *stats)),
        *([field, other] for field, by in stats.items() for other in by),
        *([level.field for level in levels] for levels in pivots.values()),
        *([leaf.field for leaf in leaves(clause)] for clause in facet_queries.values()),
    ]
    patterns = " ".join(params.all("fl")).replace(",", " ").split()

    request = Request(
        given=params.given,
        where=where,
        start=params.number("start", 0, 0, MAX_START),
        rows=params.number("rows", 1000, 0, MAX_ROWS),
        sort=whole_order,
        cursor=_cursor(params, whole_order),
        callback=_callback(params),
        fields=_field_list(patterns),
        format=params.choice("wt", "xml", "json", "csv"),
        indent=bool(params.flag("indent")),
        faceted=faceted,
        facets=facets if faceted else (),
        facet_queries=facet_queries if faceted else {},
        ranges=ranges if faceted else (),
        pivots=pivots if faceted else {},
        stats_pages={other: read_page(params, other) for by in stats.values() for other in by},
        stats={} if params.flag("stats") is False else stats,
        tests=tuple(reader.leaves),
        summarised=tuple(summarised),
        shown=(
            *(("sort", order.field) for order in sort),
            *(("fl", field) for field in patterns if field in FIELDS),
            *([("df", default_field)] if default_field else []),
        ),
        crossings=(filtered, *map(filtered.union, crossed)),
    )
    # These values are the defaults, and `_` is how jQuery defeats caches.
    params.choice("json.nl", "flat")
    params.choice("version", "2.2")
    params.choice("defType", "lucene")
    params.all("_")
    strays = params.ignore_strays()
    params.refuse_the_rest()
    return replace(request, notices=(*reader.notices, *map(_ignored, strays)), strays=tuple(strays))


def _ignored(name: str) -> str:
    hint = f"; to filter, write fq={name}:VALUE" if name in FIELDS else ""
    return f"{quoted(name)} is not a parameter of Solr, so it is ignored{hint}"


def _whole_order(sort: tuple[Order, ...]) -> tuple[Order, ...]:
    orders: dict[str, Order] = {}
    for order in (*sort, *_TIE_BREAK):
        if "id" not in orders:
            orders.setdefault(order.field, order)
    return tuple(orders.values())


def _cursor(params: Parameters, sort: tuple[Order, ...]) -> Clause | None:
    if (mark := params.one("cursorMark")) is None:
        return None
    if params.number("start", 0, 0, MAX_START):
        raise InvalidRequest("cursorMark cannot be combined with start")
    return cursors.after(mark.strip(), sort)


def _callback(params: Parameters) -> str | None:
    name = params.one("json.wrf")
    if name is not None and not re.fullmatch(r"[A-Za-z_$][\w$.\[\]]{0,199}", name, re.ASCII):
        raise InvalidRequest("json.wrf must be the name of a function")
    return name


def _sort(text: str) -> Iterator[Order]:
    for item in dict.fromkeys(filter(None, map(str.strip, text.split(",")))):
        match = re.fullmatch(r"(\w+)\s+((?i:asc|desc))", item)
        if not match:
            raise InvalidRequest(f"sort: {quoted(item)} must be a field followed by asc or desc")
        check_field("sort", match[1], *SINGLE)
        yield Order(match[1], match[2].lower() == "desc")


def _field_list(patterns: list[str]) -> tuple[str, ...]:
    fields: list[str] = []
    for pattern in dict.fromkeys(patterns or ["*"]):
        globbed = re.fullmatch(r"\w*\*\w*", pattern)
        matches = [field for field in FIELDS if fnmatchcase(field, pattern)] if globbed else []
        if not matches:
            check_field("fl", pattern, *FIELDS.values())
        fields += matches or [pattern]
    return tuple(dict.fromkeys(fields))
