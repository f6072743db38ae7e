"""The files in tar and zip archives. Their names are labels, and never become paths."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from logpp_filters.streams.compression import decompressed, peek
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.sources import PIECE, Source, is_rereadable, raw_pieces, source_name

MOST_NESTED = 3
MOST_MEMBERS = 100_000
_WORTH_COUNTING = 1000  # Reading this many files takes about a second, however small they are.
_LONGEST_NAME = 1000
_OLD_TAR = rb"[^\0].{99}[ 0-7][ 0-7\0]{48}[ 0-7]{4}[0-7][ \0]{2}"  # A name, numbers, a checksum.


class Member(NamedTuple):
    """A file in an archive, named ARCHIVE/FILE. Read its content before taking the next member."""

    name: str
    content: Iterator[bytes]  # Decompressed.


class _TooMany(DamagedInput):
    """An archive and the archives in it hold more than MOST_MEMBERS files."""


def content_of(source: Source, size: int = PIECE) -> Iterator[bytes]:
    return decompressed(raw_pieces(source, size), source_name(source), size)


def members(
    source: Source, is_wanted: Callable[[str], bool], size: int = PIECE
) -> Iterator[Member]:
    """Yield the files in an archive, also in nested archives. Any other source is yielded itself.

    If the archive is damaged, this raises the error, even if reading a member raised it already.
    """
    name = source_name(source)
    every = _Walk(name, size, is_wanted).members(name, content_of(source, size), 0)
    for number, member in enumerate(every):
        if number == _WORTH_COUNTING and is_rereadable(source):
            _refuse_too_many(source, is_wanted)
        yield member


def _refuse_too_many(source: Source, is_wanted: Callable[[str], bool]) -> None:
    """Count the files ahead of their reader, who would take minutes to come to the limit."""
    name = source_name(source)
    try:
        for _ in _Walk(name, PIECE, is_wanted).members(name, content_of(source), 0):
            pass
    except _TooMany:
        raise
    except DamagedInput:
        pass  # The reader will meet the damage, after the good files.


def refusing_archives(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Pass on the pieces, but refuse an archive. Read as text, a tar would lose some lines."""
    kind, pieces = _kind(pieces)
    if kind:
        raise DamagedInput(f"{name}: a {kind} archive; unpack it, and use its files instead")
    yield from pieces


def _kind(pieces: Iterable[bytes]) -> tuple[str | None, Iterator[bytes]]:
    head, pieces = peek(pieces, 263)
    is_ustar = head.startswith((b"ustar\0", b"ustar "), 257) and b"\0" in head[100:257]
    is_label = head[156:157] == b"V" and head[100:136].startswith(b"\0") and b"\0" in head[:100]
    if is_ustar or is_label or (b"\0" in head[:100] and re.match(_OLD_TAR, head, re.S)):
        return "tar", pieces
    return "zip" if head.startswith((b"PK\3\4", b"PK\5\6")) else None, pieces


def _failing(error: DamagedInput, start: Iterable[bytes]) -> Iterator[bytes]:
    yield from start
    raise error


class _Walk:
    def __init__(self, top: str, size: int, is_wanted: Callable[[str], bool]) -> None:
        self._top, self._size, self._is_wanted = top, size, is_wanted
        self._names = Counter[str]()
        self._count = 0

    def members(self, name: str, content: Iterator[bytes], depth: int) -> Iterator[Member]:
        start: list[bytes] = []
        try:
            kind, content = _kind(_keeping_start(content, start))
        except DamagedInput as error:
            kind, content = None, _failing(error, start)
        if not kind:
            yield Member(name, content)
            return
        if depth == MOST_NESTED:
            raise DamagedInput(f"{name}: archives are nested over {MOST_NESTED} deep; unpack it")
        from logpp_filters.streams.unpacking import tar_files, zip_files

        for own, pieces in (tar_files if kind == "tar" else zip_files)(content, name, self._size):
            if self._is_wanted(label := self._label(name, own)):
                yield from self.members(label, decompressed(pieces, label, self._size), depth + 1)

    def _label(self, archive: str, own: str) -> str:
        self._count += 1
        if self._count > MOST_MEMBERS:
            raise _TooMany(f"{self._top}: over {MOST_MEMBERS:,} files; unpack it")
        parts = [part for part in own.replace("\\", "/").split("/") if part not in ("", ".", "..")]
        own = "/".join(parts)[-_LONGEST_NAME:].replace("\0", "") or "unnamed"
        label = f"{archive}/{own}"
        while self._names[label]:  # An archive may hold a name twice.
            self._names[label] += 1
            label += f" ({self._names[label]})"
        self._names[label] = 1
        return label


def _keeping_start(pieces: Iterator[bytes], start: list[bytes]) -> Iterator[bytes]:
    """Keep the first bytes, as damage may come before there are enough to tell the kind."""
    for piece in pieces:
        start.append(piece)
        yield piece
        if sum(map(len, start)) > 512:
            break
    yield from pieces
