"""Events to clicks: the successful requests that no robot made.

A click is a row that the tally can sort. It holds the time, the columns to write, the access
method, and a digest of address, agent and DOI, so that scratch files need not name a user.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from xxhash import xxh3_128_hexdigest

from logpp_filters.counts.rows import ANY_PERIOD, is_day
from logpp_filters.reports.events import Events, is_success
from logpp_filters.reports.robots import Client
from logpp_filters.streams.errors import LogppError, excerpt, plural

FIELDS = ("time", "doi", "status", "address", "agent")
_TIME = re.compile(rb"\d{4}-\d\d-\d\dT(?:[01]\d|2[0-3]):[0-5]\d:(?:[0-5]\d|60)\.\d{3}Z")
_METHODS = {"human": b"regular", "machine": b"machine", "robot": b""}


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
    line_numbers: list[int]


def read_clicks(
    events: Events, shown: list[int], classify: Callable[[str], Client], account: Screening
) -> Iterator[Clicks]:
    """Yield the clicks of each block, with the `shown` columns."""
    needed = itemgetter(*map(events.columns.index, FIELDS))
    written = itemgetter(events.columns.index("time"), *shown)
    width, number = len(events.columns), events.header_number
    for block in events.blocks:
        clicks, methods, day = Clicks([], []), dict[bytes, bytes](), b""
        for line in block[:-1].split(b"\n"):
            number += 1
            cells = line.split(b"\t")
            if len(cells) != width:
                if not line:
                    continue
                raise LogppError(
                    f"{events.name}:{number}: expected {plural(width, 'column')} between tabs, "
                    f"not {len(cells)}: {excerpt(line)}"
                )
            time, doi, status, address, agent = needed(cells)
            if not _TIME.fullmatch(time) or (time[:10] != day and not is_day(day := time[:10])):
                raise LogppError(
                    f"{events.name}:{number}: {excerpt(time)} is not a time as logpp-parse "
                    "writes it, such as 2018-05-01T04:00:05.993Z"
                )
            account.events += 1
            if not is_success(doi, status):
                if not status.isdigit():
                    raise LogppError(f"{events.name}:{number}: {excerpt(status)} is not a status")
                account.failed += 1
                continue
            method = methods.get(agent)
            if method is None:
                method = methods[agent] = _METHODS[classify(agent.decode(errors="replace"))]
            if method:
                digest = xxh3_128_hexdigest(b"\t".join((address, agent, doi))).encode()
                clicks.rows.append(b"\t".join((*written(cells), method, digest)) + ANY_PERIOD)
                clicks.line_numbers.append(number)
            else:
                account.robots += 1
                account.no_agent += not agent
        yield clicks


def milliseconds(click: bytes) -> int:
    return _minute(click[:16]) + int(click[17:19] + click[20:23])


@lru_cache(maxsize=1 << 10)
def _minute(text: bytes) -> int:
    from datetime import datetime

    time = datetime.fromisoformat(text.decode())
    return ((time.toordinal() * 24 + time.hour) * 60 + time.minute) * 60_000


def as_block(rows: list[bytes]) -> bytes:
    return b"\n".join([*rows, b""])
