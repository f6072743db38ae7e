"""The event record."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Annotated, Any, Literal, TypeAlias

import msgspec

from logpp_filters.dataone.times import millis, now, restamp, stamp
from logpp_filters.streams.errors import excerpt

# At four bytes a character, this is within the longest term that Lucene indexes.
MAX_TEXT = 8000

Type: TypeAlias = Literal["string", "strings", "date", "boolean", "long", "location"]
Text: TypeAlias = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_TEXT)]
# Some of a record's values, by their fields' names.
Fields: TypeAlias = dict[str, Any]
Values: TypeAlias = tuple[Any, ...]


class Record(
    msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, gc=False
):
    """An event. None is a missing value, and a date is text such as 2024-05-01T12:00:00.000Z."""

    id: str = ""
    entryId: Text
    nodeId: Text
    pid: Text
    event: Text
    dateLogged: str
    ipAddress: Text | None = None
    userAgent: Text | None = None
    subject: Text | None = None
    versionCompliance: Text | None = None
    dateAggregated: str | None = None
    dateUpdated: str = ""
    seriesId: Text | None = None
    formatId: Text | None = None
    formatType: Text | None = None
    size: Annotated[int, msgspec.Meta(ge=0, le=(1 << 63) - 1)] | None = None
    rightsHolder: Text | None = None
    readPermission: tuple[Text, ...] | None = None
    isPublic: bool | None = None
    country: Text | None = None
    region: Text | None = None
    city: Text | None = None
    location: Text | None = None
    geohash_1: Text | None = None
    geohash_2: Text | None = None
    geohash_3: Text | None = None
    geohash_4: Text | None = None
    geohash_5: Text | None = None
    geohash_6: Text | None = None
    geohash_7: Text | None = None
    geohash_8: Text | None = None
    geohash_9: Text | None = None
    inFullRobotList: bool | None = None
    inPartialRobotList: bool | None = None
    isRepeatVisit: bool | None = None

    def __post_init__(self) -> None:
        """Check the id, and put dates, the event, the location and the readers in standard form."""
        identifier = f"{self.nodeId}.{self.entryId}"
        self.dateLogged = restamp(self.dateLogged)
        if len(identifier) > MAX_TEXT or (
            self.id not in ("", identifier) and self.id != dated_id(self)
        ):
            raise ValueError(f"id must be nodeId.entryId, of at most {MAX_TEXT} characters")
        self.id, self.isPublic = self.id or identifier, self.isPublic or False
        self.event = self.event.strip().lower() or self.event
        self.dateAggregated, self.dateUpdated = _batch_times(self.dateAggregated, self.dateUpdated)
        self.location = self.location and _location(self.location)
        readers = self.readPermission
        is_tidy = type(readers) is tuple and len(readers) == 2 and readers[0] < readers[1]
        if readers is not None and not is_tidy:
            self.readPermission = tuple(sorted(set(readers))) or None


_NOT_STRINGS: dict[str, Type] = {
    **dict.fromkeys(("dateLogged", "dateAggregated", "dateUpdated"), "date"),
    **dict.fromkeys(
        ("isPublic", "inFullRobotList", "inPartialRobotList", "isRepeatVisit"), "boolean"
    ),
    "size": "long",
    "readPermission": "strings",
    "location": "location",
}
FIELDS = {name: _NOT_STRINGS.get(name, "string") for name in Record.__struct_fields__}
GEOHASHES = tuple(name for name in FIELDS if name.startswith("geohash_"))
SENSITIVE = frozenset({"ipAddress", "subject", "rightsHolder", "readPermission"})
OBJECT_FIELDS = (
    *("seriesId", "formatId", "formatType", "size"),
    *("rightsHolder", "readPermission", "isPublic"),
)
PLACE_FIELDS = ("country", "region", "city", "location", *GEOHASHES)
_REQUIRED = frozenset({"entryId", "nodeId", "pid", "event", "dateLogged"})


def plain_id(record: Record) -> str:
    return f"{record.nodeId}.{record.entryId}"


def dated_id(record: Record) -> str:
    return with_time(plain_id(record), record.dateLogged)


def with_time(plain: str, logged: str) -> str:
    """Return the id for an event whose plain id is taken, as after a node is reinstalled."""
    return f"{plain}@{logged}"


def touch(record: Record) -> Record:
    """Set dateUpdated to now, or just past its old value if another site's clock was ahead."""
    record.dateUpdated = stamp(max(now(), millis(record.dateUpdated) + 1))
    return record


