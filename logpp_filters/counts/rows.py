"""Constants and small helpers for rows of counts, shared by the C, its twin and their callers."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from itertools import chain

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import DAY

# A row that has no period and no count gets this ending, so that a tally can sort it.
ANY_PERIOD = b"\t0001-01-01\t1"
ANY_WIDTH = 1 << 30
NO_PREFIX = b"(none)"
PREFIX = rb"[0-9]++(?>\.[0-9]++)*+"
_PREFIX_AND_SLASH = re.compile(rb"(%s)/" % PREFIX)
_NEWLINE = ord("\n")


class ChunkTooLong(Exception):
    """More text has come without a blank line than a reader will hold."""


class Period(IntEnum):
    """The span of time that a tally counts by. It is written after the key, as its first day."""

    NONE = 0  # Nothing is written after the key.
    DAY = 1
    MONTH = 2
    WEEK = 3  # From Monday to Sunday.
    YEAR = 4
    ALL_TIME = 5  # Its first day is 0001-01-01.


class Body(IntEnum):
    """What the lines of a chunk are."""

    COUNTS = 0  # PERIOD,COUNT
    MEMBERS = 1  # Each second key, as the hosts of a domain.
    FIRST_MEMBER = 2  # Only the first of those.


class Place(IntEnum):
    """Where a reader of chunks stands."""

    BETWEEN = 0
    AFTER_HEADER = 1
    INSIDE = 2
    EXTRA_BLANK = 3  # After a second blank line, which may be an empty header.
    HEADLESS = 4  # Inside a chunk whose header is empty, as LogPPJ wrote some.


def prefix_of(item: bytes) -> bytes:
    return match[1] if (match := _PREFIX_AND_SLASH.match(item)) else NO_PREFIX


@lru_cache(maxsize=1 << 15)
def is_day(text: bytes) -> bool:
    from datetime import date

    try:
        return bool(re.fullmatch(DAY, text) and date.fromisoformat(text.decode()))
    except ValueError:
        return False


@lru_cache(maxsize=1 << 15)
def first_day(day: bytes, period: int) -> bytes:
    """Return the first day of the period that a day lies in."""
    if period == Period.WEEK:
        from datetime import date, timedelta

        own = date.fromisoformat(day.decode())
        return (own - timedelta(own.weekday())).isoformat().encode()
    kept = {Period.DAY: 10, Period.MONTH: 7, Period.YEAR: 4, Period.ALL_TIME: 0}[Period(period)]
    return day[:kept] + b"0001-01-01"[kept:]


def line_at(block: bytes, index: int) -> bytes:
    return block.split(b"\n", index + 1)[index]


def last_line(block: bytes) -> bytes:
    return block[block.rfind(b"\n", 0, -1) + 1 : -1]


def whole_keys(blocks: Iterable[bytes], key_of: Callable[[bytes], bytes]) -> Iterator[bytes]:
    """Yield sorted rows in new blocks, so that all the rows of a key are in one block."""
    held = b""
    for block in blocks:
        block = held + block
        key = key_of(last_line(block)) + b"\t"
        start = 0 if block.startswith(key) else block.index(b"\n" + key) + 1
        held = block[start:]
        if start:
            yield block[:start]
    if held:
        yield held


def whole_chunks(blocks: Iterable[bytes], longest: int) -> Iterator[bytes]:
    """Yield the text in blocks of whole chunks. Add the last blank line if it is missing."""
    held = b""
    for block in chain(blocks, [b"\n"]):
        # Usually a block has a single blank line to cut at, and is then copied only once.
        if (end := block.rfind(b"\n\n", 0, -1) + 2) > 2 and _NEWLINE not in (
            block[end - 3],
            block[end],
        ):
            yield held + memoryview(block)[:end]
            held = block[end:]
        else:
            held += block
            if (end := held.rfind(b"\n\n") + 2) > 1:
                # A second blank line is the next chunk's empty header, so it stays with that chunk.
                end -= (end - len(held[:end].rstrip(b"\n"))) % 2
                yield held[:end]
                held = held[end:]
        if len(held) > longest:
            raise ChunkTooLong


def within_64_bits(blocks: Iterable[bytes]) -> Iterator[bytes]:
    try:
        yield from blocks
    except OverflowError as error:
        raise LogppError(str(error)) from error
