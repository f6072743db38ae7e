"""Input as blocks of whole lines, however it was compressed, encoded or line-ended."""

import codecs
import re
from collections.abc import Iterable, Iterator

from logpp_filters.streams.archives import content_of, refusing_archives
from logpp_filters.streams.compression import SUFFIXES, peek
from logpp_filters.streams.errors import DamagedInput, LogppError
from logpp_filters.streams.sources import PIECE, Source, raw_pieces, source_name

MAX_LINE = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class LongLine(bytes):
    """A piece of a line that is over the limit. Its last piece ends with the newline."""


class OpenLine(bytes):
    """A last line that had no newline, and was given one. Its writer may not have finished it."""


def read_blocks(
    source: Source, size: int = PIECE, max_line: int = MAX_LINE, *, verbatim: bool = False
) -> Iterator[bytes]:
    """Yield UTF-8 blocks of about `size` bytes that end with a newline, as the input comes.

    CRLF becomes LF and a leading byte-order mark goes. Blank lines stay, so that line numbers
    hold. A line over `max_line` bytes is an error. `verbatim` is for text that logpp wrote.
    Such text is not checked for a byte-order mark, an encoding or an archive, and it is
    decompressed only if its name ends like a compressed file's.
    """
    for block in read_blocks_or_long_lines(source, size, max_line, verbatim=verbatim):
        if isinstance(block, LongLine):
            raise LogppError(f"{source_name(source)}: a line is longer than {max_line >> 20} MiB")
        yield block


def read_lines(source: Source, *, verbatim: bool = False) -> Iterator[tuple[int, bytes]]:
    """Yield (line number, line) for each line that is not blank."""
    number = 0
    for block in read_blocks(source, verbatim=verbatim):
        for line in block[:-1].split(b"\n"):
            number += 1
            if line.strip():
                yield number, line


def read_blocks_or_long_lines(
    source: Source, size: int = PIECE, max_line: int = MAX_LINE, *, verbatim: bool = False
) -> Iterator[bytes]:
    """Like read_blocks, but a line over the limit comes as LongLine pieces."""
    name = source_name(source)
    if not verbatim:
        yield from text_blocks(refusing_archives(content_of(source, size), name), name, max_line)
    else:
        read = content_of if name.endswith(SUFFIXES) else raw_pieces
        yield from _whole_lines(read(source, size), max_line)


def text_blocks(content: Iterable[bytes], name: str, max_line: int = MAX_LINE) -> Iterator[bytes]:
    """Like read_blocks_or_long_lines, for content that is decompressed already."""
    return _whole_lines(_without_bare_returns(_utf8(content, name)), max_line)


def _utf8(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    head, pieces = peek(pieces, 8)
    encoding = next((_MARKS[mark] for mark in _MARKS if head.startswith(mark)), None)
    if not encoding and re.match(rb"\0?(?:[^\0]\0){3}[^\0]", head):
        raise DamagedInput(f"{name}: UTF-16 with no byte order mark; save it as UTF-8")
    if encoding:
        try:
            for text in codecs.iterdecode(_refusing_mixed_encodings(pieces, name), encoding):
                yield text.encode()
        except UnicodeError as error:
            raise DamagedInput(f"{name}: broken {encoding.upper()}; save it as UTF-8") from error
    elif head:
        yield next(pieces).removeprefix(codecs.BOM_UTF8)
        yield from pieces


def _refusing_mixed_encodings(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Refuse UTF-8 lines appended to UTF-16. The codec would make one line of Chinese of them."""
    before = b""
    for piece in pieces:
        if re.search(rb"\n(?<=[ -~\t\r]{48}\n)", before + piece):
            raise DamagedInput(f"{name}: it mixes two encodings; save each part as UTF-8")
        before = (before + piece)[-48:]
        yield piece


def _without_bare_returns(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Turn CR into LF if the first line ends with CR alone, as Excel for Mac writes it."""
    head, pieces = peek(pieces, 1 << 12)
    first = head[: 1 << 12]
    if b"\n" not in first and b"\r" in first[:-1]:
        yield from (piece.replace(b"\r", b"\n") for piece in pieces)
    else:
        yield from pieces


def _whole_lines(pieces: Iterable[bytes], max_line: int) -> Iterator[bytes]:
    # No piece is as long as max_line, so only a line that spans pieces can be too long.
    start, too_long = b"", False
    for piece in pieces:
        first_end = piece.find(b"\n") + 1
        rest_of_line = first_end or len(piece)
        if too_long or len(start) + rest_of_line > max_line:
            line = start + piece[:rest_of_line]
            start, piece = b"", piece[rest_of_line:]
            if not too_long:
                # A log that was truncated while open starts with any number of NULs.
                line = line.lstrip(b"\0")
                too_long = len(line.removesuffix(b"\n").removesuffix(b"\r")) > max_line
            if too_long:
                yield LongLine(line)
                too_long = not first_end
            else:
                piece = line + piece
        end = piece.rfind(b"\n") + 1
        if end:
            block = start + memoryview(piece)[:end] if start else piece[:end]
            yield block.replace(b"\r\n", b"\n") if b"\r" in block else block
            start = b""
        start += piece[end:]
    if too_long:
        yield LongLine(b"\n")
    elif start:
        yield OpenLine(start.removesuffix(b"\r") + b"\n")
