"""Which DOIs are whose. Each DOI belongs to the longest listed start that it has.

A whole DOI is a start too, but its number does not go on: 10.5555/a1 takes 10.5555/a1.pdf, and
not 10.5555/a10.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from heapq import nsmallest
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple

from logpp_filters.counts.blocks import Item
from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.reports.resolutions import Figures, Ranked, added, items_in, leading
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import LAST_KEY, after

TOP = 20


class Owner(NamedTuple):
    member: str
    title: str = ""


class Holding(NamedTuple):
    """One member's DOIs, as ranges of names."""

    bounds: tuple[bytes, ...]  # Where each range starts and ends, in turn.
    titles: Sequence[str]  # Of each range.
    prefixes: Sequence[bytes]
    is_shared: bool  # It has only a part of one of its prefixes.

    def has(self, doi: bytes) -> bool:
        return bisect_right(self.bounds, doi) % 2 == 1

    def title_of(self, doi: bytes) -> str:
        return self.titles[bisect_right(self.bounds, doi) // 2]

    def by_prefix(self) -> Iterator[tuple[bytes, ...]]:
        """Yield each prefix's bounds. Reading them in turn passes over other members' prefixes."""
        ranges = zip(self.bounds[::2], self.bounds[1::2], strict=True)
        for _, own in groupby(ranges, lambda ends: prefix_of(ends[0])):
            yield tuple(chain.from_iterable(own))


def start_of(prefix: bytes) -> bytes:
    return prefix + b"/"


def holdings(
    owners: Mapping[bytes, Owner], whole_dois: Container[bytes] = ()
) -> dict[str, Holding]:
    """`owners` has the owner of each start, such as `10.5555/` or `10.5555/jcell.`."""
    members_of = defaultdict(set)
    for start, owner in owners.items():
        members_of[prefix_of(start)].add(owner.member)
    prefixes = defaultdict(list)
    for prefix, members in sorted(members_of.items()):
        for member in members:
            prefixes[member].append(prefix)
    bounds, titles = defaultdict[str, list[bytes]](list), defaultdict(list)
    for low, high, start in _ranges(owners, whole_dois):
        if low < high:
            bounds[owners[start].member] += low, high
            titles[owners[start].member].append(owners[start].title)

    def is_shared(prefix: bytes) -> bool:
        return len(members_of[prefix]) > 1 or start_of(prefix) not in owners

    return {
        member: Holding(tuple(bounds[member]), titles[member], own, any(map(is_shared, own)))
        for member, own in prefixes.items()
    }


def of_prefixes(prefixes: Sequence[bytes], months: Sequence[StoredMonth]) -> Holding:
    """`(none)` stands for the names that lie under no prefix of these months."""
    owners = {start_of(prefix): Owner("") for prefix in prefixes if prefix != NO_PREFIX}
    if NO_PREFIX in prefixes:
        others = (start_of(own) for month in months for own in month.prefixes() if own != NO_PREFIX)
        owners = dict.fromkeys(others, Owner("another")) | owners | {b"": Owner("")}
    return holdings(owners)[""]._replace(is_shared=False)


def _ranges(
    starts: Iterable[bytes], whole_dois: Container[bytes]
) -> Iterator[tuple[bytes, bytes, bytes]]:
    """Yield the ranges of names in order, each with the longest start that its names have."""
    # Where the names of a start begin, the start, and where they end.
    nested: list[tuple[bytes, bytes, bytes]] = []
    for start in starts:
        if start in whole_dois:  # The digits lie from "0" up to ":".
            nested += (start, start, start + b"0"), (start + b":", start, after(start))
        else:
            nested.append((start, start, after(start)))
    place = b""
    open_ranges: list[tuple[bytes, bytes]] = []  # Those that `place` is in, the innermost last.
    for low, start, high in [*sorted(nested), (LAST_KEY, b"", b"")]:
        while open_ranges and open_ranges[-1][0] <= low:
            end, ended = open_ranges.pop()
            yield place, end, ended
            place = end
        if open_ranges:
            yield place, low, open_ranges[-1][1]
        open_ranges.append((high, start))
        place = low


class Digest:
    """What a page shows of a member's DOIs in some months. Iterating over `read` fills it in."""

    def __init__(self, holding: Holding, months: Sequence[StoredMonth]) -> None:
        self._holding, self._months = holding, months
        self.figures, self.unique = Figures(), 0
        self.domains = Counter[bytes]()
        self.by_title = defaultdict[str, Figures](Figures)
        self.top: Ranked = []
        self.broken: list[Item] = []  # Of the DOIs that never resolved, those that failed most.

    def read(self) -> Iterator[list[Item]]:
        has_titles = any(self._holding.titles)
        for bounds in self._holding.by_prefix():
            for rows in filter(None, items_in(self._months, bounds, self.domains)):
                self.figures = added([self.figures, _total(rows)])
                self.unique += len(rows)
                self.top = leading([rows], TOP, best=self.top)
                only_failed = (row for row in rows if row[1] == row[2])
                broken = [*self.broken, *only_failed]
                self.broken = nsmallest(TOP, broken, key=lambda row: -row[2])
                if has_titles:
                    self._add_to_titles(rows)
                yield rows

    def whole(self) -> "Digest":
        for _ in self.read():
            pass
        return self

    def _add_to_titles(self, rows: list[Item]) -> None:
        for title, own in groupby(rows, lambda row: self._holding.title_of(row[0])):
            self.by_title[title] = added([self.by_title[title], _total(list(own))])


def _total(rows: Sequence[Item]) -> Figures:
    return Figures(*(sum(map(itemgetter(column), rows)) for column in (1, 2, 3)))
