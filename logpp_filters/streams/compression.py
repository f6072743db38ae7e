"""Decompression, chosen by the first bytes and never by the name."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, Protocol

from logpp_filters.streams.errors import DamagedInput

_REPLAY_LIMIT = 1 << 21
_LONGEST_GZIP_HEADER = 1 << 20
_HAS_CHECKSUM, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16  # The flags of a gzip header.
_BZIP2_BLOCK = rb"BZh[1-9]1AY&SY"


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class _Gzip:
    """Inflates one member with ISA-L, which is given the member's header in one piece.

    ISA-L forgets a header's flags between calls. If a read ended within the header, it would take
    the rest of a name, a comment or a checksum for compressed data.
    """

    def __init__(self) -> None:
        from isal.igzip_lib import DECOMP_GZIP, IgzipDecompressor

        self._inflater = IgzipDecompressor(DECOMP_GZIP)
        self._held: bytes | None = b""  # None once the header is whole.
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        if self._held is not None:
            data = self._held = self._held + data
            if _ends_within_gzip_header(data):
                if len(data) > _LONGEST_GZIP_HEADER:
                    raise ValueError("a header of over 1 MiB")
                return b""
            self._held = None
        content = self._inflater.decompress(data, max_length)
        self.eof, self.needs_input = self._inflater.eof, self._inflater.needs_input
        self.unused_data = self._inflater.unused_data
        return content


def _ends_within_gzip_header(data: bytes) -> bool:
    """RFC 1952 has ten bytes, and then the optional fields that the fourth byte names."""
    if len(data) < 10 or not data.startswith(b"\x1f\x8b\x08"):
        return len(data) < 10
    flags, end = data[3], 10
    if flags & _HAS_EXTRA:
        end += 2 + int.from_bytes(data[10:12], "little")
    for has_text in (_HAS_NAME, _HAS_COMMENT):
        if flags & has_text and not (end := data.find(b"\0", end) + 1):
            return True
    return len(data) < end + (2 if flags & _HAS_CHECKSUM else 0)


def _bzip2() -> _Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def _xz() -> _Decompressor:
    import lzma

    return lzma.LZMADecompressor()


def zstd() -> Any:
    """Return the module, which is part of Python from 3.14 on."""
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    return zstd


def _zstd() -> _Decompressor:
    decompressor: _Decompressor = zstd().ZstdDecompressor()
    return decompressor


class _Compression(NamedTuple):
    name: str
    suffix: str
    magic: bytes  # A pattern for the first bytes of such a file.
    start: Callable[[], _Decompressor]


_COMPRESSIONS = (
    _Compression("gzip", ".gz", rb"\x1f\x8b", _Gzip),
    # bzip2's magic is all letters, so a line of text could start with it. The lookahead checks the
    # high bits of the block's origin pointer, which are too low for printable text.
    _Compression("bzip2", ".bz2", _BZIP2_BLOCK + rb"(?!.{4}[^\0-\6])|BZh[1-9]\x17rE8P\x90", _bzip2),
    _Compression("xz", ".xz", rb"\xfd7zXZ\0", _xz),
    _Compression("zstd", ".zst", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
)
SUFFIXES = tuple(compression.suffix for compression in _COMPRESSIONS)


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


def peek(pieces: Iterable[bytes], size: int, or_line: bool = True) -> tuple[bytes, Iterator[bytes]]:
    """Return at least the first `size` bytes or the first line, and then all the pieces."""
    pieces = iter(pieces)
    head = b""
    while len(head) < size and not (or_line and b"\n" in head):
        if (piece := next(pieces, None)) is None:
            break
        head += piece
    return head, chain([head] if head else [], pieces)


def decompressed(
    pieces: Iterable[bytes],
    name: str,
    size: int,
    reread: Callable[[], Iterable[bytes]] | None = None,
) -> Iterator[bytes]:
    """Yield the content, at most `size` bytes at a time, and raise only after the good part."""
    head, pieces = peek(pieces, 10)
    if head.startswith(b"BZh") and re.match(_BZIP2_BLOCK, head):
        head, pieces = peek(pieces, 15, or_line=False)
    kind = next((one for one in _COMPRESSIONS if re.match(one.magic, head, re.S)), None)
    if kind is None:
        yield from pieces
    elif kind.start is _Gzip:
        yield from _gunzip(pieces, name, size, reread)
    else:
        yield from _members(pieces, name, kind.name, kind.start, size)


class _Corrupt(DamagedInput):
    """The decompressor failed, and the output of its last call is lost."""


def _members(
    pieces: Iterable[bytes], name: str, kind: str, start: Callable[[], _Decompressor], size: int
) -> Iterator[bytes]:
    member = None
    for piece in pieces:
        while piece or (member and not member.needs_input):
            if member is None:
                piece = piece.lstrip(b"\0")  # Tapes and some writers pad with NULs.
                if not piece:
                    break
                member = start()
            try:
                content = member.decompress(piece, size)
            except MemoryError:
                raise
            except Exception as error:  # The libraries' errors share no base class.
                if "too much memory" in str(error):
                    advice = "unpack it with zstd -d --long=31"
                    cause = "it needs over 128 MiB of memory (its zstd window)"
                    raise DamagedInput(f"{name}: {cause}; {advice}") from error
                raise _Corrupt(f"{name}: corrupt {kind} data ({error})") from error
            piece = b""
            if member.eof:
                piece, member = member.unused_data, None
            if content:
                yield content
    if member is not None:
        raise DamagedInput(f"{name}: truncated {kind} data; fetch the file again")


def _gunzip(
    pieces: Iterable[bytes], name: str, size: int, reread: Callable[[], Iterable[bytes]] | None
) -> Iterator[bytes]:
    start = bytearray()  # A pipe cannot be read again, so its start is kept.

    def recorded() -> Iterator[bytes]:
        for piece in pieces:
            if reread is None and len(start) < _REPLAY_LIMIT:
                start.extend(piece)
            yield piece

    delivered = 0
    try:
        for content in _members(recorded(), name, "gzip", _Gzip, size):
            delivered += len(content)
            yield content
    except _Corrupt:
        yield from _last_good_bytes(reread() if reread else [bytes(start)], delivered)
        raise


def _last_good_bytes(pieces: Iterable[bytes], delivered: int) -> Iterator[bytes]:
    """Recover the output that ISA-L lost when it failed, by inflating again with zlib."""
    import zlib

    member, step = zlib.decompressobj(31), 256
    for piece in pieces:
        at = 0
        while at < len(piece):
            data = piece[at : at + step]
            if member.eof:
                if not data.startswith(b"\x1f"):
                    if data[0]:
                        return
                    at += len(data) - len(data.lstrip(b"\0"))
                    continue
                member = zlib.decompressobj(31)
            before = member.copy()
            try:
                content = member.decompress(data)
            except zlib.error:
                if step == 1:
                    return
                member, step = before, 1
                continue
            at += len(data) - len(member.unused_data)
            if len(content) > delivered:
                yield content[delivered:]
            delivered = max(0, delivered - len(content))
