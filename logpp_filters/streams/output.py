"""Writing: to stdout as it comes, to a file whole or not at all."""

import os
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias

from logpp_filters.streams.errors import printable
from logpp_filters.streams.sources import widen_pipe

Path: TypeAlias = str | os.PathLike[str]
Write: TypeAlias = Callable[[bytes], None]

_FEW = 16
_LONGEST_STEM = 100  # In bytes. A draft's whole name must fit in 255.


def write_all(descriptor: int, data: bytes, name: str) -> None:
    """Write every byte, or raise an OSError that names the file."""
    try:
        done = os.write(descriptor, data)
        while done < len(data):
            done += os.write(descriptor, memoryview(data)[done:])
    except OSError as error:
        error.filename = name
        raise


def write_stdout(blocks: Iterable[bytes]) -> None:
    """Write each block at once. Nothing is buffered, so no error waits for the exit."""
    widen_pipe(1)
    for block in blocks:
        write_all(1, block, "<stdout>")


def write_paths(lines: Iterable[bytes]) -> None:
    """Write lines that hold file names. On a terminal, their control characters are spelled out."""
    if os.isatty(1):
        lines = (printable(os.fsdecode(line[:-1])).encode() + b"\n" for line in lines)
    write_stdout([b"".join(lines)])


def write_file(path: Path, blocks: Iterable[bytes]) -> None:
    with whole_file(path) as write:
        for block in blocks:
            write(block)


def write_json(path: Path, value: object) -> None:
    import json

    write_file(path, [json.dumps(value, sort_keys=True).encode(), b"\n"])


@contextmanager
def whole_file(
    path: Path, *, overwrite: bool = True, verbatim: bool = False, private: bool = False
) -> Iterator[Write]:
    """Give a function that writes to `path`. The file appears only if the block raises no error.

    A name that ends in .gz is compressed, unless `verbatim`. Devices and pipes are written
    directly. A `private` file is closed to other users, even if the one that it replaces was not.
    """
    name = os.fspath(path)
    inherited = inherited_descriptor(name)
    direct = inherited is not None or (os.path.exists(name) and not os.path.isfile(name))
    target = os.path.realpath(name)
    draft = name if direct else draft_path(target)
    try:
        flags = os.O_APPEND if direct else os.O_CREAT | os.O_TRUNC
        if inherited is None:
            descriptor = os.open(draft, os.O_WRONLY | flags, 0o600 if private else 0o666)
        else:  # Opening the file again would give it two positions, which overwrite each other.
            descriptor = os.dup(inherited)
    except OSError as error:
        error.filename = name
        raise
    try:
        if not direct:
            keep_mode(draft, target, private)
        if name.endswith(".gz") and not verbatim:
            compress, finish = gzip_member()
            yield lambda data: write_all(descriptor, compress(data), name)
            write_all(descriptor, finish(), name)
        else:
            yield lambda data: write_all(descriptor, data, name)
        if not direct:
            os.fsync(descriptor)
            if overwrite:
                os.replace(draft, target)
            else:
                os.link(draft, target)
            sync(os.path.dirname(target))
    finally:
        os.close(descriptor)
        if not direct:
            remove(draft)


def inherited_descriptor(name: str) -> int | None:
    directory, _, number = name.rpartition("/")
    if directory in ("/dev/fd", "/proc/self/fd") and number.isdecimal() and len(number) < 10:
        return int(number)
    return {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}.get(name)


def gzip_member() -> tuple[Callable[[bytes], bytes], Callable[[], bytes]]:
    """Return (compress, finish) for one gzip member, which carries no name and no time."""
    from isal import isal_zlib

    member = isal_zlib.compressobj(1, isal_zlib.DEFLATED, 31)
    return member.compress, member.flush


def draft_path(target: str) -> str:
    """Return a hidden name beside the target, on its file system."""
    directory, name = os.path.split(target)
    if len(whole := os.fsencode(name)) > _LONGEST_STEM:
        from hashlib import sha256

        name = whole[:_LONGEST_STEM].decode(errors="ignore") + sha256(whole).hexdigest()[:32]
    return os.path.join(directory, f".{name}.{os.getpid()}.draft")


def keep_mode(draft: Path, target: Path, private: bool = False) -> None:
    """Give a draft the mode of the file that it will replace, and its owners if we may."""
    try:
        old = os.stat(target)
    except FileNotFoundError:
        return
    new = os.stat(draft)
    for user, group in ((-1, old.st_gid), (old.st_uid, -1)):
        if user not in (-1, new.st_uid) or group not in (-1, new.st_gid):
            with suppress(OSError):
                os.chown(draft, user, group)
    mode = _closed(old.st_mode) if private else stat.S_IMODE(old.st_mode)
    if mode != stat.S_IMODE(new.st_mode):
        os.chmod(draft, mode)


def close_to_others(path: Path) -> None:
    """Only the owner can do this. For anyone else it does nothing, as on a disk without modes."""
    mode = os.stat(path).st_mode
    if _closed(mode) != stat.S_IMODE(mode):
        with suppress(PermissionError):
            os.chmod(path, _closed(mode))


def _closed(mode: int) -> int:
    """A group that may write keeps its rights, so that operators can share a directory."""
    others = stat.S_IRWXO if mode & stat.S_IWGRP else stat.S_IRWXO | stat.S_IRWXG
    return stat.S_IMODE(mode) & ~others


def is_draft(name: str) -> bool:
    return name.startswith(".") and name.endswith(".draft")


def sync(path: Path) -> None:
    """Put a file's content, or a directory's names, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def start_writing(descriptor: int, start: int, size: int) -> None:
    """Have the disk begin on new bytes now, so that a later sync waits less."""
    with suppress(OSError, AttributeError):
        os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)


def sync_files(paths: Sequence[str]) -> None:
    """Sync many at once, so that the file system can put them in one transaction."""
    if len(paths) <= _FEW:
        for path in paths:
            sync(path)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_FEW) as pool:
        list(pool.map(sync, paths))


def remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)
