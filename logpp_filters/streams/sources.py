"""The raw bytes of a file, stdin, a URL or a Python object."""

import os
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from typing import TypeAlias

from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.progress import metered

# A path, a URL, "-" for stdin, a binary file, or the blocks that another filter yields.
Source: TypeAlias = str | os.PathLike[str] | Iterable[bytes]

PIECE = 1 << 18  # With 1 MiB, logpp-screen takes 300 MB more.
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*://")
_stdin_readers = count()


class Replayable(Iterable[bytes]):
    """A source that gives the same bytes each time it is read."""


def is_url(source: object) -> bool:
    return isinstance(source, str) and _URL.match(source) is not None


def is_bucket(text: str) -> bool:
    return re.match(r"s3://[^/]", text) is not None


def source_name(source: Source) -> str:
    """Return the name to use in messages. A URL loses its password and its query."""
    if not isinstance(source, str | os.PathLike):
        name = getattr(source, "name", None)
        return name if isinstance(name, str) else "<stream>"
    name = os.fspath(source)
    if is_url(name):
        return re.sub(r"(?<=://)[^/]*@|\?.*", "", name)
    return "<stdin>" if name == "-" else name


def is_rereadable(source: Source) -> bool:
    """Say whether reading it again gives the same bytes from the start."""
    if isinstance(source, Replayable):
        return True
    return isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source)


def raw_pieces(source: Source, size: int = PIECE) -> Iterator[bytes]:
    """Yield the bytes as they become available, at most `size` at a time."""
    if isinstance(source, str) and is_url(source):
        from logpp_filters.streams.urls import url_pieces

        yield from metered(url_pieces(source, source_name(source), size), source_name(source), None)
    elif source == "-":
        if next(_stdin_readers):
            raise UsageError("stdin can be only one of the inputs; give the others as files")
        yield from _file_pieces(0, "<stdin>", size)
    elif isinstance(source, str | os.PathLike):
        yield from _file_pieces(os.fspath(source), os.fspath(source), size)
    elif read := getattr(source, "read1", None) or getattr(source, "read", None):
        yield from _checked(iter(partial(read, size), b""), size)
    else:
        yield from _checked(source, size)


def widen_pipe(descriptor: int) -> None:
    """A pipe holds 64 KiB by default, which costs two context switches per 64 KiB."""
    import fcntl

    with suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, 1 << 20)


def _checked(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    for piece in pieces:
        if not isinstance(piece, bytes):
            raise TypeError("a source is a path, a binary file or an iterable of bytes")
        for start in range(0, len(piece), size):
            yield piece[start : start + size]


def _file_pieces(path: str | int, name: str, size: int) -> Iterator[bytes]:
    try:
        with open(path, "rb", buffering=0, closefd=path != 0) as file:
            status = os.fstat(file.fileno())
            total = status.st_size if stat.S_ISREG(status.st_mode) else None
            yield from metered(iter(partial(os.read, file.fileno(), size), b""), name, total)
    except OSError as error:
        raise LogppError(f"{name}: {error.strerror}") from error
