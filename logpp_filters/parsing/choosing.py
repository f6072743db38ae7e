"""The layouts to try, from the names and strings of --log-format."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from logpp_filters.parsing.dates import checked_zone
from logpp_filters.parsing.formats import LogFormat, all_formats
from logpp_filters.parsing.json_lines import JsonFormats
from logpp_filters.parsing.layouts import (
    HEADERS,
    MOST_COLUMNS,
    Action,
    Layout,
    columns_layout,
    layouts_of,
)
from logpp_filters.parsing.requests import Rejection
from logpp_filters.streams.errors import UsageError, excerpt

AUTO = "auto"
_ASSUMED = {"method": ("verb", "GET"), "status": ("status", "200")}


class FormatSet(NamedTuple):
    layouts: list[Layout]
    json: JsonFormats
    formats: list[LogFormat]
    warnings: list[str]
    described: list[Collection[str]]  # The roles of each format that was given as a string.


@lru_cache(8)
def choose(texts: tuple[str, ...]) -> FormatSet:
    """Return the layouts for these --log-format values. The wrappers are always included."""
    wrappers = [format.name for format in all_formats() if format.is_wrapper]
    chosen = [_zone_and_format(text) for text in [*(texts or [AUTO]), *wrappers]]
    known = _in_their_zones(chosen)
    formats: dict[str, LogFormat] = {}
    layouts, warnings, described = list[Layout](), list[str](), list[Collection[str]]()
    for zone, text in chosen:
        name = text.strip().lower()
        if name != AUTO and name not in known:
            layouts += _described(text, zone, warnings)
            described.append(layouts[-1].sources)
            continue
        for format in known.values() if name == AUTO else [known[name]]:
            if format.name not in formats:
                formats[format.name] = format
                layouts += layouts_of(format)
    json = JsonFormats([format for format in formats.values() if "keys" in format.data])
    again = [layout for layout in layouts if layout.action is Action.JSON][1:]
    layouts = [one for one in layouts if one not in again]
    return FormatSet(layouts, json, [*formats.values()], warnings, described)


def _zone_and_format(text: str) -> tuple[str, str]:
    """Split `zone=UTC haproxy` into zone and format. The defaults are no zone, and `auto`."""
    if not (zone := re.match(r"(?i)\s*zone=(\S*)\s*", text)):
        return "", text
    return checked_zone(zone[1]), text[zone.end() :] or AUTO


def _in_their_zones(chosen: Sequence[tuple[str, str]]) -> dict[str, LogFormat]:
    """Return all formats by name, each with its zone.

    A zone given with the format's name comes first, then the format's own, then that of `auto`.
    """
    known, zones = {format.name: format for format in all_formats()}, dict[str, str]()
    for zone, text in chosen:
        name = text.strip().lower()
        if zone and name in (AUTO, *known) and zones.setdefault(name, zone) != zone:
            raise UsageError(f"the log format {name} is given two zones, {zones[name]} and {zone}")
    return {
        name: format.in_zone(zones.get(name) or format.zone or zones.get(AUTO, ""))
        for name, format in known.items()
    }


@lru_cache(64)
def under_header(layouts: tuple[Layout, ...], line: bytes) -> tuple[Layout, ...] | Rejection:
    """Return the layouts for the lines under this header line. Return none if it is no header."""
    found, lacking = [], list[str]()
    for header in layouts:
        if header.action not in HEADERS or not (match := header.regex.match(line)):
            continue
        if len(columns := match.group(1).decode(errors="replace").lower().split()) > MOST_COLUMNS:
            return Rejection(f"a #Fields line with over {MOST_COLUMNS} columns")
        layout = columns_layout(header.format, columns)
        lacking += layout.lacking()
        if not layout.lacking():
            found.append(layout)
        if header.action is Action.HEADER:
            break
    return Rejection(f"a #Fields line with no {lacking[0]}") if lacking and not found else (*found,)


def _described(text: str, zone: str, warnings: list[str]) -> Sequence[Layout]:
    from logpp_filters.parsing.custom import CustomLayout
    from logpp_filters.parsing.directives import described, is_described

    written = text.strip().encode(errors="surrogateescape")
    known = (layout for format in all_formats() for layout in layouts_of(format.in_zone(zone)))
    if columns := under_header(tuple(known), written):
        if isinstance(columns, Rejection):
            raise UsageError(f"the log format is {columns.cause}")
        return columns
    if not is_described(text):
        names = ", ".join(sorted(f.name for f in all_formats() if not f.is_wrapper))
        raise UsageError(
            f"no log format {excerpt(written)}; give a LogFormat or log_format string in single "
            f"quotes, or one of {AUTO}, {names}"
        )
    layout = CustomLayout(described(text), zone)
    for what in layout.lacking():
        if what not in _ASSUMED:
            raise UsageError(f"the log format has no {what}: {excerpt(written)}")
        role, value = _ASSUMED[what]
        layout.sources[role] = [value.encode()]
        warnings.append(
            f"warning: the log format has no {what}, so each line's {what} is taken as {value}"
        )
    return [layout]
