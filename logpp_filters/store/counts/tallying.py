"""Counting events into the schema's tables, and writing those as sorted runs."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.counts.engine import Counts, add, roll_up
from logpp_filters.counts.rows import Period
from logpp_filters.counts.spilling import Layout
from logpp_filters.store import schema
from logpp_filters.store.counts.tables import BLOCK, write_table
from logpp_filters.store.files import File
from logpp_filters.store.schema import COLUMNS, Table

_EVENTS = Layout(date_column=0, least=len(COLUMNS), most=len(COLUMNS) + 1)  # LogPPJ has seven.
_EVERY_COLUMN = (*COLUMNS, *schema.ADDED_COLUMNS)
# Most events repeat a day and a referrer, or a day, a prefix and a client. So the tables over one
# such group of columns share one look-up for each event, in a funnel that is rolled up into them.
_FUNNELS = (COLUMNS[2:], schema.ADDED_COLUMNS)
_MOST_FUNNEL_BYTES = 12 << 20  # A funnel then still fits a processor's cache.
_MOST_EVENTS = 1 << 31  # A count has 32 bits until it is in a run.

_Target = tuple[Counts, bytes | None, int, bytes]


class _Funnel(NamedTuple):
    counts: Counts
    columns: Sequence[str]
    tables: tuple[_Target, ...]

    def empty(self) -> None:
        roll_up(self.counts, len(self.columns) + 1, self.tables)


class RunWriter:
    """Writes as many runs as memory calls for."""

    def __init__(self, stem: str) -> None:
        self._stem, self._events = stem, 0
        self._counts = {table: _new_counts() for table in schema.tables_of(schema.every_letter())}
        self._start()
        self.runs: list[File] = []

    def add(self, events: bytes, marks: bytes) -> None:
        if add(events, *_EVENTS, self._targets, marks, schema.CLIENTS) != (len(marks), True):
            raise ValueError("not an event")
        self._events += len(marks)
        for funnel in self._funnels:
            if funnel.counts.memory() > _MOST_FUNNEL_BYTES:
                funnel.empty()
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
        funnels = sum(len(funnel.tables) * funnel.counts.memory() for funnel in self._funnels)
        return funnels + sum(counts.memory() for counts in self._counts.values())

    def spill(self) -> None:
        for funnel in self._funnels:
            funnel.empty()
        self._start()  # An emptied funnel keeps its memory.
        drains = (partial(counts.drain_block, BLOCK) for counts in self._counts.values())
        blocks = (block for drain in drains for block in iter(drain, None))
        self.runs.append(write_table(f"{self._stem}.{len(self.runs)}.run", blocks, is_run=True))
        self._events = 0

    def _start(self) -> None:
        self._funnels, direct = list[_Funnel](), list(self._counts)
        for columns in _FUNNELS:
            tables = [table for table in direct if set(table.columns) <= set(columns)]
            targets = tuple(self._target(table, columns) for table in tables)
            self._funnels.append(_Funnel(_new_counts(), columns, targets))
            direct = [table for table in direct if table not in tables]
        self._targets: tuple[_Target, ...] = (
            *(
                (funnel.counts, bytes(map(_EVERY_COLUMN.index, funnel.columns)), Period.DAY, b"")
                for funnel in self._funnels
            ),
            *(self._target(table, _EVERY_COLUMN) for table in direct),
        )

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
