"""The tally in Python: the definition of what the C module does, and its stand-in."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from logpp_filters.counts.rows import ANY_PERIOD, Body, Place, is_day

_LIMIT = 1 << 64
_TOO_LARGE = "a count does not fit in 64 bits"


class Counts:
    """A count for each key. A key is its columns and its period, joined by tabs."""

    def __init__(self, seed: int, /) -> None:
        self.table: dict[bytes, int] = {}
        self.key_bytes = 0
        self._unwritten: list[bytes] = []

    def memory(self) -> int:
        return self.key_bytes + 160 * len(self.table)

    def drain(self, size: int, /) -> bytes:
        """Return the next rows in order, about `size` bytes of them. At the end it is empty."""
        self._unwritten = self._unwritten or sorted(self.table, reverse=True)
        rows = bytearray()
        while self._unwritten and len(rows) < size:
            key = self._unwritten.pop()
            rows += b"%s\t%d\n" % (key, self.table.pop(key))
        if not self._unwritten:
            self.table, self.key_bytes = {}, 0
        return bytes(rows)


def add(
    block: bytes,
    date_column: int,
    least: int,
    most: int,
    targets: tuple[tuple[Counts, bytes | None, bool], ...],
    /,
) -> tuple[int, bool]:
    """Count lines of `least` to `most` columns into each (counts, key columns, monthly).

    With a negative date column the lines are counts, and None stands for all of their keys.
    Return the number of lines taken, and whether that is all: a bad line stops it.
    """
    lines = block[:-1].split(b"\n") if block else []
    for index, line in enumerate(lines):
        if not line:
            continue
        cells = line.split(b"\t")
        if not least <= len(cells) <= most:
            return index, False
        if date_column >= 0:
            day, count = cells[date_column][:10], 1
            if not is_day(day) or cells[date_column][10:11] not in b"T ":
                return index, False
        elif row := _read_row(line):
            day, count = cells[-2], row[1]
        else:
            return index, False
        for counts, columns, monthly in targets:
            keys = cells[:-2] if columns is None else [cells[column] for column in columns]
            key = b"\t".join([*keys, day[:8] + b"01" if monthly else day])
            before = counts.table.get(key)
            if before is None:
                before = 0
                counts.key_bytes += len(key)
            if before + count >= _LIMIT:
                raise OverflowError(_TOO_LARGE)
            counts.table[key] = before + count
    return len(lines), True


def Merge(runs: tuple[Iterable[bytes], ...], minimum: int, keyed: bool, /) -> Iterator[bytes]:
    """Add up sorted runs of counts, and yield the totals of at least `minimum`.

    A fault is ValueError(index of the run, line number, line, whether only its order is wrong).
    """
    merged = heapq.merge(*(_checked_rows(index, run, keyed) for index, run in enumerate(runs)))
    block = bytearray()
    for key, rows in groupby(merged, itemgetter(0)):
        total = sum(count for _, count in rows)
        if total >= _LIMIT:
            raise OverflowError(_TOO_LARGE)
        if total >= minimum:
            block += b"%s\t%d\n" % (key, total)
        if len(block) >= 1 << 18:
            yield bytes(block)
            block.clear()
    if block:
        yield bytes(block)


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
    """Return the rows whose count is over their period's bar, or whose period has none."""
    rows = ((line, _read_row(line)) for line in block.split(b"\n"))
    return [line for line, row in rows if row and row[1] > bars.get(row[0][-10:], -1)]


def to_chunks(block: bytes, previous: bytes, body: int, /) -> bytes | None:
    """Spell sorted rows as chunks, the last one left open. None if a name is empty."""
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
    """Read chunks as rows, up to a bad line or until the rows are many.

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


def _checked_rows(index: int, run: Iterable[bytes], keyed: bool) -> Iterator[tuple[bytes, int]]:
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
        yield row


def _split_row(row: bytes, body: int) -> tuple[bytes, bytes]:
    *keys, period, count = row.split(b"\t")
    if body == Body.COUNTS:
        return b"\t".join(keys), period + b"," + count
    return b"".join(keys[:1]), b"\t".join(keys[1:])
