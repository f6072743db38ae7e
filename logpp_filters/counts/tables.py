"""Counts as a table with a row per period: of all the keys, or of each period's top ones."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from heapq import heappush, heapreplace
from itertools import compress
from operator import gt
from typing import NamedTuple

from logpp_filters.counts.reading import merged_rows, open_inputs
from logpp_filters.counts.rows import last_line
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.sources import Source
from logpp_filters.streams.spreadsheet import csv_line


class Grid(NamedTuple):
    """A table's sorted periods, and its columns in order: key -> period -> count."""

    periods: list[bytes]
    columns: dict[bytes, dict[bytes, int]]

    def csv(self) -> Iterator[bytes]:
        yield csv_line([b"Date", *(key.replace(b"\t", b" ") for key in self.columns)])
        for period in self.periods:
            cells = [b"%d" % column.get(period, 0) for column in self.columns.values()]
            yield b",".join([period, *cells]) + b"\n"


def table(*sources: Source) -> Iterator[bytes]:
    """Yield counts or chunks as CSV, with a column for every key, by name."""
    yield from full_grid(*sources).csv()


def top(*sources: Source, n: int = 10) -> Iterator[bytes]:
    """Yield CSV with a column for each key that was in some period's top `n`, largest first."""
    yield from top_grid(*sources, n=n).csv()


def full_grid(*sources: Source) -> Grid:
    columns: defaultdict[bytes, dict[bytes, int]] = defaultdict(dict)
    for keys, periods, counts in _columns(sources):
        for key, period, count in zip(keys, periods, counts, strict=True):
            columns[key][period] = int(count)
    return Grid(sorted({period for cells in columns.values() for period in cells}), dict(columns))


def top_grid(*sources: Source, n: int = 10) -> Grid:
    """Keys come in order, so a tie goes to the one that sorts first, and only leaders are held."""
    if n < 1:
        raise UsageError("the top must hold at least one key")
    leaders: defaultdict[bytes, list[tuple[int, int, bytes]]] = defaultdict(list)
    bars: defaultdict[bytes, int] = defaultdict(int)  # What it takes to enter a period's top.
    places: Counter[bytes] = Counter()
    cells: dict[bytes, dict[bytes, int]] = {}
    arrivals = 0
    for keys, periods, counts in _columns(sources):
        # Few rows clear the bar, and the others are passed over without a Python statement.
        clears_bar = map(gt, map(int, counts), map(bars.__getitem__, periods))
        entered = {}
        for row in compress(range(len(keys)), clears_bar):
            key, heap = keys[row], leaders[periods[row]]
            arrivals += 1
            entry = (int(counts[row]), -arrivals, key)
            places[key] += 1
            entered[key] = row
            if len(heap) < n:
                heappush(heap, entry)
            else:
                loser = heapreplace(heap, entry)[2]
                places[loser] -= 1
                if not places[loser]:
                    del places[loser]
                    cells.pop(loser, None)
            if len(heap) == n:
                bars[periods[row]] = heap[0][0]
        for key in entered.keys() & places.keys():
            rows = _rows_of_key(keys, entered[key])
            cells[key] = dict(zip(periods[rows], map(int, counts[rows]), strict=True))
    by_total = sorted(cells.items(), key=lambda item: (-sum(item[1].values()), item[0]))
    return Grid(sorted(bars), dict(by_total))


def _rows_of_key(keys: list[bytes], row: int) -> slice:
    start, end = row, row + 1
    while start and keys[start - 1] == keys[row]:
        start -= 1
    while end < len(keys) and keys[end] == keys[row]:
        end += 1
    return slice(start, end)


def _columns(sources: Iterable[Source]) -> Iterator[tuple[list[bytes], list[bytes], list[bytes]]]:
    """Yield the keys, periods and counts of blocks of rows. No key spans two blocks."""
    inputs = open_inputs(sources)
    rows = merged_rows(inputs)
    if inputs and not inputs[0].keys:
        rows = (b"all\t" + block[:-1].replace(b"\n", b"\nall\t") + b"\n" for block in rows)
    for block in _whole_keys(rows):
        cells = block[:-1].replace(b"\n", b"\t").split(b"\t")
        if len(cells) != 3 * block.count(b"\n"):  # Several keys.
            cells = [cell for row in block[:-1].split(b"\n") for cell in row.rsplit(b"\t", 2)]
        yield cells[0::3], cells[1::3], cells[2::3]


def _whole_keys(blocks: Iterable[bytes]) -> Iterator[bytes]:
    held = b""
    for block in blocks:
        block = held + block
        key = last_line(block).rsplit(b"\t", 2)[0] + b"\t"
        start = 0 if block.startswith(key) else block.index(b"\n" + key) + 1
        held = block[start:]
        if start:
            yield block[:start]
    if held:
        yield held
