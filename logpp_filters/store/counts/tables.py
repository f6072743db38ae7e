"""A table file: sorted rows in compressed blocks, and an index with each block's first key.

    MAGIC, the blocks, the index, and then where the index starts (8 bytes, little-endian)

Each block, and the index, is one gzip member, and so has its own checksum. The index holds the
number of blocks, the offset of each block, and the offset of the last block's end (8 bytes each).
Then come the blocks' first keys, one on each line.
"""

import os
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import partial

from isal import isal_zlib

from logpp_filters.counts.blocks import Block
from logpp_filters.counts.engine import Numbered
from logpp_filters.store import schema
from logpp_filters.store.files import Damaged, File, Sink, packed, read_range, unpacked
from logpp_filters.store.records import Run
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.tasks import has_spare_core

MAGIC = b"logpp table 2\n"
BLOCK = 32 << 10
LAST_KEY = b"\xff"
_BATCH = 1 << 20
# A layer is a file of a month's largest table that is left unmerged. Readers add the layers up.
# Nearly every pair of a DOI and a domain is new. Merging these pairs each day would rewrite the
# table, and hardly shrink it. So a large batch of events gives two sorted runs. The first is the
# layer, and holds only the tables that the schema calls layered. The second is merged as usual.
_LEAST_OF_A_LAYER = 1 << 20  # Events. Merging a smaller run costs less than reading it apart.

_COLUMNS = (*schema.COLUMNS, *schema.ADDED_COLUMNS)


def after(start: bytes) -> bytes:
    """Return a key that sorts after every key with this start. UTF-8 has no byte 255."""
    return start + LAST_KEY


def _wrapped(data: bytes) -> bytes:
    """Return a gzip member that is not compressed, which costs next to nothing."""
    if len(data) > 0xFFFF:
        return packed(data)
    head = b"\x1f\x8b\x08\0\0\0\0\0\0\xff\x01" + struct.pack("<HH", len(data), len(data) ^ 0xFFFF)
    return b"".join((head, data, struct.pack("<II", isal_zlib.crc32(data), len(data))))


def write_table(path: str, blocks: Iterable[Block], is_run: bool = False) -> File:
    """Write a table file. A sorted run is read once and soon, so it is left uncompressed."""
    sink, batch = Sink(path), bytearray(MAGIC)
    keys, starts = [], []
    for first_key, rows in blocks:
        keys.append(first_key)
        starts.append(sink.size + len(batch))
        batch += _wrapped(rows) if is_run else packed(rows)
        if len(batch) > _BATCH:
            sink.write(bytes(batch))
            batch.clear()
    end = sink.size + len(batch)
    index = struct.pack(f"<{len(keys) + 2}Q", len(keys), *starts, end) + b"\n".join(keys)
    sink.write(bytes(batch) + packed(index) + end.to_bytes(8, "little"))
    return sink.file()


class TableFile:
    """Reads a table file. Without a descriptor each read opens it, so thousands can be in use."""

    def __init__(self, file: File, descriptor: int | None = None) -> None:
        self.path, size, self._descriptor = file["path"], file["size"], descriptor
        self._last = (-1, b"")
        end = int.from_bytes(self._read(size - 8, 8), "little")
        if self._read(0, len(MAGIC)) != MAGIC or not len(MAGIC) <= end < size - 8:
            raise Damaged(self.path)
        index = unpacked(self._read(end, size - 8 - end), self.path)
        count = int.from_bytes(index[:8], "little")
        self.starts: tuple[int, ...] = struct.unpack_from(f"<{count + 1}Q", index, 8)
        self.first_keys = index[8 * count + 16 :].split(b"\n") if count else []

    def numbers(self, low: bytes, high: bytes) -> range:
        """Return the numbers of the blocks that may have keys from `low` up to `high`."""
        first = max(0, bisect_right(self.first_keys, low) - 1)
        return range(first, bisect_left(self.first_keys, high))

    def block(self, number: int) -> bytes:
        if self._last[0] != number:
            start, stop = self.starts[number : number + 2]
            self._last = (number, unpacked(self._read(start, stop - start), self.path))
        return self._last[1]

    def blocks(self, low: bytes, high: bytes) -> Iterator[bytes]:
        return map(self.block, self.numbers(low, high))

    def _read(self, start: int, size: int) -> bytes:
        if self._descriptor is None:
            return read_range(self.path, start, size)
        return os.pread(self._descriptor, size, start)


class RunWriter:
    """Holds events in memory, and writes their counts as a sorted run at each `spill`.

    With fewer than `least` events in all, it writes nothing.
    """

    def __init__(self, stem: str, least: int = 0) -> None:
        self._stem, self._events, self._count = stem, _no_events(), 0
        self._least, self._waiting = least, list[tuple[bytes, bytes]]()
        self._runs: list[Run] = []

    def add(self, events: bytes, marks: bytes) -> None:
        self._waiting.append((events, marks))
        self._least -= len(marks)
        if self._least <= 0:
            for batch in self._waiting:
                self._events.add(*batch)
                self._count += len(batch[1])
            self._waiting.clear()

    def memory(self) -> int:
        return self._events.memory()

    def spill(self) -> None:
        """Keep the memory for the next events. With no events to write, give the memory back."""
        if not self._count:
            self._events = _no_events()
            return
        tables = schema.tables_of(schema.every_letter())
        if self._count >= _LEAST_OF_A_LAYER:
            layered = [table for table in tables if table.is_layered]
            layer = write_table(self._path(), ahead(self._blocks(layered), when=has_spare_core))
            self._runs.append(Run(table=layer, sign=1, layer=self._count))
            tables = [table for table in tables if not table.is_layered]
        rest = write_table(
            self._path(), ahead(self._blocks(tables), when=has_spare_core), is_run=True
        )
        self._runs.append(Run(table=rest, sign=1))
        self._events.empty()
        self._count = 0

    def finish(self) -> list[Run]:
        if self._count:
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
