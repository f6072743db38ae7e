"""A block of sorted rows, as a base stores it. blocks.h and decode.c are the same in C.

A row has these parts. Numbers are in LEB128.

1. How many bytes its key shares with the start of the previous key.
2. How many more bytes the key has, and then those bytes.
3. Twice the number of attempts, plus 1 if any of them failed.
4. The number of failures, if there were any.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from enum import IntEnum
from itertools import groupby, takewhile
from operator import eq
from typing import TypeAlias

Row: TypeAlias = tuple[bytes, int, int]  # Key, attempts, failures.
Block: TypeAlias = tuple[bytes, bytes]  # Its first key, and its rows.
Item: TypeAlias = tuple[bytes, int, int, int]  # Name, attempts, failures, resolutions.


class Count(IntEnum):
    """Which of a row's figures `spell` writes. decode.c has the same order."""

    ATTEMPTS = 0
    FAILURES = 1
    SUCCESSES = 2
    BOTH = 3  # The attempts, a tab, and the failures.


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


def decode(block: bytes, low: bytes, high: bytes, least: int, /) -> list[Row]:
    """Return the rows from key `low` up to `high` that have at least `least` attempts."""
    rows = takewhile(lambda row: row[0] < high, _rows(block))
    return [row for row in rows if low <= row[0] and row[1] >= least]


def spell(block: bytes, table: bytes, least: int, period: bytes, count: int, /) -> bytes:
    """Return one table's rows as a counts stream, with `period` after each key.

    A row whose count is under `least` is left out.
    """
    lines = []
    for key, attempts, failures in _rows(block):
        figure = (attempts, failures, attempts - failures, attempts)[count]
        if key.startswith(table) and figure >= least:
            end = b"\t%d\n" % failures if count == Count.BOTH else b"\n"
            lines.append(b"%s%s\t%d%s" % (key[1:], period, figure, end))
    return b"".join(lines)


def items(
    block: bytes,
    bounds: tuple[bytes, ...],
    no_readers: tuple[bytes, ...],
    domains: dict[bytes, int],
    /,
) -> list[Item]:
    """Add up the rows of each name.

    A key is a letter and a name, and then maybe a client and a domain. `bounds` are the starts and
    ends of the wanted ranges, in turn. The successes of `no_readers` are no resolutions. Each
    domain's resolutions are added to `domains`.
    """
    found: list[Item] = []
    for key, attempts, failures in _rows(block):
        if bisect_right(bounds, key[1:]) % 2 == 0:
            continue
        name, client, domain = [*key[1:].split(b"\t", 2), b"", b""][:3]
        resolutions = 0 if client in no_readers else attempts - failures
        if domain and resolutions:
            domains[domain] = domains.get(domain, 0) + resolutions
        before = found.pop() if found and found[-1][0] == name else (name, 0, 0, 0)
        found.append((name, before[1] + attempts, before[2] + failures, before[3] + resolutions))
    return found


def groups(block: bytes, /) -> list[tuple[bytes, int, int, int]]:
    """Add up neighbouring rows whose keys are the same up to their first slash.

    A key with no slash is grouped by its first byte, which names its table. Return (the start that
    the keys share, attempts, failures, number of rows) for each group.
    """
    found = []
    for name, group in groupby(_rows(block), lambda row: row[0][: row[0].find(b"/") + 1 or 1]):
        _, attempts, failures = zip(*group, strict=True)
        found.append((name, sum(attempts), sum(failures), len(attempts)))
    return found


def _rows(block: bytes) -> Iterator[Row]:
    at, key = 0, b""

    def number() -> int:
        nonlocal at
        value = shift = 0
        while at < len(block) and shift < 63:
            at += 1
            value |= (block[at - 1] & 127) << shift
            if block[at - 1] < 128:
                return value
            shift += 7
        raise ValueError("a damaged block")

    while at < len(block):
        shared, size = number(), number()
        if shared > len(key) or not shared + size:
            raise ValueError("a damaged block")
        key = key[:shared] + block[at : at + size]
        at += size
        marked = number()
        yield key, marked >> 1, number() if marked & 1 else 0


def _number(value: int) -> bytes:
    if value < 128:
        return bytes([value])
    return bytes([value & 127 | 128]) + _number(value >> 7)
