"""The figures of the main page that only a base's stored counts have."""

import os
import re
from collections import Counter
from collections.abc import Set
from datetime import date
from heapq import nsmallest
from itertools import pairwise
from typing import NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.reports.page.analyzed import TOP, Ranking, Series
from logpp_filters.reports.page.clients import by_client
from logpp_filters.reports.page.figures import start_of
from logpp_filters.reports.page.kinds import RESOLVER, Kind, kind_of_base
from logpp_filters.reports.page.months import Month
from logpp_filters.reports.page.movers import Movers, Moves, ranked
from logpp_filters.reports.page.repository import NO_LISTS, Lists, read_lists, retold
from logpp_filters.reports.page.sentences import Sentences, sentences
from logpp_filters.reports.page.sources import DomainNames
from logpp_filters.reports.page.stories import base_stories
from logpp_filters.store import schema
from logpp_filters.store.counts.snapshot import StoredMonth, month_span, snapshot
from logpp_filters.store.counts.summaries import most_requested
from logpp_filters.store.counts.tables import after
from logpp_filters.store.settings import FILE
from logpp_filters.streams.errors import warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import Path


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
    base: Path, analyzed: Path, months: list[Month], gap_days: Set[date], items: str | None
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
        kind, names = kind_of_base(base, stored.values()), DomainNames(base)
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
        stories = base_stories(list(stored.values()), gap_days)
        if kind is not RESOLVER:
            lists = read_lists(stored, neighbours[-1] if neighbours else (), names, items)
            told = sentences([retold(story, lists) for story in stories], names, kind.item)
            return Stored(outcomes, {}, lists.movers, clients, told, kind, lists)
        if items:
            warn(f"{FILE}: warning: items is not used, as this base has a resolver's logs")
        for before, now in neighbours[-1:]:
            movers = Movers(before, now, *_moves(stored[before], stored[now], analyzed))
    told = sentences(stories, names, name_prefix=True)
    return Stored(outcomes, top_prefixes, movers, clients, told, kind)


def _moves(before: StoredMonth, now: StoredMonth, analyzed: Path) -> tuple[Moves, Moves]:
    lengths = (len(before.days), len(now.days))
    old, new = _domains(before), _domains(now)
    shown = _filtered(analyzed, old.keys() | new.keys())
    leaders = {key for month in (before, now) for key, _, _ in _leaders(month)}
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
    domains = {name: (old[name], new[name]) for name in shown}
    return ranked(domains, *lengths), ranked(items, *lengths)


def _leaders(month: StoredMonth) -> list[Row]:
    return most_requested((key, *row) for key, row in month.derived(schema.LEADERS).items())


def _domains(month: StoredMonth) -> Counter[bytes]:
    totals: Counter[bytes] = Counter()
    for key, attempts, _ in month.rows(schema.HOSTS, after(schema.HOSTS)):
        totals[key[1 : key.index(b"\t")]] += attempts
    return totals


def _filtered(analyzed: Path, domains: set[bytes]) -> set[bytes]:
    """Return those that head a group of the filtered hosts."""
    found, before = set(), b"\n\n"
    path = os.path.join(analyzed, "filtered-grouped-fulldomain.csv-chunks")
    for block in read_blocks(path, verbatim=True):
        found |= domains.intersection(re.findall(rb"\n\n(.+)", text := before + block))
        before = text[-2:]
    return found
