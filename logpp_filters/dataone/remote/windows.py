"""Reading every row of a dated listing from a server that promises no order and no page size.

Paging by offset can repeat some rows and skip others. So time is cut into windows of a few
pages each, and a window is complete when it has as many distinct rows as the server's total.

Metacat needs two more rules. Its totals include rows that it never sends, so a window of one
page is also accepted if repeated readings bring no more rows. And it sends an empty list when
its database fails, so an empty window is believed only if an earlier window still has its rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from logpp_filters.dataone.remote.protocol import Service, text
from logpp_filters.dataone.remote.web import RemoteError, TransientError
from logpp_filters.dataone.times import millis, stamp

MAX_PAGE = 1000
_PAGES_PER_WINDOW = 5
_MAX_ROWS_AT_ONE_INSTANT = 200_000
_LEAST_PAGE = 20  # We assume that no server limits its pages to fewer rows than this.
# A window with too few rows is accepted after 3 identical readings, or after 12 in a row that
# bring nothing new. After 40 readings it is an error.
_SAME_READINGS, _OTHER_READINGS, _MOST_READINGS = 3, 12, 40

# The row's time, None if that is unreadable, and then its cells.
Row: TypeAlias = tuple[int | None, tuple[str, ...]]


class Window(NamedTuple):
    end: int
    rows: list[Row]
    total: int  # As the server states it.
    withheld: int


class _Reading(NamedTuple):
    rows: set[Row]
    is_one_page: bool  # The first page had every row, so none was lost between pages.
    repeats: int = 0  # The rows that the listing itself has twice.


@dataclass(frozen=True)
class Listing:
    """One of a server's dated lists: its call, and the names of its XML elements."""

    service: Service
    path: str
    root: str
    row: str
    date: str
    cells: tuple[str, ...]
    page_size: int = MAX_PAGE

    def windows(self, start: int, end: int) -> Iterator[Window]:
        """Yield windows that hold the rows with start <= time < end, oldest first."""
        ends = [end] if start < end else []
        with_rows = None
        while ends:
            total, first = self.page(start, ends[-1], 0, 1)
            if with_rows and not total:
                self._check_it_answers(*with_rows)
                total, first = self.page(start, ends[-1], 0, 1)
            if total:
                with_rows = (start, ends[-1])
            reading = self._window(start, ends[-1], total, first)
            if reading is None:
                ends.append((start + ends[-1]) // 2)
            else:
                start = ends.pop()
                # A server that includes toDate lists such a row again in the next window.
                rows = [row for row in reading.rows if row[0] != start]
                yield Window(
                    start, rows, total, max(0, total - len(reading.rows) - reading.repeats)
                )

    def total(self, start: int, end: int) -> int:
        return self.page(start, end, 0, 1)[0]

    def page(self, start: int, end: int, offset: int, count: int) -> tuple[int, list[Row]]:
        """Return a window's total, and some of its rows."""
        span = {"fromDate": stamp(start), "toDate": stamp(end)}
        document = self.service.get(self.path, self.root, **span, start=offset, count=count)
        total = document.get("total", "")
        if not (total.isascii() and total.isdigit() and len(total) < 19):
            raise self.failure("the reply states no total")
        rows = [
            (_time(text(row, self.date)), tuple(text(row, cell) for cell in self.cells))
            for row in document.iterfind(self.row)
        ]
        for time, _ in rows:
            if time is not None and not start <= time <= end:
                raise self.failure(
                    f"asked for {stamp(start)} to {stamp(end)}, the server sent a row of "
                    f"{stamp(time)}: it ignores dates or mistakes their zone"
                )
        return int(total), rows

    def failure(self, cause: str) -> RemoteError:
        return RemoteError(f"{self.service.url}: /{self.path}: {cause}")

    def _check_it_answers(self, start: int, end: int) -> None:
        """Metacat answers a failure of its database with an empty list."""
        if not self.total(start, end):
            raise self.failure(
                f"the rows from {stamp(start)} to {stamp(end)} have vanished; "
                "the server's database may have failed meanwhile, so run the harvest again"
            )

    def _window(self, start: int, end: int, total: int, first: list[Row]) -> _Reading | None:
        """Return every row that the server will send, or None if the window must be halved."""
        if total == len(first) <= 1:
            return _Reading(set(first), True)
        is_instant = end - start == 1
        if not is_instant and total > _PAGES_PER_WINDOW * self.page_size:
            return None
        rows: set[Row] = set()
        same = in_vain = 0
        for attempt in range(_MOST_READINGS if total <= _MAX_ROWS_AT_ONE_INSTANT else 0):
            # One millisecond cannot be halved, so it is read again with other page boundaries.
            shorter = attempt % 6 * self.page_size // 11 if total > self.page_size else 0
            reading = self._read(start, end, total, self.page_size - shorter)
            if reading and len(reading.rows) + reading.repeats == total:
                return reading
            if not is_instant and not (reading and reading.is_one_page and total <= self.page_size):
                return None
            if reading is None:
                continue
            same += not attempt or reading.rows == rows
            in_vain = in_vain + 1 if reading.rows <= rows else 0
            rows |= reading.rows
            if (
                len(rows) >= total
                or attempt + 1 == same == _SAME_READINGS
                or in_vain == _OTHER_READINGS
            ):
                return _Reading(rows, False)
        raise self.failure(
            f"the server counts {total:,} rows at {stamp(start)}, but {len(rows):,} could be read"
        )

    def _read(self, start: int, end: int, total: int, size: int) -> _Reading | None:
        """Return None if a page fails, or the total changes meanwhile."""
        pages: list[list[Row]] = []
        offset = 0
        while offset < total:
            try:
                new_total, rows = self.page(start, end, offset, size)
            except RemoteError as error:
                # Metacat times out on deep pages; GMN refuses a page that deletions emptied.
                if offset and (isinstance(error, TransientError) or error.name == "InvalidRequest"):
                    return None
                raise
            if new_total != total:
                return None
            pages.append(rows)
            offset += max(
                len(rows), min(size, _LEAST_PAGE) if len(pages) > 1 and _adds_nothing(pages) else 1
            )
        found = {row for page in pages for row in page}
        repeats = len(pages[0]) - len(found) if len(pages) == 1 else 0
        return _Reading(found, not pages or found == set(pages[0]), repeats)


def _adds_nothing(pages: list[list[Row]]) -> bool:
    return set(pages[-1]) <= set(pages[0])


def _time(cell: str) -> int | None:
    try:
        time = millis(cell)
        stamp(time)
    except ValueError:
        return None
    return time
