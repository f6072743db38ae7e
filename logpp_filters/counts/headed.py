"""Events whose first line names their columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError, shape
from logpp_filters.streams.formats import Format, sniffed, split_header
from logpp_filters.streams.sources import Source, source_name

_MOST_COLUMNS = 255


class Events(NamedTuple):
    name: str
    columns: list[str]
    header_number: int  # The header's line number.
    blocks: Iterator[bytes]  # The lines after the header.


def open_events(source: Source, fields: Sequence[str]) -> Events | None:
    """Open events that must have these fields, or return None if the source is empty.

    The field time will do in place of date.
    """
    found, header, blocks = sniffed(source)
    if found is Format.EMPTY:
        return None
    name = source_name(source)
    columns, number, blocks = split_header(header, blocks)
    offered = [*columns, "date"] if "time" in columns else columns
    if missing := [field for field in fields if field not in offered]:
        if len(missing) < len(fields):
            problem = f"no column '{missing[0]}'"
        elif found in (Format.UNKNOWN, Format.GROUPS, Format.TABLE):
            problem = f"expected column names between tabs, not a line of the shape {shape(header)}"
        else:
            problem = (
                "the input has no header line"
                if found is Format.EVENTS
                else f"expected events with a header line, not {found.value}"
            )
        raise LogppError(f"{name}: {problem}; use logpp-parse --header --fields {','.join(fields)}")
    if len(set(columns)) < len(columns) or len(columns) > _MOST_COLUMNS:
        raise LogppError(f"{name}: expected at most {_MOST_COLUMNS} columns, with different names")
    return Events(name, columns, number, blocks)
