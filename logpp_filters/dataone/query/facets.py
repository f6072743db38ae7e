"""The parameters of facets."""

from dataclasses import dataclass, replace

from logpp_filters.dataone.query import datemath
from logpp_filters.dataone.query.lucene import Reader, as_stored
from logpp_filters.dataone.query.parameters import Parameters
from logpp_filters.dataone.query.tree import (
    Facet,
    InvalidRequest,
    field_type,
    quoted,
)
from logpp_filters.dataone.records import FIELDS, Type

SINGLE: tuple[Type, ...] = ("string", "date", "long", "boolean")
MAX_PIVOT_DEPTH = 4
MAX_RANGE_BUCKETS = 10_000
MAX_OFFSET = 10_000_000


@dataclass(frozen=True)
class RangeFacet:
    """Counts between each edge and the next."""

    field: str
    edges: tuple[int, ...]
    gap: str | int
    mincount: int


def read_pivot(params: Parameters, text: str) -> tuple[Facet, ...]:
    fields = [field.strip() for field in text.split(",")]
    for field in fields:
        check_field("facet.pivot", field, *SINGLE)
    if len(set(fields)) < len(fields) or len(fields) > MAX_PIVOT_DEPTH:
        raise InvalidRequest(f"facet.pivot takes at most {MAX_PIVOT_DEPTH} different fields")
    levels = [read_facet(params, field) for field in fields]
    if any(level.missing for level in levels):
        raise InvalidRequest("facet.missing is not supported with facet.pivot")
    return tuple(
        replace(level, mincount=params.number("facet.pivot.mincount", 1, 1, 1 << 31, level.field))
        for level in levels
    )


def read_page(params: Parameters, field: str) -> Facet:
    limit = params.number("facet.limit", -1, -1, 1 << 31, field)
    offset = params.number("facet.offset", 0, 0, MAX_OFFSET, field)
    return Facet(field, None if limit < 0 else limit, offset, by_count=False)


def read_fields(
    params: Parameters, name: str, *types: Type, field: str | None = None
) -> tuple[str, ...]:
    fields = tuple(dict.fromkeys(value.strip() for value in params.all(name, field)))
    for each in fields:
        check_field(name, each, *types)
    return fields


def check_field(parameter: str, field: str, *types: Type) -> None:
    if field.startswith("{!"):
        raise InvalidRequest(f"{parameter}: local parameters are not supported: {quoted(field)}")
    if field_type(field) not in types:
        raise InvalidRequest(f"{parameter} is not supported on {field}")


def read_facet(params: Parameters, field: str) -> Facet:
    limit = params.number("facet.limit", 100, -1, 1 << 31, field)
    mincount = params.number("facet.mincount", 0, 0, 1 << 31, field)
    order = params.choice("facet.sort", "count", "index", "true", "false", field=field)
    prefix = as_stored(field, params.one("facet.prefix", field) or "")
    if prefix:
        check_field("facet.prefix", field, "string", "strings")
    return Facet(
        field,
        limit=None if limit < 0 else limit,
        offset=params.number("facet.offset", 0, 0, MAX_OFFSET, field),
        # Solr lists no empty buckets for numbers and dates.
        mincount=max(mincount, int(FIELDS[field] in ("long", "date"))),
        by_count=limit > 0 if order is None else order in ("count", "true"),
        prefix=prefix,
        missing=bool(params.flag("facet.missing", field)),
    )


def read_range(params: Parameters, reader: Reader, field: str) -> RangeFacet:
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
            raise InvalidRequest("facet.range.gap must lead forward, to values below 2^63")
        if len(edges) > MAX_RANGE_BUCKETS + 1:
            raise InvalidRequest(f"facet.range has more than {MAX_RANGE_BUCKETS:,} buckets")
    if params.flag("facet.range.hardend", field):
        edges[-1] = end
    return RangeFacet(
        field, tuple(edges), gap, params.number("facet.mincount", 0, 0, 1 << 31, field)
    )
