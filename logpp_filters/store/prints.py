"""Reading a log's prints: a 32-bit hash of each line, by which the line is known again."""

from collections.abc import Iterable, Iterator
from functools import cache
from struct import unpack

from logpp_filters.store.engine import anchors
from logpp_filters.store.files import read_range
from logpp_filters.store.ranges import Ranges
from logpp_filters.store.records import Log

PRINT = 4  # Bytes for each line.
SIEVE = 1 << 16  # A sieve has a byte for each value of a print's low 16 bits.
_STEP = 1 << 16
_SAMPLE = 1 << 18


def raw_prints(log: Log, start: int, stop: int) -> bytes:
    """Return those of the lines from `start` up to `stop`, as far as the log has such lines."""
    start, stop = max(0, start), min(stop, log["lines"])
    if log["prints"] is None or start >= stop:
        return b""
    return read_range(log["prints"]["path"], start * PRINT, (stop - start) * PRINT)


def prints(log: Log, start: int, stop: int) -> tuple[int, ...]:
    raw = raw_prints(log, start, stop)
    return unpack(f"<{len(raw) // PRINT}I", raw)


@cache
def one_in(rate: int) -> bytes:
    """Return a sieve that passes one print in so many."""
    return (b"\1" * (SIEVE // rate)).ljust(SIEVE, b"\0")


def passing_too(sieve: bytes, values: Iterable[int]) -> bytes:
    marks = bytearray(sieve)
    for value in values:
        marks[value % SIEVE] = 1
    return bytes(marks)


def sifted(log: Log, lines: Ranges, sieve: bytes) -> Iterator[tuple[memoryview, memoryview]]:
    """Yield the prints of these lines that pass the sieve, and their line numbers."""
    for start, stop in lines:
        for first in range(start, stop, _STEP):
            values, numbers = anchors(
                raw_prints(log, first, min(stop, first + _STEP)), sieve, first
            )
            yield memoryview(values).cast("Q"), memoryview(numbers).cast("Q")


def found_in(log: Log, lines: Ranges, wanted: set[int]) -> dict[int, int]:
    """Return which of these prints the lines have, each with one line that has it."""
    found: dict[int, int] = {}
    for values, numbers in sifted(log, lines, passing_too(bytes(SIEVE), wanted)):
        if not wanted.isdisjoint(values):
            found.update(pair for pair in zip(values, numbers, strict=True) if pair[0] in wanted)
    return found


def part_kept(old: Log, new: Log) -> float:
    """Return what part of the old log's distinct lines the new one has. Large logs are sampled."""
    sieve = one_in(min(SIEVE, 1 + old["lines"] // _SAMPLE))
    rest = {value for values, _ in sifted(old, [[0, old["lines"]]], sieve) for value in values}
    distinct = len(rest)
    for values, _ in sifted(new, [[0, new["lines"]]], sieve):
        rest.difference_update(values)
    return 1 - len(rest) / distinct if distinct else 0


def agreeing(log: Log, line: int, other: Log, other_line: int, forward: bool) -> int:
    """Return how many lines are the same in both, from these on, or else just before these."""
    most = min(log["lines"] - line, other["lines"] - other_line)
    most = most if forward else min(line, other_line)
    done, step = 0, 16
    while done < most:
        count = min(step, most - done)
        offset = done if forward else -done - count
        ours = raw_prints(log, line + offset, line + offset + count)
        theirs = raw_prints(other, other_line + offset, other_line + offset + count)
        if ours != theirs:
            # The first byte that differs holds the highest bit that does.
            order = "big" if forward else "little"
            difference = int.from_bytes(ours, order) ^ int.from_bytes(theirs, order)  # type: ignore[arg-type]
            return done + (8 * len(ours) - difference.bit_length()) // (8 * PRINT)
        done, step = done + count, min(4 * step, _STEP)
    return most
