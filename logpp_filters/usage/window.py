"""Putting clicks that are slightly out of order in order, as they come."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import islice

from logpp_filters.streams.errors import LogppError
from logpp_filters.usage.clicks import Clicks, as_block, milliseconds


def within_window(batches: Iterable[Clicks], seconds: int, name: str) -> Iterator[bytes]:
    """Yield sorted blocks. A click more than `seconds` behind an earlier line is an error."""
    waiting: list[bytes] = []
    newest, window = 0, 1000 * seconds
    for block, line_numbers in batches:
        for place, row in enumerate(block.split(b"\n")[:-1]):
            now = milliseconds(row)
            if now > newest:
                newest = now
            elif newest - now > window:
                number = next(islice(line_numbers, place, None))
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
