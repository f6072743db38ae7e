"""Reading every row of a dated listing from a server that promises no order and no page size.

Paging by offset can repeat some rows and skip others. So time is cut into windows of a few
pages, and a window counts as read only when its distinct rows are as many as its total.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from logpp_filters.dataone.protocol import Service, text
from logpp_filters.dataone.times import millis, stamp
from logpp_filters.dataone.web import RemoteError, TransientError

MAX_PAGE = 1000
_PAGES_PER_WINDOW = 5
_MAX_ROWS_AT_ONE_INSTANT = 200_000
_PASSES_AT_ONE_INSTANT = 6

# The row's time, None if that is unreadable, and then its cells.
Row: TypeAlias = tuple[int | None, tuple[str, ...]]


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

    def windows(self, start: int, end: int) -> Iterator[tuple[int, list[Row]]]:
        """Yield (the end of a window, all its rows) for start <= time < end, oldest first."""
        ends = [end] if start < end else []
        while ends:
            rows = self._window(start, ends[-1])
            if rows is None:
                ends.append((start + ends[-1]) // 2)
            else:
                start = ends.pop()
                # A server that includes toDate lists such a row again in the next window.
                yield start, [row for row in rows if row[0] != start]

    def page(self, start: int, end: int, offset: int, count: int) -> tuple[int, list[Row]]:
        """Return a window's total, and some of its rows."""
        span = {"fromDate": stamp(start), "toDate": stamp(end)}
        document = self.service.get(self.path, self.root, **span, start=offset, count=count)
        total = document.get("total", "")
        if not (total.isascii() and total.isdigit() and len(total) < 19):
            raise self._failure("the reply states no total")
        rows = [
            (_time(text(row, self.date)), tuple(text(row, cell) for cell in self.cells))
            for row in document.iterfind(self.row)
        ]
        for time, _ in rows:
            if time is not None and not start <= time <= end:
                raise self._failure(
                    f"asked for {stamp(start)} to {stamp(end)}, the server sent a row of "
                    f"{stamp(time)}: it ignores dates or mistakes their zone"
                )
        return int(total), rows

    def _window(self, start: int, end: int) -> set[Row] | None:
        """Return every row, or None if the window must be halved."""
        total, first = self.page(start, end, 0, 1)
        if total == len(first) <= 1:
            return set(first)
        if total > 0 and not first:
            raise self._failure(f"the server counts {total:,} rows but sends none")
        if end - start == 1:
            return self._instant(start, total)
        if total > _PAGES_PER_WINDOW * self.page_size:
            return None
        pages = self._pages(start, end, total, self.page_size)
        rows = {row for page in pages for row in page}
        return rows if len(rows) == total else None

    def _instant(self, start: int, total: int) -> set[Row]:
        """One millisecond cannot be halved, so it is read again with other page boundaries."""
        rows: set[Row] = set()
        for attempt in range(_PASSES_AT_ONE_INSTANT if total <= _MAX_ROWS_AT_ONE_INSTANT else 0):
            size = max(1, self.page_size - attempt * self.page_size // 11)
            pages = self._pages(start, start + 1, total, size)
            rows.update(*pages)
            # Nothing can fall between the pages of one page: the log itself repeats a row.
            if len(rows) == total or list(map(len, pages)) == [total]:
                return rows
        raise self._failure(
            f"the server counts {total:,} rows at {stamp(start)}, but {len(rows):,} could be read"
        )

    def _pages(self, start: int, end: int, total: int, size: int) -> list[list[Row]]:
        """Return pages until there are `total` rows; none if the total changes meanwhile."""
        pages: list[list[Row]] = []
        offset = 0
        while offset < total:
            try:
                new_total, rows = self.page(start, end, offset, size)
            except RemoteError as error:
                # Metacat times out on deep pages; GMN refuses a page that deletions emptied.
                if offset and (isinstance(error, TransientError) or error.name == "InvalidRequest"):
                    break
                raise
            if new_total != total:
                return []
            if not rows:
                break
            pages.append(rows)
            offset += len(rows)
        return pages

    def _failure(self, cause: str) -> RemoteError:
        return RemoteError(f"{self.service.url}: /{self.path}: {cause}")


def _time(cell: str) -> int | None:
    try:
        time = millis(cell)
        stamp(time)
    except ValueError:
        return None
    return time
