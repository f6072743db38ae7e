"""Adding a month's runs to its counts, shard by shard. A shard holds one range of keys."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple, TypedDict

from logpp_filters.counts.blocks import Block
from logpp_filters.counts.engine import groups, merge_blocks
from logpp_filters.store import schema
from logpp_filters.store.counts.spelling import AggregatedWriter, can_be_split
from logpp_filters.store.counts.summaries import Summaries
from logpp_filters.store.counts.tables import BLOCK, LAST_KEY, TableFile, after, write_table
from logpp_filters.store.files import Damaged, File
from logpp_filters.store.records import Run
from logpp_filters.store.schema import Table

FAN_IN = 128  # The most runs in one merge. Each run costs a block of memory.
_SHARD_BLOCKS = 2048  # Larger shards would leave cores idle at the end of a merge.
_LEAST_SHARD_BLOCKS = 64  # A smaller shard is not worth a task of its own.


class Merging(NamedTuple):
    """A task: one shard of a month."""

    month: str
    tables: Sequence[Table]
    runs: Sequence[Run]
    low: bytes
    high: bytes
    blocks: int  # How many blocks the task reads.


class Merged(TypedDict):
    table: File
    outputs: dict[str, File]  # The shard's part of each kind of aggregated file.
    totals: dict[str, int]  # Attempts, by the letter of their table.


def shards(month: str, letters: str, runs: Sequence[Run], workers: int) -> list[Merging]:
    """Cut each large table that can be split into equal shards. Other tables may share a shard."""
    files, tables = [TableFile(run["table"]) for run in runs], schema.tables_of(letters)
    cuts = {b"", LAST_KEY}
    for table, later in zip_longest(tables, tables[1:]):
        keys = sorted(key for file in files for key in file.first_keys if key[:1] == table.letter)
        count = workers * -(-len(keys) // (workers * _SHARD_BLOCKS))
        count = min(max(count, 2 * workers), len(keys) // _LEAST_SHARD_BLOCKS) * can_be_split(table)
        cuts.update(keys[len(keys) * n // count] for n in range(1, count))
        if count and table != tables[0]:
            cuts.add(table.letter)
        # The summaries of ITEMS come after its rows, so no other table may follow in a shard.
        if later and (count or table.letter == schema.ITEMS):
            cuts.add(later.letter)
    tasks = []
    for low, high in pairwise(sorted(cuts)):
        own = [table for table in tables if low < after(table.letter) and table.letter < high]
        sizes = [len(file.numbers(low, min(high, after(own[-1].letter)))) for file in files]
        needed = [run for run, size in zip(runs, sizes, strict=True) if size]
        tasks.append(Merging(month, own, needed, low, high, sum(sizes)))
    return tasks


def combine(runs: Sequence[Run], directory: str) -> File:
    """A task: make one run of several that have the same sign."""
    files = [(TableFile(run["table"]), 1) for run in runs]
    return write_table(f"{directory}/run", _merged(files, b"", LAST_KEY), is_run=True)


def merge(task: Merging, budget: int, directory: str) -> Merged:
    files = [(TableFile(run["table"]), run["sign"]) for run in task.runs]
    outputs, totals = dict[str, File](), Counter[str]()

    def blocks(table: Table) -> Iterator[Block]:
        writer = AggregatedWriter(table, task.month, directory, budget)
        summaries = Summaries() if table.letter == schema.ITEMS else None
        low, high = max(task.low, table.letter), min(task.high, after(table.letter))
        for block in _merged(files, low, high):
            yield block
            writer.add(rows := block[1])
            sums = groups(rows)
            totals[table.letter.decode()] += sum(attempts for _, attempts, _, _ in sums)
            if summaries:
                summaries.add(rows, sums)
        outputs.update(writer.finish())
        yield from summaries.blocks() if summaries else ()

    every = (block for table in task.tables for block in blocks(table))
    return Merged(table=write_table(f"{directory}/shard", every), outputs=outputs, totals=totals)


def _merged(files: Sequence[tuple[TableFile, int]], low: bytes, high: bytes) -> Iterator[Block]:
    sources = tuple((file.blocks(low, high), sign) for file, sign in files)
    try:
        yield from merge_blocks(sources, low, high, BLOCK)
    except ValueError as error:
        raise Damaged("its counts", str(error)) from error
