"""Putting clicks that are slightly out of order in order, as they come."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush

from logpp_filters.streams.errors import LogppError
from logpp_filters.usage.clicks import Clicks, as_block, milliseconds


def within_window(batches: Iterable[Clicks], seconds: int, name: str) -> Iterator[bytes]:
    """Yield sorted blocks. A click more than `seconds` behind an earlier line is an error."""
    waiting: list[bytes] = []
    newest, window = 0, 1000 * seconds
    for rows, line_numbers in batches:
        for row, number in zip(rows, line_numbers, strict=True):
            now = milliseconds(row)
            if now > newest:
                newest = now
            elif newest - now > window:
                raise LogppError(
                    f"{name}:{number}: this event is {(newest - now) / 1000:,.3f} s older than an "
                    f"earlier line, and the window is {seconds:,} s; widen --window, give each "
                    "server's events as a file of their own, or leave --window out"
                )
            heappush(waiting, row)
        settled = []
        while waiting and newest - milliseconds(waiting[0]) > window:
            settled.append(heappop(waiting))
        if settled:
            yield as_block(settled)
    if waiting:
        yield as_block(sorted(waiting))
