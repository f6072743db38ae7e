"""Tallies that keep to a memory budget, by spilling sorted runs and merging them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.counts.engine import Counts, add, merge_rows
from logpp_filters.counts.rows import ANY_WIDTH, Period, within_64_bits
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import PIECE
from logpp_filters.streams.spill import PackedSpill

DEFAULT_MEMORY = 1 << 30
_INTERPRETER = 32 << 20
_FAN_IN = 32


class SpillingCounts:
    """A tally that can move its counts from memory to sorted runs on disk."""

    def __init__(self, keyed: bool) -> None:
        self.counts = Counts(int.from_bytes(os.urandom(8)))
        self.keyed = keyed
        # Once a level has _FAN_IN runs, they are merged into one run of the next level.
        self._levels: list[list[PackedSpill]] = []

    def spill(self) -> None:
        run = PackedSpill(self._in_memory(PIECE // 4))
        for level in self._levels:
            level.append(run)
            if len(level) < _FAN_IN:
                return
            run = PackedSpill(self._merged([spill.blocks() for spill in level]))
            level.clear()
        self._levels.append([run])

    def drain(self) -> Iterator[bytes]:
        """Yield all the counts in order, and forget them."""
        runs = [spill.blocks() for level in self._levels for spill in level]
        self._levels = []
        return self._merged([*runs, self._in_memory()]) if runs else self._in_memory()

    def _in_memory(self, size: int = PIECE) -> Iterator[bytes]:
        return iter(partial(self.counts.drain, size), b"")

    def _merged(self, runs: list[Iterator[bytes]]) -> Iterator[bytes]:
        return within_64_bits(merge_rows(tuple(runs), 0, self.keyed))


def table_budget(max_memory: int) -> int:
    """Return the part of a process's memory that its tables may have."""
    return max(max_memory - _INTERPRETER, max_memory // 2)


def keep_within(budget: int, tallies: Sequence[SpillingCounts]) -> None:
    """Spill the largest tallies to disk until the rest fit in `budget` bytes."""
    while sum(tally.counts.memory() for tally in tallies) > budget:
        max(tallies, key=lambda tally: tally.counts.memory()).spill()


class Layout(NamedTuple):
    """Which column of a line is its date, and how many columns it may have."""

    date_column: int  # Negative for rows of counts, which end with a period and a count.
    least: int
    most: int

    @classmethod
    def of_events(cls, *, date_column: int, width: int) -> "Layout":
        return cls(date_column, least=width, most=width)

    @classmethod
    def of_counts(cls, *, keys: int, or_more: bool = False) -> "Layout":
        return cls(date_column=-1, least=keys + 2, most=ANY_WIDTH if or_more else keys + 2)


class Feed(NamedTuple):
    """A tally, and what it takes from each line."""

    tally: SpillingCounts
    key_columns: Sequence[int] | None = None  # None for all the keys of a row of counts.
    period: Period = Period.DAY


def add_block(
    block: bytes, layout: Layout, feeds: Sequence[Feed], extra_is_path: bool = False
) -> tuple[int, bool]:
    """Count lines up to the first bad one. Return their number, and whether all were good."""
    targets = tuple(
        (tally.counts, None if keys is None else bytes(keys), period, b"")
        for tally, keys, period in feeds
    )
    try:
        return add(block, *layout, targets, extra_is_path)
    except OverflowError as error:
        raise LogppError(str(error)) from error


def resorted(
    rows: Iterable[bytes],
    budget: int,
    keyed: bool = True,
    columns: Sequence[int] | None = None,
    period: Period = Period.DAY,
) -> Iterator[bytes]:
    """Sort and add up valid rows, by all their keys or by the given key columns."""
    tally = SpillingCounts(keyed)
    layout = Layout.of_counts(keys=max(columns) + 1 if columns else 0, or_more=True)
    for block in rows:
        if not add_block(block, layout, [Feed(tally, columns, period)])[1]:
            raise LogppError("the counts have too few key columns")
        keep_within(budget, [tally])
    yield from tally.drain()
