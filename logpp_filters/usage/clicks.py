"""Events to clicks: the successful requests that no robot made.

A click is a row that the tally can sort. It holds the time, the columns to write, and digests in
place of the user, so that scratch files need not name one. The last digest is the same for a
click and its repeats. Where users have names or URLs are known, one before it is the same for a
session's uses of a DOI.
"""

import os
from binascii import hexlify
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache, partial
from itertools import compress, repeat
from operator import add, itemgetter, not_
from typing import NamedTuple

from xxhash import xxh3_64_digest, xxh3_128_digest

from logpp_filters.counts.headed import Events
from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.outcomes import is_success
from logpp_filters.streams import tuned
from logpp_filters.usage.columns import Columns, first_fault, places_of, read_columns
from logpp_filters.usage.users import DOUBLE_CLICK, NAMES, NOBODY, sessions_of, users_of

FIELDS = ("time", "doi", "status", "address", "agent")
VERBS = ("verb", "op")
DIGEST = 32
_ROLES = (*FIELDS, "url", *VERBS, *NAMES)  # clicks.c has the same.
_MINUTE, _STAMP = len("YYYY-MM-DDThh:mm:"), len("YYYY-MM-DDThh:mm:ss.mmm")
# Why an event does not count, or that it does.
COUNTED, DOUBLE = b"counted", b"double-click"
FAILED, HEAD, EXCLUDED, ROBOT = b"failed", b"head", b"excluded", b"robot"
_METHODS = {"browser": b"regular", "tool": b"machine", "ai": b"", "robot": b""}

digest_of = itemgetter(slice(-DIGEST, None))


@dataclass
class Screening:
    """What became of the events: each one failed, was a robot's, was a double click or is kept.

    A HEAD is among the failed, and an excluded address's event among the robots'.
    """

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


def has_sessions(columns: Iterable[str]) -> bool:
    return not {"url", *NAMES}.isdisjoint(columns)


def click_blocks(
    events: Events, shown: Sequence[str], lists: Classifier, flag: bool, account: Screening
) -> Iterator[bytes]:
    """Yield the rows of `read_clicks` as blocks, through its twin clicks.c where that was built."""
    if not tuned.available("logpp_filters.usage._screening"):
        yield from (as_block(own.rows) for own in read_clicks(events, shown, lists, flag, account))
        return
    from logpp_filters.usage._screening import Clicker

    names, number = events.columns, events.header_number + 1
    roles = places_of(_ROLES, events)
    layout = (len(names), roles, bytes(map(names.index, shown)), tuple(NOBODY))
    switches = (flag, has_sessions(names), lists.is_listed is not None)
    functions = (partial(_answer, lists), xxh3_128_digest, xxh3_64_digest)
    clicker = Clicker(*layout, *switches, *functions, int.from_bytes(os.urandom(8)))
    for block in events.blocks:
        if not (found := clicker.clicks(block)):
            raise first_fault(events, number, block.split(b"\n"))
        rows, lines, *figures = found
        number += lines
        for name, figure in zip(("events", "failed", "robots", "no_agent"), figures, strict=True):
            setattr(account, name, getattr(account, name) + figure)
        yield rows


class _Question(IntEnum):
    """What clicks.c asks: an agent's access method, or any reason why an event does not count."""

    METHOD = 0
    OF_DOI_STATUS = 1
    OF_PATH_STATUS = 2
    OF_VERB = 3
    OF_ADDRESS = 4
    OF_NO_METHOD = 5


def _answer(lists: Classifier, question: int, text: bytes) -> bytes:
    match question:
        case _Question.METHOD:
            return _METHODS[lists.client(text.decode(errors="replace"))]
        case _Question.OF_DOI_STATUS | _Question.OF_PATH_STATUS:
            return (
                b"" if is_success(b"/" * (question == _Question.OF_PATH_STATUS), text) else FAILED
            )
        case _Question.OF_VERB:
            return HEAD if text == b"HEAD" else b""
        case _Question.OF_ADDRESS:
            return EXCLUDED if lists.is_listed and lists.is_listed(text.decode("latin-1")) else b""
    return ROBOT


