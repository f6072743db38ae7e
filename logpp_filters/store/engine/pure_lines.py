"""Work on lines in Python: the definition of what lines.c does, and its stand-in."""

from array import array
from collections import Counter
from struct import iter_unpack

from logpp_filters.parsing.requests import bare

_WORD = (1 << 64) - 1


def line_prints(block: bytes, /) -> bytes:
    """Return four bytes for each line that is not blank. Ledgers store them: they never change."""
    return b"".join(map(_print, filter(None, map(bare, block.split(b"\n")))))


def _print(line: bytes) -> bytes:
    state = len(line)
    for left, right in iter_unpack("<QQ", line + bytes(-len(line) % 16)):
        product = (left ^ 0xA0761D6478BD642F) * (right ^ state ^ 0xE7037ED1A0B428DB)
        state = (product ^ product >> 64) & _WORD
    product = state * 0xD6E8FEB86659FD93
    return ((product ^ product >> 64) >> 16 & 0xFFFFFFFF).to_bytes(4, "little")


def anchors(prints: bytes, sieve: bytes, first: int, /) -> tuple[bytes, bytes]:
    """Return the prints whose low 16 bits the sieve marks, and their lines, counted from `first`.

    Both are arrays of this machine's 64-bit numbers.
    """
    values, lines = array("Q"), array("Q")
    for line, (value,) in enumerate(iter_unpack("<I", prints), first):
        if sieve[value & 0xFFFF]:
            values.append(value)
            lines.append(line)
    return values.tobytes(), lines.tobytes()


def repeated(parts: tuple[tuple[bytes, bool], ...], /) -> bytes:
    """Return the prints of the marked parts that an earlier one has, as `anchors` gives them."""
    seen: set[int] = set()
    found = array("Q")
    for values, is_marked in parts:
        own = array("Q", values)
        found.extend(value for value in own if is_marked and value in seen)
        seen.update(own)
    return found.tobytes()


def count_days(events: bytes, /) -> dict[bytes, int]:
    return dict(Counter(event[:10] for event in events.split(b"\n")[:-1]))


def choose(events: bytes, fates: bytes, mask: bytes, start: bytes, /) -> tuple[bytes, bytes]:
    """Keep the events that have this start and whose lines the mask marks, and their fates.

    `fates` and `mask` have a byte for each line. A line has an event if its fate is not 0.
    """
    texts = events.split(b"\n")[:-1]
    if len(mask) != len(fates) or len(texts) != len(fates) - fates.count(0):
        raise ValueError("the events and their fates do not match")
    kept, kept_fates = [], bytearray(len(fates))
    for event, line in zip(texts, (n for n, fate in enumerate(fates) if fate), strict=True):
        if mask[line] and event.startswith(start):
            kept.append(event + b"\n")
            kept_fates[line] = fates[line]
    return b"".join(kept), bytes(kept_fates)
