"""Stored files, which the ledger knows by size and checksum, and the ledger's JSON records."""

import json
import os
from binascii import a2b_base64, b2a_base64
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NotRequired, TypeAlias, TypedDict

from isal import igzip_lib
from xxhash import xxh3_64, xxh3_64_hexdigest

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import start_writing, write_all, write_file

FORMAT = 3
_FIRST_WITH_CHECKSUMS = 2
_READ_SIZE = 1 << 20
MOST_INLINE = 2048  # Bytes. A smaller file is kept in the book, to save a whole block of the disk.


class File(TypedDict):
    path: str
    size: int
    checksum: str
    inline: NotRequired[str]  # A small file's content, as base64. It then has no path.


# A draft and its final name. With None for the draft, the named file is removed.
Move: TypeAlias = tuple[str | None, str]


class Damaged(LogppError):
    """A stored file is not what the ledger says."""

    def __init__(self, path: str, cause: str = "damaged") -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.args[1]}; logpp check says how to mend it"


class Sink:
    """A file that is being written. It holds no descriptor, so thousands can be under way."""

    def __init__(self, path: str, is_kept: bool = True) -> None:
        self._path, self._digest, self.size = path, xxh3_64(), 0
        self._started = 0 if is_kept else None
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666))

    def write(self, data: bytes) -> None:
        descriptor = os.open(self._path, os.O_WRONLY | os.O_APPEND)
        try:
            write_all(descriptor, data, self._path)
            if self._started is not None and self.size - self._started > 8 * _READ_SIZE:
                start_writing(descriptor, self._started, self.size - self._started)
                self._started = self.size
        finally:
            os.close(descriptor)
        self._digest.update(data)
        self.size += len(data)

    def file(self) -> File:
        return File(path=self._path, size=self.size, checksum=self._digest.hexdigest())


class SmallSink(Sink):
    """A Sink that makes no file unless its content is too large to be inline."""

    def __init__(self, path: str, is_kept: bool = True) -> None:
        self._path, self._is_kept, self.size = path, is_kept, 0
        self._held: bytes | None = b""

    def write(self, data: bytes) -> None:
        if self._held is not None and self.size + len(data) <= MOST_INLINE:
            self._held += data
            self.size += len(data)
            return
        if self._held is not None:
            data, self._held = self._held + data, None
            super().__init__(self._path, self._is_kept)
        super().write(data)

    def file(self) -> File:
        return super().file() if self._held is None else inline(self._held)


def inline(content: bytes) -> File:
    text = b2a_base64(content, newline=False).decode()
    return File(path="", size=len(content), checksum=xxh3_64_hexdigest(content), inline=text)


def written(path: str, blocks: Iterable[bytes]) -> File:
    sink = Sink(path)
    for block in blocks:
        sink.write(block)
    return sink.file()


def read_range(path: str, start: int, size: int) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        data = os.pread(descriptor, size, start)
    finally:
        os.close(descriptor)
    if len(data) < size:
        raise Damaged(path, "cut short")
    return data


def read_part(file: File, start: int, size: int) -> bytes:
    if "inline" in file:
        return a2b_base64(file["inline"])[start : start + size]
    try:
        return read_range(file["path"], start, size)
    except FileNotFoundError as error:
        raise Damaged(file["path"], "missing") from error


def stream_range(path: str, start: int, size: int) -> Iterator[bytes]:
    for at in range(start, start + size, _READ_SIZE):
        yield read_range(path, at, min(_READ_SIZE, start + size - at))


def checksum_of(path: str, start: int, size: int) -> str:
    digest = xxh3_64()
    for data in stream_range(path, start, size):
        digest.update(data)
    return digest.hexdigest()


def described(path: str) -> File:
    size = os.path.getsize(path)
    return File(path=path, size=size, checksum=checksum_of(path, 0, size))


def fault(file: File) -> str | None:
    """Return what is wrong with a file, if anything is."""
    if "inline" in file:
        return None
    try:
        size = os.path.getsize(file["path"])
        if size != file["size"]:
            return f"{size:,} bytes, where {file['size']:,} were written"
        return None if checksum_of(file["path"], 0, size) == file["checksum"] else "changed"
    except FileNotFoundError:
        return "missing"


def read_whole(file: File) -> bytes:
    content = read_part(file, 0, file["size"])
    if xxh3_64_hexdigest(content) != file["checksum"]:
        raise Damaged(file["path"], "changed")
    return content


def record_bytes(content: object) -> bytes:
    text = json.dumps(content, separators=(",", ":")).encode()
    checksum = xxh3_64_hexdigest(text).encode()
    return b'{"format": %d, "checksum": "%s", "content":\n%s\n}\n' % (FORMAT, checksum, text)


def write_record(path: str, content: object) -> None:
    write_file(path, [record_bytes(content)])


def read_record(path: str) -> dict[str, Any]:
    """Return a record's content and its "format". It is empty if there is no such file."""
    try:
        with open(path, "rb") as file:
            return parsed_record(file.read(), path)
    except FileNotFoundError:
        return {}


def parsed_record(text: bytes, path: str) -> dict[str, Any]:
    with suppress(ValueError, LookupError, TypeError):
        record = json.loads(text)
        if record["format"] > FORMAT:
            raise LogppError(
                f"{path}: a newer logpp wrote this file (format {record['format']}); upgrade logpp"
            )
        if record["format"] < _FIRST_WITH_CHECKSUMS:
            return dict(record)
        if xxh3_64_hexdigest(text.split(b"\n")[1]) == record["checksum"]:
            return {**record["content"], "format": record["format"]}
    raise LogppError(f"{path}: damaged; restore it from a backup")


def packed(data: bytes) -> bytes:
    """Return one gzip member, which has a checksum of its own."""
    return igzip_lib.compress(data, 1, igzip_lib.COMP_GZIP)


def unpacked(member: bytes, path: str) -> bytes:
    size = int.from_bytes(member[-4:], "little")
    try:
        return igzip_lib.decompress(member, igzip_lib.DECOMP_GZIP, bufsize=min(size, 1 << 24) + 1)
    except igzip_lib.IsalError as error:  # type: ignore[misc]
        raise Damaged(path) from error


def link_or_copy(path: str, new_path: str) -> None:
    try:
        os.link(path, new_path)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:  # Another file system, or one without links.
        written(new_path, stream_range(path, 0, os.path.getsize(path)))
