"""A block of sorted rows, as it is stored. blocks.h is the same in C.

Each row is: how many bytes its key shares with the one before, how many follow, those bytes,
twice the attempts plus one if any failed, and then the failures if so. Numbers are LEB128.
"""

from collections.abc import Iterable, Iterator
from itertools import takewhile
from operator import eq
from typing import TypeAlias

Row: TypeAlias = tuple[bytes, int, int]  # Key, attempts, failures.
Block: TypeAlias = tuple[bytes, bytes]  # Its first key, and its rows.


def encoded(rows: Iterable[Row], size: int) -> Iterator[Block]:
    """Yield sorted rows in blocks of about `size` bytes."""
    block, first, last = bytearray(), b"", b""
    for key, attempts, failures in rows:
        shared = sum(takewhile(bool, map(eq, last, key)))
        block += _number(shared) + _number(len(key) - shared) + key[shared:]
        block += (
            _number(2 * attempts + 1) + _number(failures) if failures else _number(2 * attempts)
        )
        first, last = first or key, key
        if len(block) >= size:
            yield first, bytes(block)
            block, first, last = bytearray(), b"", b""
    if block:
        yield first, bytes(block)


def _number(value: int) -> bytes:
    if value < 128:
        return bytes([value])
    return bytes([value & 127 | 128]) + _number(value >> 7)
