"""Scratch files in TMPDIR. They have no names, so they vanish however the process ends."""

import os
from array import array
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, chain

from logpp_filters.streams.compression import zstd
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import write_all
from logpp_filters.streams.sources import PIECE

_PIECE_OVERHEAD = 64
_MOST_HELD = 4 << 20
_LIGHT = -3  # A level of zstd.


class Spill:
    """A scratch file of blocks of lines. Read it once with `blocks`, or by offset with `read`."""

    def __init__(self, blocks: Iterable[bytes] = ()) -> None:
        import tempfile
        import weakref

        self._directory = os.environ.get("TMPDIR") or "/tmp"
        try:
            self._file = tempfile.TemporaryFile(dir=self._directory, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._failure(error) from error
        weakref.finalize(self, self._file.close).atexit = False
        for block in blocks:
            self.write(block)

    def write(self, block: bytes) -> None:
        try:
            write_all(self._file.fileno(), block, self._directory)
        except OSError as error:
            raise self._failure(error) from error

    def store(self, block: bytes) -> tuple[int, int]:
        """Write a block, and return its offset and size."""
        self.write(block)
        return self._file.tell() - len(block), len(block)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._file.fileno(), size, offset)

    def blocks(self, size: int = PIECE) -> Iterator[bytes]:
        """Yield what was written, in blocks of whole lines, and then free the space."""
        with self._file as file:
            file.seek(0)
            start = b""
            while piece := file.read(size):
                end = piece.rfind(b"\n") + 1
                if end:
                    yield start + piece[:end]
                    start = b""
                start += piece[end:]

    def _failure(self, error: OSError) -> LogppError:
        return LogppError(
            f"{self._directory}: {error.strerror}; set TMPDIR to a directory with room for "
            "temporary files"
        )


class PackedSpill:
    """Blocks that are read back once, as they were written. Light compression saves more time in
    the kernel than it takes."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._spill, self._sizes = Spill(), array("Q")
        compressor = zstd().ZstdCompressor(_LIGHT)
        for block in blocks:
            self._spill.write(packed := compressor.compress(block, compressor.FLUSH_FRAME))
            self._sizes.append(len(packed))

    def blocks(self) -> Iterator[bytes]:
        for offset, size in zip(accumulate(self._sizes, initial=0), self._sizes, strict=False):
            yield zstd().decompress(self._spill.read(offset, size))
        del self._spill  # This frees the space.


def held(blocks: Iterable[bytes]) -> Iterable[bytes]:
    """Take all the blocks now, to be read once later. Only a few stay in memory."""
    blocks, few, size = iter(blocks), [], 0
    for block in blocks:
        few.append(block)
        if (size := size + len(block)) > _MOST_HELD:
            return chain(few, PackedSpill(blocks).blocks())
    return few


class Piles:
    """Numbered piles of bytes that keep to a memory budget, with the rest in one scratch file."""

    def __init__(self, budget: int) -> None:
        self._budget, self._size = budget, 0
        self._held: dict[int, list[bytes]] = {}
        self._places: dict[int, array[int]] = {}  # Offsets and sizes, in turn.
        self._spill: Spill | None = None

    def add(self, pieces: Mapping[int, bytes]) -> None:
        for number, piece in pieces.items():
            self._held.setdefault(number, []).append(piece)
        self._size += sum(map(len, pieces.values())) + _PIECE_OVERHEAD * len(pieces)
        if self._size > self._budget:
            self._put_away()

    def drain(self) -> Iterator[tuple[int, Iterable[bytes]]]:
        """Yield each pile in order of number, as blocks that hold whole pieces, and forget it."""
        if self._spill is None:
            for number in sorted(self._held):
                yield number, [b"".join(self._held.pop(number))]
        else:
            self._put_away()
            for number in sorted(self._places):
                places = self._places.pop(number)
                yield number, map(self._spill.read, places[::2], places[1::2])

    def _put_away(self) -> None:
        self._spill = self._spill or Spill()
        for number, pieces in self._held.items():
            self._places.setdefault(number, array("Q")).extend(self._spill.store(b"".join(pieces)))
        self._held, self._size = {}, 0
