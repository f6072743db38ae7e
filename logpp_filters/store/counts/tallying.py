"""Counting events into the schema's tables, and writing the tables as sorted runs."""

import os
from collections.abc import Iterable, Iterator
from functools import partial

from logpp_filters.counts.blocks import Block
from logpp_filters.counts.engine import Numbered
from logpp_filters.store import schema
from logpp_filters.store.counts import layers
from logpp_filters.store.counts.tables import BLOCK, write_table
from logpp_filters.store.records import Run

_COLUMNS = (*schema.COLUMNS, *schema.ADDED_COLUMNS)


class RunWriter:
    """Holds events in memory, and writes their counts as a sorted run at each `spill`."""

    def __init__(self, stem: str) -> None:
        self._stem, self._events, self._count = stem, _no_events(), 0
        self._runs: list[Run] = []

    def add(self, events: bytes, marks: bytes) -> None:
        self._events.add(events, marks)
        self._count += len(marks)

    def memory(self) -> int:
        return self._events.memory()

    def spill(self) -> None:
        """Keep the memory for the next events. With no events to write, give the memory back."""
        if not self._count:
            self._events = _no_events()
            return
        tables = schema.tables_of(schema.every_letter())
        if self._count >= layers.LEAST_EVENTS:
            layer = write_table(self._path(), self._blocks(t for t in tables if t.is_layered))
            self._runs.append(Run(table=layer, sign=1, layer=self._count))
            tables = [table for table in tables if not table.is_layered]
        rest = write_table(self._path(), self._blocks(tables), is_run=True)
        self._runs.append(Run(table=rest, sign=1))
        self._events.empty()
        self._count = 0

    def finish(self) -> list[Run]:
        self.spill()
        self._events = _no_events()
        return self._runs

    def _path(self) -> str:
        return f"{self._stem}.{len(self._runs)}.run"

    def _blocks(self, tables: Iterable[schema.Table]) -> Iterator[Block]:
        for table in tables:
            columns = [*table.columns, "date"] if table.per == "day" else table.columns
            self._events.make(bytes(map(_COLUMNS.index, columns)), table.letter)
            yield from iter(partial(self._events.drain_block, BLOCK), None)


def keep_within(budget: int, writers: Iterable[RunWriter]) -> None:
    sizes = {writer: writer.memory() for writer in writers}
    while sum(sizes.values()) > budget:
        largest = max(sizes, key=sizes.__getitem__)
        largest.spill()
        del sizes[largest]


def _no_events() -> Numbered:
    return Numbered(int.from_bytes(os.urandom(8)), schema.CLIENTS)
