"""Reading logpp.toml. Only a base that has one pays for these imports."""

import os
from datetime import date
from typing import Annotated, Any

from msgspec import Meta, Struct, structs

from logpp_filters.store.item_pattern import ItemPattern
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.months import days_named
from logpp_filters.streams.settings_file import Text, checked, read_toml
from logpp_filters.streams.sources import is_bucket, is_url

_LISTS = ("ignore", "separate", "log_format", "robots", "accepted")
_EXPECTED = {
    "late_after": "a number of days, such as 3",
    "sources": 'a table: [sources], and lines like one = "web1*"',
    "retired": "a table: [retired], and lines like one = 2025-06-30",
}


class _Given(Struct, forbid_unknown_fields=True):
    logs: Text | None = None
    publish: Text | None = None
    suffix_list: Text | None = None
    ignore: tuple[Text, ...] = ()
    separate: tuple[Text, ...] = ()
    log_format: tuple[Text, ...] = ()
    robots: tuple[Text, ...] = ()
    sources: dict[str, Annotated[tuple[Text, ...], Meta(min_length=1)] | Text] = {}
    retired: dict[str, date] = {}
    accepted: tuple[Any, ...] = ()
    late_after: Annotated[int, Meta(ge=1)] | None = None
    title: Text | None = None
    items: Text | None = None


def settings_in(path: str) -> dict[str, Any]:
    """Return the file's values, as the fields of Settings."""
    values = structs.asdict(checked(_tidied(path), _Given, f"{path}: ", _EXPECTED, {}))
    values["sources"] = {name: _as_list(own) for name, own in values["sources"].items()}
    if unknown := values["retired"].keys() - values["sources"].keys():
        raise LogppError(f"{path}: [retired] names '{min(unknown)}', which is not in [sources]")
    for key in ("logs", "publish", "suffix_list"):
        if (place := values[key]) is None:
            continue
        if (key == "publish" or (key == "logs" and is_url(place))) and not is_bucket(place):
            raise LogppError(f"{path}: {key} is not like s3://BUCKET/PREFIX/")
        if not is_url(place):
            beside = os.path.join(os.path.dirname(path), os.path.expanduser(place))
            values[key] = os.path.abspath(beside)
    try:
        values["accepted"] = [days_named(str(days)) for days in values["accepted"]]
        if values["items"]:
            ItemPattern(values["items"])
    except UsageError as error:
        raise LogppError(f"{path}: accepted: {error}") from error
    except ValueError as error:
        raise LogppError(f"{path}: items {error}") from error
    return values


def _tidied(path: str) -> dict[str, Any]:
    """A key may have capitals and hyphens, and a list of one needs no brackets."""
    values: dict[str, Any] = {}
    for written, value in read_toml(path).items():
        if (key := _key(written)) in values:
            raise LogppError(f"{path}: {key} is set twice")
        values[key] = _as_list(value) if key in _LISTS else value
        for inner in value if isinstance(value, dict) else ():
            if _key(inner) in _Given.__struct_fields__:
                raise LogppError(f"{path}: {inner} is a setting, and must stand above [{written}]")
    return values


def _key(written: str) -> str:
    return written.lower().replace("-", "_")


def _as_list(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [value]
