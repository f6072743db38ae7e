"""Adding a month's runs to its counts, shard by shard, and spelling its aggregated files.

The first shard has the referrers. The others have a range of items each.
"""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple, TypedDict

from logpp_filters.counts.chunks import ChunkSpeller, as_chunks
from logpp_filters.counts.rows import Body
from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within
from logpp_filters.store import tables
from logpp_filters.store.engine import Merger, decode, groups, spell
from logpp_filters.store.engine.blocks import Block, Row, encoded
from logpp_filters.store.files import Damaged, File, Sink, written
from logpp_filters.store.names import prefix_of
from logpp_filters.store.records import Run
from logpp_filters.store.tables import (
    BLOCK,
    CODES,
    DOMAINS,
    HOSTS,
    ITEMS,
    Table,
    after,
    write_table,
)

TABLES = "cdhiptu"
LEAST_PUBLIC = 5  # The attempts in a month that put a DOI in aggregated/.
FAN_IN = 128
LEADERS = 1000
_SHARD_BLOCKS = 2048
_LEAST_SHARD_BLOCKS = 64


class Merging(NamedTuple):
    """A task: one shard of a month."""

    month: str
    runs: Sequence[Run]
    low: bytes
    high: bytes
    blocks: int  # How many it reads.


class Merged(TypedDict):
    table: File
    outputs: dict[str, File]  # Its part of each kind of aggregated file.
    days: dict[str, int]
    totals: dict[str, int]  # Attempts, by table.


