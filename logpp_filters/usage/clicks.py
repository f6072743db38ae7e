"""Events to clicks: the successful requests that no robot made.

A click is a row that the tally can sort. Digests stand for the user, so that no scratch file names
a user. The row holds, in this order:

- the time, and the columns to write;
- the local hour, if sessions are cut in a time zone;
- a digest of the session and the DOI, if the events have users' names or URLs;
- a digest that a click shares with its repeats;
- the tail: a digest that a monitor's clicks share (see monitors.py), the masked address (see
  origins.py), and a byte of traits (see criteria.py).
"""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import lru_cache, partial
from itertools import compress, repeat
from operator import add, itemgetter, not_, or_
from typing import NamedTuple, TypeVar

from logpp_filters.counts.headed import Events
from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.streams import tuned
from logpp_filters.usage.columns import Columns, first_fault, places_of, read_columns
from logpp_filters.usage.criteria import (
    EXCLUDED,
    EXPORTS,
    FAILED,
    HEAD,
    LONGEST_EXTENSION,
    MACHINE,
    NO_AGENT,
    OUTDATED,
    RANGE,
    REDIRECT,
    ROBOT,
    SKIPPED,
    Criteria,
    Trait,
    is_signature,
    unsigned,
)
from logpp_filters.usage.digests import digest
from logpp_filters.usage.floods import Network
from logpp_filters.usage.hours import local_hour, quarter_hour_of
from logpp_filters.usage.origins import ORIGIN, origin_of
from logpp_filters.usage.users import NAMES, NOBODY, sessions_of, users_of

FIELDS = ("time", "doi", "status", "address", "agent")
VERBS = ("verb", "op")
DIGEST, WATCH = 20, 12  # cells.h has the same.
TAIL = WATCH + ORIGIN + 1
_ROLES = (*FIELDS, "url", *VERBS, *NAMES)  # clicks.c has the same.
_FIGURES = ("events", "failed", "skipped", "robots", "no_agent", "outdated")
_NO_TAIL = b"0" * (WATCH + ORIGIN) + bytes([Trait.BASE])
_Value = TypeVar("_Value")
_Answer = TypeVar("_Answer")


@dataclass
class Screening:
    """What became of the events. Each is in one of `failed`, `robots`, `double_clicks` and `kept`.

    A HEAD request is in `failed`, and an event from an excluded address is in `robots`.
    """

    events: int = 0
    failed: int = 0
    robots: int = 0
    double_clicks: int = 0
    kept: int = 0
    no_agent: int = 0  # Part of `robots`.
    machine: int = 0  # `machine` and `unique` are each part of `kept`.
    unique: int = 0
    skipped: int = 0  # Part of `failed`.
    floods: int = 0  # These three are part of `robots`.
    monitors: int = 0
    outdated: int = 0
    networks: list[Network] = field(default_factory=list)  # The busiest, if floods are dropped.

    def add(self, names: Iterable[str], figures: Iterable[int]) -> None:
        for name, figure in zip(names, figures, strict=True):
            setattr(self, name, getattr(self, name) + figure)


class Clicking(NamedTuple):
    """How to make clicks, and where to count the events."""

    shown: Sequence[str]  # The columns to write.
    criteria: Criteria
    flag: bool  # Also make rows for dropped events, with the reason in place of the last digest.
    mask: int  # Each origin is XORed with it, so that no address can be read off a scratch file.
    account: Screening
    zone: tzinfo | None  # The time zone in which sessions are cut. None stands for UTC.


class Clicks(NamedTuple):
    block: bytes
    # Each row's line in the input. Slow to get, so used only in errors.
    line_numbers: Iterable[int]


def has_sessions(columns: Iterable[str]) -> bool:
    return not {"url", *NAMES}.isdisjoint(columns)


