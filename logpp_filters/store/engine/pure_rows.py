"""Work on rows in Python: the definition of what tally.c and merge.c do, and their stand-in."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby, takewhile
from operator import itemgetter

from logpp_filters.parsing.outcomes import Fate
from logpp_filters.store.engine.blocks import Block, Row, encoded

_MOST = 1 << 32


class Tally:
    """One month's rows in memory. A key's first byte names its table: see tables.py."""

    def __init__(self, seed: int, /) -> None:
        self._rows: dict[bytes, tuple[int, int]] = {}
        self._key_bytes = 0
        self._draining: Iterator[Block] | None = None

    def add(self, events: bytes, fates: bytes, /) -> None:
        for event, fate in zip(events.split(b"\n")[:-1], filter(None, fates), strict=True):
            day, item, code, host, _, domain = event.split(b"\t")
            if len(day) != 10:
                raise ValueError("not an event")
            keys = (b"c%s\t%s" % (code, day), b"d%s\t%s" % (domain, day))
            for key in (*keys, b"h%s\t%s" % (domain, host), b"i" + item):
                self._enter(key, 1, fate == Fate.FAILURE)

    def add_counts(self, rows: bytes, table: bytes, daily: bool, /) -> None:
        """Add a counts stream to one table. Only a daily table keeps the period in its keys."""
        for row in filter(None, rows.split(b"\n")):
            key, period, count = row.rsplit(b"\t", 2)
            self._enter(table + key + (b"\t" + period) * daily, int(count), 0)

    def memory(self) -> int:
        return self._key_bytes + 200 * len(self._rows)

    def drain(self, size: int, /) -> Block | None:
        """Return the next block in order. After the last, the tally is empty."""
        if self._draining is None:
            rows, self._rows, self._key_bytes = self._rows, {}, 0
            self._draining = encoded(((key, *rows[key]) for key in sorted(rows)), size)
        block = next(self._draining, None)
        if block is None:
            self._draining = None
        return block

    def _enter(self, key: bytes, attempts: int, failures: int) -> None:
        before = self._rows.get(key)
        if before is None:
            before = (0, 0)
            self._key_bytes += len(key)
        if before[0] + attempts >= _MOST:
            raise OverflowError("a count does not fit in 32 bits")
        self._rows[key] = (before[0] + attempts, before[1] + failures)


def decode(block: bytes, low: bytes, high: bytes, least: int, /) -> list[Row]:
    """Return the rows from key `low` up to `high` that have at least so many attempts."""
    rows = takewhile(lambda row: row[0] < high, _rows(block))
    return [row for row in rows if low <= row[0] and row[1] >= least]


def spell(block: bytes, table: bytes, least: int, period: bytes, failed: bool, /) -> bytes:
    """Return one table's rows as a counts stream, with `period` after each key.

    The counts are the attempts or the failures, and those under `least` are left out.
    """
    rows = ((key, failures if failed else attempts) for key, attempts, failures in _rows(block))
    return b"".join(
        b"%s%s\t%d\n" % (key[1:], period, count)
        for key, count in rows
        if key.startswith(table) and count >= least
    )


def groups(block: bytes, /) -> list[tuple[bytes, int, int, int]]:
    """Add up neighbours whose keys agree up to a slash, or have none and are of one table.

    Return (what they share, attempts, failures, rows) for each such group.
    """
    found = []
    for name, group in groupby(_rows(block), lambda row: row[0][: row[0].find(b"/") + 1 or 1]):
        _, attempts, failures = zip(*group, strict=True)
        found.append((name, sum(attempts), sum(failures), len(attempts)))
    return found


def Merger(
    runs: tuple[tuple[Iterable[bytes], int], ...], low: bytes, high: bytes, size: int, /
) -> Iterator[Block]:
    """Add up (blocks, sign) runs from key `low` up to `high`. Rows that come to nothing go."""

    def signed(blocks: Iterable[bytes], sign: int) -> Iterator[Row]:
        for block in blocks:
            for key, attempts, failures in decode(block, low, high, 0):
                yield key, sign * attempts, sign * failures

    def totals() -> Iterator[Row]:
        for key, group in groupby(heapq.merge(*(signed(*run) for run in runs)), itemgetter(0)):
            attempts, failures = (sum(column) for column in list(zip(*group, strict=True))[1:])
            if not 0 <= failures <= attempts:
                raise ValueError("a count would fall below zero")
            if attempts:
                yield key, attempts, failures

    return encoded(totals(), size)


def _rows(block: bytes) -> Iterator[Row]:
    at, key = 0, b""

    def number() -> int:
        nonlocal at
        value = shift = 0
        while at < len(block) and shift < 63:
            at += 1
            value |= (block[at - 1] & 127) << shift
            if block[at - 1] < 128:
                return value
            shift += 7
        raise ValueError("a damaged block")

    while at < len(block):
        shared, size = number(), number()
        if shared > len(key) or not shared + size:
            raise ValueError("a damaged block")
        key = key[:shared] + block[at : at + size]
        at += size
        marked = number()
        yield key, marked >> 1, number() if marked & 1 else 0