def shards(month: str, runs: Sequence[Run], workers: int) -> list[Merging]:
    """Cut the work by the runs' indexes, so that the shards are of one size."""
    tables_of = [Table(run["table"]) for run in runs]
    keys = sorted(k for table in tables_of for k in table.first_keys if k.startswith(ITEMS))
    count = workers * -(-len(keys) // (workers * _SHARD_BLOCKS))
    count = max(1, min(max(count, 2 * workers), len(keys) // _LEAST_SHARD_BLOCKS))
    cuts = sorted({ITEMS, *(keys[len(keys) * n // count] for n in range(1, count))})
    tasks = []
    for low, high in pairwise([b"", *cuts, after(ITEMS)]):
        sizes = [len(table.numbers(low, high)) for table in tables_of]
        needed = [run for run, size in zip(runs, sizes, strict=True) if size]
        tasks.append(Merging(month, needed, low, high, sum(sizes)))
    return tasks


def combine(runs: Sequence[Run], directory: str) -> File:
    """A task: make one run of several that have the same sign."""
    plain = [Run(table=run["table"], sign=1) for run in runs]
    return write_table(f"{directory}/run", _merged(plain, b"", after(ITEMS)), is_run=True)


def merge(task: Merging, budget: int, directory: str) -> Merged:
    speller = _Items if task.low else partial(_Referrers, budget=budget)
    shard = speller(b"\t%s-01" % task.month.encode(), directory)
    table = write_table(f"{directory}/shard", shard.passed(_merged(task.runs, task.low, task.high)))
    return Merged(table=table, outputs=shard.outputs, days=shard.days, totals=shard.totals)


def most_requested(rows: Iterable[Row]) -> list[Row]:
    """Ties go by name, so a month's leaders do not depend on how it is cut into shards."""
    return heapq.nsmallest(LEADERS, rows, key=lambda row: (-row[1], row[0]))


def _merged(runs: Sequence[Run], low: bytes, high: bytes) -> Iterator[Block]:
    sources = tuple((Table(run["table"]).blocks(low, high), run["sign"]) for run in runs)
    try:
        yield from Merger(sources, low, high, BLOCK)
    except ValueError as error:
        raise Damaged("its counts", str(error)) from error


class _Shard:
    def __init__(self, period: bytes, directory: str) -> None:
        self._period, self._directory = period, directory
        self.outputs: dict[str, File] = {}
        self.days: dict[str, int] = {}
        self.totals: Counter[str] = Counter()


class _Items(_Shard):
    def passed(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """Pass the items on, and then the tables that are made from them."""
        public, speller = Sink(f"{self._directory}/month-doi"), ChunkSpeller(Body.COUNTS, True)
        attempts, failures, unique = Counter[bytes](), Counter[bytes](), Counter[bytes]()
        leaders: list[Row] = []
        least, rows = 1, []
        for block in blocks:
            yield block
            rows.append(spell(block[1], ITEMS, LEAST_PUBLIC, self._period, False))
            if len(rows) >= 64:
                public.write(speller.spell(b"".join(rows)))
                rows.clear()
            for start, tried, failed, count in groups(block[1]):
                prefix = prefix_of(start[1:])
                attempts[prefix] += tried
                failures[prefix] += failed
                unique[prefix] += count
            leaders += decode(block[1], b"", tables.LAST_KEY, least)
            if len(leaders) > 2 * LEADERS:
                leaders = most_requested(leaders)
                least = leaders[-1][1] + 1
        public.write(speller.spell(b"".join(rows)) + speller.finish())
        self.outputs["month-doi"] = public.file()
        self.totals[ITEMS.decode()] = attempts.total()
        prefixes = sorted(attempts)
        derived = chain(
            ((tables.PREFIXES + prefix, attempts[prefix], failures[prefix]) for prefix in prefixes),
            sorted((tables.LEADERS + key[1:], n, f) for key, n, f in most_requested(leaders)),
            ((tables.UNIQUE + prefix, unique[prefix], 0) for prefix in prefixes),
        )
        yield from encoded(derived, BLOCK)


class _Referrers(_Shard):
    def __init__(self, period: bytes, directory: str, budget: int) -> None:
        super().__init__(period, directory)
        self._budget = budget

    def passed(self, blocks: Iterable[Block]) -> Iterator[Block]:
        kinds = ("month-code", "month-domain", "month-fulldomain", "day-all", "month-all")
        sums = {kind: SpillingCounts(keyed=not kind.endswith("-all")) for kind in kinds}
        check = {table: SpillingCounts(keyed=False) for table in (DOMAINS, HOSTS)}
        direct = {
            CODES: ("day-code", Body.COUNTS, b"", 1),
            DOMAINS: ("day-domain", Body.COUNTS, b"", 1),
            HOSTS: ("grouped-fulldomain", Body.MEMBERS, self._period, 2),
        }
        feeds = {
            CODES: [
                Feed(sums["month-code"], [0], monthly=True),
                Feed(sums["day-all"], []),
                Feed(sums["month-all"], [], monthly=True),
            ],
            DOMAINS: [
                Feed(sums["month-domain"], [0], monthly=True),
                Feed(check[DOMAINS], [], True),
            ],
            HOSTS: [Feed(sums["month-fulldomain"], [1]), Feed(check[HOSTS], [])],
        }
        sinks = {table: Sink(f"{self._directory}/{how[0]}") for table, how in direct.items()}
        spellers = {table: ChunkSpeller(how[1], keyed=True) for table, how in direct.items()}
        for block in blocks:
            yield block
            for table, (_, _, period, keys) in direct.items():
                if rows := spell(block[1], table, 1, period, False):
                    sinks[table].write(spellers[table].spell(rows))
                    if not add_block(rows, Layout.of_counts(keys=keys), feeds[table])[1]:
                        raise Damaged("its counts")
            keep_within(self._budget, list(sums.values()))
        for table, (kind, *_) in direct.items():
            sinks[table].write(spellers[table].finish())
            self.outputs[kind] = sinks[table].file()
        days = list(sums["day-all"].drain())
        for kind, tally in sums.items():
            text = as_chunks(days if kind == "day-all" else tally.drain(), Body.COUNTS, tally.keyed)
            self.outputs[kind] = written(f"{self._directory}/{kind}", text)
        self.days = _by_period(days)
        for table, tally in check.items():
            self.totals[table.decode()] = sum(_by_period(tally.drain()).values())


def _by_period(rows: Iterable[bytes]) -> dict[str, int]:
    return {period: int(n) for period, n in map(str.split, b"".join(rows).decode().splitlines())}
