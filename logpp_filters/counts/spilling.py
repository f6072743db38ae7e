"""Tallies that keep to a memory budget, by spilling sorted runs and merging them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from logpp_filters.counts.engine import Counts, Merge, add
from logpp_filters.counts.rows import ANY_WIDTH, within_64_bits
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import PIECE
from logpp_filters.streams.spill import Spill

DEFAULT_MEMORY = 1 << 30
_INTERPRETER = 32 << 20
_FAN_IN = 32


class SpillingCounts:
    """Counts in memory, and the earlier ones in sorted runs on disk."""

    def __init__(self, keyed: bool) -> None:
        self.counts = Counts(int.from_bytes(os.urandom(8)))
        self.keyed = keyed
        self._levels: list[list[Spill]] = []  # A level's runs are _FAN_IN times the last's.

    def spill(self) -> None:
        run = Spill(self._in_memory())
        for level in self._levels:
            level.append(run)
            if len(level) < _FAN_IN:
                return
            run = Spill(self._merged([spill.blocks(PIECE // 4) for spill in level]))
            level.clear()
        self._levels.append([run])

    def drain(self) -> Iterator[bytes]:
        """Yield all the counts in order, and forget them."""
        runs = [spill.blocks(PIECE // 4) for level in self._levels for spill in level]
        self._levels = []
        return self._merged([*runs, self._in_memory()]) if runs else self._in_memory()

    def _in_memory(self) -> Iterator[bytes]:
        return iter(partial(self.counts.drain, PIECE), b"")

    def _merged(self, runs: list[Iterator[bytes]]) -> Iterator[bytes]:
        return within_64_bits(Merge(tuple(runs), 0, self.keyed))


def table_budget(max_memory: int) -> int:
    """Return the part of a process's memory that its tables may have."""
    return max(max_memory - _INTERPRETER, max_memory // 2)


def keep_within(budget: int, tallies: Sequence[SpillingCounts]) -> None:
    while sum(tally.counts.memory() for tally in tallies) > budget:
        max(tallies, key=lambda tally: tally.counts.memory()).spill()


def add_block(
    block: bytes,
    layout: tuple[int, int, int],
    targets: Sequence[tuple[SpillingCounts, bytes | None, bool]],
) -> tuple[int, bool]:
    """Like pure.add, with the layout as (date column, least width, most width)."""
    try:
        return add(block, *layout, tuple((t.counts, keys, monthly) for t, keys, monthly in targets))
    except OverflowError as error:
        raise LogppError(str(error)) from error


def resorted(
    rows: Iterable[bytes], budget: int, keyed: bool = True, columns: bytes | None = None
) -> Iterator[bytes]:
    """Sort and add up sound rows, by all their keys or by the given key columns."""
    tally = SpillingCounts(keyed)
    layout = (-1, max(columns or [-1]) + 3, ANY_WIDTH)
    for block in rows:
        if not add_block(block, layout, [(tally, columns, False)])[1]:
            raise LogppError("the counts have too few key columns")
        keep_within(budget, [tally])
    yield from tally.drain()
