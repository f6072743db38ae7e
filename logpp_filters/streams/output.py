"""Writing: to stdout as it comes, to a file whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

from logpp_filters.streams.drafts import Path, draft_path, drafting, keep_mode
from logpp_filters.streams.errors import printable
from logpp_filters.streams.sources import widen_pipe

Write: TypeAlias = Callable[[bytes], None]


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
    with drafting(overwrite=overwrite, private=private) as drafts:
        descriptor = _open_for(name, drafts, private)
        try:
            for draft, target in drafts.items():
                keep_mode(draft, target, private)  # The draft is never more open than its target.
            if name.endswith(".gz") and not verbatim:
                compress, finish = gzip_member()
                yield lambda data: write_all(descriptor, compress(data), name)
                write_all(descriptor, finish(), name)
            else:
                yield lambda data: write_all(descriptor, data, name)
        finally:
            os.close(descriptor)


def _open_for(name: str, drafts: dict[str, str], private: bool) -> int:
    """Open a device or a pipe itself. For a file, open a draft, and list it in `drafts`."""
    try:
        if (inherited := inherited_descriptor(name)) is not None:
            # Opening the file again would give it two positions, which overwrite each other.
            return os.dup(inherited)
        if os.path.exists(name) and not os.path.isfile(name):
            return os.open(name, os.O_WRONLY | os.O_APPEND)
        draft = draft_path(target := os.path.realpath(name))
        descriptor = os.open(
            draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600 if private else 0o666
        )
    except OSError as error:
        error.filename = name
        raise
    drafts[draft] = target
    return descriptor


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


def start_writing(descriptor: int, start: int, size: int) -> None:
    """Have the disk begin on new bytes now, so that a later sync waits less."""
    with suppress(OSError, AttributeError):
        os.posix_fadvise(descriptor, start, size, os.POSIX_FADV_DONTNEED)
