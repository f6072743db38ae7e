"""Sets of a log's lines. A set is an int, in which bit N stands for line N.

So `a & ~b` is the lines of `a` that are not in `b`, and `a.bit_count()` is the size of `a`. A mask
is a short part of a set with one byte for each line, which is the form that the C takes.
"""

import zlib
from binascii import a2b_base64, b2a_base64
from collections.abc import Iterable, Iterator
from typing import TypeAlias

Lines: TypeAlias = int
Stored: TypeAlias = list[int] | str  # As JSON holds a set: [start, stop], or compressed bits.
NO_LINES: Stored = ""

_TO_DIGITS = b"0" + b"1" * 255
_FROM_DIGITS = bytes.maketrans(b"01", b"\0\1")


def span(start: int, stop: int) -> Lines:
    return (1 << stop) - (1 << start)


def stored(lines: Lines) -> Stored:
    if not lines:
        return NO_LINES
    if _is_one_span(lines):
        return [lines.bit_length() - lines.bit_count(), lines.bit_length()]
    return b2a_base64(zlib.compress(_as_bytes(lines), 1), newline=False).decode()


def loaded(lines: Stored) -> Lines:
    if isinstance(lines, str):
        return int.from_bytes(zlib.decompress(a2b_base64(lines)), "little") if lines else 0
    return span(*lines)


def size_of(lines: Stored) -> int:
    return loaded(lines).bit_count() if isinstance(lines, str) else lines[1] - lines[0]


def of_mask(mask: bytes) -> Lines:
    if 0 not in mask:
        return span(0, len(mask))
    return int(mask[::-1].translate(_TO_DIGITS), 2) if mask.strip(b"\0") else 0


def of_ranges(ranges: Iterable[tuple[int, int]]) -> Lines:
    collector = Collector()
    for start, stop in ranges:
        collector.add(start, span(0, stop - start))
    return collector.lines()


def ranges_of(lines: Lines) -> Iterator[tuple[int, int]]:
    digits, stop = f"0{lines:b}"[::-1], 0
    while (start := digits.find("1", stop)) >= 0:
        yield start, (stop := digits.index("0", start))


def picked(lines: Lines, among: Lines) -> Lines:
    """Renumber lines by their place in `among`, from 0: line 7 among 2, 7, 9 becomes 1."""
    if _is_one_span(among):
        return (lines & among) >> (among.bit_length() - among.bit_count())
    digits = f"{lines:0{among.bit_length()}b}"[::-1]
    return int("".join(digits[start:stop] for start, stop in ranges_of(among))[::-1], 2)


def spread(lines: Lines, among: Lines) -> Lines:
    """Undo `picked`."""
    if not lines or _is_one_span(among):
        return lines << (among.bit_length() - among.bit_count())
    digits, parts = f"{lines:0{among.bit_count()}b}"[::-1], []
    taken = end = 0
    for start, stop in ranges_of(among):
        parts += ["0" * (start - end), digits[taken : taken + stop - start]]
        taken, end = taken + stop - start, stop
    return int("".join(parts)[::-1], 2)


class Collector:
    """Builds a large set from small parts. With `|`, each part would copy the whole set."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def add(self, start: int, lines: Lines) -> None:
        """Add lines that are numbered from `start`."""
        first, size = start // 8, (start % 8 + lines.bit_length() + 7) // 8
        self._bytes += bytes(max(0, first + size - len(self._bytes)))
        before = int.from_bytes(self._bytes[first : first + size], "little")
        self._bytes[first : first + size] = (before | lines << start % 8).to_bytes(size, "little")

    def lines(self) -> Lines:
        return int.from_bytes(self._bytes, "little")


class Masks:
    """Cuts masks out of a large set. With `>>`, each mask would copy the whole set."""

    def __init__(self, lines: Lines) -> None:
        self._bytes = _as_bytes(lines)

    def mask(self, start: int, size: int) -> bytes:
        near = int.from_bytes(self._bytes[start // 8 : (start + size + 7) // 8], "little")
        if (lines := near >> start % 8 & span(0, size)) in (0, span(0, size)):
            return bytes([bool(lines)]) * size
        return f"{lines:0{size}b}"[::-1].encode().translate(_FROM_DIGITS)


def _is_one_span(lines: Lines) -> bool:
    return lines >> (lines.bit_length() - lines.bit_count()) == span(0, lines.bit_count())


def _as_bytes(lines: Lines) -> bytes:
    return lines.to_bytes((lines.bit_length() + 7) // 8, "little")
