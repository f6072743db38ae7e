"""The figures of the main page that only a base's stored counts have."""

from collections import Counter
from datetime import date
from heapq import nsmallest
from itertools import pairwise
from typing import NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.parsing.gate import Gate
from logpp_filters.reports.completeness import Lacking
from logpp_filters.reports.page.analyzed import LEFT_OUT, TOP, Ranking, Series
from logpp_filters.reports.page.clients import by_client
from logpp_filters.reports.page.figures import start_of
from logpp_filters.reports.page.kinds import RESOLVER, WEB, Kind, kind_of_base
from logpp_filters.reports.page.months import Month
from logpp_filters.reports.page.movers import Movers, Moves, ranked
from logpp_filters.reports.page.repository import NO_LISTS, Lists, read_lists, retold
from logpp_filters.reports.page.sentences import Sentences, sentences
from logpp_filters.reports.page.stories import Story, base_stories
from logpp_filters.store import schema
from logpp_filters.store.counts.merging import most_requested
from logpp_filters.store.counts.snapshot import StoredMonth, month_span, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.settings import FILE
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import warn


class Stored(NamedTuple):
    outcomes: dict[date, tuple[int, int]]  # Attempts and failures, where those are known.
    top_prefixes: dict[date, Ranking]
    movers: Movers | None  # Of the last two whole months in a row.
    clients: dict[str, Series]
    sentences: Sentences
    kind: Kind | None = None  # None if no month of the base fits the analysis.
    lists: Lists = NO_LISTS  # Only a repository's base has them.


NOTHING_STORED = Stored({}, {}, None, {}, Sentences([], 0))


def read_stored(
    base: Path, gate: Gate, months: list[Month], lacking: Lacking, items: str | None
) -> Stored:
    """`items` is the setting of that name."""
    totals = {month.start: month.total for month in months}
    outcomes, top_prefixes, movers = {}, {}, None
    with snapshot(base, quiet=True) as every:
        # A month that has changed since it was analyzed would contradict the rest of the page.
        starts = ((start_of(month), month) for month in every)
        stored = {start: m for start, m in starts if sum(m.days.values()) == totals.get(start)}
        if others := [start.isoformat()[:7] for start in totals if start not in stored]:
            warn(
                f"{month_span(others)}: warning: failures and prefixes are left out, as the base "
                "has other counts than these files; logpp run brings them up to date"
            )
        if not stored:
            return NOTHING_STORED
        kind = kind_of_base(base, stored.values())
        for start, month in stored.items():
            # Before clients were kept, a web server's ranges and redirects counted as failures.
            if month.has_outcomes and (kind is RESOLVER or month.has_clients):
                codes = month.rows(schema.CODES, after(schema.CODES))
                outcomes[start] = (totals[start], sum(failures for _, _, failures in codes))
            prefixes = month.derived(schema.PREFIXES) if month.has_prefixes else {}
            prefixes.pop(NO_PREFIX, None)
            best = nsmallest(TOP, prefixes, key=lambda name: (-prefixes[name][0], name))
            top_prefixes[start] = [(name.decode(), prefixes[name][0]) for name in best]
        pairs = (pair for pair in pairwise(months) if pair[1].change is not None)
        neighbours = [(a.start, b.start) for a, b in pairs if {a.start, b.start} <= stored.keys()]
        clients = by_client(stored.values(), [None])
        stories = [_for_anyone(s, gate) for s in base_stories(list(stored.values()), lacking)]
        if kind is not RESOLVER:
            lists = read_lists(
                stored, neighbours[-1] if neighbours else (), gate, items, kind is WEB
            )
            told = sentences([retold(story, lists) for story in stories], gate, kind.item)
            return Stored(outcomes, {}, lists.movers, clients, told, kind, lists)
        if items:
            warn(f"{FILE}: warning: items is not used, as this base has a resolver's logs")
        for before, now in neighbours[-1:]:
            movers = Movers(before, now, *_moves(stored[before], stored[now], gate))
    told = sentences(stories, gate, name_prefix=True)
    return Stored(outcomes, top_prefixes, movers, clients, told, kind)


def _for_anyone(story: Story, gate: Gate) -> Story:
    items = {name: gain for name, gain in story.items.items() if gate.passes(name, int(gain))}
    return story._replace(items=items)


def _moves(before: StoredMonth, now: StoredMonth, gate: Gate) -> tuple[Moves, Moves]:
    lengths = (len(before.days), len(now.days))
    old, new = _domains(before, gate), _domains(now, gate)
    leaders = {key for m in (before, now) for key, n, _ in _leaders(m) if gate.passes(key, n)}
    # A DOI that a month has lost to LogPPJ's cut-off would be shown as 0.
    rows = {
        key: (before.row(schema.ITEMS + key), now.row(schema.ITEMS + key))
        for key in sorted(leaders)
    }
    items = {
        key: (first[1] if first else 0, second[1] if second else 0)
        for key, (first, second) in rows.items()
        if (first or before.has_every_item) and (second or now.has_every_item)
    }
    domains = {name: (old[name], new[name]) for name in old.keys() | new.keys()}
    return ranked(domains, *lengths), ranked(items, *lengths)


def _leaders(month: StoredMonth) -> list[Row]:
    return most_requested((key, *row) for key, row in month.derived(schema.LEADERS).items())


def _domains(month: StoredMonth, gate: Gate) -> Counter[bytes]:
    totals, shown = Counter[bytes](), Counter[bytes]()
    for key, attempts, _ in month.rows(schema.HOSTS, after(schema.HOSTS)):
        totals[key[1 : key.index(b"\t")]] += attempts
    for domain, attempts in totals.items():
        if domain not in LEFT_OUT and (name := gate.referrer(domain)):
            shown[name] += attempts
    return shown
