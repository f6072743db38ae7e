"""Counts as a table with a row per period: for all the keys, or for each period's top keys."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from heapq import heappush, heapreplace
from typing import NamedTuple

from logpp_filters.counts.engine import rows_above
from logpp_filters.counts.reading import SORT_BUDGET, Input, chunk_rows, merged_rows, open_inputs
from logpp_filters.counts.rows import Body, Period, whole_keys
from logpp_filters.counts.spilling import resorted
from logpp_filters.counts.tidy import Untidy, chunks_above
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.formats import Form
from logpp_filters.streams.sources import Source
from logpp_filters.streams.spreadsheet import csv_line

MayEnter = Callable[[bytes, int], bool]  # Whether a key with this count may be in a top.


class Grid(NamedTuple):
    """A table's sorted periods, and its columns in order: key -> period -> count."""

    periods: list[bytes]
    columns: dict[bytes, dict[bytes, int]]

    def csv(self) -> Iterator[bytes]:
        yield csv_line([b"Date", *(key.replace(b"\t", b" ") for key in self.columns)])
        for period in self.periods:
            cells = [b"%d" % column.get(period, 0) for column in self.columns.values()]
            yield b",".join([period, *cells]) + b"\n"


def table(*sources: Source, form: Form | None = None) -> Iterator[bytes]:
    """Yield counts or chunks as CSV, with a column for every key, by name."""
    yield from full_grid(*sources, form=form).csv()


def top(
    *sources: Source, n: int = 10, form: Form | None = None, as_list: bool = False
) -> Iterator[bytes]:
    """Yield CSV with a column for each key that was in some period's top `n`, largest first.

    With `as_list`, yield the `n` keys with the largest totals, as KEY and TOTAL between tabs.
    """
    if not as_list:
        yield from top_grid(*sources, n=n, form=form).csv()
        return
    _check_size(n)
    rows = _keyed_rows(open_inputs(sources, form=form))
    totals = _ranked(resorted(rows, SORT_BUDGET, period=Period.ALL_TIME), n, {}).columns
    yield b"".join(b"%s\t%d\n" % (key, sum(cells.values())) for key, cells in totals.items())


def full_grid(*sources: Source, form: Form | None = None) -> Grid:
    columns: defaultdict[bytes, dict[bytes, int]] = defaultdict(dict)
    for block in _keyed_rows(open_inputs(sources, form=form)):
        for row in block[:-1].split(b"\n"):
            key, period, count = row.rsplit(b"\t", 2)
            columns[key][period] = int(count)
    return Grid(sorted({period for cells in columns.values() for period in cells}), dict(columns))


def top_grid(
    *sources: Source, n: int = 10, form: Form | None = None, may_enter: MayEnter | None = None
) -> Grid:
    _check_size(n)
    inputs = open_inputs(sources, form=form)
    bars: dict[bytes, int] = {}
    with suppress(Untidy):
        contenders = chunks_above(inputs, bars)
        return _ranked(chunk_rows(contenders, "", Body.COUNTS, quiet=True), n, bars, may_enter)
    return _ranked(_keyed_rows(inputs), n, {}, may_enter)


def _check_size(n: int) -> None:
    if n < 1:
        raise UsageError("the top must hold at least one key")


def _ranked(
    blocks: Iterable[bytes], n: int, bars: dict[bytes, int], may_enter: MayEnter | None = None
) -> Grid:
    """Return the table of the keys that are in some period's top `n`. Only those are held.

    The rows are sorted by key, so a tie goes to the key that sorts first. `bars` is kept up to
    date with each period's bar: the count that a key must beat to enter that period's top.
    """
    leaders: defaultdict[bytes, list[tuple[int, int, bytes]]] = defaultdict(list)
    places: Counter[bytes] = Counter()
    cells: dict[bytes, dict[bytes, int]] = {}
    arrivals = 0
    for block in whole_keys(blocks, lambda row: row.rsplit(b"\t", 2)[0]):
        entered = set()
        for row in rows_above(block, bars):  # Few rows beat a bar, so Python sees few.
            key, period, digits = row.rsplit(b"\t", 2)
            heap, count = leaders[period], int(digits)
            if count <= bars.setdefault(period, 0) or (may_enter and not may_enter(key, count)):
                continue
            arrivals += 1
            places[key] += 1
            entered.add(key)
            if len(heap) < n:
                heappush(heap, (count, -arrivals, key))
            else:
                loser = heapreplace(heap, (count, -arrivals, key))[2]
                places[loser] -= 1
                if not places[loser]:
                    del places[loser]
                    cells.pop(loser, None)
            if len(heap) == n:
                bars[period] = heap[0][0]
        if winners := entered & places.keys():
            rows = block[:-1].split(b"\n")
            for key in winners:
                cells.setdefault(key, {}).update(_cells_of(key, rows))
    by_total = sorted(cells.items(), key=lambda item: (-sum(item[1].values()), item[0]))
    return Grid(sorted(bars), dict(by_total))


def _cells_of(key: bytes, rows: list[bytes]) -> Iterator[tuple[bytes, int]]:
    for row in rows[bisect_left(rows, key + b"\t") : bisect_left(rows, key + b"\n")]:
        name, period, count = row.rsplit(b"\t", 2)
        if name == key:
            yield period, int(count)


def _keyed_rows(inputs: Sequence[Input]) -> Iterator[bytes]:
    """Return the merged rows. Counts that have no key are given the key "all"."""
    rows = merged_rows(inputs)
    if inputs and not inputs[0].keys:
        return (b"all\t" + block[:-1].replace(b"\n", b"\nall\t") + b"\n" for block in rows)
    return rows
