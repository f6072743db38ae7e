"""Screened events to rows of counts and of facts, for the tally. visits.c is its twin."""

import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from enum import IntEnum
from functools import lru_cache
from itertools import compress, repeat
from operator import add, le, not_
from typing import NamedTuple

from logpp_filters.counts.headed import Events, open_events
from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.parsing import personal
from logpp_filters.parsing.datasets import dataset_name
from logpp_filters.streams import tuned
from logpp_filters.streams.errors import LogppError, shape
from logpp_filters.streams.sources import Source
from logpp_filters.usage.columns import Columns, first_fault, places_of, read_columns
from logpp_filters.usage.criteria import COUNTED, NO_AGENT, RANGE, REDIRECT
from logpp_filters.usage.hours import local_time, quarter_hour_of
from logpp_filters.usage.sushi.catalog import FACTS
from logpp_filters.usage.sushi.dataverse import common_name
from logpp_filters.usage.sushi.losses import Losses, lines_by_month
from logpp_filters.usage.sushi.matching import Use

_CACHED_URLS = 1 << 16
_HELD_FACTS = 1 << 17
MONTH = len("YYYY-MM")  # A row starts with its month, and then at once the dataset's name.
_COUNTS, _FACTS = b"c", b"f"  # The kinds of row. counting.py has the same.
# An event's code is two digits: its Use, and the session's highest earlier Use of that dataset.
CODES = [[b"%d%d" % (use, before) for before in Use] for use in Use]
_LOST_FLAGS = (NO_AGENT, RANGE, REDIRECT)
_ROLES = ("time", "doi", "status", "flag", "method", "unique", "url", "visit", "address", *FACTS)
_ADVICE = {
    "method": "these events are not screened; pipe them through logpp-screen first",
    "unique": "these events are not screened; pipe them through logpp-screen first",
    "url": "no column 'url'; add it to logpp-parse's --fields, or give --resolutions",
    "visit": "no column 'visit'; pipe the events through logpp-screen first",
    "address": "countries need the column 'address'; give logpp-screen --keep-users",
}


class Plan(NamedTuple):
    months: Container[bytes]
    zone: tzinfo
    use_of: Callable[[bytes], int] | None  # None for resolutions.
    sees_queries: bool
    identifier_of: Callable[[bytes], bytes] | None
    country_of: Callable[[str], bytes] | None
    names: Mapping[bytes, bytes]


class LeftOut(IntEnum):
    """Why an event that passed the screening is not in the report."""

    UNMATCHED = 0
    UNNAMED = 1
    PRIVATE = 2


@dataclass
class Remainder:
    """The hours that have events, and the events that were left out of the report."""

    hours: set[datetime] = field(default_factory=set)  # In the report's zone.
    left_out: Counter[LeftOut] = field(default_factory=Counter)
    first_places: dict[LeftOut, str] = field(default_factory=dict)
    losses: Losses = field(default_factory=Losses)


class _BadEvent(Exception):
    """What is wrong with an event. The caller adds where the event is."""

    def at(self, place: str) -> LogppError:
        return LogppError(f"{place}: {self}")


class _Question(IntEnum):
    """What visits.c asks."""

    USE = 0
    DATASET = 1
    NAME = 2
    COUNTRY = 3
    IS_METHOD = 4
    DAY = 5


def rows_of(sources: Iterable[Source], plan: Plan, remainder: Remainder) -> Iterator[bytes]:
    plan = plan._replace(
        use_of=plan.use_of and lru_cache(_CACHED_URLS)(plan.use_of),
        identifier_of=plan.identifier_of and lru_cache(_CACHED_URLS)(plan.identifier_of),
    )
    inputs = filter(None, (open_events(source, ("time", "doi")) for source in sources))
    if tuned.available("logpp_filters.usage._screening"):
        blocks = _tuned_rows(inputs, plan, remainder)
    else:
        blocks = _rows(_wanted(inputs, plan, remainder), plan, remainder)
    for block in blocks:
        if block.startswith(_COUNTS, block.find(b"\t") + 1):
            remainder.losses.counted.update(lines_by_month(block, block.count(b"\n")))
        yield block


def _note_loss(event: Mapping[str, bytes], plan: Plan, losses: Losses) -> None:
    """The event has one of _LOST_FLAGS."""
    month, use = (
        event["day"][:MONTH],
        plan.use_of(event["url"]) if plan.use_of else Use.INVESTIGATION,
    )
    if use and event["flag"] == NO_AGENT:
        losses.without_agent[month] += 1
    elif use == Use.REQUEST and plan.identifier_of:
        name = _name_in_report(plan, dataset_name(plan.identifier_of(event["url"])))
        if name:
            losses.uncounted[month + name][event["status"]] += 1


