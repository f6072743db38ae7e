"""Attempts, failures and resolutions, from a base's stored counts.

Attempts are all requests. Resolutions are the successes that came from no robot and no AI agent.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import lru_cache
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Literal, NamedTuple, TypeAlias

from logpp_filters.counts.blocks import Item
from logpp_filters.counts.engine import items, merge_blocks
from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.store import schema
from logpp_filters.store.counts.merging import MOST_LEADERS, most_requested
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import BLOCK, LAST_KEY, after
from logpp_filters.store.schema import ITEM_SOURCES, ITEMS, NO_READERS

# What a month's `resolutions` really count. An older month lacks clients, or failures too.
Measure: TypeAlias = Literal["resolutions", "successes", "attempts"]
Ranked: TypeAlias = list[tuple[bytes, "Figures"]]
_BATCH = 2000


class Figures(NamedTuple):
    attempts: int = 0
    failures: int = 0
    resolutions: int = 0


def added(parts: Iterable[Sequence[int]]) -> Figures:
    return Figures(*map(sum, zip(*parts, strict=True)))


def measure_of(month: StoredMonth) -> Measure:
    if not month.has_outcomes:
        return "attempts"
    return "resolutions" if month.has_clients and month.has_sources else "successes"


@lru_cache(256)
def by_client(month: StoredMonth, prefix: bytes | None = None) -> dict[str, dict[date, Figures]]:
    """Return the days of a prefix, or of the whole base. A month may lack a prefix's days."""
    start = schema.PREFIX_DAYS + prefix + b"\t" if prefix else schema.CLIENT_DAYS
    if not (month.has_sources or prefix):
        start = schema.CODES
    found: defaultdict[str, dict[date, Figures]] = defaultdict(dict)
    knows_clients = measure_of(month) == "resolutions"
    for key, attempts, failures in month.rows(start, after(start)):
        client, day = key[len(start) :].split(b"\t")
        client = client if knows_clients else b"unknown"
        figures = Figures(attempts, failures, 0 if client in NO_READERS else attempts - failures)
        days, own = found[client.decode()], date.fromisoformat(day.decode())
        days[own] = added([days[own], figures]) if own in days else figures
    return found


def by_day(month: StoredMonth, prefixes: Iterable[bytes | None] = (None,)) -> dict[date, Figures]:
    """Return every day on which the base has events, with the sum of these prefixes."""
    clients = [days for prefix in prefixes for days in by_client(month, prefix).values()]
    days = map(date.fromisoformat, sorted(month.days))
    return {day: added(own[day] for own in clients if day in own) for day in days}


def of_prefix(month: StoredMonth, prefix: bytes) -> Figures:
    if measure_of(month) == "resolutions":
        return added(chain.from_iterable(map(dict.values, by_client(month, prefix).values())))
    attempts, failures = month.derived(schema.PREFIXES, prefix).get(prefix, (0, 0))
    return Figures(attempts, failures, attempts - failures)


def items_in(
    months: Sequence[StoredMonth], bounds: tuple[bytes, ...], domains: Counter[bytes]
) -> Iterator[list[Item]]:
    """Yield batches of DOIs in order, each added up over the months.

    `bounds` are the starts and ends of the wanted ranges of names, in turn. The resolutions from
    each referring domain are added to `domains`, as far as the months have them.
    """

    def kind(month: StoredMonth) -> tuple[bytes, tuple[bytes, ...]]:
        no_readers = NO_READERS if measure_of(month) == "resolutions" else ()
        return ITEM_SOURCES if month.has_sources else ITEMS, no_readers

    streams = [
        _items_of_a_table(list(alike), letter, no_readers, bounds, domains)
        for (letter, no_readers), alike in groupby(sorted(months, key=kind), kind)
    ]
    if len(streams) == 1:
        return streams[0]
    rows = groupby(heapq.merge(*map(chain.from_iterable, streams)), itemgetter(0))
    sums = ((name, *added(row[1:] for row in own)) for name, own in rows)
    return iter(lambda: list(islice(sums, _BATCH)), [])


