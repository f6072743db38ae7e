"""Sorting and grouping more rows than fit in memory.

Rows travel as tables, a list per column. That leaves most of the work to loops in C, and
takes half the time of a tuple per row.
"""

import marshal
import os
import weakref
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import iadd, itemgetter
from typing import Any, TypeAlias

from logpp_filters.streams.spill import Spill

# Columns of equal length, of numbers, strings or tuples of them. The first is the key.
Table: TypeAlias = list[list[Any]]
_Block: TypeAlias = tuple[int, int]  # A table's offset and size in a scratch file.
Index: TypeAlias = tuple[list[list[_Block]], Any]

# Sorting holds one run in memory. Merging holds one block from each of FAN_IN runs.
RUN_ROWS = 200_000
BLOCK_ROWS = 2_000
FAN_IN = 128
_BUCKETS = 256


class CrowdedKey(Exception):
    """The key in `args[0]` has more rows than a Sorter was told to allow."""


class _Blocks(Spill):
    """Tables in one scratch file, to be read in any order and any number of times."""

    def __init__(self) -> None:
        super().__init__()
        weakref.finalize(self, self._file.close)

    def put(self, table: Table) -> _Block:
        data = marshal.dumps(table)
        self.write(data)
        return self._file.tell() - len(data), len(data)

    def tables(self, blocks: Iterable[_Block]) -> Iterator[Table]:
        for offset, size in blocks:
            yield marshal.loads(os.pread(self._file.fileno(), size, offset))


class Sorter:
    """A stable external sort, whose result can be read any number of times.

    All the rows of a key come back in one table, so they must fit in memory. Adding far more than
    `most_per_key` rows for a key raises CrowdedKey. A key barely over that limit may go unnoticed.
    """

    def __init__(self, most_per_key: int | None = None) -> None:
        self._most_per_key = most_per_key
        self._crowds: Counter[Any] = Counter()
        self._waiting: list[Table] = []
        self._waiting_rows = 0
        self._may_be_in_order = True
        self._blocks = _Blocks()
        self._runs: list[list[_Block]] = [[]]
        self._last_key: Any = None

    def add(self, table: Table) -> None:
        self._waiting.append(table)
        self._waiting_rows += len(table[0])
        if self._waiting_rows >= RUN_ROWS:
            self.flush()
        elif self._waiting_rows >= 2 * BLOCK_ROWS and self._may_be_in_order:
            self._store_if_sorted()

    def flush(self) -> None:
        """Move the rows that are in memory to the scratch file."""
        waiting, rows = self._waiting, self._waiting_rows
        self._waiting, self._waiting_rows, self._may_be_in_order = [], 0, True
        if rows:
            table = in_order(waiting)
            if not self._continues_run(table):
                self._runs.append([])
            self._append(table)

    def tables(self) -> Iterator[Table]:
        """Yield all the rows in order, in fresh tables that are never empty."""
        self.flush()
        while len(self._runs) > FAN_IN:
            runs, self._runs, self._most_per_key = self._runs, [], None
            for start in range(0, len(runs), FAN_IN):
                self._runs.append([])
                for table in _merged(map(self._blocks.tables, runs[start : start + FAN_IN])):
                    self._append(table)
        return _merged([self._blocks.tables(run) for run in self._runs])

    def hand_over(self) -> Index:
        """In a child process, return the index that the parent's sorter needs for `take_over`."""
        self.flush()
        return self._runs, self._last_key

    def take_over(self, index: Index) -> None:
        """Own the rows that a child process added. They are in the scratch file that both share."""
        self._runs, self._last_key = index

    def _continues_run(self, table: Table) -> bool:
        return not self._runs[-1] or table[0][0] > self._last_key

    def _store_if_sorted(self) -> None:
        """If the waiting rows are already sorted, store them now, while they are in the cache."""
        table = _joined(self._waiting)
        keys = table[0]
        end = bisect_left(keys, keys[-1])  # More rows may come for the last key.
        self._may_be_in_order = end > 0 and self._continues_run(table) and keys == sorted(keys)
        if self._may_be_in_order:
            self._append([column[:end] for column in table])
            self._waiting = [[column[end:] for column in table]]
            self._waiting_rows -= end

    def _append(self, table: Table) -> None:
        keys, start = table[0], 0
        while start < len(keys):
            key = keys[min(start + BLOCK_ROWS, len(keys)) - 1]
            end = bisect_right(keys, key, start)
            if self._most_per_key and end - start > BLOCK_ROWS:
                self._crowds[key] += end - bisect_left(keys, key, start)
                if self._crowds[key] > self._most_per_key:
                    raise CrowdedKey(key)
            self._runs[-1].append(self._blocks.put([column[start:end] for column in table]))
            start = end
        self._last_key = keys[-1]


