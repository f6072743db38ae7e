"""A base's counts as one commit left them, for readers. It takes no lock, and writes nothing."""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager
from datetime import date
from typing import Any

from logpp_filters.counts.blocks import Count, Row
from logpp_filters.counts.engine import decode, merge_blocks, spell
from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.store import layout
from logpp_filters.store.counts.tables import BLOCK, LAST_KEY, TableFile, after
from logpp_filters.store.files import Damaged, File, read_record
from logpp_filters.store.ledger.commits import last_serial
from logpp_filters.store.records import Counts
from logpp_filters.store.schema import ITEM_SOURCES, ITEMS, PREFIXES, UNIQUE, tables_of
from logpp_filters.streams.descriptors import spare_descriptors
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, warn


class StoredMonth:
    """One month's tables. With `held`, its files stay open, so a later run cannot remove them."""

    def __init__(self, name: str, counts: Counts, base: str, held: ExitStack | None) -> None:
        self.name, self.period = name, f"{name}-01".encode()
        self.days, self.has_outcomes = counts["days"], counts["outcomes"]
        self.has_clients = bool(counts.get("clients"))
        self.has_every_item = counts["least"] == 1
        self._letters = counts["tables"].encode()
        self.has_prefixes = self.has_every_item and self.has(PREFIXES) and self.has(UNIQUE)
        self.has_sources = self.has(ITEM_SOURCES)  # And so the other tables by domain and by day.
        self._lows = [shard["low"].encode("latin-1") for shard in counts["shards"]]
        self._files = _files(counts)
        self.checksums = " ".join(file["checksum"] for file in self._files)
        self._paths = [os.path.join(base, file["path"]) for file in self._files]
        self._descriptors = [_held_open(path, held) if held else None for path in self._paths]
        self._tables: dict[int, TableFile] = {}

    @property
    def start(self) -> date:
        return date.fromisoformat(self.period.decode())

    def has(self, letter: bytes) -> bool:
        """Say whether the month has a table. An older month may lack a newer table."""
        return letter in self._letters

    def row(self, key: bytes) -> Row | None:
        return next(self.rows(key, key + b"\0"), None)

    def rows_of(self, keys: Set[bytes]) -> Iterator[Row]:
        """Yield the rows with these keys, of a table that has no layers. No block is read twice."""
        in_order, at = sorted(keys), 0
        while at < len(in_order):
            shard = bisect_right(self._lows, low := in_order[at])
            table = self._table(shard - 1)
            block = bisect_right(table.first_keys, low)
            end = min([*table.first_keys[block : block + 1], *self._lows[shard:], LAST_KEY])
            at = bisect_left(in_order, end, at + 1)
            rows = decode(table.block(block - 1), low, in_order[at - 1] + b"\0", 1) if block else []
            yield from (row for row in rows if row[0] in keys)

    def rows(self, low: bytes, high: bytes, least: int = 1) -> Iterator[Row]:
        """Yield one table's rows from key `low` up to `high`. For summaries, use `derived`."""
        for block in self.blocks(low, high):
            yield from decode(block, low, high, least)

    def blocks(self, low: bytes, high: bytes) -> Iterator[bytes]:
        """Yield blocks with the rows of one table from `low` up to `high`, and maybe others."""
        blocks = (block for table in self._shards(low, high) for block in table.blocks(low, high))
        layers = range(len(self._lows), len(self._files))
        if not layers or not any(table.is_layered for table in tables_of(low[:1].decode())):
            return blocks
        return _added([blocks, *(self._table(n).blocks(low, high) for n in layers)], low, high)

    def counts(
        self, start: bytes, count: Count = Count.ATTEMPTS, end: bytes | None = None
    ) -> Iterator[bytes]:
        """Yield as counts the rows whose keys begin with `start`, or lie from there up to `end`.

        `start` is a table's letter, and more.
        """
        end, is_daily = end or after(start), tables_of(start[:1].decode())[0].per == "day"
        period = b"" if is_daily else b"\t" + self.period  # A daily table's keys end in the day.
        for block in _added([self.blocks(start, end)], start, end):
            yield spell(block, start[:1], 1, period, count)

    def prefixes(self) -> list[bytes]:
        return list(self.derived(PREFIXES))

    def derived(self, letter: bytes, prefix: bytes | None = None) -> dict[bytes, tuple[int, int]]:
        """Add up a summary that each shard keeps of its items: every row, or one prefix's row."""
        low, high = (
            (letter + prefix, letter + prefix + b"\0") if prefix else (letter, after(letter))
        )
        items = item_start(prefix or NO_PREFIX)
        sums: dict[bytes, tuple[int, int]] = {}
        for table in self._shards(items, after(items)) if self.has(letter) else ():
            for block in table.blocks(low, high):
                for key, attempts, failures in decode(block, low, high, 1):
                    before = sums.get(key[1:], (0, 0))
                    sums[key[1:]] = (before[0] + attempts, before[1] + failures)
        return sums

    def _shards(self, low: bytes, high: bytes) -> Iterator[TableFile]:
        return map(
            self._table, range(bisect_right(self._lows, low) - 1, bisect_left(self._lows, high))
        )

    def _table(self, number: int) -> TableFile:
        if number not in self._tables:
            file = self._files[number].copy()
            file["path"] = self._paths[number]
            self._tables[number] = TableFile(file, self._descriptors[number])
        return self._tables[number]