def _items_of_a_table(
    months: Sequence[StoredMonth],
    letter: bytes,
    no_readers: tuple[bytes, ...],
    bounds: tuple[bytes, ...],
    domains: Counter[bytes],
) -> Iterator[list[Item]]:
    low, high = letter + bounds[0], letter + bounds[-1]
    runs = tuple((month.blocks(low, high), 1) for month in months)
    waiting: list[Item] = []  # The last DOI of a block may go on in the next.
    for _, block in merge_blocks(runs, low, high, BLOCK):
        found = items(block, bounds, no_readers, domains)
        if waiting and found and waiting[-1][0] == found[0][0]:
            found[0] = (found[0][0], *added([waiting.pop()[1:], found[0][1:]]))
        if found:
            yield waiting
            waiting = found
    yield waiting


def of_item(
    months: Sequence[StoredMonth], name: bytes, domains: Counter[bytes] | None = None
) -> Figures:
    rows = items_in(months, (name, name + b"\n"), Counter() if domains is None else domains)
    return added(row[1:] for row in chain.from_iterable(rows))


def top_prefixes(month: StoredMonth, count: int) -> Ranked:
    totals = month.derived(schema.PREFIXES) if month.has_prefixes else {}
    most = {prefix: n - failures for prefix, (n, failures) in totals.items() if prefix != NO_PREFIX}
    return _best(most, lambda prefix: of_prefix(month, prefix), count)


def top_dois(
    months: Sequence[StoredMonth], count: int, may_show: Callable[[bytes, int], bool]
) -> Ranked:
    """Return the DOIs with the most resolutions in these months together.

    Each month lists its most attempted DOIs. Those nearly always settle the top, so that the
    large table need not be read.
    """
    # Upper bounds on resolutions: of each listed DOI, and of any DOI that no month lists.
    most, unlisted = Counter[bytes](), 0
    for month in months:
        leaders = most_requested((key, *row) for key, row in month.derived(schema.LEADERS).items())
        floor = leaders[-1][1] if len(leaders) == MOST_LEADERS else 0
        most.update({name: attempts - failures - floor for name, attempts, failures in leaders})
        unlisted += floor
    most = Counter({name: n + unlisted for name, n in most.items()})
    best = _best(most, lambda name: _without_sites(months, name), count, may_show)
    if not unlisted or (len(best) == count and best[-1][1].resolutions > unlisted):
        return best
    return leading(items_in(months, (b"", LAST_KEY), Counter()), count, may_show)


def _without_sites(months: Sequence[StoredMonth], name: bytes) -> Figures:
    """Like `of_item`, but read only the robots' rows, as a top DOI has a row for many domains."""
    parts = []
    for month in months:
        _, attempts, failures = month.row(ITEMS + name) or (name, 0, 0)
        parts.append((attempts, failures, attempts - failures))
        for client in NO_READERS if attempts else ():
            if client.decode() in by_client(month):
                start = b"%s%s\t%s\t" % (ITEM_SOURCES, name, client)
                parts += [
                    (0, 0, failed - tried) for _, tried, failed in month.rows(start, after(start))
                ]
    return added(parts)


def _best(
    most: Mapping[bytes, int],
    figures_of: Callable[[bytes], Figures],
    count: int,
    may_show: Callable[[bytes, int], bool] = lambda _name, _resolutions: True,
) -> Ranked:
    """Rank by resolutions. Work out a name's figures only if its `most` could put it in the top."""
    best: Ranked = []
    for name in sorted(most, key=lambda name: (-most[name], name)):
        if not most[name] or (len(best) == count and (-most[name], name) > _rank(best[-1])):
            break
        if (figures := figures_of(name)).resolutions and may_show(name, figures.resolutions):
            best = sorted([*best, (name, figures)], key=_rank)[:count]
    return best


def leading(
    batches: Iterable[list[Item]],
    count: int,
    may_show: Callable[[bytes, int], bool] = lambda _name, _resolutions: True,
    best: Sequence[tuple[bytes, Figures]] = (),
) -> Ranked:
    """Return the DOIs with the most resolutions, among the batches and the earlier `best`."""
    for rows in batches:
        bar = best[-1][1].resolutions if len(best) == count else 0
        above = [row for row in rows if row[3] > bar and may_show(row[0], row[3])]
        entrants = heapq.nlargest(count, above, key=itemgetter(3))
        ranked = [(name, Figures(*figures)) for name, *figures in entrants]
        best = sorted([*best, *ranked], key=_rank)[:count]
    return list(best)


def _rank(entry: tuple[bytes, Figures]) -> tuple[int, bytes]:
    return -entry[1].resolutions, entry[0]
