"""Decompression, chosen by the first bytes and never by the name."""

import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

from logpp_filters.streams.errors import DamagedInput, LogppError

SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
_BZIP2_BLOCK = rb"BZh[1-9]1AY&SY"
# xopen knows these too. But plain text must not wait for its import, and it takes any line that
# starts with BZh for bzip2. The 15th byte of bzip2 is too low to be text.
_STARTS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": _BZIP2_BLOCK + rb"(?s:.{4})[\0-\6]|BZh[1-9]\x17rE8P\x90",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_FIRST_READ = 1 << 10
GARBLED = "any of its lines may be wrong, so fetch it again, or unpack it and check its text"


class PieceReader(io.RawIOBase):
    """Pieces as a file, for a library to read. After a failure, each read raises the same error."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces, self._rest = filter(None, pieces), memoryview(b"")
        self._failure: LogppError | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure:
            raise self._failure
        try:
            self._rest = self._rest or memoryview(next(self._pieces, b""))
        except LogppError as failure:
            self._failure = failure
            raise
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def growing_reads(read: Callable[[int], bytes], most: int) -> Iterator[bytes]:
    """A read that meets damage loses all that it had got, so the first reads are small."""
    done = 0
    while piece := read(min(most, _FIRST_READ + done // 4)):
        done += len(piece)
        yield piece


def zstd() -> Any:
    """Return the module, which is part of Python from 3.14 on."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    return zstd


def may_be_garbled(cause: str) -> bool:
    """Corrupt data can unpack to wrong text long before it is noticed. Cut data cannot."""
    return re.search(r"corrupt \w+ data", cause) is not None


def packed_line(block: bytes) -> int | None:
    """Return the number of lines in a block of text before compressed data or a zip archive starts.

    The data starts within a line if the text had no last newline. But a visitor may have sent those
    bytes as a referrer or an agent, so they do not count in a line that ends with a quote.
    """
    if b"\0" not in block:  # Such data has NULs, and this test is far quicker than the search.
        return None
    start = rb"(?:\x1f\x8b\x08[\0-\x1f]|%s|\xfd7zXZ\0|\x28\xb5\x2f\xfd|PK\x03\x04)" % _BZIP2_BLOCK
    for found in re.finditer(start + rb".*", block):
        starts_line = not found.start() or block[found.start() - 1] == ord("\n")
        if starts_line or not found[0].endswith(b'"'):
            return block.count(b"\n", 0, found.start())
    return None


def peek(pieces: Iterable[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes or the first line, and then all the pieces."""
    pieces = iter(pieces)
    head = b""
    while len(head) < size and b"\n" not in head:
        if (piece := next(pieces, None)) is None:
            break
        head += piece
    return head, chain([head] if head else [], pieces)


def decompressed(pieces: Iterable[bytes], name: str, size: int) -> Iterator[bytes]:
    """Yield the content, at most `size` bytes at a time. Damage may cost the read that meets it."""
    head, pieces = peek(pieces, 15)
    kind = next((kind for kind, start in _STARTS.items() if re.match(start, head)), None)
    if kind is None:
        yield from pieces
        return
    try:
        if kind in ("bzip2", "xz"):
            yield from _every_stream(pieces, kind, size)
        else:
            from xopen import xopen

            suffix = "gz" if kind == "gzip" else "zst"
            file: Any = xopen(PieceReader(pieces), "rb", threads=0, format=suffix)  # type: ignore[call-overload]
            yield from growing_reads(file.read1, size)
    except (LogppError, MemoryError):
        raise
    except EOFError as error:
        raise DamagedInput(f"{name}: truncated {kind} data; fetch the file again") from error
    except Exception as error:  # The libraries' errors share no base class.
        raise DamagedInput(f"{name}: corrupt {kind} data ({error})") from error


def _every_stream(pieces: Iterable[bytes], kind: str, size: int) -> Iterator[bytes]:
    """Read bzip2 or xz. If a later stream is damaged or padded, xopen stops there in silence."""
    from bz2 import BZ2Decompressor
    from lzma import LZMADecompressor

    stream: BZ2Decompressor | LZMADecompressor | None = None
    for piece in pieces:
        while piece or (stream and not stream.needs_input):
            if stream is None:
                piece = piece.lstrip(b"\0")
                if not piece:
                    break
                stream = BZ2Decompressor() if kind == "bzip2" else LZMADecompressor()
            content, piece = stream.decompress(piece, size), b""
            if stream.eof:
                piece, stream = stream.unused_data, None
            if content:
                yield content
    if stream is not None:
        raise EOFError
