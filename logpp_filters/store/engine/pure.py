"""Work on lines in Python. This defines what lines.c and bag.c do, and runs if they are not built.

A line that gives an event is known by a key of 64 bits. Ledgers store keys, so the layout of a key
must never change:

    bits 0-31    the line's print, a hash of its text
    bits 32-47   a hash of its URL: the DOI as it was requested, or the path and the query
    bits 48-63   the number of its day
"""

from collections import Counter
from collections.abc import Iterator
from itertools import compress
from struct import iter_unpack, pack

from logpp_filters.parsing.outcomes import Fate
from logpp_filters.parsing.requests import bare

_WORD = (1 << 64) - 1


def line_prints(block: bytes, /) -> bytes:
    """Return the print, a hash of four bytes, of each line that is not blank."""
    lines = filter(None, map(bare, block.split(b"\n")))
    return b"".join(_print(line).to_bytes(4, "little") for line in lines)


def _print(line: bytes) -> int:
    state = len(line)
    for left, right in iter_unpack("<QQ", line + bytes(-len(line) % 16)):
        product = (left ^ 0xA0761D6478BD642F) * (right ^ state ^ 0xE7037ED1A0B428DB)
        state = (product ^ product >> 64) & _WORD
    product = state * 0xD6E8FEB86659FD93
    return (product ^ product >> 64) >> 16 & 0xFFFFFFFF


def keyed(
    wide: bytes, fates: bytes, prints: bytes, /
) -> tuple[bytes, bytes, bytes, dict[str, int], str, int]:
    """Compute the keys of events of nine columns, and drop the columns query, client and time.

    `fates` and `prints` have an entry for every line. A line has an event if its fate is not 0.
    A query that starts with the byte 1 is no query: it holds the item as it was requested.
    Return:

    - the events, with six columns
    - a byte for each event: twice the first letter of its client, plus 1 for a failure
    - the events' keys
    - the number of events on each day
    - the latest time, and the index of the first event with that time
    """
    events, marks, keys, times = bytearray(), bytearray(), bytearray(), []
    own = compress(zip(iter_unpack("<I", prints), fates, strict=True), fates)
    for event, ((line_print,), fate) in zip(wide.split(b"\n")[:-1], own, strict=True):
        day, item, *others, query, client, time = event.split(b"\t")
        marks.append(2 * client[0] + (fate == Fate.FAILURE))
        if query.startswith(b"\1"):
            item_for_key, query = query[1:], b""
        else:
            item_for_key = item
        url = _print(item_for_key) ^ (_print(query) >> 16 if query else 0)
        number = (int(day[:4]) * 12 + int(day[5:7])) * 32 + int(day[8:])
        events += b"\t".join([day, item, *others]) + b"\n"
        keys += pack("<IHH", line_print, url & 0xFFFF, number & 0xFFFF)
        times.append(time.decode())
    days, latest = dict(Counter(time[:10] for time in times)), max(times, default="")
    index = times.index(latest) if times else 0
    return bytes(events), bytes(marks), bytes(keys), days, latest, index


def choose(events: bytes, mask: bytes, start: bytes, /) -> tuple[bytes, bytes]:
    """Return the events that the mask selects and that begin with `start`, and a mask of them."""
    lines = events.split(b"\n")[:-1]
    chosen = bytes(bool(m) and line.startswith(start) for line, m in zip(lines, mask, strict=True))
    return b"".join(line + b"\n" for line in compress(lines, chosen)), chosen


def to_planes(keys: bytes, /) -> bytes:
    """Return the first byte of every key, then the second byte of every key, and so on."""
    return b"".join(keys[byte::8] for byte in range(8))


def from_planes(planes: bytes, /) -> bytes:
    keys, count = bytearray(len(planes)), len(planes) // 8
    for byte in range(8):
        keys[byte::8] = planes[byte * count : (byte + 1) * count]
    return bytes(keys)


class Bag:
    """A multiset of keys, limited to some days and to one `part` out of `parts` of the prints.

    Each method answers with a byte for each key. The answer is 0 for a key outside those limits,
    and for a key that `mask` does not select. Use a bag either with `mark`, or with the other
    methods.
    """

    def __init__(self, seed: int, /) -> None:
        self.start((), 0, 1, 0)

    def start(self, days: tuple[int, ...], part: int, parts: int, size: int, /) -> None:
        """Empty the bag, and say which keys it is for, and about how many will come."""
        self._days, self._part, self._parts = set(days), part, parts
        self._values: dict[int, int] = {}

    def mark(self, keys: bytes, label: int, /) -> bytes:
        """Give this label to each new key. Answer with the label that each key had before, or 0."""
        answers = bytearray(len(keys) // 8)
        for index, key in self._covered(keys, None):
            answers[index] = self._values.get(key, 0)
            self._values.setdefault(key, label)
        return bytes(answers)

    def add(self, keys: bytes, mask: bytes | None = None, /) -> bytes:
        """Put each key in once more, and answer whether it was there."""
        return self._change(keys, mask, 1)

    def take(self, keys: bytes, mask: bytes | None = None, /) -> bytes:
        """Take each key out once, and answer whether it was there."""
        return self._change(keys, mask, -1)

    def has(self, keys: bytes, mask: bytes | None = None, /) -> bytes:
        return self._change(keys, mask, 0)

    def covers(self, keys: bytes, mask: bytes | None = None, /) -> bytes:
        """Answer whether a key is of this bag's days and part."""
        answers = bytearray(len(keys) // 8)
        for index, _ in self._covered(keys, mask):
            answers[index] = 1
        return bytes(answers)

    def _change(self, keys: bytes, mask: bytes | None, step: int) -> bytes:
        answers = bytearray(len(keys) // 8)
        for index, key in self._covered(keys, mask):
            count = self._values.get(key, 0)
            answers[index] = count > 0
            if count or step > 0:
                self._values[key] = count + step
        return bytes(answers)

    def _covered(self, keys: bytes, mask: bytes | None) -> Iterator[tuple[int, int]]:
        for index, (key,) in enumerate(iter_unpack("<Q", keys)):
            is_ours = key >> 48 in self._days and (key & 0xFFFFFFFF) % self._parts == self._part
            if is_ours and (mask is None or mask[index]):
                yield index, key
