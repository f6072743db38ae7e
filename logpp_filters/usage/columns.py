"""Events as whole columns, which leaves the loops over lines to C."""

import re
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple, TypeAlias

from logpp_filters.counts.headed import Events
from logpp_filters.counts.rows import is_day
from logpp_filters.counts.spilling import Layout, add_block
from logpp_filters.streams.errors import LogppError, shape

Columns: TypeAlias = dict[str, list[bytes]]
_TIMES = re.compile(rb"(?>.{10}T(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)\.\d\d\dZ\n)*+")


class Block(NamedTuple):
    columns: Columns
    line_numbers: Iterable[int]


def read_columns(events: Events) -> Iterator[Block]:
    """Yield blocks in which every line has all its columns, a time, and a number for a status."""
    width, start = len(events.columns), events.header_number + 1
    layout = Layout.of_events(date_column=events.columns.index("time"), width=width)
    for block in events.blocks:
        # The tally, with nothing to count, checks each line's width and day.
        size, is_sound = add_block(block, layout, [])
        cells = block.replace(b"\n", b"\t").split(b"\t")
        numbers: Iterable[int] = range(start, start + size)
        if len(cells) != size * width + 1:
            lines = block.split(b"\n")
            cells = b"\t".join([*filter(None, lines), b""]).split(b"\t")
            numbers = compress(numbers, lines)
        columns = {name: cells[place:-1:width] for place, name in enumerate(events.columns)}
        if not (is_sound and _TIMES.fullmatch(b"\n".join([*columns["time"], b""]))) or not all(
            map(bytes.isdigit, set(columns.get("status", ())))
        ):
            raise first_fault(events, start, block.split(b"\n"))
        if columns["time"]:
            yield Block(columns, numbers)
        start += size


def places_of(names: Iterable[str], events: Events) -> bytes:
    """Return the number of each column for the C code, with 255 for a missing column."""
    return bytes(events.columns.index(name) if name in events.columns else 255 for name in names)


def first_fault(events: Events, start: int, lines: list[bytes]) -> LogppError:
    width = len(events.columns)
    for number, line in compress(enumerate(lines, start), lines):
        cells = line.split(b"\t")
        named = dict(zip(events.columns, cells, strict=False))
        if len(cells) != width:
            fault = f"expected {width} columns between tabs, not {len(cells)}: {shape(line)}"
        elif not (_TIMES.fullmatch(named["time"] + b"\n") and is_day(named["time"][:10])):
            fault = f"{shape(named['time'])} is not a time such as 2018-05-01T04:00:05.993Z"
        elif not named.get("status", b"1").isdigit():
            fault = f"{shape(named['status'])} is not a status"
        else:
            continue
        return LogppError(f"{events.name}:{number}: {fault}")
    return LogppError(f"{events.name}: malformed events")
