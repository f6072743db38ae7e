"""An answer as Solr's JSON or XML, or as CSV."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import orjson

from logpp_filters.dataone.query.answers import Answer
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.tree import InvalidRequest
from logpp_filters.dataone.records import FIELDS
from logpp_filters.streams.spreadsheet import csv_line

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FIGURES = ("min", "max", "count", "missing", "sum", "sumOfSquares", "mean", "stddev")


def rendered(answer: Answer, request: Request, kind: str) -> bytes:
    if kind == "csv":
        return b"".join(as_csv(answer, request))
    if kind == "xml":
        return as_xml(answer, request.indent)
    return called_back(as_json(answer, request.indent), request.callback)


def called_back(json: bytes, callback: str | None) -> bytes:
    """Wrap JSON in a JSONP call. U+2028 and U+2029 are escaped, as older JavaScript needs."""
    if not callback:
        return json
    text = json.decode().rstrip().replace("\u2028", "\\u2028").replace("\u2029", "\\u2029")
    return f"{callback}({text})\n".encode()


def as_json(answer: Answer, indented: bool = False) -> bytes:
    return orjson.dumps(answer, option=orjson.OPT_INDENT_2 if indented else 0) + b"\n"


def as_xml(answer: Answer, indented: bool = False) -> bytes:
    root = Element("response")
    _add(root, "responseHeader", answer["responseHeader"])
    response = answer["response"]
    result = SubElement(root, "result", name="response", numFound=str(response["numFound"]))
    result.attrib |= {"start": str(response["start"]), "numFoundExact": "true"}
    for document in response["docs"]:
        element = SubElement(result, "doc")
        for field, value in document.items():
            _add(element, field, value, _tag(field))
    if "nextCursorMark" in answer:
        _add(root, "nextCursorMark", answer["nextCursorMark"])
    if "facet_counts" in answer:
        _add_facets(SubElement(root, "lst", name="facet_counts"), answer["facet_counts"])
    if "stats" in answer:
        fields = SubElement(SubElement(root, "lst", name="stats"), "lst", name="stats_fields")
        for field, figures in answer["stats"]["stats_fields"].items():
            _add_figures(SubElement(fields, "lst", name=field), field, figures)
    if indented:
        indent(root)
    return xml_document(root)


def xml_document(root: Element) -> bytes:
    """XML has no way to write most control characters, so they become U+FFFD."""
    text = _NOT_IN_XML.sub("\ufffd", tostring(root, "unicode")).replace("\r", "&#13;")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def _tag(field: str) -> str | None:
    return FIELDS[field] if FIELDS[field] in ("date", "long") else None


def _add(parent: Element, name: str | None, value: Any, tag: str | None = None) -> None:
    tags = {dict: "lst", list: "arr", bool: "bool", int: "int", float: "double", str: "str"}
    element = SubElement(parent, "null" if value is None else tag or tags[type(value)])
    if name is not None:
        element.set("name", name)
    if isinstance(value, dict):
        for key, item in value.items():
            _add(element, key, item)
    elif isinstance(value, list):
        for item in value:
            _add(element, None, item)
    elif value is not None:
        element.text = _text(value)


def _add_facets(parent: Element, facets: Answer) -> None:
    _add(parent, "facet_queries", facets["facet_queries"])
    fields = SubElement(parent, "lst", name="facet_fields")
    for field, flat in facets["facet_fields"].items():
        _add(fields, field, _pairs(flat))
    ranges = SubElement(parent, "lst", name="facet_ranges")
    for field, facet in facets["facet_ranges"].items():
        element = SubElement(ranges, "lst", name=field)
        _add(element, "counts", _pairs(facet["counts"]))
        _add(element, "gap", facet["gap"], "long" if FIELDS[field] == "long" else "str")
        for edge in ("start", "end"):
            _add(element, edge, facet[edge], _tag(field))
    for empty in ("facet_intervals", "facet_heatmaps"):
        _add(parent, empty, {})
    if "facet_pivot" in facets:
        pivots = SubElement(parent, "lst", name="facet_pivot")
        for name, buckets in facets["facet_pivot"].items():
            _add_pivot(pivots, name, buckets)


def _add_pivot(parent: Element, name: str, buckets: list[Answer]) -> None:
    listed = SubElement(parent, "arr", name=name)
    for bucket in buckets:
        element = SubElement(listed, "lst")
        for key in ("field", "value", "count"):
            _add(element, key, bucket[key], _tag(bucket["field"]) if key == "value" else None)
        if "pivot" in bucket:
            _add_pivot(element, "pivot", bucket["pivot"])


def _add_figures(parent: Element, field: str, figures: Answer) -> None:
    point = {"date": "date", "long": "double"}.get(FIELDS[field])
    tags = {"min": point, "max": point, "mean": point, "count": "long", "missing": "long"}
    for name in _FIGURES:
        if name in figures:
            _add(parent, name, figures[name], tags.get(name))
    if "facets" in figures:
        facets = SubElement(parent, "lst", name="facets")
        for other, groups in figures["facets"].items():
            element = SubElement(facets, "lst", name=other)
            for value, inner in groups.items():
                _add_figures(
                    SubElement(element, "lst", {"name": value} if value else {}), field, inner
                )


def as_csv(answer: Answer, request: Request) -> Iterator[bytes]:
    """Yield one table: the facets or the statistics if there are any, or else the documents."""
    if request.faceted and request.stats:
        raise InvalidRequest("CSV holds one table: ask for facets or for stats, not both")
    if request.pivots or request.cursor is not None:
        raise InvalidRequest("CSV cannot hold facet.pivot or cursorMark; use JSON or XML")
    if request.faceted:
        rows = _facet_rows(answer["facet_counts"])
    elif request.stats:
        rows = _stats_rows(answer["stats"]["stats_fields"])
    else:
        documents = answer["response"]["docs"]
        cells = (tuple(map(document.get, request.fields)) for document in documents)
        rows = iter([request.fields, *cells])
    for row in rows:
        yield csv_line(cell if type(cell) is int else _text(cell).encode() for cell in row)


def _facet_rows(facets: Answer) -> Iterator[tuple[Any, ...]]:
    yield "facet", "value", "count"
    ranges = {field: facet["counts"] for field, facet in facets["facet_ranges"].items()}
    for field, flat in (*facets["facet_fields"].items(), *ranges.items()):
        yield from ((field, *pair) for pair in _pairs(flat).items())
    yield from (("query", *pair) for pair in facets["facet_queries"].items())


def _stats_rows(fields: Answer) -> Iterator[tuple[Any, ...]]:
    yield "field", "facet", "value", *_FIGURES
    for field, figures in fields.items():
        yield field, None, None, *map(figures.get, _FIGURES)
        for other, groups in figures.get("facets", {}).items():
            for value, inner in groups.items():
                yield field, other, value, *map(inner.get, _FIGURES)


def _pairs(flat: list[Any]) -> dict[str | None, int]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _text(value: Any) -> str:
    if isinstance(value, list):
        # Subjects hold commas, which Solr's CSV escapes within a list.
        return ",".join(re.sub(r"([,\\])", r"\\\1", item) for item in value)
    return "" if value is None else str(value).lower() if type(value) is bool else str(value)
