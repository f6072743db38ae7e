"""Counting and merging in Python. This defines what the C does, and runs where no C was built."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

from logpp_filters.counts.blocks import Block, Row, decode, encoded
from logpp_filters.counts.rows import ANY_PERIOD, Body, Period, Place, first_day, is_day, prefix_of

_LIMIT = 1 << 64
_TOO_LARGE = "a count does not fit in 64 bits"


class Counts:
    """A count for each key."""

    def __init__(self, seed: int, /) -> None:
        self._table: dict[bytes, int] = {}
        self._key_bytes = 0
        self._unwritten: list[bytes] = []

    def memory(self) -> int:
        return self._key_bytes + 150 * len(self._table)

    def drain(self, size: int, /) -> bytes:
        """Return the next rows in order, about `size` bytes of them. Return b"" at the end."""
        rows = bytearray()
        for key, count, _ in self._rows():
            rows += b"%s\t%d\n" % (key, count)
            if len(rows) >= size:
                break
        return bytes(rows)

    def drain_block(self, size: int, /) -> Block | None:
        """Like `drain`, but return the rows encoded as in blocks.py."""
        return next(encoded(self._rows(), size), None)

    def enter(self, key: bytes, count: int) -> None:
        self._key_bytes += 0 if key in self._table else len(key)
        if (total := self._table.get(key, 0) + count) >= _LIMIT:
            raise OverflowError(_TOO_LARGE)
        self._table[key] = total

    def _rows(self) -> Iterator[Row]:
        """Take the rows out in order, from where the last call stopped."""
        self._unwritten = self._unwritten or sorted(self._table, reverse=True)
        while self._unwritten:
            self._key_bytes -= len(key := self._unwritten.pop())
            yield key, self._table.pop(key), 0


class Numbered:
    """Holds events of six columns, and makes tables of their attempts and failures.

    Each event comes with one byte, its mark: twice the index of its label, plus 1 if it failed.
    Besides columns 0 to 5, a table may use column 6, the DOI's prefix, and column 7, the label.
    The events may have at most 64 different days. No column may hold a byte below a tab.
    """

    def __init__(self, seed: int, labels: tuple[bytes, ...], /) -> None:
        self._labels = labels
        self.empty()

    def empty(self) -> None:
        """Drop the events. The C keeps their memory for the next events, and `memory` counts it."""
        self._events = Counter[tuple[bytes, int]]()
        self._bytes, self._rows = 0, iter(list[Row]())

    def add(self, events: bytes, marks: bytes, /) -> None:
        for event, mark in zip(events.split(b"\n")[:-1], marks, strict=True):
            day, *others = event.split(b"\t")
            if len(others) != 5 or not is_day(day) or mark // 2 >= len(self._labels):
                raise ValueError("not an event")
            self._events[event, mark] += 1
        self._bytes += len(events)

    def memory(self) -> int:
        return 2 * self._bytes + 400 * len(self._events)

    def make(self, columns: bytes, start: bytes, /) -> None:
        """Make the table whose keys are `start`, and then these columns between tabs."""
        attempts, failures = Counter[bytes](), Counter[bytes]()
        for (event, mark), count in self._events.items():
            cells = event.split(b"\t")
            cells += prefix_of(cells[1]), self._labels[mark // 2]
            attempts[key := start + b"\t".join([cells[column] for column in columns])] += count
            failures[key] += count * (mark % 2)
        self._rows = ((key, attempts[key], failures[key]) for key in sorted(attempts))

    def drain_block(self, size: int, /) -> Block | None:
        """Return the table's next rows in order, about `size` bytes of them."""
        return next(encoded(self._rows, size), None)


# A tally, and how its keys are made: (counts, columns, period, start). A key is the start, and then
# the columns and the period between tabs. Columns of None mean all the keys of a row of counts.
Target: TypeAlias = tuple[Counts, bytes | None, int, bytes]


def add(
    block: bytes,
    date_column: int,
    least: int,
    most: int,
    targets: tuple[Target, ...],
    extra_is_path: bool = False,
    /,
) -> tuple[int, bool]:
    """Count lines of `least` to `most` columns into each target.

    The lines are events, or with a negative date column rows of counts. With `extra_is_path`, a
    column beyond `least` must be empty or start with a slash. Counting stops at a bad line.
    Return the number of lines before that, and whether all the lines were good.
    """
    lines = block[:-1].split(b"\n") if block else []
    for index, line in enumerate(lines):
        if not line:
            continue
        cells = line.split(b"\t")
        if not least <= len(cells) <= most:
            return index, False
        if extra_is_path and b"\t".join(cells[least:])[:1] not in b"/":
            return index, False
        if date_column >= 0:
            day, count = cells[date_column][:10], 1
            if not is_day(day) or cells[date_column][10:11] not in b"T ":
                return index, False
        elif row := _read_row(line):
            day, count = cells[-2], row[1]
        else:
            return index, False
        for counts, columns, period, start in targets:
            keys = cells[:-2] if columns is None else [cells[column] for column in columns]
            if period != Period.NONE:
                keys.append(first_day(day, period))
            counts.enter(start + b"\t".join(keys), count)
    return len(lines), True


def merge_rows(runs: tuple[Iterable[bytes], ...], minimum: int, keyed: bool, /) -> Iterator[bytes]:
    """Add up sorted runs of counts, and yield the totals of at least `minimum`.

    A bad line raises ValueError(index of the run, line number, line, is_only_out_of_order).
    """
    block = bytearray()
    for key, total, _ in _totals(_checked_rows(n, run, keyed) for n, run in enumerate(runs)):
        if total >= minimum:
            block += b"%s\t%d\n" % (key, total)
        if len(block) >= 1 << 18:
            yield bytes(block)
            block.clear()
    if block:
        yield bytes(block)