def fields_of(record: Record, names: Iterable[str] = FIELDS) -> Fields:
    """Return the named fields of a record, without the missing ones."""
    return {name: value for name in names if (value := getattr(record, name)) is not None}


def set_object(r: Record, values: Values) -> None:
    """Set a record's OBJECT_FIELDS from values in that order."""
    r.seriesId, r.formatId, r.formatType, r.size = values[:4]
    r.rightsHolder, r.readPermission, r.isPublic = values[4:]


def set_place(r: Record, values: Values) -> None:
    """Set a record's PLACE_FIELDS from values in that order."""
    r.country, r.region, r.city, r.location, r.geohash_1, r.geohash_2, r.geohash_3 = values[:7]
    r.geohash_4, r.geohash_5, r.geohash_6, r.geohash_7, r.geohash_8, r.geohash_9 = values[7:]


def object_values(fields: Fields) -> Values:
    return tuple(map(fields.get, OBJECT_FIELDS))


def checked(given: object) -> Record:
    """Return the record that a JSON object stands for. Raises ValueError."""
    if not isinstance(given, dict):
        raise ValueError("not a JSON object; records are JSON Lines, one object a line")
    fields: Fields = {}
    for name, value in given.items():
        if name not in FIELDS:
            raise ValueError(f"{excerpt(name.encode())} is not a field of an event")
        read, expected = _CHECKS[FIELDS[name]]
        try:
            if value not in (None, "", []):
                fields[name] = read(value)
        except (AttributeError, TypeError, ValueError):
            raise ValueError(f"{name} must be {expected}") from None
    if missing := _REQUIRED - fields.keys():
        raise ValueError(f"the record lacks {', '.join(sorted(missing))}")
    return Record(**fields)


def _string(value: object) -> str:
    """Refuse NUL: SQLite's functions stop there, so one subject could pass for another."""
    if type(value) is str and 0 < len(value) <= MAX_TEXT and "\0" not in value:
        return value
    raise ValueError


def _strings(value: object) -> list[str]:
    if type(value) is list:
        return list(map(_string, value))
    raise ValueError


def _boolean(value: object) -> bool:
    if type(value) is bool:
        return value
    raise ValueError


def _long(value: object) -> int:
    if type(value) is int and 0 <= value < 1 << 63:
        return value
    raise ValueError


@lru_cache(maxsize=1 << 16)
def _location(text: str) -> str:
    return "{}, {}".format(*coordinates(text))


@lru_cache(maxsize=64)
def _batch_times(aggregated: str | None, updated: str) -> tuple[str | None, str]:
    return restamp(aggregated) if aggregated else None, updated and restamp(updated)


def coordinates(text: str) -> tuple[float, float]:
    """Read "latitude, longitude". Raises ValueError."""
    latitude, longitude = map(float, text.split(","))
    if not (-90 <= latitude <= 90 and -180 <= longitude <= 180):
        raise ValueError("not on the globe")
    return latitude, longitude


_CHECKS: dict[Type, tuple[Callable[[Any], object], str]] = {
    "string": (_string, f"text of at most {MAX_TEXT} characters, without NUL"),
    "strings": (_strings, f"a list of strings of 1 to {MAX_TEXT} characters, without NUL"),
    "boolean": (_boolean, "true or false"),
    "long": (_long, "a whole number, not below 0"),
    "date": (restamp, "a time such as 2024-05-01T12:00:00Z"),
    "location": (_location, 'a place such as "34.43, -119.84"'),
}