def _added(runs: list[Iterator[bytes]], low: bytes, high: bytes) -> Iterator[bytes]:
    """Yield blocks with just the rows from `low` up to `high`, added up over the runs."""
    return (rows for _, rows in merge_blocks(tuple((run, 1) for run in runs), low, high, BLOCK))


def item_start(prefix: bytes, letter: bytes = ITEMS) -> bytes:
    """Return how the keys of a prefix's items begin. An item with no prefix may have any key."""
    return letter if prefix == NO_PREFIX else letter + prefix + b"/"


def is_current_base(directory: Path) -> bool:
    record = read_record(os.path.join(directory, layout.LEDGER))
    return bool(record) and _has_shards(record)


@contextmanager
def snapshot(
    base: Path, first: str | None = None, last: str | None = None, quiet: bool = False
) -> Iterator[list[StoredMonth]]:
    """Give the months from `first` to `last`, in order, as they were last aggregated."""
    base = os.fspath(base)
    journal_serial, record = last_serial(base), _ledger(base)
    while True:
        months = {n: m for n, m in record["months"].items() if (first or n) <= n <= (last or n)}
        with ExitStack() as held:
            try:
                stored = _opened(months, base, held)
            except FileNotFoundError as error:
                if record == (record := _ledger(base)):
                    raise Damaged(error.filename, "missing") from error
                continue  # A run has committed meanwhile.
            waiting = [name for name, month in months.items() if month["runs"] or month["afresh"]]
            if waiting and not quiet:
                warn(f"{month_span(waiting)}: warning: the latest changes wait for logpp aggregate")
            if journal_serial > record.get("serial", 0) and not quiet:
                warn(f"{base}: warning: its ledger is older than the base; see logpp check")
            try:
                yield stored
            except FileNotFoundError as error:
                if record == _ledger(base):
                    raise Damaged(error.filename, "missing") from error
                raise LogppError(f"{base}: a run has changed the counts; ask again") from error
            return


def _opened(months: Mapping[str, Any], base: str, held: ExitStack) -> list[StoredMonth]:
    """Hold the latest months open, as far as the limit on open files allows. They change most."""
    counts = {name: own for name, month in months.items() if (own := month["counts"])}
    spare, stored = spare_descriptors(sum(len(_files(own)) for own in counts.values())), []
    for name, own in sorted(counts.items(), reverse=True):
        spare -= len(_files(own))
        stored.append(StoredMonth(name, own, base, held if spare >= 0 else None))
    return stored[::-1]


def _files(counts: Counts) -> list[File]:
    """Return the shards, and then the layers."""
    return [part["table"] for part in (*counts["shards"], *counts.get("layers", ()))]


def month_span(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{len(names)} months from {names[0]} to {names[-1]}"


def _has_shards(record: Mapping[str, Any]) -> bool:
    """Say whether readers can open a ledger as it is. Format 2 has today's shards."""
    return bool(record["format"] >= 2)


def _ledger(base: str) -> Mapping[str, Any]:
    record = read_record(os.path.join(base, layout.LEDGER))
    if not record:
        raise LogppError(f"{base}: not a base that has counts; logpp run BASE makes them")
    if not _has_shards(record):
        raise LogppError(f"{base}: an earlier release wrote this base; logpp run BASE migrates it")
    return record


def _held_open(path: str, held: ExitStack) -> int:
    descriptor = os.open(path, os.O_RDONLY)
    held.callback(os.close, descriptor)
    return descriptor
