"""Ranges of lines or of format 2's line ids, and spans, which map lines to ids."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

# Sorted (start, stop) pairs that do not touch.
Ranges: TypeAlias = Sequence[Sequence[int]]
# Spans in the order of their lines, as JSON holds them.
Spans: TypeAlias = Sequence[Sequence[int]]


class Span(NamedTuple):
    """`length` lines of a log, from `line` on, have consecutive ids from `first_id` on."""

    line: int
    first_id: int
    length: int


def union(pairs: Iterable[Sequence[int]]) -> list[list[int]]:
    joined: list[list[int]] = []
    for start, stop in sorted(map(tuple, pairs)):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], stop)
        elif start < stop:
            joined.append([start, stop])
    return joined


def within(ranges: Ranges, start: int, stop: int) -> Iterator[list[int]]:
    for index in range(bisect_right(ranges, start, key=itemgetter(1)), len(ranges)):
        low, high = ranges[index]
        if low >= stop or start >= stop:
            break
        yield [max(low, start), min(high, stop)]


def common(ranges: Ranges, others: Ranges) -> list[list[int]]:
    return [part for start, stop in ranges for part in within(others, start, stop)]


def minus(ranges: Ranges, others: Ranges) -> list[list[int]]:
    rest = []
    for start, stop in ranges:
        for low, high in [*within(others, start, stop), [stop, stop]]:
            if start < low:
                rest.append([start, low])
            start = high
    return rest


def size(ranges: Ranges) -> int:
    return sum(stop - start for start, stop in ranges)


def lines_of(spans: Spans) -> list[list[int]]:
    return union((line, line + length) for line, _, length in spans)


def at_lines(spans: Spans, lines: Ranges) -> list[Span]:
    """Return the parts of the spans that lie on these lines."""
    return [
        Span(low, first_id + low - line, high - low)
        for line, first_id, length in spans
        for low, high in within(lines, line, line + length)
    ]
