"""Events to clicks: the successful requests that no robot made.

A click is a row that the tally can sort. It holds the time, the columns to write, the access
method, and a digest of address, agent and DOI, so that scratch files need not name a user.
"""

import re
from binascii import hexlify
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress, count, repeat
from operator import itemgetter, mul
from typing import NamedTuple

from xxhash import xxh3_128_digest

from logpp_filters.counts.headed import Events
from logpp_filters.counts.rows import ANY_PERIOD, is_day
from logpp_filters.counts.spilling import Layout, add_block
from logpp_filters.parsing.outcomes import is_success
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.usage.robots import Client

FIELDS = ("time", "doi", "status", "address", "agent")
_TIMES = re.compile(rb"(?:.{10}T(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)\.\d\d\dZ\n)*+")
_METHODS = {"human": b"regular", "machine": b"machine", "robot": b""}
_ROW_END = re.compile(ANY_PERIOD[:-1] + rb"\d+\n")

# The parts of a click that has come back from the tally. Its columns end with a tab.
hour_of = itemgetter(slice(len("YYYY-MM-DDThh")))
columns_of = itemgetter(slice(len("YYYY-MM-DDThh:mm:ss.mmmZ\t"), -32))
digest_of = itemgetter(slice(-32, None))


@dataclass
class Screening:
    """What became of the events: each one failed, was a robot's, was a double click or is kept."""

    events: int = 0
    failed: int = 0
    robots: int = 0
    double_clicks: int = 0
    kept: int = 0
    no_agent: int = 0  # These are among the robots'.
    machine: int = 0  # These, and the unique, are among the kept.
    unique: int = 0


class Clicks(NamedTuple):
    rows: list[bytes]
    line_numbers: Iterable[int]


def read_clicks(
    events: Events, shown: list[int], classify: Callable[[str], Client], account: Screening
) -> Iterator[Clicks]:
    """Yield the clicks of each block, with the `shown` columns.

    It works on whole columns, which leaves the loops over lines to C.
    """
    places = list(map(events.columns.index, FIELDS))
    width, start = len(events.columns), events.header_number + 1
    for block in events.blocks:
        lines = block[:-1].split(b"\n")
        numbers = compress(count(start), lines)
        cells = b"\t".join(filter(None, lines)).split(b"\t") if any(lines) else []
        columns = [cells[place::width] for place in range(width)]
        times, dois, statuses, addresses, agents = (columns[place] for place in places)
        # The tally, with nothing to count, checks each line's width and day.
        _, is_sound = add_block(block, Layout.of_events(date_column=places[0], width=width), [])
        if not (is_sound and _TIMES.fullmatch(b"\n".join([*times, b""]))) or not all(
            map(bytes.isdigit, set(statuses))
        ):
            raise _first_fault(events, start, lines)
        start += len(lines)

        successes = list(map(is_success, dois, statuses))
        known = {a: _METHODS[classify(a.decode(errors="replace"))] for a in set(agents)}
        methods = list(map(known.__getitem__, agents))
        counted = list(map(mul, methods, successes))  # Empty for a robot and for a failure.
        users = map(b"\t".join, zip(addresses, agents, dois, strict=True))
        digests = map(hexlify, map(xxh3_128_digest, users))
        parts = zip(times, *(columns[n] for n in shown), methods, digests, repeat(ANY_PERIOD[1:]))
        rows = list(map(b"\t".join, compress(parts, counted)))

        account.events += len(times)
        account.failed += successes.count(False)
        account.robots += successes.count(True) - len(rows)
        account.no_agent += list(compress(agents, successes)).count(b"")
        yield Clicks(rows, compress(numbers, counted))


def _first_fault(events: Events, start: int, lines: list[bytes]) -> LogppError:
    width = len(events.columns)
    for number, line in compress(enumerate(lines, start), lines):
        cells = line.split(b"\t")
        named = dict(zip(events.columns, cells, strict=False))
        if len(cells) != width:
            fault = f"expected {width} columns between tabs, not {len(cells)}: {excerpt(line)}"
        elif not (_TIMES.fullmatch(named["time"] + b"\n") and is_day(named["time"][:10])):
            fault = f"{excerpt(named['time'])} is not a time such as 2018-05-01T04:00:05.993Z"
        elif not named["status"].isdigit():
            fault = f"{excerpt(named['status'])} is not a status"
        else:
            continue
        return LogppError(f"{events.name}:{number}: {fault}")
    return LogppError(f"{events.name}: malformed events")


def milliseconds(click: bytes) -> int:
    """A leap second counts as the end of the second before it, so that order holds."""
    return _minute(click[:16]) + min(int(click[17:19] + click[20:23]), 59_999)


@lru_cache(maxsize=1 << 10)
def _minute(text: bytes) -> int:
    from datetime import datetime

    time = datetime.fromisoformat(text.decode())
    return ((time.toordinal() * 24 + time.hour) * 60 + time.minute) * 60_000


def as_block(rows: list[bytes]) -> bytes:
    return b"\n".join([*rows, b""])


def clicks_in(block: bytes) -> list[bytes]:
    """Identical rows may have become one, as all but the last are double clicks anyway."""
    return _ROW_END.split(block)[:-1]
