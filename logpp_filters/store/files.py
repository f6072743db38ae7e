"""Files that the ledger vouches for, by size and checksum, and its own JSON records."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any, TypedDict

from xxhash import xxh3_64, xxh3_64_hexdigest

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import start_writing, write_all, write_file

FORMAT = 2
_PIECE = 1 << 20


class File(TypedDict):
    path: str
    size: int
    checksum: str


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
            if self._started is not None and self.size - self._started > 8 * _PIECE:
                start_writing(descriptor, self._started, self.size - self._started)
                self._started = self.size
        finally:
            os.close(descriptor)
        self._digest.update(data)
        self.size += len(data)

    def file(self) -> File:
        return File(path=self._path, size=self.size, checksum=self._digest.hexdigest())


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


def pieces_of(path: str, start: int, size: int) -> Iterator[bytes]:
    for at in range(start, start + size, _PIECE):
        yield read_range(path, at, min(_PIECE, start + size - at))


def checksum_of(path: str, start: int, size: int) -> str:
    digest = xxh3_64()
    for piece in pieces_of(path, start, size):
        digest.update(piece)
    return digest.hexdigest()


def described(path: str) -> File:
    size = os.path.getsize(path)
    return File(path=path, size=size, checksum=checksum_of(path, 0, size))


def fault(file: File) -> str | None:
    """Return what is wrong with a file, if anything is."""
    try:
        size = os.path.getsize(file["path"])
        if size != file["size"]:
            return f"{size:,} bytes, where {file['size']:,} were written"
        return None if checksum_of(file["path"], 0, size) == file["checksum"] else "changed"
    except FileNotFoundError:
        return "missing"


def verify(file: File) -> None:
    if cause := fault(file):
        raise Damaged(file["path"], cause)


def record_bytes(content: object) -> bytes:
    text = json.dumps(content, separators=(",", ":")).encode()
    checksum = xxh3_64_hexdigest(text).encode()
    return b'{"format": %d, "checksum": "%s", "content":\n%s\n}\n' % (FORMAT, checksum, text)


def write_record(path: str, content: object) -> None:
    write_file(path, [record_bytes(content)])


def read_record(path: str) -> dict[str, Any]:
    """Return a record's content, which is empty if there is no such file.

    A record of format 1 has no checksum, and its content includes `"format": 1`.
    """
    try:
        with open(path, "rb") as file:
            text = file.read()
        record = json.loads(text)
        if record["format"] == 1:
            return dict(record)
        if record["format"] > FORMAT:
            raise LogppError(
                f"{path}: format {record['format']} is from a later logpp; upgrade this one"
            )
        if xxh3_64_hexdigest(text.split(b"\n")[1]) == record["checksum"]:
            return dict(record["content"])
    except FileNotFoundError:
        return {}
    except (ValueError, LookupError, TypeError):
        pass
    raise LogppError(f"{path}: damaged; restore it from a backup")