def merge_blocks(
    runs: tuple[tuple[Iterable[bytes], int], ...], low: bytes, high: bytes, size: int, /
) -> Iterator[Block]:
    """Add up runs from key `low` up to `high`, and leave out the rows whose total is zero.

    A run is (blocks, sign). With the sign -1, its counts are subtracted.
    """

    def signed(blocks: Iterable[bytes], sign: int) -> Iterator[Row]:
        for block in blocks:
            for key, attempts, failures in decode(block, low, high, 0):
                yield key, sign * attempts, sign * failures

    return encoded((row for row in _totals(signed(*run) for run in runs) if row[1]), size)


def _totals(runs: Iterable[Iterable[Row]]) -> Iterator[Row]:
    for key, rows in groupby(heapq.merge(*runs, key=itemgetter(0)), itemgetter(0)):
        total = failures = 0
        for _, count, failed in rows:
            total, failures = total + count, failures + failed
        if total >= _LIMIT:
            raise OverflowError(_TOO_LARGE)
        if not 0 <= failures <= total:
            raise ValueError("a count would fall below zero")
        yield key, total, failures


def day_runs(block: bytes, /) -> list[tuple[bytes, int, int]]:
    """Return (first 11 bytes, end offset, lines) for each run of lines that start alike."""
    runs: list[tuple[bytes, int, int]] = []
    end = 0
    for line in block[:-1].split(b"\n") if block else []:
        start, end = line[:11], end + len(line) + 1
        continues = len(start) == 11 and runs and runs[-1][0] == start
        runs.append((start, end, runs.pop()[2] + 1 if continues else 1))
    return runs


def rows_above(block: bytes, bars: dict[bytes, int], /) -> list[bytes]:
    """Return the rows whose count is above bars[period], or whose period is not in `bars`."""
    rows = ((line, _read_row(line)) for line in block.split(b"\n"))
    return [line for line, row in rows if row and row[1] > bars.get(row[0][-10:], -1)]


def to_chunks(block: bytes, previous: bytes, body: int, /) -> bytes | None:
    """Write sorted rows as chunks, or return None if a key is empty.

    `previous` is the row before the block. The last chunk gets no blank line, as it may go on.
    """
    out = []
    last_header, last_line = _split_row(previous, body) if previous else (b"", b"")
    for row in block[:-1].split(b"\n") if block else []:
        header, line = _split_row(row, body)
        if not header or not line:
            return None
        if header != last_header:
            out += [b"", header, line] if last_header else [header, line]
        elif body == Body.COUNTS or (body == Body.MEMBERS and line != last_line):
            out.append(line)
        last_header, last_line = header, line
    return b"\n".join([*out, b""])


def from_chunks(
    block: bytes, header: bytes, place: int, body: int, /
) -> tuple[bytes, bytes, bytes, int, int, int]:
    """Turn chunks into rows. Stop at a bad line, or after 4 MiB of rows.

    Return (rows, the rest of the block, header, place, lines taken, lines without a header).
    """
    rows = bytearray()
    taken = lines = headless = 0
    for line in block[:-1].split(b"\n") if block else []:
        if len(rows) >= 1 << 22:
            break
        row = line.replace(b",", b"\t") if body == Body.COUNTS else line + ANY_PERIOD
        is_body = line and (body != Body.COUNTS or (line[10:11] == b"," and _is_total(row)))
        if not line and place != Place.AFTER_HEADER:
            place = Place.BETWEEN if place in (Place.INSIDE, Place.HEADLESS) else Place.EXTRA_BLANK
        elif place == Place.BETWEEN or (place == Place.EXTRA_BLANK and not is_body):
            header, place = line, Place.AFTER_HEADER
        elif not is_body:
            break
        elif place in (Place.EXTRA_BLANK, Place.HEADLESS):
            headless, place = headless + 1, Place.HEADLESS
        else:
            rows += b"%s\t%s\n" % (header, row)
            place = Place.INSIDE
        taken, lines = taken + len(line) + 1, lines + 1
    return bytes(rows), block[taken:], header, place, lines, headless


def _read_row(line: bytes) -> tuple[bytes, int] | None:
    key, _, count = line.rpartition(b"\t")
    sound = count.isdigit() and len(count) <= 20 and is_day(key.rpartition(b"\t")[2][:11])
    return (key, int(count)) if sound and int(count) < _LIMIT else None


def _is_total(line: bytes) -> bool:
    row = _read_row(line)
    return row is not None and len(row[0]) == 10


def _checked_rows(index: int, run: Iterable[bytes], keyed: bool) -> Iterator[Row]:
    last_key = b""
    lines = (line for block in run if block for line in block[:-1].split(b"\n"))
    for number, line in enumerate(lines, 1):
        if not line:
            continue
        row = _read_row(line)
        if not row or (len(row[0]) > 10) != keyed:
            raise ValueError(index, number, line, False)
        if row[0] < last_key:
            raise ValueError(index, number, line, True)
        last_key = row[0]
        yield *row, 0


def _split_row(row: bytes, body: int) -> tuple[bytes, bytes]:
    *keys, period, count = row.split(b"\t")
    if body == Body.COUNTS:
        return b"\t".join(keys), period + b"," + count
    return b"".join(keys[:1]), b"\t".join(keys[1:])