def aligned(streams: Iterable[Iterator[Table]]) -> Iterator[list[Table | None]]:
    """Walk sorted streams together. Each step has every stream's rows for one range of keys."""
    streams = list(streams)
    heads = [next(stream, None) for stream in streams]
    while any(heads):
        bound = min(head[0][-1] for head in heads if head)
        step: list[Table | None] = []
        for number, head in enumerate(heads):
            if head is None or head[0][0] > bound:
                step.append(None)
            elif head[0][-1] == bound:
                step.append(head)
                heads[number] = next(streams[number], None)
            else:
                cut = bisect_right(head[0], bound)
                step.append([column[:cut] for column in head])
                for column in head:
                    del column[:cut]
        yield step


def _merged(runs: Iterable[Iterator[Table]]) -> Iterator[Table]:
    """Merge with list.sort, which is several times as fast as a heap of single rows."""
    for step in aligned(runs):
        tables = [table for table in step if table]
        yield tables[0] if len(tables) == 1 else in_order(tables)


def _joined(tables: list[Table]) -> Table:
    return [reduce(iadd, parts, []) for parts in zip(*tables, strict=True)]


def in_order(tables: list[Table]) -> Table:
    """Return the rows of all the tables as one, stably sorted in memory."""
    table = _joined(tables)
    keys = table[0]
    # Checking every 64th key first rejects shuffled keys cheaply.
    if all(some == sorted(some) for some in (keys[::64], keys)):
        return table
    reorder = itemgetter(*sorted(range(len(keys)), key=keys.__getitem__))
    return [list(reorder(column)) for column in table]


class Repeats:
    """Finds the strings that come more than once, at a third of the cost of sorting them.

    They are spread over buckets by hash, and memory holds one bucket at a time.
    """

    def __init__(self) -> None:
        self._blocks = _Blocks()
        self._stored: list[list[_Block]] = [[] for _ in range(_BUCKETS)]
        self._waiting: list[list[str]] = [[] for _ in range(_BUCKETS)]
        self._waiting_rows = 0

    def add(self, keys: list[str]) -> None:
        """Take strings that have no newline in them."""
        waiting, mask = self._waiting, _BUCKETS - 1
        for key in keys:
            waiting[hash(key) & mask].append(key)
        self._waiting_rows += len(keys)
        if self._waiting_rows >= RUN_ROWS // 4:  # Few enough to stay in the processor's cache.
            self._flush()

    def __iter__(self) -> Iterator[str]:
        self._flush()
        for stored in self._stored:
            keys = "\n".join(text for [[text]] in self._blocks.tables(stored)).split("\n")
            if len(set(keys)) < len(keys):
                yield from (key for key, times in Counter(keys).items() if times > 1)

    def _flush(self) -> None:
        for stored, waiting in zip(self._stored, self._waiting, strict=True):
            if waiting:
                stored.append(self._blocks.put([["\n".join(waiting)]]))
                waiting.clear()
        self._waiting_rows = 0


class Sieve:
    """A set of strings in little memory. Like a Bloom filter, it has a few false positives."""

    def __init__(self, candidates: int) -> None:
        self._slots = bytearray(1 << min(26, (2 * candidates).bit_length()))

    def add(self, keys: Iterable[str]) -> None:
        slots, mask = self._slots, len(self._slots) - 1
        for key in keys:
            slots[hash(key) & mask] = 1

    def places(self, keys: list[str]) -> list[int]:
        """Return the indexes of the keys that are in the set."""
        slots, mask = self._slots, len(self._slots) - 1
        return [n for n, code in enumerate(map(hash, keys)) if slots[code & mask]]
