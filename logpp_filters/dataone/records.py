"""The event record, and the JSON Lines stream that carries records and marks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import orjson

from logpp_filters.dataone.times import restamp
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import Source, source_name

Type: TypeAlias = Literal["string", "strings", "date", "boolean", "long", "location"]

GEOHASHES = tuple(f"geohash_{length}" for length in range(1, 10))
FIELDS: dict[str, Type] = {
    "id": "string",
    "entryId": "string",
    "nodeId": "string",
    "pid": "string",
    "event": "string",
    "dateLogged": "date",
    "ipAddress": "string",
    "userAgent": "string",
    "subject": "string",
    "versionCompliance": "string",
    "dateAggregated": "date",
    "dateUpdated": "date",
    "seriesId": "string",
    "formatId": "string",
    "formatType": "string",
    "size": "long",
    "rightsHolder": "string",
    "readPermission": "strings",
    "isPublic": "boolean",
    "country": "string",
    "region": "string",
    "city": "string",
    "location": "location",
    **dict.fromkeys(GEOHASHES, "string"),
    "inFullRobotList": "boolean",
    "inPartialRobotList": "boolean",
    "isRepeatVisit": "boolean",
}
SENSITIVE = frozenset({"ipAddress", "subject", "rightsHolder", "readPermission"})
OBJECT_FIELDS = (
    *("seriesId", "formatId", "formatType", "size"),
    *("rightsHolder", "readPermission", "isPublic"),
)
PLACE_FIELDS = ("country", "region", "city", "location", *GEOHASHES)

# At four bytes a character, this is within the longest term that Lucene indexes.
MAX_TEXT = 8000
_REQUIRED = frozenset({"entryId", "nodeId", "pid", "event", "dateLogged"})
_STRINGS = frozenset(name for name, kind in FIELDS.items() if kind == "string")
_MARK_VERSION = 1
_BLOCK = 1 << 20

Record: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Mark:
    """A note that the index keeps, once it has stored every record that came before.

    kind      name      value
    node      node id   the time up to which the node's log is in the index
    reset     node id   there until the node has been harvested again after a reset
    gap       node id   some of the log before this time was skipped on purpose
    subjects  node id   the subjects that the node acts as, one a line
    metadata  base URL  the time of the last check for changed objects
    peer      base URL  the position in the peer's list of changes

    An empty value removes the mark.
    """

    kind: str
    name: str
    value: str


Marks: TypeAlias = dict[tuple[str, str], str]


@dataclass(frozen=True)
class Batch:
    """Records, and the marks that hold once those are stored."""

    records: list[Record]
    marks: tuple[Mark, ...] = ()


def read_records(*sources: Source) -> Iterator[Batch]:
    """Yield checked records as they come. At a bad line, those before it are yielded first."""
    for source in sources:
        number = 0
        for block in read_blocks(source, _BLOCK, max_line=2 * _BLOCK):
            records: list[Record] = []
            marks: list[Mark] = []
            for line in block[:-1].split(b"\n"):
                number += 1
                try:
                    entry = _entry(line)
                except ValueError as error:
                    yield Batch(records, tuple(marks))
                    raise LogppError(f"{source_name(source)}:{number}: {error}") from error
                if isinstance(entry, Mark):
                    marks.append(entry)
                elif entry:
                    records.append(entry)
            yield Batch(records, tuple(marks))


def json_lines(batches: Iterable[Batch]) -> Iterator[bytes]:
    for batch in batches:
        marks = [
            {"mark": mark.kind, "name": mark.name, "value": mark.value, "version": _MARK_VERSION}
            for mark in batch.marks
        ]
        if entries := batch.records + marks:
            yield b"\n".join(map(orjson.dumps, entries)) + b"\n"


def _entry(line: bytes) -> Record | Mark | None:
    try:
        entry = orjson.loads(line)
    except orjson.JSONDecodeError as error:
        if not line.strip():
            return None
        # The line is not quoted: it may hold an address or a subject.
        raise ValueError(f"not a line of JSON: {error.msg}") from error
    return _mark(entry) if isinstance(entry, dict) and "mark" in entry else checked(entry)


def _mark(entry: dict[str, Any]) -> Mark:
    if entry.get("version") != _MARK_VERSION:
        raise ValueError("this mark was written by another version of logpp; upgrade logpp")
    kind, name, value = (entry.get(key) for key in ("mark", "name", "value"))
    if not (isinstance(kind, str) and isinstance(name, str) and isinstance(value, str)):
        raise ValueError("a mark's kind, name and value must be text")
    if value and kind in ("node", "gap", "metadata"):
        value = restamp(value)
    return Mark(kind, name, value)


def checked(record: object) -> Record:
    """Return the record in its one spelling, changed in place. Raises ValueError."""
    if not isinstance(record, dict):
        raise ValueError("not a JSON object; records are JSON Lines, one object a line")
    empty = []
    for name, value in record.items():
        if name in _STRINGS and _is_text(value):
            continue
        if name not in FIELDS:
            raise ValueError(f"{excerpt(name.encode())} is not a field of an event")
        if value is None or value == "" or value == []:
            empty.append(name)
        else:
            record[name] = _value(name, value)
    for name in empty:
        del record[name]
    if not record.keys() >= _REQUIRED:
        raise ValueError(f"the event has no {', '.join(sorted(_REQUIRED - record.keys()))}")
    identifier = f"{record['nodeId']}.{record['entryId']}"
    if record.setdefault("id", identifier) != identifier or len(identifier) > MAX_TEXT:
        raise ValueError(f"id must be nodeId.entryId, of at most {MAX_TEXT} characters")
    record.setdefault("isPublic", False)
    return record


def _is_text(value: object) -> bool:
    """SQLite's functions stop at a NUL, so one subject could pass for another."""
    return type(value) is str and 0 < len(value) <= MAX_TEXT and "\0" not in value


def _value(name: str, value: Any) -> object:
    match FIELDS[name]:
        case "boolean":
            if type(value) is bool:
                return value
            expected = "true or false"
        case "date":
            try:
                return restamp(value)
            except (TypeError, ValueError):
                expected = "a time such as 2024-05-01T12:00:00Z"
        case "long":
            if type(value) is int and 0 <= value < 1 << 63:
                return value
            expected = "a whole number, not below 0"
        case "strings":
            if type(value) is list and all(map(_is_text, value)):
                return sorted(set(value))
            expected = f"a list of texts of 1 to {MAX_TEXT} characters, without NUL"
        case "location":
            try:
                return "{}, {}".format(*coordinates(value))
            except (AttributeError, ValueError):
                expected = 'a place such as "34.43, -119.84"'
        case "string":
            expected = f"text of at most {MAX_TEXT} characters, without NUL"
    raise ValueError(f"{name} must be {expected}")


def coordinates(text: str) -> tuple[float, float]:
    """Read "latitude, longitude". Raises ValueError."""
    latitude, longitude = map(float, text.split(","))
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise ValueError("not on the globe")
    return latitude, longitude
