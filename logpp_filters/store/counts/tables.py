"""A table file: sorted rows in compressed blocks, and an index with each block's first key.

    MAGIC, the blocks, the index, and then where the index starts (8 bytes, little-endian)

Each block, and the index, is one gzip member, and so has its own checksum. The index holds the
number of blocks, the offset of each block, and the offset of the last block's end (8 bytes each).
Then come the blocks' first keys, one on each line.
"""

import os
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator

from isal import isal_zlib

from logpp_filters.counts.blocks import Block
from logpp_filters.store.files import Damaged, File, Sink, packed, read_range, unpacked

MAGIC = b"logpp table 2\n"
BLOCK = 32 << 10
LAST_KEY = b"\xff"
_BATCH = 1 << 20


def after(start: bytes) -> bytes:
    """Return a key that sorts after every key with this start. UTF-8 has no byte 255."""
    return start + LAST_KEY


def _wrapped(data: bytes) -> bytes:
    """Return a gzip member that is not compressed, which costs next to nothing."""
    if len(data) > 0xFFFF:
        return packed(data)
    head = b"\x1f\x8b\x08\0\0\0\0\0\0\xff\x01" + struct.pack("<HH", len(data), len(data) ^ 0xFFFF)
    return b"".join((head, data, struct.pack("<II", isal_zlib.crc32(data), len(data))))


def write_table(path: str, blocks: Iterable[Block], is_run: bool = False) -> File:
    """Write a table file. A sorted run is read once and soon, so it is left uncompressed."""
    sink, batch = Sink(path), bytearray(MAGIC)
    keys, starts = [], []
    for first_key, rows in blocks:
        keys.append(first_key)
        starts.append(sink.size + len(batch))
        batch += _wrapped(rows) if is_run else packed(rows)
        if len(batch) > _BATCH:
            sink.write(bytes(batch))
            batch.clear()
    end = sink.size + len(batch)
    index = struct.pack(f"<{len(keys) + 2}Q", len(keys), *starts, end) + b"\n".join(keys)
    sink.write(bytes(batch) + packed(index) + end.to_bytes(8, "little"))
    return sink.file()


class TableFile:
    """Reads a table file. Without a descriptor each read opens it, so thousands can be in use."""

    def __init__(self, file: File, descriptor: int | None = None) -> None:
        self.path, size, self._descriptor = file["path"], file["size"], descriptor
        self._last = (-1, b"")
        end = int.from_bytes(self._read(size - 8, 8), "little")
        if self._read(0, len(MAGIC)) != MAGIC or not len(MAGIC) <= end < size - 8:
            raise Damaged(self.path)
        index = unpacked(self._read(end, size - 8 - end), self.path)
        count = int.from_bytes(index[:8], "little")
        self.starts: tuple[int, ...] = struct.unpack_from(f"<{count + 1}Q", index, 8)
        self.first_keys = index[8 * count + 16 :].split(b"\n") if count else []

    def numbers(self, low: bytes, high: bytes) -> range:
        """Return the numbers of the blocks that may have keys from `low` up to `high`."""
        first = max(0, bisect_right(self.first_keys, low) - 1)
        return range(first, bisect_left(self.first_keys, high))

    def block(self, number: int) -> bytes:
        if self._last[0] != number:
            start, stop = self.starts[number : number + 2]
            self._last = (number, unpacked(self._read(start, stop - start), self.path))
        return self._last[1]

    def blocks(self, low: bytes, high: bytes) -> Iterator[bytes]:
        return map(self.block, self.numbers(low, high))

    def _read(self, start: int, size: int) -> bytes:
        if self._descriptor is None:
            return read_range(self.path, start, size)
        return os.pread(self._descriptor, size, start)
