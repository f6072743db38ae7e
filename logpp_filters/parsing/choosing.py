"""The layouts to try, from the names and strings of --log-format."""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from logpp_filters.parsing.formats import LogFormat, all_formats
from logpp_filters.parsing.json_lines import JsonFormats
from logpp_filters.parsing.layouts import MOST_COLUMNS, Action, Layout, columns_layout, layouts_of
from logpp_filters.parsing.requests import Rejection
from logpp_filters.streams.errors import UsageError, excerpt

AUTO = "auto"
_ASSUMED = {"method": ("verb", "GET"), "status": ("status", "200")}


class Choice(NamedTuple):
    layouts: list[Layout]
    json: JsonFormats
    formats: list[LogFormat]
    warnings: list[str]
    described: list[Collection[str]]  # The roles of each format that was given as a string.


@lru_cache(8)
def choose(texts: tuple[str, ...]) -> Choice:
    """The wrappers are peeled off whatever is chosen."""
    known = {format.name: format for format in all_formats()}
    formats: dict[str, LogFormat] = {}
    layouts, warnings, described = [], list[str](), list[Collection[str]]()
    for text in [*(texts or [AUTO]), *(name for name in known if known[name].is_wrapper)]:
        name = text.strip().lower()
        if name != AUTO and name not in known:
            layouts.append(_described(text, warnings))
            described.append(layouts[-1].sources)
            continue
        for format in known.values() if name == AUTO else [known[name]]:
            if format.name not in formats:
                formats[format.name] = format
                layouts += layouts_of(format)
    json = JsonFormats([format for format in formats.values() if "keys" in format.data])
    again = [layout for layout in layouts if layout.action is Action.JSON][1:]
    layouts = [one for one in layouts if one not in again]
    return Choice(layouts, json, [*formats.values()], warnings, described)


@lru_cache(64)
def under_header(header: Layout, names: bytes) -> Layout | Rejection:
    if len(columns := names.decode(errors="replace").lower().split()) > MOST_COLUMNS:
        return Rejection(f"a #Fields line with over {MOST_COLUMNS} columns")
    layout = columns_layout(header.format, columns)
    lacking = layout.lacking()
    return Rejection(f"a #Fields line with no {lacking[0]}") if lacking else layout


def _described(text: str, warnings: list[str]) -> Layout:
    from logpp_filters.parsing.custom import CustomLayout
    from logpp_filters.parsing.directives import described, is_described

    written = text.strip().encode(errors="surrogateescape")
    for header in (one for one in choose(()).layouts if one.action is Action.HEADER):
        if match := header.regex.match(written):
            if isinstance(columns := under_header(header, match.group(1)), Rejection):
                raise UsageError(f"the log format is {columns.cause}")
            return columns
    if not is_described(text):
        names = ", ".join(sorted(f.name for f in all_formats() if not f.is_wrapper))
        raise UsageError(
            f"no log format {excerpt(written)}; give a LogFormat or log_format string in single "
            f"quotes, or one of {AUTO}, {names}"
        )
    layout = CustomLayout(described(text))
    for what in layout.lacking():
        if what not in _ASSUMED:
            raise UsageError(f"the log format has no {what}: {excerpt(written)}")
        role, value = _ASSUMED[what]
        layout.sources[role] = [value.encode()]
        warnings.append(
            f"warning: the log format has no {what}, so each line's is taken as {value}"
        )
    return layout