def read_clicks(events: Events, how: Clicking) -> Iterator[Clicks]:
    """Yield the clicks of each block, with the columns to show and the access method."""
    if not tuned.available("logpp_filters.usage._screening"):
        yield from _clicks(events, how)
        return
    from logpp_filters.usage._screening import Clicker

    names, number, criteria = events.columns, events.header_number + 1, how.criteria
    roles = places_of(_ROLES, events)
    layout = (len(names), roles, bytes(map(names.index, how.shown)), tuple(NOBODY))
    has = map(bool, (has_sessions(names), criteria.lists.is_listed, criteria.skip, criteria.items))
    switches = (how.flag, *has, bool(how.zone), criteria.counts_ranges)
    seed = int.from_bytes(os.urandom(8))
    clicker = Clicker(*layout, switches, _answerer(criteria, how.zone or UTC), how.mask, seed)
    for block in events.blocks:
        if not (found := clicker.clicks(block)):
            raise first_fault(events, number, block.split(b"\n"))
        rows, lines, figures = found
        how.account.add(_FIGURES, figures)
        again = _clicks(events._replace(header_number=number - 1, blocks=iter([block])), how)
        yield Clicks(rows, (line for own in again for line in own.line_numbers))
        number += lines


def _answerer(criteria: Criteria, zone: tzinfo) -> Callable[[int, bytes], bytes]:
    """Return the function that clicks.c calls with a question's number and a cell's text."""
    is_item = bytes([0]), bytes([Trait.ITEM])
    answers: tuple[Callable[[bytes], bytes], ...] = (
        lambda text: is_item[criteria.is_item(text)],  # The first four start with a byte of traits.
        lambda agent: b"%c%s%s" % criteria.of_agent(agent),
        lambda status: b"%c%s" % criteria.of_status(False, status),
        lambda status: b"%c%s" % criteria.of_status(True, status),
        criteria.of_verb,
        criteria.of_url,
        criteria.of_address,
        criteria.of_robot,
        lambda address: origin_of(address).to_bytes(ORIGIN // 2),
        partial(local_hour, zone),
        lambda parameter: b"1" * is_signature(parameter),
    )
    return lambda question, text: answers[question](text)


def _clicks(events: Events, how: Clicking) -> Iterator[Clicks]:
    """Make the clicks in Python. clicks.c gives the same bytes."""
    criteria, of_agent = how.criteria, lru_cache(maxsize=1 << 14)(how.criteria.of_agent)
    for columns, numbers in read_columns(events):
        times, statuses = columns["time"], columns["status"]
        are_paths = list(map(bytes.startswith, columns["doi"], repeat(b"/")))
        by_status = _each(
            lambda s: criteria.of_status(*s), [*zip(are_paths, statuses, strict=True)]
        )
        by_agent = _each(of_agent, columns["agent"])
        methods = list(map(itemgetter(2), by_agent))
        are_outdated = [time > month for time, (_, month, _) in zip(times, by_agent, strict=True)]
        others = _reasons_but_status(columns, methods, are_outdated, criteria)
        for n, url in enumerate(columns.get("url", ())):
            if methods[n] and url.partition(b"?")[0].endswith(EXPORTS):
                methods[n] = MACHINE
        are_items = _are_items(columns, are_paths, criteria)
        origins = _each(lambda a: b"%016x" % (origin_of(a) ^ how.mask), columns["address"])
        hours = times
        if how.zone:
            hours = _each(partial(local_hour, how.zone), list(map(quarter_hour_of, times)))
        compared = columns
        if criteria.counts_ranges and "url" in columns:
            compared = columns | {"url": _each(unsigned, columns["url"])}
        *marks, digests = _digests(compared, methods, hours)
        watches = list(_watches(compared))
        digests = map(add, hours, digests) if how.zone else digests

        reasons, ends = [], []
        for n, own in enumerate(digests):
            (traits, failure), (tool, _, _) = by_status[n], by_agent[n]
            if failure and others[n]:
                failure = FAILED
            reasons.append(reason := failure or others[n])
            if reason:
                ends.append(own[:-DIGEST] + reason.ljust(DIGEST) + _NO_TAIL)
                continue
            traits |= tool | Trait.ITEM * are_items[n]
            ends.append(b"%s%s%s%c" % (own, watches[n], origins[n], Trait.BASE | traits))
        counted = list(map(not_, reasons))
        cells = (times, *map(columns.__getitem__, how.shown), methods, *marks, ends)
        parts = zip(*cells, repeat(ANY_PERIOD[1:]))
        rows = list(map(b"\t".join, parts if how.flag else compress(parts, counted)))

        why = Counter(reasons)
        failed = why[FAILED] + why[RANGE] + why[REDIRECT] + why[HEAD] + why[SKIPPED]
        robots = why[ROBOT] + why[NO_AGENT] + why[OUTDATED] + why[EXCLUDED]
        agentless = Counter(compress(reasons, map(not_, columns["agent"])))
        no_agent = agentless[ROBOT] + agentless[NO_AGENT]
        how.account.add(
            _FIGURES, (len(reasons), failed, why[SKIPPED], robots, no_agent, why[OUTDATED])
        )
        yield Clicks(as_block(rows), numbers if how.flag else compress(numbers, counted))


def _each(function: Callable[[_Value], _Answer], values: Sequence[_Value]) -> list[_Answer]:
    """Map a function over a column, with one call for each different value."""
    return list(map({value: function(value) for value in set(values)}.__getitem__, values))


def _reasons_but_status(
    columns: Columns, methods: list[bytes], are_outdated: list[bool], criteria: Criteria
) -> list[bytes]:
    """Return why each event does not count, or nothing. A later reason outranks an earlier."""
    judged = zip(columns["agent"], methods, are_outdated, strict=True)
    reasons = [b"" if own and not is_old else criteria.of_robot(a) for a, own, is_old in judged]
    rules: list[tuple[str, Callable[[bytes], bytes]]] = []
    rules += [("address", criteria.of_address)] * bool(criteria.lists.is_listed)
    rules += [("url", criteria.of_url)] * bool(criteria.skip)
    rules += [(name, criteria.of_verb) for name in VERBS if name in columns]
    for name, rule in rules:
        found = _each(rule, columns[name])
        for place in compress(range(len(found)), found):
            reasons[place] = found[place]
    return reasons


def _are_items(columns: Columns, are_paths: list[bool], criteria: Criteria) -> list[bool]:
    """Say which events ask for an item. A DOI always is an item, and a path only may be."""
    if not any(are_paths):
        return [True] * len(are_paths)
    if criteria.items:
        found = _each(lambda url: criteria.is_item(url.partition(b"?")[0]), columns["url"])
    else:
        found = _each(lambda path: criteria.is_item(_extension(path)), columns["doi"])
    return list(map(or_, found, map(not_, are_paths)))


def _extension(path: bytes) -> bytes:
    _, dot, extension = path[-1 - LONGEST_EXTENSION :].rpartition(b".")
    return extension if dot else b""


def _digests(columns: Columns, methods: list[bytes], hours: list[bytes]) -> list[Iterable[bytes]]:
    """Return the column `visit`, if there are URLs, and then the digests of a click."""

    def digests(*parts: Iterable[bytes], digits: int = DIGEST) -> Iterable[bytes]:
        return (digest(b"\t".join(texts), digits) for texts in zip(*parts, strict=True))

    users, dois = users_of(columns), columns["doi"]
    if not has_sessions(columns):
        return [digests(users, dois)]
    sessions = sessions_of(hours, users)
    clicks = digests(users, dois, columns.get("url", dois))
    both = map(add, digests(sessions, dois, methods), clicks)
    return [digests(sessions, digits=16), both] if "url" in columns else [both]


def _watches(columns: Columns) -> Iterable[bytes]:
    """A monitor keeps no cookies, so it may get a new session cookie with each request."""
    users = users_of({name: own for name, own in columns.items() if name != "session_cookie"})
    parts = zip(users, columns["doi"], columns.get("url", columns["doi"]), strict=True)
    return (digest(b"\t".join(own), WATCH) for own in parts)


def milliseconds(click: bytes) -> int:
    """Return a click's time. A leap second counts as :59.999, so that times stay in order."""
    return _minute(click[:16]) + min(int(click[17:19] + click[20:23]), 59_999)


@lru_cache(maxsize=1 << 10)
def _minute(text: bytes) -> int:
    time = datetime.fromisoformat(text.decode())
    return ((time.toordinal() * 24 + time.hour) * 60 + time.minute) * 60_000


def as_block(rows: list[bytes]) -> bytes:
    return b"\n".join([*rows, b""])


def clicks_in(block: bytes) -> list[bytes]:
    """Return the clicks of a sorted block. Sorting merged equal rows, so repeat those again."""
    if len(clicks := block.split(ANY_PERIOD + b"\n")[:-1]) == block.count(b"\n"):
        return clicks
    clicks = []
    for row in block[:-1].split(b"\n"):
        click, _, times = row.rpartition(ANY_PERIOD[:-1])
        clicks += [click] * int(times)
    return clicks
