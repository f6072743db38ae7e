"""Screened events to the counts and facts of each dataset, in bounded memory.

Both go through the tally as rows that start with the dataset, and come back together.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby, islice, repeat
from operator import itemgetter, le, not_
from typing import NamedTuple

from logpp_filters.counts.headed import Events, open_events
from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.counts.spilling import resorted
from logpp_filters.parsing.datasets import dataset_name
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.sources import Source
from logpp_filters.usage.clicks import COUNTED
from logpp_filters.usage.columns import Columns, read_columns
from logpp_filters.usage.sushi.catalog import FACTS, Facts
from logpp_filters.usage.sushi.matching import Use
from logpp_filters.usage.users import DAY, HOUR

_HELD_FACTS = 1 << 17
_COUNTS, _FACTS = b"c", b"f"
# An event's code is its use, and the highest that its session had made of the dataset before.
_CODES = [[b"%d%d" % (use, before) for before in Use] for use in Use]
# Which it adds to, of the total and the unique investigations and the same of requests.
_ADDS = {
    _CODES[use][before]: list(compress(range(4), [True, not before, is_request, is_first]))
    for use in Use
    for before in Use
    for is_request, is_first in [(use is Use.REQUEST, before < use is Use.REQUEST)]
}
_ADVICE = {
    "method": "these events are not screened; pipe them through logpp-screen first",
    "unique": "these events are not screened; pipe them through logpp-screen first",
    "url": "no column 'url'; add it to logpp-parse's --fields, or give --resolutions",
    "visit": "no column 'visit'; pipe the events through logpp-screen first",
    "address": "countries need the column 'address'; give logpp-screen --keep-users",
}


class Plan(NamedTuple):
    month: bytes
    use_of: Callable[[bytes], int] | None  # None for resolutions.
    identifier_of: Callable[[bytes], bytes] | None
    country_of: Callable[[str], bytes] | None
    names: Mapping[bytes, bytes]


@dataclass
class Remainder:
    """What is known of the events once all are read."""

    hours: set[bytes] = field(default_factory=set)
    unmatched: int = 0
    first_unmatched: bytes = b""
    unnamed: int = 0
    first_unnamed: bytes = b""


class Dataset(NamedTuple):
    name: bytes
    facts: Facts
    counts: dict[tuple[str, str], list[int]]  # By access method and country.


def count_datasets(
    sources: Iterable[Source], plan: Plan, remainder: Remainder, budget: int
) -> Iterator[Dataset]:
    """Yield the datasets in order of name. By the first, `remainder` is complete."""
    blocks = resorted(_rows(_wanted(sources, plan, remainder), plan, remainder), budget)
    rows = (line.split(b"\t") for block in blocks for line in block[:-1].split(b"\n"))
    for name, group in groupby(rows, itemgetter(0)):
        counts: dict[tuple[bytes, bytes], list[int]] = {}
        texts = [b""] * len(FACTS)
        for row in group:
            if row[1] == _COUNTS:
                _, _, method, country, code, _, times = row
                sums = counts.get((method, country)) or counts.setdefault(
                    (method, country), [0] * 4
                )
                number = int(times)
                for place in _ADDS[code]:
                    sums[place] += number
            else:
                texts = [new or old for new, old in zip(row[4:], texts, strict=False)]
        told = b"\t".join(texts).decode(errors="replace").split("\t")
        named = {(method.decode(), land.decode()): sums for (method, land), sums in counts.items()}
        yield Dataset(name, dict(compress(zip(FACTS, told, strict=True), told)), named)


def _wanted(sources: Iterable[Source], plan: Plan, remainder: Remainder) -> Iterator[Columns]:
    """Yield the month's events that count, never those of two days together."""
    latest = b""
    for events in filter(None, (open_events(source, ("time", "doi")) for source in sources)):
        used = _used_columns(events, plan)
        for columns, numbers in read_columns(events):
            times = columns["time"]
            if not all(in_order := list(map(le, [latest, *times], times))):
                raise LogppError(
                    f"{events.name}:{next(islice(numbers, in_order.index(False), None))}: the "
                    "events are not in order of time; give them all to one logpp-screen"
                )
            latest, start = times[-1], 0
            remainder.hours.update(map(itemgetter(slice(HOUR)), times))
            while start < len(times):
                day = times[start][:DAY]
                end = bisect_left(times, day + b"~", start)
                if day.startswith(plan.month):
                    part = {name: columns[name][start:end] for name in used}
                    if "flag" in part:
                        part = _chosen(part, list(map(COUNTED.__eq__, part["flag"])))
                    if odd := set(part["method"]) - {b"regular", b"machine"}:
                        raise LogppError(f"{events.name}: {excerpt(min(odd))} is no access method")
                    yield part
                start = end


