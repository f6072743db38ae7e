"""Counting events into the schema's tables, and writing those as sorted runs."""

import os
from collections.abc import Iterable, Sequence
from functools import partial

from logpp_filters.counts.engine import Counts, add, roll_up
from logpp_filters.counts.rows import Period
from logpp_filters.counts.spilling import Layout
from logpp_filters.store import schema
from logpp_filters.store.counts.tables import BLOCK, write_table
from logpp_filters.store.files import File
from logpp_filters.store.schema import COLUMNS, Table

_EVENTS = Layout.of_events(date_column=0, width=len(COLUMNS))
# The columns that tell of the referrer. Most events repeat a day and a referrer, so the tables
# over these columns share one look-up for each event, in a table that is rolled up into them.
_REFERRER = COLUMNS[2:]
_REFERRER_COLUMNS = bytes(map(COLUMNS.index, _REFERRER))
_MOST_REFERRER_BYTES = 12 << 20  # The shared table then still fits a processor's cache.
_MOST_EVENTS = 1 << 31  # A count has 32 bits until it is in a run.

_Target = tuple[Counts, bytes | None, int, bytes]


class RunWriter:
    """Writes as many runs as memory calls for."""

    def __init__(self, stem: str) -> None:
        self._stem, self._events = stem, 0
        self._counts = {table: _new_counts() for table in schema.tables_of(schema.every_letter())}
        shared = [table for table in self._counts if set(table.columns) <= set(_REFERRER)]
        self._rolled_up = tuple(self._target(table, _REFERRER) for table in shared)
        self._direct = [
            self._target(table, COLUMNS) for table in self._counts if table not in shared
        ]
        self._referrers = _new_counts()
        self.runs: list[File] = []

    def add(self, events: bytes, failed: bytes) -> None:
        """`failed` has a byte for each event, which is 1 for a failure."""
        targets = ((self._referrers, _REFERRER_COLUMNS, Period.DAY, b""), *self._direct)
        if add(events, *_EVENTS, targets, failed) != (len(failed), True):
            raise ValueError("not an event")
        self._events += len(failed)
        if self._referrers.memory() > _MOST_REFERRER_BYTES:
            self._roll_up()
        if self._events > _MOST_EVENTS:
            self.spill()

    def add_counts(self, rows: bytes, letter: bytes) -> None:
        """Add a counts stream to one table, with no failures."""
        (table,) = schema.tables_of(letter.decode())
        counts, _, period, start = self._target(table, COLUMNS)
        if not add(rows, *Layout.of_counts(keys=1, or_more=True), ((counts, None, period, start),))[
            1
        ]:
            raise ValueError("not a row of counts")

    def memory(self) -> int:
        rolled_up = len(self._rolled_up) * self._referrers.memory()
        return rolled_up + sum(counts.memory() for counts in self._counts.values())

    def spill(self) -> None:
        self._roll_up()
        self._referrers = _new_counts()  # The old one keeps its memory.
        drains = (partial(counts.drain_block, BLOCK) for counts in self._counts.values())
        blocks = (block for drain in drains for block in iter(drain, None))
        self.runs.append(write_table(f"{self._stem}.{len(self.runs)}.run", blocks, is_run=True))
        self._events = 0

    def _roll_up(self) -> None:
        roll_up(self._referrers, len(_REFERRER) + 1, self._rolled_up)

    def _target(self, table: Table, columns: Sequence[str]) -> _Target:
        period = Period.DAY if table.per == "day" else Period.NONE
        return self._counts[table], bytes(map(columns.index, table.columns)), period, table.letter


def keep_within(budget: int, writers: Iterable[RunWriter]) -> None:
    sizes = {writer: writer.memory() for writer in writers}
    while sum(sizes.values()) > budget:
        largest = max(sizes, key=sizes.__getitem__)
        largest.spill()
        del sizes[largest]


def _new_counts() -> Counts:
    return Counts(int.from_bytes(os.urandom(8)), True)
