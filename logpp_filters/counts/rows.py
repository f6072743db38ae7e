"""The vocabulary that the tally's two implementations share with their callers."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from itertools import chain

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import DAY

# Groups of names pass through the tally as counts, with this in place of a period and a count.
ANY_PERIOD = b"\t0001-01-01\t1"
ANY_WIDTH = 1 << 30
NO_PREFIX = b"(none)"
PREFIX = rb"[0-9]++(?:\.[0-9]++)*+"
_PREFIX_AND_SLASH = re.compile(rb"(%s)/" % PREFIX)
_NEWLINE = ord("\n")


class ChunkTooLong(Exception):
    """More text has come without a blank line than a reader will hold."""


class Period(IntEnum):
    """What a key ends with."""

    NONE = 0
    DAY = 1
    MONTH = 2  # Its first day.


class Body(IntEnum):
    """What the lines of a chunk are."""

    COUNTS = 0
    MEMBERS = 1
    FIRST_MEMBER = 2


class Place(IntEnum):
    """Where a reader of chunks stands."""

    BETWEEN = 0
    AFTER_HEADER = 1
    INSIDE = 2
    EXTRA_BLANK = 3
    HEADLESS = 4


def prefix_of(item: bytes) -> bytes:
    return match[1] if (match := _PREFIX_AND_SLASH.match(item)) else NO_PREFIX


@lru_cache(maxsize=1 << 15)
def is_day(text: bytes) -> bool:
    from datetime import date

    try:
        return bool(re.fullmatch(DAY, text) and date.fromisoformat(text.decode()))
    except ValueError:
        return False


def line_at(block: bytes, index: int) -> bytes:
    return block.split(b"\n", index + 1)[index]


def last_line(block: bytes) -> bytes:
    return block[block.rfind(b"\n", 0, -1) + 1 : -1]


def whole_keys(blocks: Iterable[bytes], key_of: Callable[[bytes], bytes]) -> Iterator[bytes]:
    """Cut sorted blocks again, so that no key spans two. A key is a row's first columns."""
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
    """Cut blocks of lines again, after blank lines. The last chunk is given one if it has none."""
    held = b""
    for block in chain(blocks, [b"\n"]):
        # Most blocks have an end of a chunk between two other lines, and are copied only once.
        if (end := block.rfind(b"\n\n", 0, -1) + 2) > 2 and _NEWLINE not in (
            block[end - 3],
            block[end],
        ):
            yield held + memoryview(block)[:end]
            held = block[end:]
        else:
            held += block
            if (end := held.rfind(b"\n\n") + 2) > 1:
                # An odd newline stays with the next chunk, whose header it shows to be empty.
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
