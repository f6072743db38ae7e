"""Sets of line numbers or line ids, and the spans that lead from the one to the other."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple, TypeAlias

# Sorted (start, stop) pairs that do not touch.
Ranges: TypeAlias = Sequence[Sequence[int]]
# Spans in the order of their lines, as JSON holds them.
Spans: TypeAlias = Sequence[Sequence[int]]


class Span(NamedTuple):
    """From this line of a log on, so many lines have consecutive ids."""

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


def mask(ranges: Ranges, start: int, length: int) -> bytes:
    """Return a byte for each of so many numbers from `start`: 1 if it is in the ranges."""
    marks = bytearray(length)
    for low, high in within(ranges, start, start + length):
        marks[low - start : high - start] = b"\1" * (high - low)
    return bytes(marks)


def ids_of(spans: Spans) -> list[list[int]]:
    return union((first_id, first_id + length) for _, first_id, length in spans)


def lines_of(spans: Spans) -> list[list[int]]:
    return union((line, line + length) for line, _, length in spans)


def at_lines(spans: Spans, lines: Ranges) -> list[Span]:
    """Return the parts of the spans that lie on these lines."""
    return [
        Span(low, first_id + low - line, high - low)
        for line, first_id, length in spans
        for low, high in within(lines, line, line + length)
    ]


def with_ids(spans: Spans, ids: Ranges) -> list[Span]:
    """Return the parts of the spans that have these ids, each id only where it comes first."""
    found = []
    for line, first_id, length in spans:
        if parts := list(within(ids, first_id, first_id + length)):
            found += [Span(line + low - first_id, low, high - low) for low, high in parts]
            ids = minus(ids, parts)
    return found


def joined(spans: Iterable[Sequence[int]]) -> list[Span]:
    """Return the spans in order, with those that continue each other as one."""
    result: list[Span] = []
    for span in sorted(Span(*span) for span in spans):
        last = result[-1] if result else None
        if last and span.line - last.line == span.first_id - last.first_id == last.length:
            result[-1] = last._replace(length=last.length + span.length)
        else:
            result.append(span)
    return result