def _tuned_rows(inputs: Iterable[Events], plan: Plan, remainder: Remainder) -> Iterator[bytes]:
    from logpp_filters.usage._screening import Visits

    def answer(question: int, text: bytes) -> bytes:
        if question == _Question.USE and plan.use_of:
            return bytes([plan.use_of(text)])
        if question == _Question.DATASET:
            identifier = _identifier_in(plan, text)
            return identifier and b"%s\t%s" % (identifier, dataset_name(identifier))
        if question == _Question.COUNTRY and plan.country_of:
            return plan.country_of(text.decode("latin-1"))
        if question == _Question.DAY:
            return _day_at(text, plan, remainder)
        if question == _Question.IS_METHOD:
            _check_method(text)
        return _name_in_report(plan, text)

    has = (bool(plan.use_of), plan.sees_queries, bool(plan.names), bool(plan.country_of))
    seed = int.from_bytes(os.urandom(8))
    visits = Visits(
        COUNTED, _LOST_FLAGS, bytes(sign[0] for sign in personal.SIGNS), *has, answer, seed
    )
    for events in inputs:
        number, width = events.header_number + 1, len(events.columns)
        _used_columns(events, plan)
        for block in events.blocks:
            try:
                found = visits.count(block, number, width, places_of(_ROLES, events))
            except _BadEvent as fault:
                raise fault.at(_place(events.name, *visits.position())) from None
            if not isinstance(found, tuple):
                if found is None:
                    raise first_fault(events, number, block.split(b"\n"))
                raise _out_of_order(events.name, found)
            rows, lost, number = found
            for row in lost.split(b"\n")[:-1]:
                event = dict(zip(["day", *events.columns], row.split(b"\t"), strict=True))
                _note_loss(event, plan, remainder.losses)
            yield from (rows, *visits.facts(_HELD_FACTS))
        for why in LeftOut:
            remainder.left_out[why], line, time = visits.left_out(why)
            if remainder.left_out[why]:
                remainder.first_places.setdefault(why, _place(events.name, line, time))
    yield from visits.facts(0)


def _place(name: str, line: int, time: bytes) -> str:
    """Say where an event is, without its URL, which may be personal.

    The events in a pipe are sorted, and gone afterwards. Only the time leads back to the log.
    """
    return f"the event at {time.decode()}" if name in ("<stdin>", "<stream>") else f"{name}:{line}"


def _day_at(quarter_hour: bytes, plan: Plan, remainder: Remainder) -> bytes:
    """Note that this hour has events. Return its local day, if the report covers that day."""
    if not (time := local_time(plan.zone, quarter_hour)):
        return b""
    remainder.hours.add(time.replace(minute=0, second=0, tzinfo=None))
    day = time.date().isoformat().encode()
    return day if day[:MONTH] in plan.months else b""


def _out_of_order(name: str, line: int) -> LogppError:
    cause = "the events are not in order of time; give them all to one logpp-screen"
    return LogppError(f"{name}:{line}: {cause}")


def _check_method(method: bytes) -> None:
    if method not in (b"regular", b"machine"):
        raise _BadEvent(f"{shape(method)} is no access method")


def _identifier_in(plan: Plan, url: bytes) -> bytes:
    """Find the dataset in a web server's URL. Without --identifier, raise an error."""
    if plan.identifier_of:
        return plan.identifier_of(url)
    advice = "say which dataset a URL belongs to with --identifier"
    raise _BadEvent(
        "it has a web server's path; "
        + (advice if plan.use_of else "--resolutions is for a resolver's logs")
    )


def _wanted(inputs: Iterable[Events], plan: Plan, remainder: Remainder) -> Iterator[Columns]:
    """Yield the events that count, a quarter of an hour at a time.

    Two columns are added: the local `day`, and the `place` for a message.
    """
    latest = b""
    for events in inputs:
        used = _used_columns(events, plan)
        for columns, numbers in read_columns(events):
            times, lines = columns["time"], list(numbers)
            if not all(in_order := list(map(le, [latest, *times], times))):
                raise _out_of_order(events.name, lines[in_order.index(False)])
            places = map(_place, repeat(events.name), lines, times)
            columns["place"] = list(map(os.fsencode, places))
            latest, start = times[-1], 0
            while start < len(times):
                quarter_hour = quarter_hour_of(times[start])
                end = bisect_right(times, quarter_hour, start, key=quarter_hour_of)
                if day := _day_at(quarter_hour, plan, remainder):
                    part = {name: columns[name][start:end] for name in (*used, "place")}
                    part["day"] = [day] * (end - start)
                    if "flag" in part:
                        lost = _chosen(part, [flag in _LOST_FLAGS for flag in part["flag"]])
                        for cells in zip(*lost.values(), strict=True):
                            _note_loss(dict(zip(lost, cells, strict=True)), plan, remainder.losses)
                        part = _chosen(part, list(map(COUNTED.__eq__, part["flag"])))
                    yield part
                start = end


def _used_columns(events: Events, plan: Plan) -> list[str]:
    needed = ["method", "unique", *("url", "visit") * bool(plan.use_of)]
    needed += ["address"] * bool(plan.country_of)
    if missing := [name for name in needed if name not in events.columns]:
        raise LogppError(f"{events.name}: {_ADVICE[missing[0]]}")
    return [
        name
        for name in events.columns
        if name in ("time", "doi", "status", "flag", *needed, *FACTS)
    ]


