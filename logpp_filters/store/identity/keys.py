"""The keys of a log's lines, on the disk and in memory. engine/pure.py says what a key is.

Keys are stored in pages, so that the work on one day reads only that day's lines. A page is:

    a CRC-32 of the rest, the number of uncompressed planes (1 byte), those planes, and then the
    other planes, deflated

Plane N is the Nth byte of every key in the page. The planes that hold hashes do not compress, and
the planes that hold days do.
"""

import sys
import zlib
from array import array
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, compress

from isal.isal_zlib import crc32

from logpp_filters.store.engine import from_planes, to_planes
from logpp_filters.store.files import Damaged, File, SmallSink, read_part
from logpp_filters.store.linesets import Lines, Masks
from logpp_filters.store.records import Days, Keys, Log, every_line

KEY = 8  # Bytes.
PRINT, URL, REQUEST = range(4), range(4, 6), range(4, KEY)  # Where these stand in a key.
PAGE = 1 << 15  # Lines.
PRINT_BITS = (1 << 32) - 1
_PLANES_OF_HASHES = 6


def url_of(key: int) -> int:
    return key >> 32 & 0xFFFF


def day_of(key: int) -> int:
    return key >> 48


def request_of(key: int) -> int:
    """Return the URL and the day, which stay the same when a line is rewritten."""
    return key >> 32


def day_number(day: str) -> int:
    return ((int(day[:4]) * 12 + int(day[5:7])) * 32 + int(day[8:])) & 0xFFFF


def numbers(keys: bytes) -> "array[int]":
    return _little_endian(array("Q", keys))


def as_bytes(keys: Iterable[int]) -> bytes:
    return _little_endian(array("Q", keys)).tobytes()


def _little_endian(keys: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        keys.byteswap()
    return keys


class KeyWriter:
    def __init__(self, path: str, plain_planes: int = _PLANES_OF_HASHES) -> None:
        self._sink, self._plain_planes = SmallSink(path), plain_planes
        self._waiting, self._page_ends = bytearray(), list[int]()
        self._pages: defaultdict[str, set[int]] = defaultdict(set)
        self.lines = 0

    def add(self, keys: bytes, days: Iterable[str]) -> None:
        first, self.lines = self.lines, self.lines + len(keys) // KEY
        for day in days:
            self._pages[day].update(range(first // PAGE, (self.lines - 1) // PAGE + 1))
        self._waiting += keys
        while len(self._waiting) >= KEY * PAGE:
            self._write_page()

    def finish(self) -> Keys:
        if self._waiting:
            self._write_page()
        pages = {day: sorted(pages) for day, pages in sorted(self._pages.items())}
        return Keys(file=self._sink.file(), page_ends=self._page_ends, pages=pages)

    def _write_page(self) -> None:
        planes = to_planes(bytes(self._waiting[: KEY * PAGE]))
        del self._waiting[: KEY * PAGE]
        plain = len(planes) // KEY * self._plain_planes
        page = bytes([self._plain_planes]) + planes[:plain] + zlib.compress(planes[plain:], 1, -15)
        self._sink.write(crc32(page).to_bytes(4, "little") + page)
        self._page_ends.append(self._sink.size)


def read_page(log: Log, number: int) -> bytes:
    file, ends = log.keys["file"], log.keys["page_ends"]
    start = ends[number - 1] if number else 0
    lines = min(PAGE, log.lines - number * PAGE)
    cached = _small_page if "inline" in file else _large_page
    return cached(file["path"], file["checksum"], file.get("inline"), start, ends[number], lines)


def _page(path: str, checksum: str, inline: str | None, start: int, stop: int, lines: int) -> bytes:
    file = File(path=path, size=stop, checksum=checksum)
    page = memoryview(
        read_part({**file, "inline": inline} if inline else file, start, stop - start)
    )
    if crc32(page[4:]) != int.from_bytes(page[:4], "little"):
        raise Damaged(path)
    end = 5 + page[4] * lines
    return from_planes(b"".join([page[5:end], zlib.decompress(page[end:], -15, KEY * lines)]))


_small_page, _large_page = lru_cache(1 << 13)(_page), lru_cache(16)(_page)


def pages_on(log: Log, days: Collection[str]) -> list[int]:
    pages = log.keys["pages"]
    return sorted({number for day in pages if day in days for number in pages[day]})


def masked_pages(
    log: Log, masks: Masks, days: Collection[str]
) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield the first line number, keys and mask of these days' pages with a selected line."""
    for number in pages_on(log, days):
        start = number * PAGE
        if 1 in (mask := masks.mask(start, min(PAGE, log.lines - start))):
            yield start, read_page(log, number), mask


def days_of_lines(log: Log, lines: Lines) -> Days:
    """Return how many of these lines are of each day."""
    if not lines:
        return {}
    names, counts = {day_number(day): day for day in log.keys["pages"]}, Counter[int]()
    for _, keys, mask in masked_pages(log, Masks(lines), log.keys["pages"]):
        if keys[6::KEY].count(keys[6]) == keys[7::KEY].count(keys[7]) == len(mask):
            counts[day_of(numbers(keys[:KEY])[0])] += mask.count(1)
        else:
            counts.update(map(day_of, compress(numbers(keys), mask)))
    return {names[number]: count for number, count in counts.items()}


class Excerpt:
    """The keys of some lines of a log, numbered from 0 as if the log had no other lines."""

    def __init__(self, log: Log, lines: Lines) -> None:
        self.log, self._size = log, lines.bit_count()
        self._masks = None if self._size == log.lines else Masks(lines)
        pages = range(len(log.keys["page_ends"]))
        sizes = (self._mask(n).count(1) if self._masks else PAGE for n in pages)
        self._starts = list(accumulate(sizes, initial=0))

    def __len__(self) -> int:
        return self._size

    def key(self, line: int) -> int:
        return self.keys(line, line + 1)[0]

    def keys(self, start: int, stop: int) -> "array[int]":
        return numbers(self.read(start, stop))

    def read(self, start: int, stop: int) -> bytes:
        parts, stop = [], min(stop, self._size)
        while start < stop:
            first, keys = self.page(bisect_right(self._starts, start) - 1)
            parts.append(keys[(start - first) * KEY : (stop - first) * KEY])
            start += len(parts[-1]) // KEY
        return b"".join(parts)

    def page(self, number: int) -> tuple[int, bytes]:
        """Return the excerpt's number for the page's first line, and the keys of its lines."""
        keys = read_page(self.log, number)
        if self._masks and 0 in (mask := self._mask(number)):
            keys = _only(keys, mask)
        return self._starts[number], keys

    def _mask(self, number: int) -> bytes:
        assert self._masks
        return self._masks.mask(number * PAGE, min(PAGE, self.log.lines - number * PAGE))


def whole(log: Log) -> Excerpt:
    return Excerpt(log, every_line(log))


@lru_cache(4)
def _only(keys: bytes, mask: bytes) -> bytes:
    return as_bytes(compress(numbers(keys), mask))