def read_clicks(
    events: Events, shown: Sequence[str], lists: Classifier, flag: bool, account: Screening
) -> Iterator[Clicks]:
    """Yield the clicks of each block, with the `shown` columns and the access method.

    With `flag`, an event that is no click comes too, with the reason as its last digest.
    """
    for columns, numbers in read_columns(events):
        agents = columns["agent"]
        known = {a: _METHODS[lists.client(a.decode(errors="replace"))] for a in set(agents)}
        methods = list(map(known.__getitem__, agents))
        reasons = _reasons(columns, methods, lists.is_listed)
        *marks, digests = _digests(columns, methods)
        counted = list(map(not_, reasons))
        if flag:
            digests = list(digests)
            for place in compress(range(len(reasons)), reasons):
                digests[place] = digests[place][:-DIGEST] + reasons[place].ljust(DIGEST)
        cells = (columns["time"], *map(columns.__getitem__, shown), methods, *marks, digests)
        parts = zip(*cells, repeat(ANY_PERIOD[1:]))
        rows = list(map(b"\t".join, parts if flag else compress(parts, counted)))

        account.events += len(reasons)
        account.failed += reasons.count(FAILED) + reasons.count(HEAD)
        account.robots += reasons.count(ROBOT) + reasons.count(EXCLUDED)
        account.no_agent += list(compress(reasons, map(not_, agents))).count(ROBOT)
        yield Clicks(rows, numbers if flag else compress(numbers, counted))


def _reasons(
    columns: Columns, methods: list[bytes], is_excluded: Callable[[str], bool] | None
) -> list[bytes]:
    """Return why each event does not count, or nothing. A later reason outranks an earlier."""
    reasons = [b"" if method else ROBOT for method in methods]

    def give(reason: bytes, column: Sequence[object], values: set[object]) -> None:
        for place in compress(range(len(column) * bool(values)), map(values.__contains__, column)):
            reasons[place] = reason

    if is_excluded:
        addresses = columns["address"]
        give(EXCLUDED, addresses, {a for a in set(addresses) if is_excluded(a.decode("latin-1"))})
    for name in columns.keys() & VERBS:
        give(HEAD, columns[name], {b"HEAD"})
    give(FAILED, list(map(is_success, columns["doi"], columns["status"])), {False})
    return reasons


def _digests(columns: Columns, methods: list[bytes]) -> list[Iterable[bytes]]:
    """Return the column `visit`, if there are URLs, and then the digests that end a click."""

    def digests(*parts: Iterable[bytes]) -> Iterable[bytes]:
        return map(hexlify, map(xxh3_128_digest, map(b"\t".join, zip(*parts, strict=True))))

    users, dois = users_of(columns), columns["doi"]
    if not has_sessions(columns):
        return [digests(users, dois)]
    sessions = sessions_of(columns["time"], users)
    clicks = digests(users, dois, columns.get("url", dois))
    both = map(add, digests(sessions, dois, methods), clicks)
    return [map(hexlify, map(xxh3_64_digest, sessions)), both] if "url" in columns else [both]


def are_apart(click: bytes, later: bytes) -> bool:
    """Say whether the later click is no double click."""
    if click[:_MINUTE] == later[:_MINUTE]:
        return later[_MINUTE:_STAMP] > _half_a_minute_on(click[_MINUTE:_STAMP])
    return milliseconds(later) - milliseconds(click) > DOUBLE_CLICK


@lru_cache(maxsize=1 << 16)
def _half_a_minute_on(seconds: bytes) -> bytes:
    limit = int(seconds[:2] + seconds[3:]) + DOUBLE_CLICK
    return b"%02d.%03d" % divmod(limit, 1000) if limit < 59_999 else b"99"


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
    """Return the clicks of a sorted block, in which identical rows have become one."""
    if len(clicks := block.split(ANY_PERIOD + b"\n")[:-1]) == block.count(b"\n"):
        return clicks
    clicks = []
    for row in block[:-1].split(b"\n"):
        click, _, times = row.rpartition(ANY_PERIOD[:-1])
        clicks += [click] * int(times)
    return clicks
