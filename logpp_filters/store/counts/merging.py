"""Adding a month's runs to its counts, shard by shard. A shard holds one range of keys."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple, TypedDict

from logpp_filters.counts.blocks import Block, Count, Row, encoded
from logpp_filters.counts.chunks import ChunkSpeller
from logpp_filters.counts.engine import decode, groups, merge_blocks, merge_rows, spell
from logpp_filters.counts.rows import Body, Period, prefix_of
from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within
from logpp_filters.store import schema
from logpp_filters.store.counts.tables import BLOCK, LAST_KEY, TableFile, after, write_table
from logpp_filters.store.files import Damaged, File, Sink
from logpp_filters.store.records import Month, Run
from logpp_filters.store.schema import LEADERS, PREFIXES, UNIQUE, Chunks, Table

FAN_IN = 128  # The most runs in one merge. Each run costs a block of memory.
_SHARD_BLOCKS = 2048  # Larger shards would leave cores idle at the end of a merge.
_LEAST_SHARD_BLOCKS = 64  # A smaller shard is not worth a task of its own.
# A lookup reads one block of each layer, so a month with more layers than this is merged. A month
# of 400 million lines stays below the limit, with 60 layers from three logs, or 93 from daily logs.
_MOST_LAYERS = 128
MOST_LEADERS = 1000
_BATCH = 1 << 19  # Bytes of rows that are written out at once.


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


def kept_and_merged(month: Month) -> tuple[list[Run], list[Run]]:
    """Return the month's layers after its next merge, and the runs that go into that merge."""
    old = None if month.afresh else month.counts
    runs = [*(old.get("layers", ()) if old else ()), *month.runs]
    layers = [run for run in runs if "layer" in run]
    # A row that is taken off may be in any layer, so a removal merges all the layers.
    if (
        len(layers) > _MOST_LAYERS
        or any(run["sign"] < 0 for run in runs)
        or not layered_letters(month)
    ):
        return [], runs
    return layers, [run for run in runs if "layer" not in run]


def layered_letters(month: Month) -> str:
    """Return the letters by which the schema knows the month's layered tables."""
    return "".join(t.letter.decode() for t in schema.tables_of(month.tables) if t.is_layered)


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


def merge_shard(task: Merging, budget: int, directory: str) -> Merged:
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


def most_requested(rows: Iterable[Row]) -> list[Row]:
    """Return the top rows. Ties go by name, so the result does not depend on the shards' bounds."""
    return heapq.nsmallest(MOST_LEADERS, rows, key=lambda row: (-row[1], row[0]))


class Summaries:
    """A shard's totals by prefix and its most requested items, so readers need not scan it."""

    def __init__(self) -> None:
        self._attempts, self._failures, self._unique = (Counter[bytes]() for _ in range(3))
        self._leaders: list[Row] = []
        self._least = 1  # The attempts that a later row needs to be a leader.

    def add(self, block: bytes, groups: Iterable[tuple[bytes, int, int, int]]) -> None:
        for start, attempts, failures, rows in groups:
            prefix = prefix_of(start[1:])
            self._attempts[prefix] += attempts
            self._failures[prefix] += failures
            self._unique[prefix] += rows
        self._leaders += decode(block, b"", LAST_KEY, self._least)
        if len(self._leaders) > 2 * MOST_LEADERS:
            self._leaders = most_requested(self._leaders)
            self._least = self._leaders[-1][1] + 1

    def blocks(self) -> Iterator[Block]:
        prefixes = sorted(self._attempts)
        rows = chain(
            ((PREFIXES + p, self._attempts[p], self._failures[p]) for p in prefixes),
            sorted((LEADERS + key[1:], n, f) for key, n, f in most_requested(self._leaders)),
            ((UNIQUE + p, self._unique[p], 0) for p in prefixes),
        )
        return encoded(rows, BLOCK)


def can_be_split(table: Table) -> bool:
    """Say whether the table's files can be written in parts, each from any range of its keys."""
    is_joinable = table.per == "month" and not any(file.is_grouped for file in table.files)
    return not table.files or (is_joinable and all(_is_direct(table, f) for f in table.files))


def _is_direct(table: Table, file: Chunks) -> bool:
    """Say whether the file has the table's own columns and period, so no rows need adding up."""
    return (file.by, file.per) == (table.columns, table.per)


class AggregatedWriter:
    """Writes a table's files for aggregated/, from its rows as they are merged."""

    def __init__(self, table: Table, month: str, directory: str, budget: int) -> None:
        self._table, self._budget = table, budget
        self._period = b"" if table.per == "day" else b"\t%s-01" % month.encode()
        self._least = min(
            (f.minimum if _is_direct(table, f) else 1 for f in table.files), default=0
        )
        self._files = {file: _ChunkFile(file, f"{directory}/{file.kind}") for file in table.files}
        self._sums = {
            f: SpillingCounts(bool(f.by)) for f in table.files if not _is_direct(table, f)
        }
        self._waiting = bytearray()

    def add(self, block: bytes) -> None:
        if self._files:
            self._waiting += spell(
                block, self._table.letter, self._least, self._period, Count.ATTEMPTS
            )
        if len(self._waiting) >= _BATCH:
            self._flush()

    def finish(self) -> dict[str, File]:
        self._flush()
        for file, sums in self._sums.items():
            self._files[file].write(sums.drain(), 1)
        return {file.kind: own.finish() for file, own in self._files.items()}

    def _flush(self) -> None:
        rows, columns = bytes(self._waiting), self._table.columns
        self._waiting.clear()
        for file in self._files.keys() - self._sums.keys():
            self._files[file].write([rows], self._least)
        feeds = [
            Feed(sums, [*map(columns.index, file.by)], Period[file.per.upper()])
            for file, sums in self._sums.items()
        ]
        if feeds and not add_block(rows, Layout.of_counts(keys=len(columns)), feeds)[1]:
            raise Damaged("its counts")
        keep_within(self._budget, list(self._sums.values()))


class _ChunkFile:
    def __init__(self, file: Chunks, path: str) -> None:
        self._file, self._sink = file, Sink(path)
        self._speller = ChunkSpeller(
            Body.MEMBERS if file.is_grouped else Body.COUNTS, bool(file.by)
        )

    def write(self, blocks: Iterable[bytes], least: int) -> None:
        """Write these rows. The caller promises that no row has a count below `least`."""
        if least < self._file.minimum:
            blocks = merge_rows((blocks,), self._file.minimum, bool(self._file.by))
        for rows in blocks:
            self._sink.write(self._speller.spell(rows))

    def finish(self) -> File:
        self._sink.write(self._speller.finish())
        return self._sink.file()
