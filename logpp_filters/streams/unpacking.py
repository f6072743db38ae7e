"""Reading tar and zip archives from a stream."""

import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self, TypeAlias

from logpp_filters.streams.compression import PieceReader, growing_reads
from logpp_filters.streams.errors import DamagedInput

_Files: TypeAlias = Iterator[tuple[str, Iterator[bytes]]]
_EMPTY_ZIP = 22  # Bytes.
_LONGEST_HEADER = 1 << 20
_EXTENSIONS = (tarfile.XHDTYPE, tarfile.XGLTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)


class _StrictInfo(tarfile.TarInfo):
    """tarfile would take a cut archive for a whole one, and pass over a damaged header."""

    @classmethod
    def fromtarfile(cls, archive: Any) -> Self:
        is_after_the_end, archive.has_ended = getattr(archive, "has_ended", False), False
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            kind = type(error).__name__
            if kind == "EOFHeaderError":  # A block of NULs. Another archive may follow.
                archive.has_ended = True
            elif kind == "InvalidHeaderError":
                raise ValueError(error) from error
            elif not (kind == "EmptyHeaderError" and is_after_the_end):
                raise EOFError from error
            raise

    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        if self.size < 0 or (self.type in _EXTENSIONS and self.size > _LONGEST_HEADER):
            raise ValueError("bad size")
        return super()._proc_member(archive)  # type: ignore[misc]


def tar_files(pieces: Iterator[bytes], name: str, size: int) -> _Files:
    """Yield the files of a tar archive, or of several that were joined."""
    with (
        _tar_errors(name),
        tarfile.open(
            fileobj=PieceReader(pieces),
            mode="r|",
            encoding="utf-8",
            errors="replace",
            ignore_zeros=True,
            tarinfo=_StrictInfo,
        ) as archive,
    ):
        for entry in archive:
            if entry.issparse() or entry.type == b"M":
                cause = "it holds a sparse file or part of a multi-volume tar"
                raise DamagedInput(f"{name}: {cause}; unpack it")
            if entry.isreg():
                yield entry.name, _untarred(archive.extractfile(entry), name, size)


def _untarred(file: Any, name: str, size: int) -> Iterator[bytes]:
    with _tar_errors(name):
        yield from growing_reads(file.read1, size)


@contextmanager
def _tar_errors(name: str) -> Iterator[None]:
    try:
        yield
    except (tarfile.TarError, EOFError, ValueError, RecursionError) as error:
        if isinstance(error, EOFError) or "unexpected end" in str(error):
            raise DamagedInput(f"{name}: truncated tar archive; fetch the file again") from error
        raise DamagedInput(f"{name}: corrupt tar archive ({error})") from error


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
