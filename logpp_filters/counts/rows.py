"""The vocabulary that the tally's two implementations share with their callers."""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import lru_cache

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import DAY

# Groups of names pass through the tally as counts, with this in place of a period and a count.
ANY_PERIOD = b"\t0001-01-01\t1"
ANY_WIDTH = 1 << 30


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


def within_64_bits(blocks: Iterable[bytes]) -> Iterator[bytes]:
    try:
        yield from blocks
    except OverflowError as error:
        raise LogppError(str(error)) from error
