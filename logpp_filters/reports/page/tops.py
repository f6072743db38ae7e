"""Ranking any number of names in bounded memory: overall, and in each month."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from logpp_filters.counts.spilling import resorted
from logpp_filters.reports.page.analyzed import TOP, Ranking

_MEMORY = 64 << 20  # More names than fit in this are sorted in TMPDIR.
_BATCH = 1000

# A name in UTF-8, a month as YYYY-MM-01, the count that ranks it, and a count to show beside it.
Entry: TypeAlias = tuple[bytes, bytes, int, int]


class Line(NamedTuple):
    name: str
    main: int
    beside: int


class Top:
    """Keeps the leading names, and the totals of all names. Give it the names in order."""

    def __init__(self, size: int = TOP) -> None:
        self.lines: list[Line] = []
        self.names = self.main = self.beside = 0
        self._size, self._least = size, 1

    def add(self, name: bytes, main: int, beside: int, is_shown: bool) -> None:
        self.names += 1
        self.main += main
        self.beside += beside
        if is_shown and main >= self._least:
            line = Line(name.decode(), main, beside)
            self.lines = sorted([*self.lines, line], key=lambda own: -own.main)[: self._size]
            if len(self.lines) == self._size:
                self._least = self.lines[-1].main + 1

    def ranking(self) -> Ranking:
        return [(line.name, line.main) for line in self.lines]


class Tops(NamedTuple):
    overall: Top
    months: dict[date, Top]


def tops(
    entries: Iterable[Entry],
    size: int,
    is_shown: Callable[[bytes, int], bool] = lambda _name, _requests: True,
) -> Tops:
    """Add the entries up, and keep `size` names overall.

    `is_shown` says whether a name with so many requests may be listed. Totals have every name.
    """
    overall, months = Top(size), defaultdict[bytes, Top](Top)
    for name, counts in _by_name(entries):
        main, beside = map(sum, zip(*counts.values(), strict=True))
        overall.add(name, main, beside, is_shown(name, main + beside))
        for month, (main, beside) in counts.items():
            months[month].add(name, main, beside, is_shown(name, main + beside))
    by_month = {date.fromisoformat(month.decode()): top for month, top in months.items()}
    return Tops(overall, by_month)


def _by_name(entries: Iterable[Entry]) -> Iterator[tuple[bytes, dict[bytes, list[int]]]]:
    """Yield each name, in order, with its two counts for each month."""
    rows = (
        b"%s\t%d\t%s\t%d\n" % (name, column, month, count)
        for name, month, *counts in entries
        for column, count in enumerate(counts)
        if count
    )
    blocks = resorted(iter(lambda: b"".join(islice(rows, _BATCH)), b""), _MEMORY)
    cells = (row.split(b"\t") for block in blocks for row in block.split(b"\n")[:-1])
    for name, group in groupby(cells, itemgetter(0)):
        sums: dict[bytes, list[int]] = {}
        for _, column, month, count in group:
            sums.setdefault(month, [0, 0])[int(column)] = int(count)
        yield name, sums