def _chosen(columns: Columns, choices: Sequence[object]) -> Columns:
    if all(choices):
        return columns
    return {name: list(compress(column, choices)) for name, column in columns.items()}


def _kept(part: Columns, choices: Sequence[object], why: LeftOut, remainder: Remainder) -> Columns:
    """Return the chosen events, and note the others in the remainder."""
    if others := list(compress(part["place"], map(not_, choices))):
        remainder.left_out[why] += len(others)
        remainder.first_places.setdefault(why, os.fsdecode(others[0]))
    return _chosen(part, choices)


def _rows(parts: Iterable[Columns], plan: Plan, remainder: Remainder) -> Iterator[bytes]:
    today, highest = b"", dict[bytes, int]()  # No session outlasts its day.
    last_told: dict[bytes, bytes] = {}
    for part in parts:
        for method, place in zip(part["method"], part["place"], strict=True):
            try:
                _check_method(method)
            except _BadEvent as fault:
                raise fault.at(os.fsdecode(place)) from None
        if plan.use_of:
            uses = list(map(plan.use_of, part["url"]))
            part["use"] = [CODES[use][0] for use in uses]
            part = _kept(part, uses, LeftOut.UNMATCHED, remainder)
        part = _named(part, plan, remainder)
        if not part["doi"]:
            continue
        if part["day"][0] != today:
            today, highest = part["day"][0], {}
        names = list(map(add, repeat(today[:MONTH]), part["doi"]))
        if plan.use_of:
            codes = _codes(part, names, highest)
            facts = (part.get(fact) or repeat(b"") for fact in FACTS)
            told = map(b"\t".join, zip(names, part["use"], *facts, strict=False))
            last_told.update(zip(told, part["time"], strict=True))
        else:
            codes = [CODES[Use.INVESTIGATION][mark != b"1"] for mark in part["unique"]]
        countries: Iterable[bytes] = repeat(b"")
        if plan.country_of:
            countries = map(plan.country_of, [a.decode("latin-1") for a in part["address"]])
        ends = repeat(ANY_PERIOD[1:] + b"\n")
        cells = zip(names, repeat(_COUNTS), part["method"], countries, codes, ends)
        yield b"".join(map(b"\t".join, cells))
        if len(last_told) > _HELD_FACTS:
            yield from _fact_rows(last_told)
    yield from _fact_rows(last_told)


def _named(part: Columns, plan: Plan, remainder: Remainder) -> Columns:
    """Put each event's dataset in the column `doi`, where a web server's events have a path."""
    names, are_named = list(part["doi"]), [True] * len(part["doi"])
    identifiers = list(part.get("identifier") or [b""] * len(names))
    for n, url in enumerate(part.get("url") or part["doi"]):
        if names[n].startswith(b"/"):
            try:
                identifiers[n] = found = _identifier_in(plan, url)
            except _BadEvent as fault:
                raise fault.at(os.fsdecode(part["place"][n])) from None
            names[n], are_named[n] = dataset_name(found), bool(found)
    part = part | {"identifier": identifiers, "doi": names}
    part = _kept(part, are_named, LeftOut.UNNAMED, remainder)
    in_report = {name: _name_in_report(plan, name) for name in set(part["doi"])}
    names = list(map(in_report.__getitem__, part["doi"]))
    return _kept(part | {"doi": names}, names, LeftOut.PRIVATE, remainder)


def _name_in_report(plan: Plan, name: bytes) -> bytes:
    """Every name in a report comes from here. A private name gives b"".

    A name in --datasets is the site's own, and so never private. A resolution report keeps a
    Handle's spelling, unless --datasets gives another.
    """
    common = common_name(name)
    if common in plan.names:
        return plan.names[common]
    if personal.may_be_personal(name):
        return b""
    return common if plan.use_of else name


def _codes(part: Columns, names: list[bytes], highest: dict[bytes, int]) -> list[bytes]:
    codes = []
    visits = map(b"".join, zip(part["visit"], part["method"], names, strict=True))
    for visit, code in zip(visits, part["use"], strict=True):
        use, before = code[0] - ord("0"), highest.get(visit, 0)
        if use > before:
            highest[visit] = use
        codes.append(CODES[use][before])
    return codes


def _fact_rows(last_told: dict[bytes, bytes]) -> Iterator[bytes]:
    """Yield rows of facts. A dataset's latest view sorts last, after all its downloads."""
    rows = []
    for told, time in last_told.items():
        name, code, facts = told.split(b"\t", 2)
        is_page = code == CODES[Use.INVESTIGATION][0]
        rows.append(b"%s\t%s\t%d\t%s\t%s%s\n" % (name, _FACTS, is_page, time, facts, ANY_PERIOD))
    last_told.clear()
    yield from (b"".join(rows[start : start + 1024]) for start in range(0, len(rows), 1024))
