"""Reading tar and zip archives from a stream."""

import re
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import TypeAlias

from logpp_filters.streams.errors import DamagedInput, LogppError

_Files: TypeAlias = Iterator[tuple[str, Iterator[bytes]]]
_BLOCK = tarfile.BLOCKSIZE
_EMPTY_ZIP = 22  # Bytes.
_LONGEST_HEADER = 1 << 20
_WITHOUT_DATA = (tarfile.LNKTYPE, tarfile.SYMTYPE, tarfile.DIRTYPE)


class _Tape:
    """Reads a stream by position. After a failure, every later read raises the same error."""

    def __init__(self, pieces: Iterator[bytes], name: str) -> None:
        self._pieces, self._name = pieces, name
        self._piece, self._at = b"", 0
        self._failure: LogppError | None = None
        self.place = 0

    def has_more(self) -> bool:
        if self._failure:
            raise self._failure
        if self._at == len(self._piece):
            try:
                self._piece, self._at = next(self._pieces, b""), 0
            except LogppError as failure:
                self._failure = failure
                raise
        return bool(self._piece)

    def until(self, end: int) -> Iterator[bytes]:
        while self.place < end:
            if not self.has_more():
                raise self.damaged("truncated tar archive; fetch the file again")
            piece = self._piece[self._at : self._at + end - self.place]
            self._at, self.place = self._at + len(piece), self.place + len(piece)
            yield piece

    def read(self, size: int) -> bytes:
        return b"".join(self.until(self.place + size))

    def damaged(self, cause: str) -> LogppError:
        self._failure = DamagedInput(f"{self._name}: {cause}")
        return self._failure


def tar_files(pieces: Iterator[bytes], name: str, _size: int) -> _Files:
    """Yield the files of a tar archive, or of several that were joined.

    tarfile's own reader would take a damaged header for the end, and stop after the first archive.
    """
    tape, extended, has_ended = _Tape(pieces, name), dict[bytes, bytes](), False
    while tape.has_more() or not has_ended:
        block = tape.read(_BLOCK)
        if has_ended := not block.strip(b"\0"):
            continue
        try:
            header = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
            size = int(extended.get(b"size", header.size)) * (header.type not in _WITHOUT_DATA)
        except (tarfile.TarError, ValueError) as error:
            raise tape.damaged(f"corrupt tar archive ({error})") from error
        is_extension = header.type in (tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME)
        if size < 0 or (is_extension and size > _LONGEST_HEADER):
            raise tape.damaged("corrupt tar archive (bad size)")
        if header.issparse() or header.type == b"M" or b"GNU.sparse" in extended:
            raise tape.damaged("it holds a sparse file or part of a multi-volume tar; unpack it")
        end = tape.place + size
        if header.type == tarfile.XHDTYPE:
            extended |= re.findall(
                rb"(?m)^\d+ (path|size|GNU\.sparse)[.\w]*=(.*)$", tape.read(size)
            )
        elif is_extension:
            extended[b"path"] = tape.read(size).rstrip(b"\0")
        elif header.type != tarfile.GNUTYPE_LONGLINK:
            own, extended = extended.get(b"path", b"").decode(errors="replace"), {}
            if header.isreg():
                yield own or header.name, tape.until(end)
        for _ in tape.until(end + -size % _BLOCK):
            pass


def zip_files(pieces: Iterator[bytes], name: str, size: int) -> _Files:
    """A zip archive's index is at its end, so it goes through a temporary file."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(pieces)
        try:
            archive = zipfile.ZipFile(copy)
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError) as error:
            raise DamagedInput(f"{name}: truncated or corrupt zip archive ({error})") from error
        entries, end = sorted(archive.infolist(), key=lambda entry: entry.header_offset), 0
        if (
            entries[0].header_offset
            if entries
            else copy.seek(0, 2) > _EMPTY_ZIP + len(archive.comment)
        ):
            raise DamagedInput(f"{name}: several zip archives were joined; give them one by one")
        for entry in entries:
            if entry.header_offset < end:
                raise DamagedInput(f"{name}: corrupt zip archive (its files overlap)")
            end = entry.header_offset + entry.compress_size + 1
            if not entry.filename.endswith("/") and not stat.S_ISLNK(entry.external_attr >> 16):
                yield entry.filename, _unzipped(archive, entry, name, size)


def _unzipped(
    archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str, size: int
) -> Iterator[bytes]:
    name = f"{name}/{entry.filename}"
    if entry.flag_bits & 1:
        raise DamagedInput(f"{name}: it is encrypted; unpack it")
    try:
        with archive.open(entry) as file:
            yield from iter(partial(file.read, size), b"")
    except NotImplementedError as error:
        raise DamagedInput(f"{name}: {error}; unpack it") from error
    except MemoryError:
        raise
    except Exception as error:  # The decompressors' errors share no base class.
        raise DamagedInput(f"{name}: corrupt zip data ({error})") from error
