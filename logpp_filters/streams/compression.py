"""Decompression, chosen by the first bytes and never by the name."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Protocol

from logpp_filters.streams.errors import DamagedInput

SUFFIXES = (".gz", ".bz2", ".xz")
_GZIP, _XZ = b"\x1f\x8b", b"\xfd7zXZ\x00"
_BZIP2 = tuple(
    b"BZh%d%s" % (n, mark) for n in range(1, 10) for mark in (b"1AY&SY", b"\x17rE8P\x90")
)
_UNREAD = {b"\x28\xb5\x2f\xfd": ("zstd", "zstdcat"), b"PK\x03\x04": ("zip", "unzip -p")}
_REPLAY_LIMIT = 1 << 21


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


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
    if head.startswith(_BZIP2):
        head, pieces = peek(pieces, 15, or_line=False)
    if head.startswith(_GZIP):
        yield from _gunzip(pieces, name, size, reread)
    elif head.startswith(_BZIP2) and (b"\x17" in head[:5] or head[14:15] < b"\x07"):
        # Its mark is letters, which could start a key. The top of the block's origin is not.
        import bz2

        yield from _members(pieces, name, "bzip2", bz2.BZ2Decompressor, size)
    elif head.startswith(_XZ):
        import lzma

        yield from _members(pieces, name, "xz", lzma.LZMADecompressor, size)
    elif head[:4] in _UNREAD:
        kind, command = _UNREAD[head[:4]]
        raise DamagedInput(f"{name}: {kind} data; pipe it through `{command}`, or use gzip")
    else:
        yield from pieces


def refusing_tar(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Most lines in a tar archive can be read, and would count again beside its unpacked files."""
    head, pieces = peek(pieces, 263)
    if head.startswith((b"ustar\0", b"ustar "), 257) and b"\0" in head[100:257]:
        raise DamagedInput(f"{name}: a tar archive; unpack it, and use its files instead")
    yield from pieces


class _Corrupt(DamagedInput):
    """The decompressor failed, and took the output of its last call with it."""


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
            except Exception as error:  # The three libraries' errors share no base class.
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
    from isal.igzip_lib import DECOMP_GZIP, IgzipDecompressor

    start = bytearray()  # A pipe cannot be read again, so its start is kept.

    def recorded() -> Iterator[bytes]:
        for piece in pieces:
            if reread is None and len(start) < _REPLAY_LIMIT:
                start.extend(piece)
            yield piece

    delivered = 0
    try:
        for content in _members(
            recorded(), name, "gzip", lambda: IgzipDecompressor(DECOMP_GZIP), size
        ):
            delivered += len(content)
            yield content
    except _Corrupt:
        yield from _last_good_bytes(reread() if reread else [bytes(start)], delivered)
        raise


def _last_good_bytes(pieces: Iterable[bytes], delivered: int) -> Iterator[bytes]:
    """Inflate again with zlib, which can step back, to get what ISA-L held when it failed."""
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