def _used_columns(events: Events, plan: Plan) -> list[str]:
    needed = ["method", "unique", *("url", "visit") * bool(plan.use_of)]
    needed += ["address"] * bool(plan.country_of)
    if missing := [name for name in needed if name not in events.columns]:
        raise LogppError(f"{events.name}: {_ADVICE[missing[0]]}")
    return [name for name in events.columns if name in ("time", "doi", "flag", *needed, *FACTS)]


def _chosen(columns: Columns, choices: Sequence[object]) -> Columns:
    if all(choices):
        return columns
    return {name: list(compress(column, choices)) for name, column in columns.items()}


def _rows(parts: Iterable[Columns], plan: Plan, remainder: Remainder) -> Iterator[bytes]:
    today, highest = b"", dict[bytes, int]()  # No session outlasts its day.
    last_told: dict[bytes, bytes] = {}
    for part in parts:
        if plan.use_of:
            uses = list(map(plan.use_of, part["url"]))
            remainder.unmatched += len(others := list(compress(part["url"], map(not_, uses))))
            remainder.first_unmatched = remainder.first_unmatched or b"".join(others[:1])
            part = _chosen(part | {"use": [_CODES[use][0] for use in uses]}, uses)
        part = _named(part, plan, remainder)
        if not (names := part["doi"]):
            continue
        if part["time"][0][:DAY] != today:
            today, highest = part["time"][0][:DAY], {}
        if plan.use_of:
            codes = _codes(part, highest)
            facts = (part.get(fact) or repeat(b"") for fact in FACTS)
            told = map(b"\t".join, zip(names, part["use"], *facts, strict=False))
            last_told.update(zip(told, part["time"], strict=True))
        else:
            codes = [_CODES[Use.INVESTIGATION][mark != b"1"] for mark in part["unique"]]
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
    if paths := [doi for doi in part["doi"] if doi.startswith(b"/")]:
        if not plan.identifier_of:
            advice = "say which dataset a URL belongs to with --identifier"
            raise LogppError(
                f"{excerpt(paths[0])} is a web server's path; "
                + (advice if plan.use_of else "--resolutions is for a resolver's logs")
            )
        given = part.get("identifier") or repeat(b"")
        found = [
            plan.identifier_of(url) if doi.startswith(b"/") else identifier or doi
            for doi, url, identifier in zip(part["doi"], part["url"], given, strict=False)
        ]
        remainder.unnamed += len(others := list(compress(part["url"], map(not_, found))))
        remainder.first_unnamed = remainder.first_unnamed or b"".join(others[:1])
        part = _chosen(part | {"identifier": found, "doi": list(map(dataset_name, found))}, found)
    return (
        part | {"doi": list(map(plan.names.get, part["doi"], part["doi"]))} if plan.names else part
    )


def _codes(part: Columns, highest: dict[bytes, int]) -> list[bytes]:
    codes = []
    visits = map(b"".join, zip(part["visit"], part["method"], part["doi"], strict=True))
    for visit, code in zip(visits, part["use"], strict=True):
        use, before = code[0] - ord("0"), highest.get(visit, 0)
        if use > before:
            highest[visit] = use
        codes.append(_CODES[use][before])
    return codes


def _fact_rows(last_told: dict[bytes, bytes]) -> Iterator[bytes]:
    """A dataset's best row sorts last: its latest view, or else its latest download."""
    rows = []
    for told, time in last_told.items():
        name, code, facts = told.split(b"\t", 2)
        is_page = code == _CODES[Use.INVESTIGATION][0]
        rows.append(b"%s\t%s\t%d\t%s\t%s%s\n" % (name, _FACTS, is_page, time, facts, ANY_PERIOD))
    last_told.clear()
    yield from (b"".join(rows[start : start + 1024]) for start in range(0, len(rows), 1024))
